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

_SMOOTHINGS = 3  # for each solve, which costs more
_FEWEST_COUNTED = 5  # events, among which a neighbour is sought


def resmoothed(problem: Problem, point: Vector, choosing: Flag) -> tuple[Problem, Scalar]:
    """Also the mean change of a weight. It keeps the bandwidths unless it is `choosing` them."""

    def parts(problem: Any) -> tuple[Any, Any]:
        return problem.coordinates.start.background, problem.objective.data.geometry.background

    *new, change = new_map(problem, point, choosing)
    return eqx.tree_at(parts, problem, new), change


@jit_with(FOR_SWEEPS)
def new_map(problem: Any, point: Vector, choosing: Flag) -> tuple[Any, Array, Scalar]:
    model, data = problem.coordinates.model(point), problem.objective.data
    region, surface, bumps = model._region, model._surface, model.background._map
    live, triggered = data.live.ravel(), problem.objective.triggered(model).ravel()
    rates = each_member(lambda own: _core.background_at_events(model, own), data).ravel()

    def reweighted(background: Any, densities: Array) -> Any:
        own = rates * densities
        return background._reweighted(jnp.where(live & (own > 0), own / (own + triggered), 0))

    def smoothed(_: int, last: tuple[Any, Array]) -> tuple[Any, Array]:
        background = reweighted(*last)
        return background, background._density(region, surface, bumps.x, bumps.y)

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
    background, densities = lax.fori_loop(0, _SMOOTHINGS, smoothed, (background, densities))
    change = jnp.abs(background._map.weights - bumps.weights).sum() / live.sum()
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
