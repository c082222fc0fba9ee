"""Maximum likelihood for a model in space."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.objectives._likelihood import Likelihood, gain_over_poisson
from jhawkes.estimation.starts._search import Starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core, _in_space, _pairs
from jhawkes.likelihood._expansion_in_space import Expansion
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_NUMBERS_PER_EVENT = 128  # the nodes of the rule for the edges, and of the kernel's integral
_ROWS_SIDE_BY_SIDE = 512
_SMOOTHINGS = 3  # for each pass over the pairs, which costs more


class LikelihoodInSpace(Likelihood):
    """Its events hold their geometry, which no parameter changes."""

    def __init__(self, model: SpaceTimeHawkes, data: Padded, side_by_side: int) -> None:
        self.data = data.replace(geometry=_each(model._geometry, data))
        self.totals, self.terms = Totals.of(data), 1.0 * data.count.sum()
        self.state_size, self.side_by_side = _NUMBERS_PER_EVENT, side_by_side
        self.at_once = self._fitting(side_by_side) if Expansion.suits(model, data) else 1

    def surrogate(self, model: Process) -> Callable[[Process], Array]:
        assert isinstance(model, SpaceTimeHawkes)
        if not Expansion.suits(model, self.data):
            return self.loss
        expansion = Expansion(model, with_threshold=self.data.threshold is not None)
        coefficients = _each(expansion.coefficients, self.data)

        def loss(near: Process) -> Array:
            def of_member(member: tuple[Padded, Array]) -> Array:
                return _in_space.log_likelihood(near, member[0], expansion.at(near, *member))

            return -_each(of_member, (self.data, coefficients)).sum() - self._side(near)

        return loss

    def starts(self, model: Process) -> Starts:
        return []

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        reached, data = -loss - self._side(model), self.data
        assert data.geometry is not None
        places = jnp.log(jnp.where(data.scored, data.geometry.background, 1)).sum()
        return reached, gain_over_poisson(reached - places, self.totals)

    def resmoothed(self, model: SpaceTimeHawkes) -> tuple["LikelihoodInSpace", Any]:
        """With the background smoothed from the events as this model declusters them; and that."""
        data, (places, geometry) = self.data, (self.data.places, self.data.geometry)
        assert places is not None
        assert geometry is not None
        triggered = _each(lambda one: _pairs.excitation_at_rows(model, one, one.live), data)
        rates = _each(lambda one: _core.background_at_events(model, one), data)

        def smoothed(_: int, carried: tuple[Array, Any]) -> tuple[Array, Any]:
            own = rates * carried[0]
            shares = jnp.where(data.live & (own > 0), own / (own + triggered), 0)
            new = model._with(background=model.background._reweighted(shares.ravel()))
            densities = new._background_density(places.x.ravel(), places.y.ravel())
            return densities.reshape(own.shape), new.background

        start = geometry.background, model.background
        densities, background = lax.fori_loop(0, _SMOOTHINGS, smoothed, start)
        return eqx.tree_at(lambda own: own.data.geometry.background, self, densities), background


def _each(function: Callable[[Any], Any], batch: Any) -> Any:
    """Short members go side by side. A long one fills the tiles alone."""
    members, rows = jax.tree.leaves(batch)[0].shape
    if members == 1:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], batch)))
    return lax.map(function, batch, batch_size=min(members, max(_ROWS_SIDE_BY_SIDE // rows, 1)))
