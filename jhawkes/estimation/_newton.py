"""The default optimiser: Newton's method within bounds, as an optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jhawkes.estimation._arrow import Arrow
from jhawkes.estimation._derivatives import Derivatives

# Gains are in units of log-likelihood. A gain g is √(2g) standard errors from the maximum.
_NEAR = 1e-6
_THERE = 1e-12
_TRUSTED_GAIN = 1e-2
_TRUSTED_ERROR = 100  # times the loss's own rounding error
_TRUSTED_SHARE = 1e5  # likewise: 7e-7 for 1,000 events, and 7e-4 for a million
_RIDGE = 1e-10
_REPEATS = 4
_SETTLED_SHAPE = 0.3  # of a log
_BACKTRACK = 0.3
_SHORTEST_SHARE = 1e-8
LONGEST_STEP = 2.0  # of a log


class Region(NamedTuple):
    lower: Array
    free: Array
    linear: Any  # the coordinates that the intensity is linear in, which may take any step
    owners: Any  # each coordinate's target, or -1 if it meets those of all targets
    noise: Array  # the loss's rounding error


StepRule = Callable[[Array, Array, Array, Region], tuple[Array, Array]]


class NewtonState(NamedTuple):
    """The best point so far, and the step being tried from it."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    step: Array
    gain: Array  # what the whole step is expected to gain
    share: Array  # how much of the step is being tried


class Optimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array
    steps: Array

    @classmethod
    def unknown(cls, point: Array) -> "Optimum":
        zero = jnp.zeros_like(point)
        return cls(point, jnp.array(jnp.inf), zero, jnp.diag(zero), jnp.array(False), jnp.int32(0))


def newton_step(
    point: Array, gradient: Array, hessian: Array, region: Region, convex: bool = False
) -> tuple[Array, Array]:
    """A descent step that keeps within the bounds, and what it is expected to gain."""
    curvature, slack = jnp.diag(hessian), point - region.lower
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
    scaled = scale[:, None] * (hessian + jnp.diag(damping)) * scale + jnp.diag(~moving)
    if convex:
        factor = jnp.linalg.cholesky(
            scaled + max(_RIDGE, 100 * jnp.finfo(point.dtype).eps) * jnp.eye(len(point))
        )
        along = cho_solve((factor, True), scale * gradient)
    else:
        along = Arrow(scaled, region.owners, downhill).solve(scale * gradient)
    step = jnp.where(lands, -slack, -scale * along)
    longest = jnp.where(region.linear, 0, jnp.abs(step)).max()
    return step / jnp.maximum(longest / LONGEST_STEP, 1), -(gradient * step).sum() / 2


def repeated_step(
    point: Array, gradient: Array, hessian: Array, region: Region, convex: bool = False
) -> tuple[Array, Array]:
    """Among many amplitudes some always lie near 0, and `newton_step` nears a bound by halves. So
    it is repeated on the quadratic model, which costs no pass over the events."""

    def repeat(here: Array, _: None) -> tuple[Array, Any]:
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
    point: Array, gradient: Array, hessian: Array, region: Region
) -> tuple[Array, Array]:
    """`repeated_step`, where each target has a convex problem of its own."""
    groups = np.array([np.flatnonzero(region.owners == t) for t in range(region.owners.max() + 1)])

    def of_target(point: Array, gradient: Array, hessian: Array, lower: Array, free: Array) -> Any:
        own = region._replace(lower=lower, free=free, linear=True)
        return repeated_step(point, gradient, hessian, own, convex=True)

    blocks = hessian[groups[:, :, None], groups[:, None]]
    bounds = region.lower[groups], region.free[groups]
    steps, gains = jax.vmap(of_target)(point[groups], gradient[groups], blocks, *bounds)
    return jnp.zeros_like(point).at[groups].set(steps), gains.sum()


def downhill(eigenvalues: Array) -> Array:
    """Where the curvature is negative, its size still gives the length of a step downhill."""
    return 1 / jnp.maximum(jnp.abs(eigenvalues), _RIDGE)


def newton(region: Region, rule: StepRule) -> optax.GradientTransformationExtraArgs:
    """Its update takes `value=` and `hessian=`. A step that did not help is shortened, so one
    evaluation serves both the line search and the next step."""

    def init(point: Array) -> NewtonState:
        zero, infinite = jnp.zeros_like(point), jnp.array(jnp.inf)
        return NewtonState(point, infinite, zero, jnp.diag(zero), zero, infinite, jnp.zeros(()))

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


def minimise(
    derivatives: Derivatives,
    start: Array,
    region: Region,
    max_steps: Array,
    give_up_above: Array,
    rule: StepRule,
) -> Optimum:
    """Run `newton` from `start`, unless the loss there is above `give_up_above`."""
    optimizer = newton(region, rule)
    near = jnp.maximum(_NEAR, region.noise)

    def trusted(state: NewtonState, gain_before: Array) -> Array:
        """Whether the gains fall so fast that no pass need check the next step. The quadratic
        model then misses that step's gain by about the share gain / gain_before."""
        share = state.gain / gain_before
        inside = ((state.point + state.step > region.lower) | (state.step == 0)).all()
        # The Hessian is left out of date by that share too, which is allowed where passes are long.
        exact = share < jnp.minimum(1e-3, _TRUSTED_SHARE * region.noise)
        exact &= share * state.gain < _TRUSTED_ERROR * region.noise
        return exact & inside & jnp.isfinite(gain_before) & (state.gain < _TRUSTED_GAIN)

    def going(carried: Any) -> Array:
        _, state, gain_before, steps = carried
        # One more step from near the optimum doubles the digits.
        done = (state.gain < _THERE) | ((state.gain < near) & (gain_before < near))
        done |= trusted(state, gain_before)
        hopeless = (state.share < _SHORTEST_SHARE) | (state.value > give_up_above)
        return (steps < max_steps) & ((steps == 0) | ~(done | hopeless))

    def iterate(carried: Any) -> Any:
        point, before, _, steps = carried
        value, gradient, hessian = derivatives(point)
        updates, state = optimizer.update(gradient, before, point, value=value, hessian=hessian)
        point = jnp.maximum(optax.apply_updates(point, updates), region.lower)
        return point, state, before.gain, steps + 1

    initial = start, optimizer.init(start), jnp.array(jnp.inf), jnp.int32(0)
    _, state, gain_before, steps = lax.while_loop(going, iterate, initial)
    last = trusted(state, gain_before)
    point, value = choose(
        last, (state.point + state.step, state.value - state.gain), (state.point, state.value)
    )
    return Optimum(point, value, state.gradient, state.hessian, last | (state.gain < near), steps)


def choose(condition: Array, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)
