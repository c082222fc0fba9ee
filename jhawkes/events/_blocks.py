"""Events of one type in blocks of a fixed size, so that one compiled program serves every length.

The members of a batch lie end to end, without their padding. The rows are cut into lanes, as in
`likelihood/_lanes.py`, and a block is a few steps of every lane. Loops run only over the blocks in
use. The memory of the others is never touched, and so costs nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jhawkes._util._types import Count, Scalar
from jhawkes.events._capacity import aligned_empty
from jhawkes.events._padded import Padded

State = TypeVar("State")

STEPS = 16
ROOMS = (2**18, 2**21, 2**24)  # in rows; past the last they double
# The gap before a member's first row, over which everything is forgotten. Its square is finite.
_AGES = 1e100


class Block(NamedTuple):
    """Padding has a gap of 0, and repeats the last row in the other columns."""

    gaps: Float[Array, "*blocks steps lanes"]
    to_end: Float[Array, "*blocks steps lanes"]  # of the row's own window
    scored: Bool[Array, "*blocks steps lanes"]
    history: Bool[Array, "*blocks steps lanes"] | None
    to_start: Float[Array, "*blocks steps lanes"] | None  # 0 but for history
    times: Float[Array, "*blocks steps lanes"] | None
    marks: Float[Array, "*blocks steps lanes"] | None
    # With a scored event's mark for the history's, which may lie outside the density's domain.
    scored_marks: Float[Array, "*blocks steps lanes"] | None

    @property
    def live(self) -> Bool[Array, "*blocks steps lanes"]:
        return self.scored if self.history is None else self.scored | self.history


class Blocks(eqx.Module):
    columns: Block
    count: Count  # of the blocks in use
    spans: Float[Array, " lanes"]
    lags: Float[Array, " blocks"]  # the least time from a block's last step to the end of its lane
    horizon: Scalar  # the longest time from an event to the end of its window
    longest_window: Scalar
    shortest_gap: Scalar  # above 0
    ordered: bool = eqx.field(static=True)

    @property
    def room(self) -> int:
        return self.columns.gaps.size

    def fold(
        self, step: Callable[[State, Count, Block], State], state: State, first: Count | int = 0
    ) -> State:
        """Apply `step(state, number, block)` to the blocks in use. It has no reverse derivative."""

        def with_block(number: Count, state: State) -> State:
            block = jax.tree.map(
                lambda column: lax.dynamic_index_in_dim(column, number, keepdims=False),
                self.columns,
            )
            return step(state, number, block)

        return lax.fori_loop(first, self.count, with_block, state)


def in_blocks(data: Padded, lanes: int, with_times: bool, with_marks: bool) -> Blocks:
    """On the host, for data with at least one event."""
    first, size, start, end = map(np.atleast_1d, jax.device_get(_windows(data)))
    times, heads = data.on_host("times"), np.cumsum(size) - size
    count = -(-len(times) // (STEPS * lanes))
    room = next((r for r in ROOMS if r >= len(times)), 1 << (len(times) - 1).bit_length())

    def laid_out(values: np.ndarray, padding: float | None = None) -> Any:
        column = aligned_empty((room // (STEPS * lanes), STEPS, lanes), values.dtype)
        by_lane = column[:count].reshape(-1, lanes).T
        whole, rest = divmod(len(values), count * STEPS)
        by_lane[:whole] = values[: len(values) - rest].reshape(whole, count * STEPS)
        by_lane[whole:] = values[-1] if padding is None else padding
        by_lane[whole : whole + 1, :rest] = values[len(values) - rest :]
        return column

    def of_rows(of_members: np.ndarray) -> np.ndarray:
        return of_members if len(size) == 1 else np.repeat(of_members, size)

    gaps = np.empty_like(times)
    np.subtract(times[1:], times[:-1], out=gaps[1:])
    gaps[heads[size > 0]] = _AGES
    marks = data.on_host("marks") if with_marks else None
    scored, history, to_start, scored_marks = np.ones(len(times), bool), None, None, None
    if first.any():
        scored = np.arange(len(times)) >= of_rows(heads + first)
        history = laid_out(~scored, False)
        to_start = laid_out(np.maximum(of_rows(start) - times, 0))
        if marks is not None:
            scored_marks = laid_out(np.where(scored, marks, marks[scored.argmax()]))
    to_end = of_rows(end) - times
    columns = Block(
        laid_out(gaps, 0.0),
        laid_out(to_end),
        laid_out(scored, False),
        history,
        to_start,
        laid_out(np.maximum(times, of_rows(start))) if with_times else None,
        None if marks is None else laid_out(marks),
        scored_marks,
    )
    onward = np.cumsum(columns.gaps[:count].sum(axis=1)[::-1], axis=0)[::-1]
    feeding = (len(times) - 1) // (count * STEPS)  # the lanes that an event comes after
    lags = np.zeros(len(columns.gaps))
    lags[: count - 1] = onward[1:, :feeding].min(axis=1, initial=_AGES)
    shortest = gaps.min(where=(gaps > 0) & scored, initial=_AGES)
    extremes = to_end[heads[size > 0]].max(), (end - start).max(), min(shortest, to_end.max())
    leaves = jax.device_put((columns, np.int64(count), onward[0], lags, *extremes))
    return Blocks(*leaves, ordered=data.ordered)  # type: ignore[misc]


def _windows(data: Padded) -> tuple[Array, ...]:
    return data.first, data.size, data.start, data.end
