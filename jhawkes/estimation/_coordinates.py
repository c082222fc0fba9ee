"""Coordinates in which the likelihood is well conditioned and free of the unit of time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Plain
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.events._binned import Binned
from jhawkes.events._padded import Padded
from jhawkes.events._windows import count_by_type
from jhawkes.models._parameters import Parameter
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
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
        """On the host where possible."""
        counts, durations = count_by_type(batch).sum(axis=0), batch.duration
        return cls(1.0 * counts, durations.sum(), durations.mean(), *_histogram(batch))

    @classmethod
    def of_counts(cls, batch: Binned) -> "Totals":
        counts = (batch.scored[..., None] * batch.counts).sum(axis=(0, 1))
        durations = (batch.size - batch.history) * batch.width
        return cls(counts, durations.sum(), durations.mean(), jnp.zeros(1), jnp.ones(1))


def _histogram(batch: Padded) -> tuple[Plain, Plain]:
    if batch.marks is None:
        return np.zeros(1), np.ones(1)
    xp: Any = jnp if is_traced(batch) else np
    marks = batch.on_host("marks") if xp is np else batch.marks.ravel()
    live: Any = np.ones(len(marks), bool) if xp is np else batch.live.ravel()
    low, high = marks.min(where=live, initial=np.inf), marks.max(where=live, initial=-np.inf)
    bins = ((marks - low) / (high - low + 1e-30) * (_BINS - 1)).astype(int)
    summed = np.bincount if xp is np else lambda bins, x, size: jax.ops.segment_sum(x, bins, size)
    counts, sums = (summed(bins, live * x, _BINS) for x in (1.0, marks))
    shares = counts / xp.maximum(counts.sum(), 1)
    return xp.where(counts > 0, sums / xp.maximum(counts, 1), low), shares


class Coordinates(eqx.Module):
    """Maps a point to a model.

    Positive parameters are logs. Rates are multiples of the data's mean rate, and amplitudes are
    children per event, so that a change of decay leaves the branching ratio alone. Those two keep
    their bound at 0, which a fit can then reach exactly.
    """

    start: Process
    totals: Totals
    fixed: Vector  # NaN where an entry is free
    leaders: tuple[int, ...] | None = eqx.field(static=True, default=None)  # of tied entries
    # The entries that differ between paths. No unit may depend on them, or a shared value would.
    own: tuple[bool, ...] | None = eqx.field(static=True, default=None)

    @property
    def layout(self) -> Layout:
        return Layout(self.start)

    @property
    def free(self) -> Array:
        return jnp.isnan(self.fixed)

    @property
    def logarithmic(self) -> np.ndarray:
        return self.layout.constrained("positive")

    @property
    def lower(self) -> Vector:
        return jnp.where(self.layout.bounded, 0.0, -jnp.inf)

    def followed(self, values: Array) -> Array:
        """With each tied entry as its leader."""
        return values if self.leaders is None else values[np.array(self.leaders)]

    def values(self, point: Vector) -> Vector:
        """The parameters in natural units."""
        point, fixed = jnp.where(self.free, point, 0), jnp.nan_to_num(self.fixed)
        shapes = jnp.where(self.logarithmic, jnp.exp(point * self.logarithmic), point)
        shapes = self.followed(jnp.where(self.free, shapes * self._plain_units(), fixed))
        return self.followed(jnp.where(self.free, shapes * self._linear_units(shapes), fixed))

    def model(self, point: Vector) -> Process:
        return self.layout.rebuilt(self.values(point))

    def point(self, model: Process) -> Vector:
        values = self.layout.vector(model)
        if self.leaders is not None:
            totals = jnp.zeros_like(values).at[np.array(self.leaders)].add(values)
            values = self.followed(totals) / np.bincount(self.leaders)[np.array(self.leaders)]
        unscaled = values / (self._plain_units() * self._linear_units(values))
        return jnp.where(self.logarithmic, jnp.log(unscaled), unscaled)

    def _plain_units(self) -> Vector:
        """Those that are the same at every point."""

        def unit(entry: Parameter) -> Array | float:
            if entry.constraint == "positive" or _is_scaled(entry):
                return 1.0
            # Of most nothing is known but their starting values.
            stated = _stated_unit(entry)
            return jnp.maximum(jnp.abs(entry.value), 1) if stated is None else stated

        return self.layout.joined(list(map(unit, self.layout.entries)))

    def _linear_units(self, values: Vector) -> Vector:
        """Those of the rates and amplitudes, which depend on the other entries."""
        layout, totals = self.layout, self.totals
        if self.own is not None:
            values = jnp.where(np.array(self.own), layout.vector(self.start), values)
        model, weight = layout.rebuilt(values), 1.0
        if model._marks is not None:
            weight = model._marks._weights(totals.marks) @ totals.mark_shares  # type: ignore[assignment]

        def unit(entry: Parameter) -> Array | float:
            if entry.constraint == "rate":
                stated = _stated_unit(entry)
                return totals.counts.mean() / totals.duration * (1 if stated is None else stated)
            if entry.constraint == "amplitude" and isinstance(kernel := entry.parts[-1], Kernel):
                return 1 / (weight * kernel._unit_mass(totals.mean_duration))
            return 1.0

        return layout.joined(list(map(unit, Layout(model).entries)))


class PathCoordinates(Coordinates):
    """For a model with per-path parameters. Each path's entries map as those of one model do."""

    def of_path(self, fixed: Vector) -> Coordinates:
        one = self.start.of_path(0)
        own = tuple(Layout(one).named(self.start._per_path).tolist())
        return Coordinates(one, self.totals, fixed, self.leaders, own)

    def followed(self, values: Array) -> Array:
        return values if self.leaders is None else self._each(Coordinates.followed, values)

    def values(self, point: Vector) -> Vector:
        return self._each(Coordinates.values, point)

    def point(self, model: Process) -> Vector:
        return self._each(
            lambda one, x: one.point(one.layout.rebuilt(x)), self.layout.vector(model)
        )

    def _each(self, function: Callable[[Coordinates, Array], Array], values: Array) -> Array:
        places = self.layout.by_path
        of_paths = jax.vmap(lambda fixed, row: function(self.of_path(fixed), row))
        rows = of_paths(jnp.asarray(self.fixed)[places], values[places])
        return rows.ravel()[np.unique(places, return_index=True)[1]]


def _is_scaled(entry: Parameter) -> bool:
    of_a_kernel = isinstance(entry.parts[-1], Kernel)
    return entry.constraint == "rate" or (entry.constraint == "amplitude" and of_a_kernel)


def _stated_unit(entry: Parameter) -> Array | None:
    part = entry.parts[-1]
    return (
        part._unit_of(entry.name.rpartition(".")[2])
        if isinstance(part, Baseline | Process)
        else None
    )
