"""Rows laid out as `[steps, lanes]`, for the recursion to scan side by side."""

import math

import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded

_MOST_LANES = 1024
_FULL_VECTORS = 256
_CACHED_NUMBERS = 2**12  # of state, in one step


def lane_count(capacity: int, state_size: int = 1, side_by_side: int = 1) -> int:
    """A divisor of `capacity` near its root; fewer if the state or a batch fills the vectors."""
    wanted = min(2 * math.isqrt(capacity), _MOST_LANES // side_by_side)
    wanted = min(wanted, _CACHED_NUMBERS // (state_size * side_by_side))
    if wanted < 4 or side_by_side >= _FULL_VECTORS:  # two passes would not pay
        return 1
    return math.gcd(capacity, 1 << (wanted.bit_length() - 1))


def in_lanes(column: Array, lanes: int) -> Array:
    return column.reshape(lanes, -1).T


def out_of_lanes(values: Array) -> Array:
    """From `[steps, ..., lanes]` to `[rows, ...]`."""
    return jnp.moveaxis(values, -1, 0).reshape(-1, *values.shape[1:-1])


def with_gaps(data: Padded, state_size: int = 1, side_by_side: int = 1) -> Padded:
    """Lay the gaps out in lanes, unless they are already. A fit does so once for all passes."""
    if data.gaps is not None:
        return data
    lanes = lane_count(data.capacity, state_size, side_by_side)
    times = data.times.reshape(lanes, -1)
    entered = jnp.concatenate([times[:1, 0], times[:-1, -1]])
    return data.replace(gaps=(times - jnp.hstack([entered[:, None], times[:, :-1]])).T)
