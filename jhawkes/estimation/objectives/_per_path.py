"""A pooled likelihood in which some parameters are each path's own."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jhawkes._backend._shapes import shapes
from jhawkes._util._types import Scalar
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.objectives._base import Objective, in_chunks
from jhawkes.estimation.objectives._likelihood import Likelihood, gain_over_poisson
from jhawkes.estimation.starts._search import Starts, search_starts
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import with_own
from jhawkes.models.processes._traits import state_size


class PerPath(Objective):
    """The sum of another objective over the paths, each with its own model."""

    name = Likelihood.name

    data: Padded
    each: Objective  # with a leading axis
    paths_at_once: int = eqx.field(static=True)

    def __init__(self, kind: Any, model: Process, data: Padded, side_by_side: int) -> None:
        one, paths = model.of_path(0), len(data.size)
        self.paths_at_once = max(shapes().numbers_in_memory // (data.capacity * state_size(one)), 1)
        together = side_by_side * min(paths, self.paths_at_once)
        self.each = jax.vmap(lambda member: kind(one, member.as_batch(), together))(data)
        self.data, self.totals = data, Totals.of(data)
        self.terms, self.at_once = self.each.terms.sum(), self.each.at_once

    def loss(self, model: Process) -> Scalar:
        return self._summed(lambda own, path: own.loss(model.of_path(path)))

    def surrogate(self, model: Process) -> Callable[[Process], Scalar]:
        return lambda moved: self._summed(
            lambda own, path: own.surrogate(model.of_path(path))(moved.of_path(path))
        )

    def starts(self, model: Process) -> Starts:
        """Each path's own rates start in proportion to its events."""
        data, totals, own = self.data, self.totals, model._per_path
        shares = (data.count + 0.5) / jnp.maximum(data.duration, 1e-6 * totals.mean_duration)
        shares *= totals.duration / totals.counts.sum()
        rates = {e.name for e in parameters(model) if e.name in own and e.constraint == "rate"}

        def for_each(start: Process) -> Process:
            factors = {name: shares if name in rates else jnp.ones_like(shares) for name in own}
            values = {entry.name: entry.value for entry in parameters(start)}
            return with_own(start, {n: jnp.tensordot(factors[n], values[n], 0) for n in own})

        found = search_starts(model.of_path(0), data, own_rates=bool(rates))
        return [(for_each(start), worth) for start, worth in found]

    def likelihood_and_gain(self, model: Process, loss: Scalar) -> tuple[Scalar, Scalar]:
        def at_no_loss(own: Objective, path: Scalar) -> Scalar:
            reached, gain = own.likelihood_and_gain(model.of_path(path), zero)
            if model._BASELINE not in model._per_path:  # the Poisson process has one rate, too
                gain += gain_over_poisson(zero, self.totals) / len(self.data.size)
                gain -= gain_over_poisson(zero, own.totals)
            return jnp.stack([reached, gain])

        zero = jnp.zeros(())
        reached, gain = self._summed(at_no_loss) - loss
        return reached, gain

    def _summed(self, term: Callable[[Objective, Any], Scalar]) -> Scalar:
        paths = self.each, jnp.arange(len(self.data.size))
        return in_chunks(lambda path: term(*path), paths, self.paths_at_once).sum(axis=0)
