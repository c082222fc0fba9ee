"""The fixed point of a smoothed background and the parameters (Zhuang, Ogata and Vere-Jones 2002).

Each round smooths the map anew from the declustered events, and takes one step of Newton's method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE, WIDE_VECTORS
from jhawkes._util._tracing import choose, strongly_typed, while_loop
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._derivatives import Derivatives
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers._newton import Optimum, Search, minimise

_ROUGHLY = 1.0  # of log-likelihood, to which the parameters are fitted to the first map
_SETTLED_GAIN = 1e-5  # so a round moves the parameters by 0.005 standard errors
_SETTLED_WEIGHTS = 1e-4  # the mean change of an event's probability of being a background one


class Round(NamedTuple):
    problem: Problem
    point: Vector
    before: Vector  # the last point at which the loss was finite
    number: Count
    settled: Flag
    going: Flag


def fixed_point(
    derivatives: Callable[[Problem, Vector, Scalar], Derivatives], problem: Problem, search: Search
) -> tuple[Problem, Optimum]:
    """The problem with its final map, and the maximum for that."""

    def maximum(problem: Problem, search: Search) -> Optimum:
        return minimise(lambda *at: derivatives(problem, *at), search)

    def one_round(state: Round) -> Round:
        problem, change = _resmoothed(state.problem, state.point)
        here = derivatives(problem, state.point, barrier)
        return Round(problem, *_stepped(search, state[1:4], here, change))

    barrier, problem = _last_barrier(search), _resmoothed(problem, search.point)[0]
    rough = maximum(problem, _loosened(search))
    last = while_loop(lambda state: state.going, one_round, Round(problem, *_begun(rough)))
    optimum = maximum(last.problem, _restarted(search, last.point))
    return last.problem, _ended(optimum, last.number, last.settled)


@jit_with(WIDE_VECTORS)
def _resmoothed(problem: Problem, point: Vector) -> tuple[Problem, Scalar]:
    model: Any = problem.coordinates.model(point)
    objective, background = problem.objective.resmoothed(model)  # type: ignore[attr-defined]
    weights = background._map.weights
    change = jnp.abs(weights - model.background._map.weights).sum() / objective.data.size.sum()

    def parts(problem: Any) -> tuple[Any, Any]:
        return problem.objective, problem.coordinates.start.background

    return strongly_typed((eqx.tree_at(parts, problem, (objective, background)), change))


_light = jit_with(QUICK_TO_COMPILE)


@_light
def _last_barrier(search: Search) -> Scalar:
    return search.attempts.barrier[-1]


@_light
def _loosened(search: Search) -> Search:
    noise = jnp.full_like(search.region.noise, _ROUGHLY)
    return search._replace(region=eqx.tree_at(lambda region: region.noise, search.region, noise))


@_light
def _begun(rough: Optimum) -> tuple[Any, ...]:
    return rough.point, rough.point, rough.steps, jnp.array(False), rough.converged


@_light
def _stepped(
    search: Search, state: tuple[Vector, Vector, Count], here: Derivatives, change: Scalar
) -> tuple[Any, ...]:
    (point, before, number), region = state, search.region
    usable = jnp.isfinite(here.value + here.gradient.sum() + here.hessian.sum())
    step, gain = search.rule(point, here.gradient, jnp.where(usable, here.hessian, 0), region)
    onward = jnp.maximum(point + step, region.lower)
    settled = (
        usable & (gain < jnp.maximum(_SETTLED_GAIN, region.noise)) & (change < _SETTLED_WEIGHTS)
    )
    points = choose(usable, (onward, point), ((point + before) / 2, before))
    return *points, number + 1, settled, ~settled & (number + 1 < search.max_steps)


@_light
def _restarted(search: Search, point: Vector) -> Search:
    attempts = search.attempts._replace(point=jnp.broadcast_to(point, search.attempts.point.shape))
    return Search.of(search.region, search.rule, attempts, search.max_steps)


@_light
def _ended(optimum: Optimum, steps: Count, settled: Flag) -> Optimum:
    return optimum._replace(converged=optimum.converged & settled, steps=optimum.steps + steps)
