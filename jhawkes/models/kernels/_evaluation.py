"""How algorithms evaluate a kernel: at any lags, and for any pairs of types."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._stale import up_to_date
from jhawkes._util._arrays import elementwise, float_type
from jhawkes._util._quadrature import antiderivative_on, power_tail
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import (
    parameters,
    with_values,
)

Kernel: TypeAlias = Any  # the base class builds on this module

# Stands for an infinite lag, at which formulas such as t * exp(-t) give NaN.
FOREVER = 1e30
_PANELS_PER_DOUBLING = 4


def with_amplitudes(kernel: Kernel, amplitude: float) -> Kernel:
    values = [
        jnp.full_like(entry.value, amplitude) if entry.constraint == "amplitude" else entry.value
        for entry in parameters(kernel)
    ]
    return with_values(kernel, values)


def on_every_target(
    kernel: Kernel, quantity: Callable[[Kernel, Array], Array], lags: Array, sources: Array | None
) -> Array:
    """`quantity(kernel, lag)` for events of the given types, as `[events, targets]`."""
    targets = (kernel._type_shape or (1,))[0]

    def column(lag: Array, source: Array | int) -> Array:
        return jnp.broadcast_to(quantity(kernel._pair(None, source), lag), (targets,))

    return jax.vmap(column, (0, None if sources is None else 0))(
        lags, 0 if sources is None else sources
    )


def value(kernel: Kernel, lag: Array) -> Array:
    """The kernel at a lag ≥ 0. At exactly 0 a formula with t**p has no derivative."""
    values = kernel(jnp.maximum(lag, 1 / FOREVER))
    return jnp.where(lag < kernel.support, values, 0) if kernel._ends else values


@up_to_date
@jax.jit  # traced once, though a sampler asks for it seven times
def mass_up_to(kernel: Kernel, lag: Array) -> Array:
    """The kernel's integral, which is 0 for any lag that is not positive."""
    return jnp.where(
        lag > 0, kernel.integral(jnp.minimum(jnp.where(lag > 0, lag, 1), kernel.support)), 0
    )


def at_lags(
    kernel: Kernel, quantity: Callable[[Kernel, Array], Array]
) -> Callable[[Numbers], Array]:
    """`quantity` as a function of an array of lags, with the type axes last."""
    shape = kernel._type_shape
    return lambda lags: elementwise(
        lambda lag: jnp.broadcast_to(quantity(kernel, lag), shape), lags
    )


def numerical_integral(kernel: Kernel, t: Array) -> Array:
    """The panels widen geometrically, to suit any time scale."""
    longest = FOREVER if float_type() == np.float64 else math.sqrt(FOREVER)
    panels = round(_PANELS_PER_DOUBLING * math.log2(longest**2))
    edges = np.union1d(np.geomspace(1 / longest, longest, panels), [0, *kernel._breaks])

    def values(lags: Array) -> Array:
        # Far out in a tail that has long been 0, a formula such as t**12 * exp(-t) overflows.
        far = at_lags(lax.stop_gradient(kernel), value)(lags)
        overflows = (lags > 1) & jnp.isnan(far).reshape(len(lags), -1).any(axis=1)
        found = at_lags(kernel, value)(jnp.where(overflows, 1, lags))
        return jnp.where(overflows, 0, found.T).T

    found = antiderivative_on(values, jnp.asarray(edges))(jnp.minimum(t, longest))
    is_whole = (t >= FOREVER).reshape(t.shape + (1,) * (found.ndim - t.ndim))
    return found + jnp.where(is_whole, power_tail(values, longest), 0)
