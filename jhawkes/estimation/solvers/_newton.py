"""Newton's method within bounds, the default solver: its steps, as an optax transformation, and the
loop that runs it from each start. Nothing here sees the events, so it is compiled once for a size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._tracing import choose, strongly_typed, while_loop
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._arrow import Arrow
from jhawkes.estimation._derivatives import Derivatives
from jhawkes.estimation._layout import Matrix, Vector

LONGEST_STEP = 2.0  # of a log

LEAST_START = 1e-9  # above a bound, so that no event starts with an intensity of 0
_RIDGE = 1e-10
_REPEATS = 4
_SETTLED_SHAPE = 0.3  # of a log
_SMALL = 64  # coordinates, for which compiling a step takes far longer than all steps
# Gains are in units of log-likelihood. A gain g is √(2g) standard errors from the maximum.
_NEAR = 1e-6
_THERE = 1e-12
_TRUSTED_GAIN = 1e-2
_TRUSTED_ERROR = 100  # times the loss's own rounding error
_TRUSTED_SHARE = 1e5  # likewise: 7e-7 for 1,000 events, and 7e-4 for a million
_BACKTRACK = 0.3
_SHORTEST_SHARE = 1e-8


class Region(eqx.Module):
    lower: Vector
    free: Bool[Array, " entries"]
    linear: Bool[Array, " #entries"]  # the intensity is linear in these, so they may take any step
    noise: Scalar  # the loss's rounding error
    # Each coordinate's target, or -1 if it meets those of all targets.
    owners: tuple[int, ...] = eqx.field(static=True)


def rounding_error(point: Vector, terms: Scalar) -> Scalar:
    """Of a loss that sums so many terms, in the point's precision."""
    return 30 * jnp.finfo(point.dtype).eps * jnp.maximum(terms, 100)


class Optimum(NamedTuple):
    point: Vector
    value: Scalar
    gradient: Vector
    hessian: Matrix
    converged: Flag
    steps: Count

    @classmethod
    def unknown(cls, point: Vector, with_hessian: bool = True) -> "Optimum":
        zero, hessian = jnp.zeros_like(point), _no_hessian(point if with_hessian else point[:0])
        return cls(point, jnp.array(jnp.inf), zero, hessian, jnp.array(False), jnp.int32(0))


def _no_hessian(point: Array) -> Array:
    """A point with a leading axis has a Hessian for each of its rows."""
    return jnp.zeros((*point.shape, point.shape[-1]))


# From a point, the gradient and the Hessian to a step, and what it expects to gain.
StepRule = Callable[[Vector, Vector, Matrix, Region], tuple[Vector, Scalar]]


def newton_step(
    point: Vector, gradient: Vector, hessian: Matrix, region: Region, convex: bool = False
) -> tuple[Vector, Scalar]:
    """A descent step that keeps within the bounds, and what it is expected to gain."""

    def solve(scale: Vector, diagonal: Vector, right: Vector) -> Vector:
        scaled = scale[:, None] * hessian * scale + jnp.diag(diagonal)
        if not convex:
            return Arrow(scaled, np.array(region.owners), downhill).solve(right)
        ridge = max(_RIDGE, 100 * jnp.finfo(point.dtype).eps) * jnp.eye(len(point))
        return _linalg.solve_positive(scaled + ridge, right)

    return bounded_step(point, gradient, jnp.diag(hessian), region, solve)


def bounded_step(
    point: Vector,
    gradient: Vector,
    curvature: Vector,
    region: Region,
    solve: Callable[[Vector, Vector, Vector], Vector],
) -> tuple[Vector, Scalar]:
    """`solve(scale, diagonal, right)` is for the Hessian, scaled on both sides, plus a diagonal."""
    slack = point - region.lower
    falling = gradient > 0
    lands = region.free & falling & (slack * jnp.abs(curvature) <= 0.01 * gradient)
    flat = (gradient == 0) & ((curvature == 0) | (slack == 0))
    moving = region.free & ~lands & ~flat

    # Adding |gradient| / room to the curvature keeps each step within its room, and vanishes at
    # the optimum, so convergence stays quadratic (Coleman and Li's scaling).
    room = jnp.where(region.linear, 1e3 * (1 + jnp.abs(point)), LONGEST_STEP)
    room = jnp.where(falling & moving, jnp.minimum(slack, room), room)
    damping = jnp.abs(gradient) / room
    scale = jnp.where(moving, lax.rsqrt(jnp.abs(curvature) + damping), 0)
    along = solve(scale, scale * damping * scale + ~moving, scale * gradient)
    step = jnp.where(lands, -slack, -scale * along)
    longest = jnp.where(region.linear, 0, jnp.abs(step)).max()
    return step / jnp.maximum(longest / LONGEST_STEP, 1), -(gradient * step).sum() / 2


