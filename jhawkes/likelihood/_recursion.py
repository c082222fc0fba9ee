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
import numpy as np
from jax import Array, lax

from jhawkes._util._tracing import batch_max
from jhawkes.events._padded import Padded
from jhawkes.likelihood._lanes import in_lanes, with_gaps

_FORGOTTEN = 60.0  # decay × lag; what is left of an event is below 1e-26
_STORED_NUMBERS = 2**22  # of state, that reverse mode may keep before it recomputes instead


class Recursion(NamedTuple):
    """How a state moves. Every array has the lanes as its last axis.

    An event waits as *pending* until time moves on, so that tied events do not excite each other.
    """

    empty: Any  # (state, pending) of one lane before any event
    absorb: Callable[[Any, Array], Any]  # (state, pending) -> state
    decay: Callable[[Any, Array], Any]  # (state, gap) -> state
    kick: Callable[[Array, Any], Array]  # (row number, row) -> what the row adds to pending
    # The slowest decay. If given, the first pass leaves out the rows that are forgotten by the
    # end of their lane, in a loop that has no reverse-mode derivative. Padding is then misread.
    forgetting: Array | None = None


class Step(NamedTuple):
    """What a reader sees at one row of every lane."""

    number: Array
    row: Any
    gap: Array
    departed: Any  # the state just after the row before
    arrived: Any  # the state just before this row


class Swept(NamedTuple):
    totals: Any
    outputs: Any  # [steps, ..., lanes]
    at_end: Any  # the state at the window's end


def sweep(
    recursion: Recursion,
    data: Padded,
    columns: Any,
    read: Callable[[Any, Step], tuple[Any, Any]],
    totals: Callable[[int], Any] = lambda lanes: None,
) -> Swept:
    """Scan `read(totals, step) -> (totals, output)` over the rows of `data` and `columns`.
    `totals` gives the first ones, for a number of lanes."""
    state_size = sum(jnp.size(leaf) for leaf in jax.tree.leaves(recursion.empty[0]))
    gaps = with_gaps(data, state_size).gaps
    assert gaps is not None
    (steps, lanes), real = gaps.shape, gaps.dtype
    rows = jnp.arange(steps), gaps, jax.tree.map(lambda column: in_lanes(column, lanes), columns)
    # Not int32: comparing those across 8 lanes crashes the compiler of jax 0.12.1 under AVX-512.
    lane_heads = steps * jnp.arange(lanes)
    # With `forgetting`, one type's sweep is never differentiated, so it has nothing to store.
    stores = recursion.forgetting is None or data.types is not None
    scan: Any = (
        _frugal_scan if stores and state_size * data.capacity > _STORED_NUMBERS else lax.scan
    )

    def time_of(number: Array) -> Array:
        return data.times.at[number].get(mode="clip", wrap_negative_indices=False)

    def advance(memory: Any, gap: Array) -> tuple[Any, Any]:
        state, pending = memory
        released = pending if data.ordered else jnp.where(gap > 0, pending, 0)
        departed = recursion.absorb(state, released)
        return departed, (recursion.decay(departed, gap), pending - released)

    def step(memory: Any, inputs: Any) -> tuple[Any, Step]:
        position, gap, row = inputs
        number = lane_heads + position
        departed, (arrived, pending) = advance(memory, gap)
        memory = arrived, pending + recursion.kick(number, row)
        return memory, Step(number, row, gap, departed, arrived)

    def reading(carried: Any, inputs: Any) -> Any:
        memory, seen = step(carried[0], inputs)
        totals, output = read(carried[1], seen)
        return (memory, totals), output

    def join(entering: Any, lane: Any) -> Any:
        span, own = lane
        return jax.tree.map(jnp.add, advance(entering, span)[1], own), entering

    def from_nothing(memory: Any) -> Any:
        if recursion.forgetting is None:
            return scan(lambda memory, inputs: (step(memory, inputs)[0], None), memory, rows)[0]

        def step_at(at: Array, memory: Any) -> Any:
            return step(memory, jax.tree.map(lambda x: x[at], rows))[0]

        tails = np.unique(np.geomspace(1, steps, 16).astype(int))
        lags = lane_ends[:, None] - time_of(lane_heads[:, None] + steps - tails)
        feeds_no_event = jnp.arange(lanes)[:, None] >= last_lane
        enough = ((recursion.forgetting * lags > _FORGOTTEN) | feeds_no_event).all(axis=0)
        first = steps - batch_max(jnp.where(enough, tails, steps).min())
        return lax.fori_loop(first, steps, step_at, memory)

    memory = _spread(recursion.empty, lanes)
    lane_ends, last_lane = time_of(lane_heads + steps - 1), jnp.maximum(data.size - 1, 0) // steps
    if lanes > 1:
        spans, own = jnp.diff(lane_ends, prepend=data.times[:1]).astype(real), from_nothing(memory)
        one_by_one = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], (spans, own))
        memory = lax.scan(join, _spread(recursion.empty, 1), one_by_one)[1]
        memory = jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), memory)
    (memory, totals), outputs = scan(reading, (memory, totals(lanes)), rows)
    last = recursion.absorb(*jax.tree.map(lambda x: x[..., last_lane, None], memory))
    at_end = recursion.decay(last, (data.end - lane_ends[last_lane, None]).astype(real))
    return Swept(totals, outputs, jax.tree.map(lambda x: x[..., 0], at_end))


def _spread(tree: Any, lanes: int) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, lanes)), tree)


def _frugal_scan(step: Callable[[Any, Any], Any], carried: Any, rows: Any) -> Any:
    """`lax.scan`, of which reverse mode keeps about the root of the steps."""
    steps = len(rows[0])
    inner = math.gcd(steps, 1 << (math.isqrt(steps).bit_length() - 1))
    grouped = jax.tree.map(lambda x: x.reshape(-1, inner, *x.shape[1:]), rows)
    group = jax.checkpoint(lambda carried, rows: lax.scan(step, carried, rows), prevent_cse=False)
    carried, outputs = lax.scan(group, carried, grouped)
    return carried, jax.tree.map(lambda x: x.reshape(steps, *x.shape[2:]), outputs)
