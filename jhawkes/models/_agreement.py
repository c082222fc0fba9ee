"""Whether a user's `integral` is the integral of their `__call__`."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._quadrature import panel_integrals

# Of the whole integral. The first leaves room for a formula that is itself an approximation.
FORMULA_TOLERANCE = 1e-3
QUADRATURE_TOLERANCE = 1e-5

Function = Callable[[Array], Array]


class Comparison(NamedTuple):
    """The integral from the first edge to each, as `[edges, types]`."""

    edges: Any
    stated: Any
    by_quadrature: Any
    errors: Any

    @property
    def shares(self) -> np.ndarray:
        """The errors, as shares of the whole integral."""
        both = [self.by_quadrature, np.where(np.isfinite(self.stated), self.stated, 0)]
        sizes = np.abs(both).max(axis=(0, 1))
        return np.abs(self.errors) / np.where(sizes > 0, sizes, 1)


def compared(function: Function, integral: Function, edges: Array, by_slope: bool) -> Comparison:
    """The `integral` beside the quadrature of the `function`, in the panels between `edges`.

    Quadrature is itself off in a panel where the function jumps or has a spike. So with `by_slope`
    an error counts only as far as the integral's slope also differs from the function there.
    """

    def slope(t: Array) -> Array:
        return jax.jvp(integral, (t,), (jnp.ones_like(t),))[1]

    stated = integral(edges).reshape(len(edges), -1)
    pieces = panel_integrals(function, edges).reshape(len(edges) - 1, -1)
    errors = jnp.diff(stated, axis=0) - pieces
    if by_slope:
        in_slope = panel_integrals(slope, edges).reshape(pieces.shape) - pieces
        errors = jnp.where(jnp.abs(in_slope) < jnp.abs(errors), in_slope, errors)
    # A formula may overflow where it no longer matters, or be infinite at the first edge.
    terms = jnp.stack([jnp.vstack([0 * stated[:1], pieces]), jnp.vstack([stated[:1], errors])])
    terms = jnp.where(jnp.isfinite(terms), terms, 0)
    return Comparison(edges, stated, *jnp.cumsum(terms, axis=1))


def check_agreement(
    name: str, compare: Callable[[bool], Comparison], remedy: str | None = None
) -> None:
    """Raise where `compare(by_slope)` differs most. A `remedy` says that the integral is ours."""
    tolerance = QUADRATURE_TOLERANCE if remedy else FORMULA_TOLERANCE
    found = jax.device_get(compare(False))
    if found.shares.max() > tolerance and not remedy:
        # A callback, or a function with only a reverse derivative, has no slope.
        with contextlib.suppress(NotImplementedError, TypeError, ValueError):
            found = jax.device_get(compare(True))
    (edges, stated, by_quadrature, errors), shares = found, found.shares
    if shares.max() <= tolerance:
        return
    at = np.unravel_index(np.argmax(shares >= 0.99 * shares.max()), shares.shape)
    if remedy:
        raise InputError(
            f"{name}: it jumps or varies too fast to be integrated numerically: its integral is "
            f"off by {abs(errors[at]):.2g}. {remedy}"
        )
    if shares[0].max() > FORMULA_TOLERANCE:
        raise InputError(
            f"{name}.integral: it gives {stated[0, shares[0].argmax()]:.6g} over a stretch of no "
            "length. Subtract its value at the lower limit."
        )
    raise InputError(
        f"{name}.integral: up to {edges[at[0]]:.6g} it gives {stated[at]:.6g}, but "
        f"{name}.__call__ integrates to {by_quadrature[at]:.6g} there, so integral is "
        f"{'too high' if errors[at] > 0 else 'too low'} for __call__. Correct the one that is not "
        "the formula you meant."
    )
