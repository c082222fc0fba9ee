"""Maximum likelihood."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation._problem import NUMBERS_IN_MEMORY, Objective, Starts
from jhawkes.estimation.starts._search import search_starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._lanes import with_gaps
from jhawkes.models.processes._base import Process


class Likelihood(Objective):
    name = "maximum likelihood"

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        self.model, self._state_size = model, numbers_per_event(model)
        members = side_by_side * len(data.times)
        self.data = jax.vmap(lambda member: with_gaps(member, self._state_size, members))(data)
        self.totals, self.terms = Totals.of(data), (data.size - data.first).sum()
        self._fitting = 4 * NUMBERS_IN_MEMORY // (members * data.capacity * self._state_size)
        # The plain model's Hessian comes whole from one sweep, and its products cost no memory.
        self.at_once = NUMBERS_IN_MEMORY if _core.is_plain_exponential(model) else self._fitting

    def loss(self, model: Process) -> Array:
        return -self.pooled(_core.log_likelihood, model) - self._side(model)

    def exposure(self, model: Process) -> Array:
        """The compensator, over all types and windows."""
        return self.pooled(_core.window_integral, model)

    def starts(self) -> Starts:
        return search_starts(self.model, self.data)

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        reached, (counts, duration, *_) = -loss - self._side(model), self.totals
        return reached, reached - (xlogy(counts, counts / duration) - counts).sum()

    def pooled(self, term: Callable[[Process, Padded], Array], model: Process) -> Array:
        data, of_member = self.data, functools.partial(term, model)
        if len(data.times) == 1:
            return of_member(jax.tree.map(lambda leaf: leaf[0], data))
        at_once = max(NUMBERS_IN_MEMORY // (data.capacity * self._state_size), 1)
        if len(data.times) <= at_once or self._state_size == 1:
            return jax.vmap(of_member)(data).sum()
        return lax.map(jax.checkpoint(of_member), data, batch_size=at_once).sum()

    def _side(self, model: Process) -> Array:
        return jnp.sum(jax.vmap(model._side_log_likelihood)(self.data))


def numbers_per_event(model: Process) -> int:
    """The size of the state that the likelihood carries from one event to the next."""
    mixture = model._mixture_shapes
    if mixture is None:
        return 4 * model.n_types
    return mixture.decays.shape[0] * mixture.jumps.shape[1] * mixture.decays.shape[2]
