"""A step towards the fixed point of a smoothed background (Zhuang, Ogata and Vere-Jones 2002).

The map is smoothed from the events, each weighted by the chance that no other triggered it. If the
map is too narrow it takes up late aftershocks, so its bandwidths are those that predict best.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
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


def resmoothed(
    problem: Problem, point: Vector, choosing: Flag, exact: Any
) -> tuple[Problem, Scalar]:
    """Also the mean change of a weight. It keeps the bandwidths unless it is `choosing` them, and
    cuts each Gaussian short unless it is `exact`."""

    def parts(problem: Any) -> tuple[Any, Any]:
        return problem.coordinates.start.background, problem.objective.data.geometry.background

    *new, change = new_map(problem, point, choosing, np.bool_(exact))
    return eqx.tree_at(parts, problem, new), change


@jit_with(FOR_SWEEPS)
def new_map(problem: Any, point: Vector, choosing: Flag, exact: Any) -> tuple[Any, Array, Scalar]:
    model, data = problem.coordinates.model(point), problem.objective.data
    region, surface, bumps = model._region, model._surface, model.background._map
    live, triggered = data.live.ravel(), problem.objective.triggered(model).ravel()
    rates = each_member(lambda own: _core.background_at_events(model, own), data).ravel()

    def reweighted(background: Any, densities: Array) -> Any:
        own = rates * densities
        return background._reweighted(jnp.where(live & (own > 0), own / (own + triggered), 0))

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
