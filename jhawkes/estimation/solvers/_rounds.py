"""A fit in space, in a few passes over the pairs.

Each round maximises, by Newton's method, the likelihood of the pairs that the last pass drew. A
smoothed map is renewed before it. The rounds end when the map has settled, and the maximum lies so
near the anchor of an exact pass that the drawn pairs give it to rounding.

Where the likelihood is nearly flat, the drawn pairs' errors can decide the maximum, and the rounds
go in circles. Then each of Newton's steps gets a pass of its own.
"""

import dataclasses
import functools
import types
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS, QUICK_TO_COMPILE
from jhawkes._util._tracing import cond, strongly_typed
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._hessian import Derivatives
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers._base import Optimum, Search, Solver, solve
from jhawkes.estimation.solvers._newton import Newton
from jhawkes.estimation.solvers._smoothing import SETTLED_WEIGHTS, new_map, resmoothed

_LONG = 2**13  # rows, from which coarse passes repay their compiling
_ROUNDS_OF_CHOICE = 2
_MOST_RETURNS = 2  # to a new anchor that is not far, before each step gets its own
# Distances are in units of log-likelihood. One of d is √(2d) standard errors.
_FAR = 30.0  # from the anchor, where the drawn pairs are out of date
_NEARLY_SETTLED, _SETTLED = 1e-2, 1e-5  # a round's move
# Times events². The drawn pairs miss a share 1 / √events of the distance from an exact anchor.
_NEAR, _NEAR_AT_MOST = 1e-10, 0.1


class Progress(NamedTuple):
    optimum: Optimum
    anchor: Vector
    number: Count
    choosing: Flag  # the map's bandwidths
    is_stale: Flag  # the next round begins with a pass
    returns: Count  # to a new anchor that was not far
    is_careful: Flag  # each of the next round's steps has a pass
    going: Flag


class Round(NamedTuple):
    problem: Problem  # with the latest pairs and map
    progress: Progress

    @property
    def going(self) -> Flag:
        return self.progress.going


@dataclasses.dataclass(frozen=True)
class Rounds(Solver):
    """A long catalogue first takes rounds that are not `exact`, until it is near the maximum."""

    exact: bool = True

    def init(self, problem: Any, search: Search) -> Round:
        progress = _begun(search)
        if self.exact and problem.objective.data.capacity >= _LONG:
            problem, progress = solve(Rounds(exact=False), problem, search)  # type: ignore[assignment]
        return Round(self._anchored(problem, progress.optimum.point), _resumed(progress))

    def step(self, problem: Problem, search: Search, state: Round) -> Round:
        (problem, progress), point = state, state.progress.optimum.point
        anchored = functools.partial(self._anchored, point=point)
        problem, change = cond(progress.is_stale, anchored, problem), None
        if problem.coordinates.start._estimates_its_map:
            problem, change = resmoothed(problem, point, progress.choosing, self.exact)

        def derivatives(point: Vector, barrier: Scalar) -> Derivatives:
            here = functools.partial(self._anchored, point=point)
            there = cond(progress.is_careful, here, problem) if self.exact else problem
            return there.derivatives(point, barrier)

        posed = types.SimpleNamespace(derivatives=derivatives)
        optimum = solve(Newton(), posed, _restarted(search, point))[1]
        terms = problem.objective.terms
        return Round(problem, _judged(self.exact, search, progress, optimum, change, terms))

    def result(self, problem: Problem, search: Search, state: Round) -> tuple[Problem, Any]:
        return state.problem, state.progress.optimum if self.exact else state.progress

    def ahead(self, problem: Any, search: Search) -> tuple[Any, Optimum]:
        progress = _begun.ahead(search)
        point, is_long = progress.optimum.point, problem.objective.data.capacity >= _LONG
        anchored = _with_pairs(problem, *_pairs_at.ahead(not is_long, problem, point))
        solved = Newton().ahead(anchored, search)
        if problem.coordinates.start._estimates_its_map:
            new_map.ahead(anchored, point, progress.choosing, np.True_)
        _pairs_at.ahead(True, problem, point)
        return solved

    def _anchored(self, problem: Problem, point: Vector) -> Problem:
        return _with_pairs(problem, *_pairs_at(self.exact, _with_pairs(problem, None, None), point))


def _with_pairs(problem: Any, *pairs: Any) -> Problem:
    return eqx.tree_at(lambda own: own.objective, problem, problem.objective.anchored(*pairs))


@jit_with(FOR_SWEEPS, static_argnums=0)
def _pairs_at(exact: bool, problem: Any, point: Vector) -> Any:
    return strongly_typed(problem.objective.pairs_at(problem.coordinates.model(point), exact))


_light = jit_with(QUICK_TO_COMPILE)


@_light
def _begun(search: Search) -> Progress:
    point, yes = search.attempts.point[0], jnp.array(True)
    unknown = Optimum.unknown(point, search.bounds.owners)
    return strongly_typed(Progress(unknown, point, jnp.int32(0), yes, yes, jnp.int32(0), ~yes, yes))


def _resumed(progress: Progress) -> Progress:
    return progress._replace(anchor=progress.optimum.point, is_stale=np.False_, going=np.True_)  # type: ignore[arg-type]


@_light
def _restarted(search: Search, point: Vector) -> Search:
    points = jnp.broadcast_to(point, search.attempts.point.shape)
    return search._replace(attempts=search.attempts._replace(point=points))


@jit_with(QUICK_TO_COMPILE, static_argnums=0)
def _judged(
    exact: bool, search: Search, last: Progress, new: Optimum, change: Scalar | None, terms: Scalar
) -> Progress:
    def distance(point: Vector) -> Scalar:
        step = new.point - point
        return jnp.abs(step @ (new.hessian @ step)) / 2

    anchor = jnp.where(last.is_stale, last.optimum.point, last.anchor)
    anchor = jnp.where(last.is_careful, new.point, anchor)
    away, number, noise = distance(anchor), last.number + 1, search.bounds.noise
    near = jnp.maximum(jnp.minimum(_NEAR * terms**2, _NEAR_AT_MOST), noise) if exact else _FAR
    nearly_settled = settled = jnp.array(True)
    if change is not None:
        nearly_settled = settled = (moved := distance(last.optimum.point)) < _NEARLY_SETTLED
        if exact:
            settled = (moved < jnp.maximum(_SETTLED, noise)) & (change < SETTLED_WEIGHTS)
    arrived, is_stale = settled & (away < near), (away >= _FAR) | (nearly_settled & (away >= near))
    optimum = new._replace(converged=new.converged & arrived, steps=last.optimum.steps + new.steps)
    returns = last.returns + (exact & is_stale & (away < _FAR))
    # A failure may be that of the drawn pairs alone. Far from the anchor a new pass is enough.
    failed = ~new.converged & (away < _FAR)
    is_careful = exact & (last.is_careful | failed | (returns > _MOST_RETURNS))
    going = jnp.where(failed, exact & ~last.is_careful, ~arrived)
    going &= optimum.steps < search.max_steps
    choosing = number < _ROUNDS_OF_CHOICE
    return strongly_typed(
        Progress(
            optimum, anchor, number, choosing, is_stale | is_careful, returns, is_careful, going
        )
    )
