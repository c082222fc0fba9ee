"""Rules for a Newton step within bounds: from a point, the gradient and the Hessian to a step, and
what it expects to gain."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend import _linalg
from jhawkes._util._types import Scalar
from jhawkes.estimation._hessian import Hessian, Inverse
from jhawkes.estimation._layout import Vector
from jhawkes.estimation.solvers._base import Bounds

StepRule = Callable[[Vector, Vector, Hessian, Bounds], tuple[Vector, Scalar]]

LONGEST_STEP = 2.0  # of a log
_RIDGE = 1e-10
_REPEATS = 4
_SETTLED_SHAPE = 0.3  # of a log


def newton_step(
    point: Vector, gradient: Vector, hessian: Hessian, bounds: Bounds, convex: bool = False
) -> tuple[Vector, Scalar]:
    slack, falling, curvature = point - bounds.lower, gradient > 0, hessian.diagonal()
    lands = bounds.free & falling & (slack * jnp.abs(curvature) <= 0.01 * gradient)
    flat = (gradient == 0) & ((curvature == 0) | (slack == 0))
    moving = bounds.free & ~lands & ~flat

    # Adding |gradient| / room to the curvature keeps each step within its room, and vanishes at
    # the optimum, so convergence stays quadratic (Coleman and Li's scaling).
    room = jnp.where(bounds.linear, 1e3 * (1 + jnp.abs(point)), LONGEST_STEP)
    room = jnp.where(falling & moving, jnp.minimum(slack, room), room)
    damping = jnp.abs(gradient) / room
    scale = jnp.where(moving, lax.rsqrt(jnp.abs(curvature) + damping), 0)
    ridge = max(_RIDGE, 100 * jnp.finfo(point.dtype).eps) * convex
    system = hessian.scaled(scale, scale * damping * scale + ~moving + ridge)
    if convex:
        along = _linalg.solve_positive(system.dense(), scale * gradient)
    else:
        along = Inverse(system, downhill).solve(scale * gradient)
    step = jnp.where(lands, -slack, -scale * along)
    return shortened(step, bounds), -(gradient * step).sum() / 2


def repeated_step(
    point: Vector, gradient: Vector, hessian: Hessian, bounds: Bounds, convex: bool = False
) -> tuple[Vector, Scalar]:
    """Among many amplitudes some always lie near 0, and `newton_step` nears a bound by halves. So
    it is repeated on the quadratic model, which costs no pass over the events."""

    def repeat(here: Array, _: None) -> tuple[Array, PyTree]:
        slopes = gradient + hessian @ (here - point)
        more, expected = newton_step(here, slopes, hessian, bounds, convex)
        here = jnp.maximum(here + more, bounds.lower)
        step = here - point
        return here, (step, -step @ (gradient + hessian @ step / 2), expected)

    steps, gains, expected = lax.scan(repeat, point, length=_REPEATS * (1 + convex))[1]
    # Where the shape is still moving, the quadratic model does not hold that far.
    settled = jnp.where(bounds.linear, 0, jnp.abs(steps)).max() < _SETTLED_SHAPE
    # Of equal gains the last, which has landed on its bounds.
    best = jnp.where(settled, len(gains) - 1 - gains[::-1].argmax(), 0)
    return steps[best], jnp.maximum(gains[best], expected[0])


def convex_step(
    point: Vector, gradient: Vector, hessian: Hessian, bounds: Bounds
) -> tuple[Vector, Scalar]:
    """`repeated_step`, where each target has a convex problem, and all that they share is fixed."""

    def of_target(block: Array, point: Array, gradient: Array, lower: Array, free: Array) -> Any:
        own = Bounds(lower, free, jnp.array(True), bounds.noise)
        return repeated_step(point, gradient, Hessian.of(block), own, convex=True)

    vectors = map(hessian.of_blocks, (point, gradient, bounds.lower, bounds.free))
    steps, gains = jax.vmap(of_target)(hessian.blocks, *vectors)
    return jnp.zeros_like(point).at[hessian.places].add(steps), gains.sum()


def shortened(step: Vector, bounds: Bounds) -> Vector:
    return step / jnp.maximum(jnp.where(bounds.linear, 0, jnp.abs(step)).max() / LONGEST_STEP, 1)


def downhill(eigenvalues: Array) -> Array:
    """Where the curvature is negative, its size still gives the length of a step downhill."""
    return 1 / jnp.maximum(jnp.abs(eigenvalues), _RIDGE)
