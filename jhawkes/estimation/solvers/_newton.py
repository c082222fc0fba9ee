"""Newton's method within bounds, the default solver: an optax transformation, run from each start.

Its own code never sees the events, so it is compiled once for a number of parameters.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._tracing import choose, strongly_typed
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._hessian import Derivatives, Hessian
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import derivatives
from jhawkes.estimation.solvers._base import Bounds, Optimum, Search, Solver
from jhawkes.estimation.solvers._steps import StepRule

_SMALL = 64  # coordinates, for which compiling a step takes far longer than all steps
# Gains are in units of log-likelihood. A gain g is √(2g) standard errors from the maximum.
_NEAR = 1e-6
_CONVERGED_DECREMENT = 1e-12
_TRUSTED_GAIN = 1e-2
_TRUSTED_ERROR = 100  # times the loss's own rounding error
_TRUSTED_SHARE = 1e5  # likewise: 7e-7 for 1,000 events, and 7e-4 for a million
_BACKTRACK = 0.3
_LEAST_STEP_SIZE = 1e-8


class LineSearch(NamedTuple):
    """The best point so far, and the step being tried from it."""

    point: Vector
    value: Scalar
    gradient: Vector
    hessian: Hessian
    step: Vector
    gain: Scalar  # what the whole step is expected to gain
    step_size: Scalar


def newton(bounds: Bounds, rule: StepRule) -> "optax.GradientTransformationExtraArgs":
    """Its update takes `value=` and `hessian=`. A step that did not help is shortened, so one
    evaluation serves both the line search and the next step."""

    def update(
        gradient: Array, state: LineSearch, point: Array, *, value: Array, hessian: Hessian
    ) -> tuple[Array, LineSearch]:
        usable = Derivatives(value, gradient, hessian).are_finite
        step, gain = rule(point, gradient, choose(usable, hessian, state.hessian), bounds)
        state = choose(
            usable & (value <= state.value + bounds.noise),
            LineSearch(point, value, gradient, hessian, step, gain, jnp.ones(())),
            state._replace(step_size=_BACKTRACK * state.step_size),
        )
        return jnp.maximum(state.point + state.step_size * state.step, bounds.lower) - point, state

    return optax.GradientTransformationExtraArgs(lambda point: _at(point, bounds), update)


class NewtonState(NamedTuple):
    """The best optimum so far, and the attempt under way."""

    optimum: Optimum
    attempt: Count
    point: Vector
    barrier: Scalar
    line: LineSearch
    steps: Count
    going: Flag


class Newton(Solver):
    """Its problem has `derivatives(point, barrier)`."""

    def init(self, problem: Any, search: Search) -> NewtonState:
        return first_state(search)

    def step(self, problem: Any, search: Search, state: NewtonState) -> NewtonState:
        return next_state(search, state, problem.derivatives(state.point, state.barrier))

    def ahead(self, problem: Any, search: Search) -> tuple[Any, Optimum]:
        state = first_state.ahead(search)
        next_state.ahead(search, state, derivatives.ahead(problem, state.point, state.barrier))
        return problem, state.optimum


_compiled = jit_with(QUICK_TO_COMPILE, when=lambda search, *_: search.bounds.free.size <= _SMALL)


@_compiled
def first_state(search: Search) -> NewtonState:
    unknown = Optimum.unknown(search.attempts.point[-1], search.bounds.owners)
    return _begun(search, unknown, search.attempts.worthwhile.argmax())


@_compiled
def next_state(search: Search, state: NewtonState, here: Derivatives) -> NewtonState:
    bounds, best, before, steps = search.bounds, state.optimum, state.line, state.steps + 1
    updates, line = newton(bounds, search.rule).update(
        here.gradient, before, state.point, value=here.value, hessian=here.hessian
    )
    near, trusted = jnp.maximum(_NEAR, bounds.noise), _trusted(line, before.gain, bounds)
    # One more step from near the optimum doubles the digits.
    done = (
        trusted | (line.gain < _CONVERGED_DECREMENT) | ((line.gain < near) & (before.gain < near))
    )
    done |= search.attempts.in_reserve[state.attempt] & best.converged & (line.value > best.value)
    done |= (steps >= search.max_steps) | (line.step_size < _LEAST_STEP_SIZE)
    point = jnp.maximum(optax.apply_updates(state.point, updates), bounds.lower)
    state = state._replace(point=point, line=line, steps=steps)
    return strongly_typed(choose(done, _ended(search, state, trusted), state))


def _trusted(line: LineSearch, gain_before: Scalar, bounds: Bounds) -> Flag:
    """Whether the gains fall so fast that no pass need check the next step. The quadratic model
    then misses that step's gain by about the share gain / gain_before."""
    share = line.gain / gain_before
    inside = ((line.point + line.step > bounds.lower) | (line.step == 0)).all()
    # The Hessian is left out of date by that share too, which is allowed where passes are long.
    exact = share < jnp.minimum(1e-3, _TRUSTED_SHARE * bounds.noise)
    exact &= share * line.gain < _TRUSTED_ERROR * bounds.noise
    return exact & inside & jnp.isfinite(gain_before) & (line.gain < _TRUSTED_GAIN)


def _ended(search: Search, state: NewtonState, trusted: Flag) -> NewtonState:
    """Keep the attempt's optimum if it is better, and begin the next that is worthwhile."""
    bounds, attempts, line, best = search.bounds, search.attempts, state.line, state.optimum
    onward = line.point + line.step
    point, value = choose(trusted, (onward, line.value - line.gain), (line.point, line.value))
    converged = trusted | (line.gain < jnp.maximum(_NEAR, bounds.noise))
    point = jnp.where(converged & (onward <= bounds.lower), bounds.lower, point)
    new = Optimum(point, value, line.gradient, line.hessian, converged, state.steps)
    margin = jnp.maximum(bounds.noise, 1e-6) * jnp.where(best.converged, 1, -1 * converged)
    best = choose(attempts.goes_on[state.attempt] | (value < best.value - margin), new, best)
    later = attempts.worthwhile & (jnp.arange(len(attempts.point)) > state.attempt)
    return _begun(search, best, jnp.append(later, True).argmax())


def _begun(search: Search, best: Optimum, number: Count) -> NewtonState:
    attempts = search.attempts
    point = jnp.where(attempts.goes_on[number], best.point, attempts.point[number])
    run = point, attempts.barrier[number], _at(point, search.bounds), jnp.int32(0)
    return strongly_typed(NewtonState(best, number, *run, number < len(attempts.point)))


def _at(point: Vector, bounds: Bounds) -> LineSearch:
    _, infinite, zero, hessian, *_ = Optimum.unknown(point, bounds.owners)
    return LineSearch(point, infinite, zero, hessian, zero, infinite, jnp.zeros(()))
