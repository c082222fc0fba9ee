"""Coordinates in which the likelihood is well conditioned and free of the unit of time."""

import jax.numpy as jnp
from jax import Array

from jhawkes._padded import Padded
from jhawkes.estimation._layout import Layout
from jhawkes.models._process import Process


class Coordinates:
    """Maps a point to a model.

    Positive parameters are logs. Rates are multiples of the data's mean rate, and amplitudes are
    children per event, so that a change of decay leaves the branching ratio alone. Those two keep
    their bound at 0, which a fit can then reach exactly.
    """

    def __init__(self, model: Process, data: Padded, fixed: Array) -> None:
        self.layout = Layout(model)
        self.free = jnp.isnan(fixed)
        self.logarithmic = self.layout.constrained("positive")
        self.lower = jnp.where(self.layout.bounded, 0.0, -jnp.inf)
        self._fixed, self._data = jnp.nan_to_num(fixed), data
        self._duration = (data.end - data.start).mean()
        self._rate = (data.size - data.first).mean(dtype=float) / self._duration / model.n_types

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
        units = {"rate": self._rate}
        if model._kernel is not None:
            units["amplitude"] = 1 / model._kernel._unit_mass(self._duration)
        return self.layout.joined([units.get(e.constraint, 1.0) for e in self.layout.entries])
