"""The one layout that the recursion runs over: the rows of all paths, as `[steps, lanes]`.

The rows are cut into lanes that are scanned side by side, so every step is vectorised, and a
million events take two thousand steps. Whatever differs between designs is a column.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree

from jhawkes._backend._shapes import shapes
from jhawkes._util._types import Count, Scalar
from jhawkes.events._capacity import aligned_empty, padded_size
from jhawkes.events._padded import Padded
from jhawkes.likelihood._timeline import Timeline

# In rows. Rows that are never read cost next to nothing, so few programs serve all lengths.
CAPACITIES = (2**18, 2**21, 2**24)

_FULL_VECTORS = 32  # lanes
_FEWEST_STEPS = 8
_STORED_NUMBERS = 2**22  # that reverse mode may keep before it recomputes instead
_GROUPED_STEPS = 16


class Row(NamedTuple):
    """An event, or an edge of a window, a gap or a threshold's step. Padding does nothing."""

    dt: Float[Array, "*steps lanes"]  # since the row before; where a path begins, `reset_interval`
    recorded: Bool[Array, "*steps lanes"]  # whether that time was observed
    excites: Bool[Array, "*steps lanes"]  # false for an edge
    scored: Bool[Array, "*steps lanes"]  # false for history too
    type: Int[Array, "*steps lanes"] | None = None
    mark: Float[Array, "*steps lanes"] | None = None
    time: Float[Array, "*steps lanes"] | None = None  # on the baseline's own clock
    group: Int[Array, "*steps lanes"] | None = None  # its path, or its path's step of the threshold


