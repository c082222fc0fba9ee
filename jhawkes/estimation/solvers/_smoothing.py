"""The fixed point of a smoothed background and the parameters (Zhuang, Ogata and Vere-Jones 2002).

Each round smooths the map anew from the declustered events, and takes one step of Newton's method.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE, WIDE_VECTORS
from jhawkes._util._tracing import choose, strongly_typed
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._hessian import Derivatives
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers._base import Optimum, Search, Solver, solve
from jhawkes.estimation.solvers._newton import Newton

_ROUGHLY = 1.0  # of log-likelihood, to which the parameters are fitted to the first map
_SETTLED_GAIN = 1e-5  # so a round moves the parameters by 0.005 standard errors
_SETTLED_WEIGHTS = 1e-4  # the mean change of an event's probability of being a background one


class Round(NamedTuple):
    point: Vector
    before: Vector  # the last point at which the loss was finite
    barrier: Scalar
    number: Count
    settled: Flag
    going: Flag
    problem: Any = None  # with the latest map


class Smoothing(Solver):
    def init(self, problem: Problem, search: Search) -> Round:
        loose, first = _loosened(search)
        problem, rough = solve(Newton(), _resmoothed(problem, first)[0], loose)
        return _begun(search, rough)._replace(problem=problem)

    def step(self, problem: Problem, search: Search, state: Round) -> Round:
        problem, change = _resmoothed(state.problem, state.point)
        here = problem.derivatives(state.point, state.barrier)
        return _stepped(search, state._replace(problem=None), here, change)._replace(
            problem=problem
        )

    def result(self, problem: Problem, search: Search, state: Round) -> tuple[Problem, Optimum]:
        problem, optimum = solve(Newton(), state.problem, _restarted(search, state.point))
        return problem, _ended(optimum, state.number, state.settled)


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
def _loosened(search: Search) -> tuple[Search, Vector]:
    noise = jnp.full_like(search.bounds.noise, _ROUGHLY)
    return eqx.tree_at(lambda own: own.bounds.noise, search, noise), search.attempts.point[0]


@_light
def _begun(search: Search, rough: Optimum) -> Round:
    barrier = search.attempts.barrier[-1]
    return Round(rough.point, rough.point, barrier, rough.steps, jnp.array(False), rough.converged)


@_light
def _stepped(search: Search, state: Round, here: Derivatives, change: Scalar) -> Round:
    (point, before, barrier, number, *_), bounds, usable = state, search.bounds, here.are_finite
    hessian = choose(usable, here.hessian, here.hessian.zeros(bounds.owners))
    step, gain = search.rule(point, here.gradient, hessian, bounds)
    onward = jnp.maximum(point + step, bounds.lower)
    settled = (
        usable & (gain < jnp.maximum(_SETTLED_GAIN, bounds.noise)) & (change < _SETTLED_WEIGHTS)
    )
    points = choose(usable, (onward, point), ((point + before) / 2, before))
    return Round(*points, barrier, number + 1, settled, ~settled & (number + 1 < search.max_steps))


@_light
def _restarted(search: Search, point: Vector) -> Search:
    points = jnp.broadcast_to(point, search.attempts.point.shape)
    return search._replace(attempts=search.attempts._replace(point=points))


@_light
def _ended(optimum: Optimum, steps: Count, settled: Flag) -> Optimum:
    return optimum._replace(converged=optimum.converged & settled, steps=optimum.steps + steps)
