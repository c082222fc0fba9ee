"""The one recursion behind every mixture of exponentials.

A state that decays between events and jumps at them is affine, so stretches of events compose.
The rows are cut into lanes that are scanned side by side, twice: from an empty state, to learn
what each lane hands to the next, and then from the right one. Every step is vectorised over the
lanes, and a million events take a few thousand steps rather than a million.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._padded import Padded

_MOST_LANES = 1024
_CACHED_NUMBERS = 2**14  # of state, in one step
_STORED_NUMBERS = 2**22  # of state, that reverse mode may keep before it recomputes instead


class Recursion(NamedTuple):
    """How a state moves. Every array has the lanes as its last axis.

    An event waits as *pending* until time moves on, so that tied events do not excite each other.
    """

    empty: Any  # (state, pending) of one lane before any event
    absorb: Callable[[Any, Array], Any]  # (state, pending) -> state
    decay: Callable[[Any, Array], Any]  # (state, gap) -> state
    kick: Callable[[Array, Any], Array]  # (row index, row) -> what the row adds to pending


class Step(NamedTuple):
    """What a reader sees at one row of every lane."""

    index: Array
    row: Any
    gap: Array
    departed: Any  # the state just after the row before
    arrived: Any  # the state just before this row


def lane_count(capacity: int, state_size: int = 1, side_by_side: int = 1) -> int:
    """A divisor of `capacity` near its root; fewer if the state or a batch fills the vectors."""
    wanted = min(2 * math.isqrt(capacity), _MOST_LANES // side_by_side)
    wanted = min(wanted, _CACHED_NUMBERS // (state_size * side_by_side))
    # Two passes do not pay for fewer than four lanes.
    return math.gcd(capacity, 1 << (wanted.bit_length() - 1)) if wanted >= 4 else 1


def in_lanes(column: Array, lanes: int) -> Array:
    return column.reshape(lanes, -1).T


def out_of_lanes(values: Array) -> Array:
    """From `[steps, ..., lanes]` to `[rows, ...]`."""
    return jnp.moveaxis(values, -1, 0).reshape(-1, *values.shape[1:-1])


def with_gaps(data: Padded, state_size: int = 1, side_by_side: int = 1) -> Padded:
    """Lay the gaps out in lanes, unless they are already. A fit does so once for all passes."""
    if data.gaps is not None:
        return data
    gaps = data.times - jnp.concatenate([data.times[:1], data.times[:-1]])
    return data.replace(gaps=in_lanes(gaps, lane_count(data.capacity, state_size, side_by_side)))


def sweep(
    recursion: Recursion,
    data: Padded,
    columns: Any,
    read: Callable[[Any, Step], tuple[Any, Any]],
    totals: Any = None,
) -> tuple[Any, Any]:
    """Scan `read(totals, step) -> (totals, output)` over the rows of `data` and `columns`.

    Returns the totals of each lane, and the outputs as `[steps, ..., lanes]`.
    """
    state_size = sum(jnp.size(leaf) for leaf in jax.tree.leaves(recursion.empty[0]))
    gaps = with_gaps(data, state_size).gaps
    assert gaps is not None
    steps, lanes = gaps.shape
    rows = (
        jnp.arange(steps, dtype=jnp.int32),
        gaps,
        jax.tree.map(lambda c: in_lanes(c, lanes), columns),
    )
    lane_heads = steps * jnp.arange(lanes, dtype=jnp.int32)

    def spread(tree: Any, width: int) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, width)), tree)

    def advance(state: Any, pending: Array, gap: Array) -> tuple[Any, Any, Array]:
        released = pending if data.ordered else jnp.where(gap > 0, pending, 0)
        departed = recursion.absorb(state, released)
        return departed, recursion.decay(departed, gap), pending - released

    def scan_lanes(entering: Any, read: Callable[[Any, Step], Any], totals: Any) -> Any:
        def step(carried: Any, inputs: Any) -> Any:
            (memory, totals), (position, gap, row) = carried, inputs
            index = lane_heads + position
            departed, arrived, pending = advance(*memory, gap)
            totals, output = read(totals, Step(index, row, gap, departed, arrived))
            return ((arrived, pending + recursion.kick(index, row)), totals), output

        frugal = state_size * data.capacity > _STORED_NUMBERS
        return (_frugal_scan if frugal else lax.scan)(step, (entering, totals), rows)

    def join(entering: Any, lane: Any) -> Any:
        span, own = lane
        return jax.tree.map(jnp.add, advance(*entering, span)[1:], own), entering

    entering = spread(recursion.empty, lanes)
    if lanes > 1:
        (own, spans), _ = scan_lanes(entering, lambda s, at: (s + at.gap, None), jnp.zeros(lanes))
        one_by_one = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], (spans, own))
        entering = lax.scan(join, spread(recursion.empty, 1), one_by_one)[1]
        entering = jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), entering)
    (_, totals), outputs = scan_lanes(entering, read, spread(totals, lanes))
    return totals, outputs


def _frugal_scan(step: Callable[[Any, Any], Any], carried: Any, rows: Any) -> Any:
    """`lax.scan`, of which reverse mode keeps about the root of the steps."""
    steps = len(rows[0])
    inner = math.gcd(steps, 1 << (math.isqrt(steps).bit_length() - 1))
    grouped = jax.tree.map(lambda x: x.reshape(-1, inner, *x.shape[1:]), rows)
    group = jax.checkpoint(lambda carried, rows: lax.scan(step, carried, rows), prevent_cse=False)
    carried, outputs = lax.scan(group, carried, grouped)
    return carried, jax.tree.map(lambda x: x.reshape(steps, *x.shape[2:]), outputs)
