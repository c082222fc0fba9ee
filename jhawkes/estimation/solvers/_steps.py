"""Rules for a Newton step within bounds. Each gives the step, and what it expects to gain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes.estimation._arrow import Arrow

LONGEST_STEP = 2.0  # of a log
_RIDGE = 1e-10
_REPEATS = 4
_SETTLED_SHAPE = 0.3  # of a log


class Region(NamedTuple):
    lower: Array
    free: Array
    linear: Any  # the coordinates that the intensity is linear in, which may take any step
    owners: Any  # each coordinate's target, or -1 if it meets those of all targets
    noise: Array  # the loss's rounding error


StepRule = Callable[[Array, Array, Array, Region], tuple[Array, Array]]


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
        ridge = max(_RIDGE, 100 * jnp.finfo(point.dtype).eps) * jnp.eye(len(point))
        along = _linalg.solve_positive(scaled + ridge, scale * gradient)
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
