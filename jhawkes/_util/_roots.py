"""Inverting a function that never falls."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._types import Numbers

_NEWTON_STEPS = 40
_MOST_STEPS = 400


def invert(
    value_and_slope: Callable[[Array], tuple[Array, Array]],
    target: Array,
    low: Numbers,
    high: Numbers,
) -> Array:
    """Where in `[low, high]` the value reaches `target`, by Newton's method kept in a bracket.

    `high` may be infinite, and is the answer if the target is never reached.
    """
    low, high = jnp.asarray(low, float), jnp.asarray(high, float)
    tolerance = 8 * jnp.finfo(low.dtype).eps

    def step(carried: PyTree) -> PyTree:
        x, below, above, steps, _ = carried
        value, slope = value_and_slope(x)
        short = value < target
        below, above = jnp.where(short, x, below), jnp.where(short, above, x)
        newton = x + (target - value) / slope
        useful = (newton >= below) & (newton <= above) & jnp.isfinite(newton + slope)
        useful &= steps < _NEWTON_STEPS
        halved = jnp.where(jnp.isinf(above), below + 3 * (below - low) + 1, (below + above) / 2)
        moved = jnp.where(useful, newton, halved)
        # Newton's error is about the square of its last step.
        exact = useful & (jnp.abs(value - target) <= jnp.sqrt(tolerance) * 1e-3 * target)
        settled = exact | (jnp.abs(moved - x) <= tolerance * jnp.abs(moved))
        return moved, below, above, steps + 1, settled

    def going(carried: PyTree) -> Array:
        return ~carried[4] & (carried[3] < _MOST_STEPS)

    x, _, above, _, settled = lax.while_loop(going, step, (low, low, high, 0, jnp.array(False)))
    return jnp.where(settled | jnp.isfinite(above), x, jnp.inf)
