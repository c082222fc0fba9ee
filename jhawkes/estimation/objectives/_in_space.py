"""Maximum likelihood for a model in space."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._shapes import shapes
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.objectives._likelihood import Likelihood, gain_over_poisson
from jhawkes.estimation.starts._search import Starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _drawn_pairs, _in_space
from jhawkes.likelihood._drawn_pairs import DrawnPairs
from jhawkes.likelihood._expansion_in_space import (
    Expansion,
    has_closed_integrals,
    has_few_variables,
)
from jhawkes.likelihood._recording import mixes_types
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_OF_AN_EXPANSION = 4  # numbers for each event, where JAX sees only the sum of its terms
_NUMBERS_PER_EVENT = 128  # the nodes of the rule for the edges, and of the kernel's integral


class LikelihoodInSpace(Likelihood):
    """Its events hold their geometry, which no parameter changes.

    Once it is `anchored`, its surrogate sums over the drawn pairs alone. That has the value and the
    gradient of the loss at the anchor, and nearly so around it.
    """

    anchor: SpaceTimeHawkes | None
    drawn: DrawnPairs | None

    def __init__(self, model: SpaceTimeHawkes, data: Padded, side_by_side: int) -> None:
        self.data = data.replace(geometry=each_member(model._geometry, data))
        self.totals, self.terms = Totals.of(data), 1.0 * data.count.sum()
        self.state_size, self.side_by_side = _NUMBERS_PER_EVENT, side_by_side
        numbers = _OF_AN_EXPANSION if has_closed_integrals(model, data) else _NUMBERS_PER_EVENT
        fitting = 4 * shapes().numbers_in_memory // (side_by_side * data.times.size * numbers)
        self.at_once = fitting if _can_be_expanded(model, data) else 1
        self.anchor = self.drawn = None

    def surrogate(self, model: Any) -> Callable[[Process], Array]:
        data, anchor = self.data, self.anchor
        if anchor is None and not _can_be_expanded(model, data):
            return self.loss

        def expanded(member: tuple[Padded, DrawnPairs | None]) -> tuple[Any, Any]:
            if not has_few_variables(model):
                return None, None
            expansion, drawn = Expansion(model, member[0], 2), member[1]
            sums = (
                _drawn_pairs.coefficients(expansion, drawn) if drawn else expansion.over_all_pairs()
            )
            return sums, expansion.integrals()

        def of_member(near: Any, member: tuple[Padded, Any, Any]) -> Array:
            own, drawn, (sums, integrals) = member
            if sums is None:
                excitation, children = _drawn_pairs.estimate(near, own, drawn), None
            else:
                expansion = Expansion(model, own, 2)
                monomials = expansion.monomials(near)
                excitation = expansion.at(monomials, sums)
                children = None if integrals is None else (monomials * integrals).sum()
            if anchor is not None:
                excitation = _drawn_pairs.corrected(excitation, near, anchor, own, drawn)
            return _in_space.log_likelihood(near, own, excitation, children)

        members = data, self.drawn, each_member(expanded, (data, self.drawn))
        return lambda near: (
            -each_member(functools.partial(of_member, near), members).sum() - self._side(near)
        )

    def starts(self, model: Process) -> Starts:
        return []

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        reached, data = -loss - self._side(model), self.data
        assert data.geometry is not None
        places = jnp.log(jnp.where(data.scored, data.geometry.background, 1)).sum()
        return reached, gain_over_poisson(reached - places, self.totals)

    def pairs_at(self, model: SpaceTimeHawkes, exact: bool) -> tuple[Any, DrawnPairs | None]:
        """What `anchored` takes, from one pass over the pairs."""

        def of_member(own: Padded) -> DrawnPairs:
            wanted = own.live if model._estimates_its_map else own.scored
            return _drawn_pairs.drawn_pairs(model, own, wanted, exact)

        if mixes_types(self.data):  # each event needs the intensity of every type
            return None, None
        return model, each_member(of_member, self.data)

    def anchored(self, anchor: Any, drawn: DrawnPairs | None) -> "LikelihoodInSpace":
        return eqx.tree_at(
            lambda own: (own.anchor, own.drawn), self, (anchor, drawn), is_leaf=lambda x: x is None
        )

    def triggered(self, model: SpaceTimeHawkes) -> Array:
        """The excitation at every row."""

        def of_member(member: tuple[Padded, Any]) -> Array:
            own, drawn = member
            if self.anchor is None:
                return _in_space.excitation_at_rows(model, own, own.live)
            estimate = _drawn_pairs.estimate(model, own, drawn)
            return _drawn_pairs.corrected(estimate, model, self.anchor, own, drawn)

        return each_member(of_member, (self.data, self.drawn))


def _can_be_expanded(model: SpaceTimeHawkes, data: Padded) -> bool:
    return has_few_variables(model) and not mixes_types(data)


def each_member(function: Callable[[Any], Any], batch: Any) -> Any:
    """Short members go side by side. A long one fills the tiles alone."""
    members, rows = jax.tree.leaves(batch)[0].shape
    if members == 1:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], batch)))
    at_once = shapes().pairs_in_a_tile // (32 * rows)
    return lax.map(function, batch, batch_size=min(members, max(at_once, 1)))
