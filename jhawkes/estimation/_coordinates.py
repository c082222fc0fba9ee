"""Coordinates in which the likelihood is well conditioned and free of the unit of time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes.estimation._layout import Layout
from jhawkes.events._padded import Padded
from jhawkes.models.processes._base import Process

_BINS = 32


class Totals(NamedTuple):
    """All that the coordinates and the standard errors need of the events."""

    counts: Array  # by type
    duration: Array
    mean_duration: Array  # of a pooled realisation
    marks: Array  # the mean in each bin of a histogram, history included
    mark_shares: Array

    @classmethod
    def of(cls, batch: Padded) -> "Totals":
        counts, durations = batch.count_by_type().sum(axis=0), batch.end - batch.start
        return cls(1.0 * counts, durations.sum(), durations.mean(), *_histogram(batch))


def _histogram(batch: Padded) -> tuple[Array, Array]:
    if batch.marks is None:
        return jnp.zeros(1), jnp.ones(1)
    marks, live = batch.marks.ravel(), batch.live.ravel()
    low, high = marks.min(where=live, initial=jnp.inf), marks.max(where=live, initial=-jnp.inf)
    bins = ((marks - low) / (high - low + 1e-30) * (_BINS - 1)).astype(int)
    counts, sums = (jax.ops.segment_sum(live * x, bins, _BINS) for x in (1.0, marks))
    return jnp.where(counts > 0, sums / counts, low), counts / counts.sum()


class Coordinates:
    """Maps a point to a model.

    Positive parameters are logs. Rates are multiples of the data's mean rate, and amplitudes are
    children per event, so that a change of decay leaves the branching ratio alone. Those two keep
    their bound at 0, which a fit can then reach exactly.
    """

    def __init__(self, model: Process, totals: Totals, fixed: Array) -> None:
        self.layout = Layout(model)
        self.free = jnp.isnan(fixed)
        self.logarithmic = self.layout.constrained("positive")
        self.lower = jnp.where(self.layout.bounded, 0.0, -jnp.inf)
        self._fixed, self.totals = jnp.nan_to_num(fixed), totals

    def values(self, point: Array) -> Array:
        """The parameters in natural units."""
        point = jnp.where(self.free, point, 0)
        unscaled = jnp.where(self.logarithmic, jnp.exp(point * self.logarithmic), point)
        unscaled = jnp.where(self.free, unscaled, self._fixed)
        return jnp.where(self.free, unscaled * self._units(unscaled), self._fixed)

    def model(self, point: Array) -> Process:
        return self.layout.rebuilt(self.values(point))

    def point(self, model: Process) -> Array:
        values = self.layout.vector(model)
        unscaled = values / self._units(values)
        return jnp.where(self.logarithmic, jnp.log(unscaled), unscaled)

    def _units(self, values: Array) -> Array:
        model = self.layout.rebuilt(values)
        units = {"positive": 1.0, "rate": self.totals.counts.mean() / self.totals.duration}
        if model._kernel is not None:
            weight = (
                1.0
                if model._marks is None
                else model._marks._weights(self.totals.marks) @ self.totals.mark_shares
            )
            units["amplitude"] = 1 / (weight * model._kernel._unit_mass(self.totals.mean_duration))
        # Of the others nothing is known but their starting values.
        return self.layout.joined(
            [units.get(e.constraint, jnp.maximum(jnp.abs(e.value), 1)) for e in self.layout.entries]
        )
