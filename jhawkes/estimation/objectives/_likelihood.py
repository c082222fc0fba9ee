"""Maximum likelihood."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from jhawkes._backend._shapes import shapes
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.objectives._base import Objective, in_chunks
from jhawkes.estimation.starts._hidden import hidden_starts
from jhawkes.estimation.starts._search import Starts, search_starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core, _in_space
from jhawkes.likelihood._recording import mixes_types
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._traits import state_size


class Likelihood(Objective):
    name = "maximum likelihood"

    data: Padded
    state_size: int = eqx.field(static=True)
    side_by_side: int = eqx.field(static=True)

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        self.data, self.state_size, self.side_by_side = data, state_size(model), side_by_side
        self.totals, self.terms = Totals.of(data), 1.0 * (data.size - data.first).sum()
        self.at_once = (
            4 * shapes().numbers_in_memory // (side_by_side * data.times.size * self.state_size)
        )

    @property
    def by_target(self) -> bool:
        return not mixes_types(self.data)

    def loss(self, model: Process) -> Array:
        return -self.pooled(_in_space.log_likelihood, model) - self._side(model)

    def exposure(self, model: Process) -> Array:
        """The compensator, over all types and windows."""
        return self.pooled(_core.window_integral, model)

    def starts(self, model: Process) -> Starts:
        if model._hides(self.data):
            return hidden_starts(model, self.data, self.loss, self.side_by_side)
        return search_starts(model, self.data, self.side_by_side)

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        reached = -loss - self._side(model)
        return reached, gain_over_poisson(reached, self.totals)

    def pooled(self, term: Callable[[Process, Padded], Array], model: Process) -> Array:
        data, of_member = self.data, functools.partial(term, model)
        if len(data.times) == 1:
            return of_member(jax.tree.map(lambda leaf: leaf[0], data))
        at_once = max(shapes().numbers_in_memory // (data.capacity * self.state_size), 1)
        return in_chunks(of_member, data, at_once).sum()

    def _side(self, model: Process) -> Array:
        return jnp.sum(jax.vmap(model._side_log_likelihood)(self.data))


def gain_over_poisson(log_likelihood: Array, totals: Totals) -> Array:
    counts, duration, *_ = totals
    return log_likelihood - (xlogy(counts, counts / duration) - counts).sum()


class ExpectedLikelihood(Likelihood):
    """The same objective, for the models that EM can maximise it for."""

    name = "expectation-maximisation"

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        kernel, baseline = model._kernel, model._baseline
        fits = (
            isinstance(model, Hawkes)
            and model.marks is model.initial_intensity is None
            and kernel is not None
            and (kernel._is_its_mixture or kernel._is_piecewise)
            and not baseline._has_users_code
            and all(entry.constraint == "rate" for entry in parameters(baseline))
        )
        if fits:
            return None
        return (
            "a Hawkes process with an exponential, sum-of-exponential or piecewise kernel, a "
            "constant or piecewise baseline, and no marks or initial intensity, since only those "
            "have a closed M-step"
        )
