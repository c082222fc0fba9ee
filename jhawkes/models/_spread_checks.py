"""Whether a user's spread is a density, and its methods agree."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes._util._quadrature import panel_integrals, power_tail
from jhawkes._util._tracing import under_transformation
from jhawkes.events._padded import Padded
from jhawkes.models.spreads._base import Spread

_RADII = np.geomspace(1e-12, 1e12, 1025)
_SHARES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
_TOLERANCE = 1e-3  # a density with an edge is integrated no better than this


def check_normalised(spread: Spread, data: Padded | None) -> None:
    """At the least and the greatest of the events' marks."""
    if not spread._has_users_code or under_transformation(spread, data):
        return
    marks = np.zeros(0) if data is None else data.on_host("marks")
    for mark in {marks.min(), marks.max()} if len(marks) else {0.0}:
        check_spread(spread, float(mark))


def check_spread(spread: Spread, mark: float) -> None:
    name = type(spread).__name__
    lowest, total, masses, stated, shares = jax.device_get(_measured(spread, np.float64(mark)))
    if not lowest >= 0:
        raise InputError(f"{name}.__call__: it is negative or NaN in places. Make it a density.")
    if not abs(total - 1) < 10 * _TOLERANCE:
        raise InputError(
            f"{name}.__call__: over the plane it integrates to {total:.4g}, at the mark {mark:g}. "
            "Divide it by that integral, ∫ 2π r f(r) dr, as a function of its parameters."
        )
    judged = (masses > _TOLERANCE) & (masses < 1 - _TOLERANCE)
    if not (off := np.where(judged, np.abs(stated - masses), 0)).max() < 10 * _TOLERANCE:
        at = int(np.argmax(np.nan_to_num(off, nan=np.inf)))
        raise InputError(
            f"{name}.integral: it is {stated[at]:.4g} at {_RADII[at + 1]:.4g}, but {name}.__call__ "
            f"has the mass {masses[at]:.4g} within that distance. Correct it, or give one."
        )
    if not np.abs(shares - _SHARES).max() < 10 * _TOLERANCE:
        raise InputError(
            f"{name}.quantile: the shares {_SHARES} give distances that hold {shares.round(3)}. "
            "Correct it, or leave it out."
        )


@jit_with(QUICK_TO_COMPILE)
def _measured(spread: Spread, mark: Array) -> tuple[Array, ...]:
    def on_rings(radii: Array) -> Array:
        return 2 * np.pi * radii * spread._each("__call__", radii, mark)

    masses = jnp.cumsum(panel_integrals(on_rings, jnp.asarray(_RADII)))
    total = masses[-1] + power_tail(on_rings, _RADII[-1])
    shares = jnp.asarray(_SHARES)
    if spread._overrides("quantile"):
        shares = jnp.interp(spread._each("quantile", shares, mark), _RADII[1:], masses)
    stated = spread._each("integral", jnp.asarray(_RADII[1:]), mark)
    return on_rings(jnp.asarray(_RADII)).min(), total, masses, stated, shares