def repeated_step(
    point: Vector, gradient: Vector, hessian: Matrix, region: Region, convex: bool = False
) -> tuple[Vector, Scalar]:
    """Among many amplitudes some always lie near 0, and `newton_step` nears a bound by halves. So
    it is repeated on the quadratic model, which costs no pass over the events."""

    def repeat(here: Array, _: None) -> tuple[Array, PyTree]:
        more, expected = newton_step(
            here, gradient + hessian @ (here - point), hessian, region, convex
        )
        here = jnp.maximum(here + more, region.lower)
        step = here - point
        return here, (step, -step @ (gradient + hessian @ step / 2), expected)

    steps, gains, expected = lax.scan(repeat, point, length=_REPEATS * (1 + convex))[1]
    # Where the shape is still moving, the quadratic model does not hold that far.
    settled = jnp.where(region.linear, 0, jnp.abs(steps)).max() < _SETTLED_SHAPE
    # Of equal gains the last, which has landed on its bounds.
    best = jnp.where(settled, len(gains) - 1 - gains[::-1].argmax(), 0)
    return steps[best], jnp.maximum(gains[best], expected[0])


def convex_step(
    point: Vector, gradient: Vector, hessian: Matrix, region: Region
) -> tuple[Vector, Scalar]:
    """`repeated_step`, where each target has a convex problem of its own."""
    owners = np.array(region.owners)
    groups = np.array([np.flatnonzero(owners == target) for target in range(owners.max() + 1)])

    def of_target(point: Array, gradient: Array, hessian: Array, lower: Array, free: Array) -> Any:
        own = Region(lower, free, jnp.array(True), region.noise, ())
        return repeated_step(point, gradient, hessian, own, convex=True)

    blocks = hessian[groups[:, :, None], groups[:, None]]
    bounds = region.lower[groups], region.free[groups]
    steps, gains = jax.vmap(of_target)(point[groups], gradient[groups], blocks, *bounds)
    return jnp.zeros_like(point).at[groups].set(steps), gains.sum()


def downhill(eigenvalues: Array) -> Array:
    """Where the curvature is negative, its size still gives the length of a step downhill."""
    return 1 / jnp.maximum(jnp.abs(eigenvalues), _RIDGE)


class NewtonState(NamedTuple):
    """The best point so far, and the step being tried from it."""

    point: Vector
    value: Scalar
    gradient: Vector
    hessian: Matrix
    step: Vector
    gain: Scalar  # what the whole step is expected to gain
    share: Scalar  # how much of the step is being tried


def newton(region: Region, rule: StepRule) -> "optax.GradientTransformationExtraArgs":
    """Its update takes `value=` and `hessian=`. A step that did not help is shortened, so one
    evaluation serves both the line search and the next step."""

    def init(point: Array) -> NewtonState:
        zero, infinite = jnp.zeros_like(point), jnp.array(jnp.inf)
        return NewtonState(point, infinite, zero, _no_hessian(point), zero, infinite, jnp.zeros(()))

    def update(
        gradient: Array, state: NewtonState, point: Array, *, value: Array, hessian: Array
    ) -> tuple[Array, NewtonState]:
        usable = jnp.isfinite(value + gradient.sum() + hessian.sum())
        step, gain = rule(point, gradient, jnp.where(usable, hessian, 0), region)
        state = choose(
            usable & (value <= state.value + region.noise),
            NewtonState(point, value, gradient, hessian, step, gain, jnp.ones(())),
            state._replace(share=_BACKTRACK * state.share),
        )
        return jnp.maximum(state.point + state.share * state.step, region.lower) - point, state

    return optax.GradientTransformationExtraArgs(init, update)


class Attempt(NamedTuple):
    """One run of Newton's method. Along a first axis, all that a fit may make."""

    point: Float[Array, "*attempts entries"]
    worthwhile: Bool[Array, " *attempts"]
    barrier: Float[Array, " *attempts"]
    in_reserve: Bool[Array, " *attempts"]  # it is followed only if it is better from the first
    goes_on: Bool[Array, " *attempts"]  # from the best so far, and replaces it


