"""A step towards the fixed point of a smoothed background (Zhuang, Ogata and Vere-Jones 2002).

The map is smoothed from the events, each weighted by the chance that no other triggered it. If the
map is too narrow it takes up late aftershocks, so its bandwidths are those that predict best.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._backend._linear import fixed_point
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._tracing import choose, cond, strongly_typed
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.objectives._in_space import each_member
from jhawkes.events._edge_rule import edge_rule
from jhawkes.likelihood import _core

SETTLED_WEIGHTS = 1e-4  # the mean change of an event's probability of being a background one
_SMOOTHINGS = 3  # at most, between two solves
_FEWEST_COUNTED = 5  # events, among which a neighbour is sought


class _AtEvents(NamedTuple):
    """Of the rows of all paths."""

    live: Array
    rates: Array  # of the background, over the whole region
    triggered: Array

    @classmethod
    def of(cls, problem: Any, point: Vector) -> "_AtEvents":
        model, data = problem.coordinates.model(point), problem.objective.data
        rates = each_member(lambda own: _core.background_at_events(model, own), data)
        return cls(data.live.ravel(), rates.ravel(), problem.objective.triggered(model).ravel())

    def weights(self, densities: Array) -> Array:
        own = jnp.where(self.live, self.rates * densities.ravel(), 0)
        return own / jnp.where(own > 0, own + self.triggered, 1)


def resmoothed(
    problem: Problem, point: Vector, choosing: Flag, exact: Any
) -> tuple[Problem, Scalar]:
    """Also the mean change of a weight. It keeps the bandwidths unless it is `choosing` them, and
    cuts each Gaussian short unless it is `exact`."""
    *new, change = new_map(problem, point, choosing, np.bool_(exact))
    return eqx.tree_at(_map_and_densities, problem, new), change


def with_map(problem: Any, background: Any) -> Problem:
    model, data = problem.coordinates.start._with(background=background), problem.objective.data
    densities = model._background_density(data.places.x.ravel(), data.places.y.ravel())
    return eqx.tree_at(
        _map_and_densities, problem, (background, densities.reshape(data.times.shape))
    )


def with_settled_map(
    problem: Problem, background: Any, optimum: Callable[[Problem], Vector]
) -> Problem:
    """With a fitted map, whose derivative keeps it a fixed point together with the `optimum`."""

    def again(weights: Array) -> Array:
        there = with_map(problem, background._reweighted(weights))
        return _AtEvents.of(there, optimum(there)).weights(_map_and_densities(there)[1])

    weights = fixed_point(again, background._map.weights, lambda settled: settled)
    return with_map(problem, background._reweighted(weights))


def _map_and_densities(problem: Any) -> tuple[Any, Any]:
    return problem.coordinates.start.background, problem.objective.data.geometry.background


@jit_with(FOR_SWEEPS)
def new_map(problem: Any, point: Vector, choosing: Flag, exact: Any) -> tuple[Any, Array, Scalar]:
    model, data = problem.coordinates.model(point), problem.objective.data
    region, surface, bumps = model._region, model._surface, model.background._map
    live, rates, triggered = at_events = _AtEvents.of(problem, point)

    def reweighted(background: Any, densities: Array) -> Any:
        return background._reweighted(at_events.weights(densities))

    def change_to(background: Any, before: Any) -> Scalar:
        return jnp.abs(background._map.weights - before._map.weights).sum() / live.sum()

    def smoothed(carried: Any) -> Any:
        background, number = carried[1], carried[3] + 1
        densities = background._density(region, surface, bumps.x, bumps.y, exact)
        following = reweighted(background, densities)
        moves = change_to(following, background) > SETTLED_WEIGHTS / _SMOOTHINGS
        return background, following, densities, number, moves & (number < _SMOOTHINGS)

    def chosen(background: Any) -> Any:
        rule = jax.tree.map(lambda x: x.reshape(len(live), -1), data.geometry.edges)
        rule = rule or edge_rule(region, surface, bumps.x, bumps.y)
        widened = functools.partial(background._widened, region, surface, rule, live)
        if background.neighbours is not None:
            return widened(0)

        def score(candidate: Any) -> Scalar:
            intensities = rates * candidate._predicted(region, surface) + triggered
            return jnp.log(jnp.where(data.scored.ravel(), intensities, 1)).sum()

        return _best_level(widened, score, background, live.sum())

    densities = data.geometry.background.ravel()
    background = reweighted(model.background, densities)
    if not problem.settings.keeps_bandwidths:
        background = cond(choosing, chosen, background)
    start = background, background, densities, 0, True
    background, following, densities, *_ = lax.while_loop(lambda x: x[-1], smoothed, start)
    change = jnp.maximum(change_to(background, model.background), change_to(following, background))
    return strongly_typed((background, densities.reshape(data.times.shape), change))


def _best_level(
    widened: Callable[[Count], Any], score: Callable[[Any], Scalar], like: Any, events: Count
) -> Any:
    """It widens for as long as the score rises."""

    def tried(carried: Any) -> Any:
        best, highest, level, _ = carried
        reached = score(new := widened(level))
        is_better = (level == 0) | (reached > highest)
        going = is_better & (events >> level + 1 > _FEWEST_COUNTED)
        return choose(is_better, new, best), reached, level + 1, going

    return lax.while_loop(lambda carried: carried[3], tried, (like, 0.0, 0, True))[0]
