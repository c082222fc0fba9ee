"""A scan over a long sequence, run as `[steps, lanes]`.

A state that decays between events and jumps at them is affine, so stretches of events compose.
The rows are cut into lanes that are scanned side by side, twice: from an empty state, to learn
what each lane hands to the next, and then from the right one. Every step is vectorised over the
lanes, and a million events take a few thousand steps rather than a million.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max
from jhawkes.events._padded import Padded

_MOST_LANES = 1024
_FULL_VECTORS = 256
_CACHED_NUMBERS = 2**12  # of state, in one step
FORGOTTEN = 60.0  # decay × lag; what is left of an event is below 1e-26
_STORED_NUMBERS = 2**22  # of state, that reverse mode may keep before it recomputes instead


class Swept(NamedTuple):
    totals: PyTree
    outputs: PyTree  # [steps, ..., lanes]
    at_end: PyTree  # the state at the window's end


def scan_in_lanes(
    step: Callable[[PyTree, Array, Array, PyTree], tuple[PyTree, PyTree]],
    idle: Callable[[PyTree, Array, bool], PyTree],
    empty: PyTree,
    data: Padded,
    columns: PyTree,
    read: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]],
    totals: Callable[[int], PyTree],
    forgetting: Array | None,
) -> Swept:
    """Scan `step(state, row number, gap, row of columns) -> (state, seen)` from `empty`.

    Args:
        idle: `(state, time, whether no row follows)` to the state after that time without events.
        read: `(totals, seen)` to the new totals and an output.
        totals: the first ones, for a number of lanes.
        forgetting: the slowest decay. With it the first pass leaves out the rows that are forgotten
            by the end of their lane, in a loop that has no reverse-mode derivative. Padding is
            then misread.
    """
    state_size = sum(leaf.size for leaf in jax.tree.leaves(empty)[:-1])
    gaps = with_waits(data, state_size).waits
    assert gaps is not None
    (steps, lanes), real = gaps.shape, gaps.dtype
    rows = jnp.arange(steps), gaps, jax.tree.map(lambda column: in_lanes(column, lanes), columns)
    # Not int32: comparing those across 8 lanes crashes the compiler of jax 0.12.1 under AVX-512.
    lane_heads = steps * jnp.arange(lanes)
    # With `forgetting`, one type's sweep is never differentiated, so it has nothing to store.
    stores = forgetting is None or data.types is not None
    frugal = stores and state_size * data.capacity > _STORED_NUMBERS
    scan: Callable[..., PyTree] = _frugal_scan if frugal else lax.scan

    def time_of(number: Array) -> Array:
        return data.times.at[number].get(mode="clip", wrap_negative_indices=False)

    def advance(state: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        return step(state, lane_heads + row[0], *row[1:])

    def reading(carried: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        state, seen = advance(carried[0], row)
        totals, output = read(carried[1], seen)
        return (state, totals), output

    def from_nothing(state: PyTree) -> PyTree:
        if forgetting is None:
            return scan(lambda state, row: (advance(state, row)[0], None), state, rows)[0]

        def step_at(at: Array, state: PyTree) -> PyTree:
            return advance(state, jax.tree.map(lambda x: x[at], rows))[0]

        tails = np.unique(np.geomspace(1, steps, 16).astype(int))
        lags = lane_ends[:, None] - time_of(lane_heads[:, None] + steps - tails)
        feeds_no_event = jnp.arange(lanes)[:, None] >= last_lane
        enough = ((forgetting * lags > FORGOTTEN) | feeds_no_event).all(axis=0)
        first = steps - batch_max(jnp.where(enough, tails, steps).min())
        return lax.fori_loop(first, steps, step_at, state)

    state = spread(empty, lanes)
    lane_ends, last_lane = time_of(lane_heads + steps - 1), jnp.maximum(data.size - 1, 0) // steps
    if lanes > 1:
        spans, own = jnp.diff(lane_ends, prepend=data.times[:1]).astype(real), from_nothing(state)
        state = joined(lambda state, span: idle(state, span, False), empty, spans, own)
    (state, found), outputs = scan(reading, (state, totals(lanes)), rows)
    last = jax.tree.map(lambda x: x[..., last_lane, None], state)
    at_end = idle(last, (data.end - lane_ends[last_lane, None]).astype(real), True)
    return Swept(found, outputs, jax.tree.map(lambda x: x[..., 0], at_end))


def joined(
    idle: Callable[[PyTree, Array], PyTree], empty: PyTree, spans: Array, own: PyTree
) -> PyTree:
    """The state that enters each lane, from what each would hand on if none entered it."""

    def join(entering: PyTree, lane: PyTree) -> tuple[PyTree, PyTree]:
        span, own = lane
        return jax.tree.map(jnp.add, idle(entering, span), own), entering

    one_by_one = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], (spans, own))
    entering = lax.scan(join, spread(empty, 1), one_by_one)[1]
    return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), entering)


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


def with_waits(data: Padded, state_size: int = 1, side_by_side: int = 1) -> Padded:
    """Lay the waits out in lanes, unless they are already. A fit does so once for all passes."""
    if data.waits is not None:
        return data
    lanes = lane_count(data.capacity, state_size, side_by_side)
    times = data.times.reshape(lanes, -1)
    entered = jnp.concatenate([times[:1, 0], times[:-1, -1]])
    return data.replace(waits=(times - jnp.hstack([entered[:, None], times[:, :-1]])).T)


def spread(tree: PyTree, lanes: int) -> PyTree:
    return jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, lanes)), tree)


def _frugal_scan(step: Callable[[PyTree, PyTree], PyTree], carried: PyTree, rows: PyTree) -> PyTree:
    """`lax.scan`, of which reverse mode keeps about the root of the steps."""
    steps = len(rows[0])
    inner = math.gcd(steps, 1 << (math.isqrt(steps).bit_length() - 1))
    grouped = jax.tree.map(lambda x: x.reshape(-1, inner, *x.shape[1:]), rows)
    group = jax.checkpoint(lambda carried, rows: lax.scan(step, carried, rows), prevent_cse=False)
    carried, outputs = lax.scan(group, carried, grouped)
    return carried, jax.tree.map(lambda x: x.reshape(steps, *x.shape[2:]), outputs)