class Rows(eqx.Module):
    columns: Row
    used: Count | None  # the steps that hold rows; None for all
    windows: Padded | None  # the paths without their events, if a column refers to them
    duration: Scalar  # of all windows, without their gaps
    longest_window: Scalar
    horizon: Scalar  # the longest time from an event to the end of its window
    some_mark: Scalar | None  # of a scored event, for rows whose own a formula may not take
    n_types: int = eqx.field(static=True)
    ordered: bool = eqx.field(static=True)

    @property
    def lanes(self) -> int:
        return self.columns.dt.shape[1]

    @property
    def groups(self) -> int:
        if self.windows is None or self.columns.group is None:
            return 1
        return (self.windows.threshold.levels if self.windows.threshold else self.windows.end).size

    @property
    def summed_at_once(self) -> int:
        size = self.columns.dt.size
        return size if self.used is None else math.gcd(size, shapes().rows_in_a_sum)

    def scan(
        self,
        step: Callable[[Any, Row], Any],
        state: PyTree,
        reverse: bool = False,
        frugal: bool = False,
    ) -> PyTree:
        """`lax.scan` over the steps in use. Only if those are all can it, or JAX, go backwards.
        If it is `frugal`, reverse mode computes a large state again in place of keeping it."""
        steps = len(self.columns.dt)
        if self.used is None:
            stored = steps * sum(leaf.size for leaf in jax.tree.leaves(state))
            scan = _frugal_scan if frugal and stored > _STORED_NUMBERS else lax.scan
            return scan(step, state, self.columns, reverse=reverse)

        def advance(number: Count, carried: PyTree) -> PyTree:
            state, output = traced(carried[0], self.at(number))
            return state, jax.tree.map(lambda x, new: x.at[number].set(new), carried[1], output)

        traced = jax.jit(step)  # once, for its shapes and for the loop
        shapes = jax.eval_shape(traced, state, self.at(0))[1]
        outputs = jax.tree.map(lambda x: jnp.zeros((steps, *x.shape), x.dtype), shapes)
        return lax.fori_loop(0, self.used, advance, (state, outputs))

    def at(self, number: Count | int) -> Row:
        return _entry(self.columns, number)

    def sum(self, term: Callable[..., PyTree], *extra: Float[Array, "steps lanes ..."]) -> PyTree:
        """Add up `term(rows, *their extra columns)`, which sums over a run of rows in any order."""
        steps = self.summed_at_once // self.lanes

        def run(number: Count | int) -> PyTree:
            def of(column: Array) -> Array:
                some = lax.dynamic_slice_in_dim(column, number * steps, steps)
                return some.reshape(-1, *column.shape[2:])

            return jax.tree.map(of, (self.columns, *extra))

        def add(number: Count, totals: PyTree) -> PyTree:
            return jax.tree.map(jnp.add, totals, traced(*run(number)))

        if self.used is None:
            return term(*run(0))
        traced = jax.jit(term)
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced, *run(0)))
        return lax.fori_loop(0, -(-self.used // steps), add, zeros)


def rows_of(timeline: Timeline, lanes: int, *, clock: bool = False, paths: bool = False) -> Rows:
    """With the time on the baseline's `clock`, and a group for each of the `paths`, if asked."""
    data, xp = timeline.data, timeline.xp
    steps = -(-timeline.length // lanes)
    if timeline.is_packed:
        capacity = -(-_capacity(timeline) // lanes) * lanes
        # `Rows.sum` reads whole runs, and sorting by type reads all.
        run = shapes().rows_in_a_sum if data.n_types == 1 else capacity
    else:
        steps += -steps % _GROUPED_STEPS if steps > _GROUPED_STEPS**2 else 0
        timeline = timeline.at(jnp.arange(steps)[:, None] + steps * jnp.arange(lanes))

    def in_lanes(column: Any, padding: Any = None) -> Any:
        if column is None or not timeline.is_packed:
            return column
        padding = column[-1] if padding is None else padding
        return _placed(column, padding, steps, lanes, capacity, run)

    reset = reset_interval(data.times.dtype)
    marks, some_mark = (None, None) if data.marks is None else timeline.marks()
    groups = timeline.groups() if paths or data.threshold is not None else None
    columns = Row(
        in_lanes(timeline.dt(reset), reset),
        in_lanes(timeline.recorded(), False),
        in_lanes(timeline.excites(), False),
        in_lanes(timeline.scored(), False),
        in_lanes(None if data.types is None else timeline.of_events(data.types, 0)),
        in_lanes(marks),
        in_lanes(timeline.on_the_clock() if clock else None),
        in_lanes(groups),
    )
    return Rows(
        columns,
        np.int64(steps) if timeline.is_packed else None,  # type: ignore[arg-type]
        data.without_events() if clock or groups is not None else None,
        data.duration.sum(),
        (data.end - data.start).max(),
        (data.end - xp.minimum(data.start, data.times[:, 0])).max(),
        some_mark,
        data.n_types,
        data.ordered,
    )


def lane_count(timeline: Timeline, state_size: int, side_by_side: int = 1) -> int:
    """A power of two near the root of the rows; fewer if the state or a `vmap` fills the cache."""
    device = shapes()
    wanted = max(device.lanes // side_by_side, _FULL_VECTORS)
    wanted = min(
        wanted, device.numbers_in_a_step // (state_size * min(side_by_side, _FULL_VECTORS))
    )
    rows = _capacity(timeline) if timeline.is_packed else timeline.length
    wanted = min(wanted, device.lanes_per_root * math.isqrt(rows), rows // _FEWEST_STEPS)
    return 1 if wanted < 4 or rows <= device.rows_without_lanes else 1 << (wanted.bit_length() - 1)


def reset_interval(dtype: Any) -> float:
    """Everything is forgotten over it, and a sum of very many is still finite."""
    return float(np.finfo(dtype).max) ** 0.75


def out_of_lanes(values: Array) -> Array:
    """From `[steps, ..., lanes]` to `[rows, ...]`, in the order of time."""
    return jnp.moveaxis(values, -1, 0).reshape(-1, *values.shape[1:-1])


def _capacity(timeline: Timeline) -> int:
    """Spare rows are not free for several types, which keep numbers for each."""
    rows = timeline.length
    if timeline.data.n_types > 1:
        return padded_size(rows)
    return next((size for size in CAPACITIES if size >= rows), 1 << (rows - 1).bit_length())


def _placed(
    column: np.ndarray, padding: Any, steps: int, lanes: int, capacity: int, run: int
) -> np.ndarray:
    """It is padded to a whole number of runs, and past those its memory is left untouched."""
    placed = aligned_empty((capacity // lanes, lanes), column.dtype)
    by_lane, (whole, rest) = placed[:steps].T, divmod(len(column), steps)
    by_lane[:whole] = column[: whole * steps].reshape(whole, steps)
    by_lane[whole:] = padding
    by_lane[whole : whole + 1, :rest] = column[whole * steps :]
    placed.ravel()[steps * lanes :][: -steps * lanes % run] = padding
    return placed


def _entry(tree: PyTree, number: Count | int) -> PyTree:
    return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), tree)


def _frugal_scan(
    step: Callable[[Any, Row], Any], state: PyTree, rows: Row, reverse: bool
) -> PyTree:
    """`lax.scan`, of which reverse mode keeps only the state before each group of steps."""
    steps = math.gcd(len(rows.dt), _GROUPED_STEPS)
    grouped = jax.tree.map(lambda x: x.reshape(-1, steps, *x.shape[1:]), rows)
    group = jax.checkpoint(functools.partial(lax.scan, step, reverse=reverse), prevent_cse=False)
    state, outputs = lax.scan(group, state, grouped, reverse=reverse)
    return state, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), outputs)
