"""The posterior density, in coordinates without bounds."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._errors import InputError
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._layout import Layout
from jhawkes.models.processes._base import Process

Prior = Mapping[str, Callable[[Array], Any]]

_TIME_POWERS = {"decay": -1, "decays": -1, "shock_decay": -1, "offset": 1}
_OF_A_TIME_SCALE, _OF_A_POWER, _OF_THE_REST = 3.0, 0.7, 2.0  # standard deviations
_USUAL_POWER = 1.3


class Unbounded:
    """The free coordinates of a fit, with logs in place of those that are bounded."""

    def __init__(self, coordinates: Coordinates, free: np.ndarray) -> None:
        self.coordinates, self.layout, self.free = coordinates, coordinates.layout, free

    def point(self, position: Array) -> Array:
        spread = jnp.zeros(self.layout.size).at[self.free].set(position)
        return jnp.where(self.layout.bounded, jnp.exp(spread * self.layout.bounded), spread)

    def model(self, position: Array) -> Process:
        return self.coordinates.model(self.point(position))

    def log_prior(self, position: Array, prior: Prior) -> Array:
        layout, point = self.layout, self.point(position)
        values, terms = self.coordinates.values(point), self._default_terms(point)
        in_logs = layout.bounded | layout.constrained("positive")
        for name, log_density in prior.items():
            index = layout.indices[name]
            stretch = jnp.log(jnp.where(in_logs[index] & self.free[index], values[index], 1))
            terms = terms.at[index].set(log_density(values[index]) + stretch)
        return terms[self.free].sum()

    def _default_terms(self, point: Array) -> Array:
        layout, totals = self.layout, self.coordinates.totals
        log_gap, centres, widths = jnp.log(totals.duration / totals.counts.sum()), [], []
        centre: Any
        for entry in layout.entries:
            field = entry.name.rpartition(".")[2]
            if field in _TIME_POWERS:
                centre, width = _TIME_POWERS[field] * log_gap, _OF_A_TIME_SCALE
            elif field == "power":
                centre, width = math.log(_USUAL_POWER), _OF_A_POWER
            else:
                centre = jnp.log(entry.value) if entry.constraint == "positive" else 0.0
                width = _OF_THE_REST
            centres.append(centre)
            widths.append(width)
        normal = -(((point - layout.joined(centres)) / layout.each(widths)) ** 2) / 2
        # Exponential: rates with the data's mean rate, and one child per event in all.
        per_source = max(layout.amplitudes.sum() / layout.model.n_types, 1)
        rate = np.where(layout.amplitudes, per_source, 1.0)
        exponential = jnp.log(jnp.where(layout.bounded, point, 1)) - rate * point
        return jnp.where(layout.bounded, exponential, normal)


def check_prior(prior: object, layout: Layout) -> None:
    example = "{'kernel.decay': lambda x: jax.scipy.stats.gamma.logpdf(x, 2.0)}"
    if not isinstance(prior, Mapping) or not all(map(callable, prior.values())):
        raise InputError(f"prior: give a dict of log densities by name, such as {example}.")
    for name in prior:
        shape = layout.index_of("prior", name).shape
        if (found := np.shape(prior[name](jnp.ones(shape)))) != shape:
            raise InputError(
                f"prior: the function for {name!r} returns shape {found}. It should return the "
                f"log density of each entry, {shape}."
            )
        forget_if_changed(("prior", prior[name], shape), prior[name], np.ones(shape))