class Search(NamedTuple):
    """The state of the whole method: the best optimum so far, and the attempt under way."""

    region: Region
    rule: StepRule
    attempts: Attempt
    max_steps: Count
    best: Optimum
    number: Count
    unfinished: Flag  # whether there is such an attempt
    point: Vector
    barrier: Scalar
    state: NewtonState
    gain_before: Scalar
    steps: Count
    going: Flag  # whether the attempt takes another step

    @classmethod
    def of(cls, region: Region, rule: StepRule, attempts: Attempt, max_steps: Count) -> "Search":
        best, first = Optimum.unknown(attempts.point[-1]), attempts.worthwhile.argmax()
        return _begun(region, rule, attempts, max_steps, best, first)


def minimise(derivatives: Callable[[Vector, Scalar], Derivatives], search: Search) -> Optimum:
    """The best of the attempts. `derivatives` takes a point and the weight of the barrier."""

    def step(search: Search) -> Search:
        return _stepped(search, derivatives(search.point, search.barrier))

    def attempt(search: Search) -> Search:
        return _ended(while_loop(lambda search: search.going, step, search))

    return while_loop(lambda search: search.unfinished, attempt, search).best


def compile_ahead(search: Search, here: Derivatives) -> None:
    _stepped.ahead(search, here)
    _ended.ahead(search)


_compiled = jit_with(QUICK_TO_COMPILE, when=lambda search, *_: search.point.shape[-1] <= _SMALL)


def _begun(
    region: Region,
    rule: StepRule,
    attempts: Attempt,
    max_steps: Count,
    best: Optimum,
    number: Count,
) -> Search:
    left = number < len(attempts.point)
    point = jnp.where(attempts.goes_on[number], best.point, attempts.point[number])
    run = point, attempts.barrier[number], newton(region, rule).init(point), jnp.inf, jnp.int32(0)
    return strongly_typed(Search(region, rule, attempts, max_steps, best, number, left, *run, left))  # type: ignore[arg-type]


@_compiled
def _stepped(search: Search, here: Derivatives) -> Search:
    region, before, best, steps = search.region, search.state, search.best, search.steps + 1
    updates, state = newton(region, search.rule).update(
        here.gradient, before, search.point, value=here.value, hessian=here.hessian
    )
    near = jnp.maximum(_NEAR, region.noise)
    # One more step from near the optimum doubles the digits.
    done = (state.gain < _THERE) | ((state.gain < near) & (before.gain < near))
    done |= _trusted(state, before.gain, region)
    outdone = (
        search.attempts.in_reserve[search.number] & best.converged & (state.value > best.value)
    )
    going = (steps < search.max_steps) & ~(done | outdone | (state.share < _SHORTEST_SHARE))
    point = jnp.maximum(optax.apply_updates(search.point, updates), region.lower)
    return strongly_typed(
        search._replace(point=point, state=state, gain_before=before.gain, steps=steps, going=going)
    )


def _trusted(state: NewtonState, gain_before: Scalar, region: Region) -> Flag:
    """Whether the gains fall so fast that no pass need check the next step. The quadratic model
    then misses that step's gain by about the share gain / gain_before."""
    share = state.gain / gain_before
    inside = ((state.point + state.step > region.lower) | (state.step == 0)).all()
    # The Hessian is left out of date by that share too, which is allowed where passes are long.
    exact = share < jnp.minimum(1e-3, _TRUSTED_SHARE * region.noise)
    exact &= share * state.gain < _TRUSTED_ERROR * region.noise
    return exact & inside & jnp.isfinite(gain_before) & (state.gain < _TRUSTED_GAIN)


@_compiled
def _ended(search: Search) -> Search:
    """Keep the attempt's optimum if it is better, and begin the next that is worthwhile."""
    region, state, best, attempts = search.region, search.state, search.best, search.attempts
    last, onward = _trusted(state, search.gain_before, region), state.point + state.step
    point, value = choose(last, (onward, state.value - state.gain), (state.point, state.value))
    converged = last | (state.gain < jnp.maximum(_NEAR, region.noise))
    point = jnp.where(converged & (onward <= region.lower), region.lower, point)
    new = Optimum(point, value, state.gradient, state.hessian, converged, search.steps)
    margin = jnp.maximum(region.noise, 1e-6) * jnp.where(best.converged, 1, -1 * converged)
    best = choose(attempts.goes_on[search.number] | (value < best.value - margin), new, best)
    later = attempts.worthwhile & (jnp.arange(len(attempts.point)) > search.number)
    number = jnp.append(later, True).argmax()
    return _begun(region, search.rule, attempts, search.max_steps, best, number)
