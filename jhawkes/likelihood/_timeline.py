"""The events of all paths end to end, with rows for the edges of windows, gaps and thresholds.

Between two edges nothing changes in how events are observed. On the host the paths lose their
padding, so that a batch costs its events. The same code can be traced, and then keeps it.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jhawkes.events._padded import Padded

_FEW_EDGES = 2  # those of one window


class Edges(NamedTuple):
    """Sorted. The stretch of an edge is the time since the one before, with the events in it."""

    times: Float[Array, "*paths edges"]
    after: Int[Array, "*paths edges"]  # how many of the path's events come before
    recorded: Bool[Array, "*paths edges"]  # whether its stretch was observed
    step: Int[Array, "*paths edges"]  # of the threshold, in its stretch


class Timeline:
    """Its methods give a column each. If it is packed, that has all rows in their order. If it is
    traced, it has the rows that it is read `at`."""

    _rows: Array
    _edges_before: Array

    def __init__(self, data: Padded, packed: bool = False, edges: Edges | None = None) -> None:
        self.xp: Any = np if packed else jnp
        self.is_packed, self.data = packed, (jax.device_get(data) if packed else data).as_batch()
        data, xp = self.data, self.xp
        self._edges = _edges_of(data, xp) if edges is None else edges
        self._lengths = data.size if packed else np.full(len(data.size), data.capacity)
        self._heads = np.cumsum(self._lengths) - self._lengths
        self._after = (self._heads[:, None] + self._edges.after).ravel()
        self.edge_rows = self._after + xp.arange(len(self._after))
        self.length = int(self._lengths.sum()) + len(self._after)

    @classmethod
    def with_times(cls, data: Padded, t: Array, after_ties: bool) -> tuple["Timeline", Array]:
        """Of one path that is observed throughout, with a row for each of these times; and those
        rows. They come before the events that they tie with, unless `after_ties`."""
        last = jax.lax.stop_gradient(jnp.maximum(data.end, t.max()))
        times = jnp.concatenate([t, data.start[None], last[None]])
        order = jnp.argsort(times, stable=True)
        edges = _edges_at(data, times[order], jnp, "right" if after_ties else "left")
        timeline = cls(data.replace(end=last), edges=jax.tree.map(lambda x: x[None], edges))
        return timeline, jnp.zeros_like(timeline.edge_rows).at[order].set(timeline.edge_rows)[:-2]

    def at(self, rows: Array) -> "Timeline":
        """In any order and shape, which saves transposing. Those outside it are padding."""
        moved = copy.copy(self)
        moved._rows, moved._edges_before = rows, _count_below(self.edge_rows, rows, self.length)
        return moved

    @property
    def event_rows(self) -> Array:
        """Where the rows of `data` lie, if it is not packed."""
        events = jnp.arange(self.data.times.size)
        return events + _count_below(self._after, events + 1, len(events))

    def of_events(self, column: Any, at_edges: Any) -> Any:
        at_edges = self.xp.broadcast_to(at_edges, self._edges.times.shape).ravel()
        if self.is_packed:
            return np.insert(self.data.real_rows(column), self._after, at_edges)
        of_events = _taken(column.ravel(), self._events_before)
        return jnp.where(self._is_edge, _taken(at_edges, self._edges_before), of_events)

    def of_stretches(self, values: Any) -> Any:
        """Padding that follows a path is given the next one's first stretch."""
        values = self.xp.broadcast_to(values, self._edges.times.shape).ravel()
        if self.is_packed:
            return np.repeat(values, np.diff(self.edge_rows, prepend=-1))
        return _taken(values, self._edges_before)

    def dt(self, reset: float) -> Any:
        """Where a path begins, and in padding, it is `reset`."""
        times = self.times()
        if self.is_packed:
            dt = np.empty_like(times)
            np.subtract(times[1:], times[:-1], out=dt[1:])
            dt[(self.edge_rows.reshape(len(self._lengths), -1)[:, -1] + 1) % self.length] = reset
            return dt
        edges, before = self._edges.times.shape[1], self.at(self._rows - 1)
        is_last = before.of_stretches(jnp.arange(edges) == edges - 1)
        closes = jnp.where(before._is_edge, is_last, ~before.excites())
        return jnp.where(closes, reset, times - before.times())

    def excites(self) -> Any:
        return self._from(np.zeros(len(self._lengths), int))

    def scored(self) -> Any:
        return self._from(self.data.first)

    def recorded(self) -> Any:
        recorded = self.of_stretches(self._edges.recorded)
        return recorded if self.is_packed else recorded & (self._is_edge | self.excites())

    def groups(self) -> Any:
        threshold, paths = self.data.threshold, np.arange(len(self._lengths))[:, None]
        steps = 1 if threshold is None else threshold.levels.shape[-1]
        return self.of_stretches(steps * paths + self._edges.step)

    def on_the_clock(self) -> Any:
        """The baseline's own time. It need be defined only at scored events, so other rows have
        the time of one, or failing that the window's end."""
        times, local, scored = self.times(), self.data.local, self.scored()
        if local is not None:
            times = jax.tree.map(lambda leaf: self.of_stretches(leaf[:, None]), local).shown(times)
        some = times.ravel()[self.xp.where(scored.any(), scored.argmax(), -1)]
        return self.xp.where(scored, times, some)

    def marks(self) -> tuple[Any, Any]:
        """And the mark of some scored event. Edges and padding have that, since a formula may not
        take any other."""
        data = self.data
        assert data.marks is not None
        path = (2 * (data.size > data.first) + (data.size > 0)).argmax()
        some = data.marks[path, data.size[path] - 1]
        marks = data.marks if self.is_packed else jnp.where(data.live, data.marks, some)
        return self.of_events(marks, some), some

    def times(self) -> Any:
        return self.of_events(self.data.times, self._edges.times)

    @property
    def _events_before(self) -> Array:
        return self._rows - self._edges_before

    @property
    def _is_edge(self) -> Array:
        return _taken(self.edge_rows, self._edges_before) == self._rows

    def _from(self, first: Any) -> Any:
        """Which rows are events, from these of each path on."""
        if not self.is_packed:
            low, high = (
                self.of_stretches((self._heads + n)[:, None]) for n in (first, self.data.size)
            )
            return ~self._is_edge & (low <= self._events_before) & (self._events_before < high)
        runs = np.column_stack([first, self._lengths - first]).ravel()
        return np.insert(np.repeat(np.tile([False, True], len(first)), runs), self._after, False)


def _edges_of(batch: Padded, xp: Any) -> Edges:
    if batch.gaps is None and batch.threshold is None:
        times, after = xp.stack([batch.start, batch.end], 1), xp.stack([batch.first, batch.size], 1)
        return Edges(times, after, np.array([False, True]), np.zeros(2, int))  # type: ignore[arg-type]

    def of_path(data: Padded) -> Edges:
        inner = [data.gaps, data.threshold and data.threshold.edges, data.start, data.end]
        times = xp.concatenate([xp.ravel(edges) for edges in inner if edges is not None])
        return _edges_at(data, xp.sort(xp.minimum(times, data.end)), xp, "right")

    return _each_path(of_path, batch, xp)


def _edges_at(data: Padded, times: Any, xp: Any, side: str) -> Edges:
    """The last of the times ends the path."""
    after = xp.minimum(xp.searchsorted(data.times, times[:-1], side), data.size)
    recorded, step = times > data.start, xp.zeros(len(times), int)
    if data.gaps is not None:
        recorded &= xp.searchsorted(data.gaps.ravel(), times) % 2 == 0
    if data.threshold is not None:
        step = xp.searchsorted(data.threshold.edges, times)
    return Edges(times, xp.append(after, data.size), recorded, step)


def _each_path(function: Callable[[Padded], Edges], batch: Padded, xp: Any) -> Edges:
    if xp is jnp:
        return jax.vmap(function)(batch)
    leaves, structure = jax.tree.flatten(batch)
    found = (function(jax.tree.unflatten(structure, own)) for own in zip(*leaves, strict=True))
    return Edges(*map(np.stack, zip(*found, strict=True)))  # type: ignore[arg-type]


def _count_below(places: Array, numbers: Array, highest: int) -> Array:
    """For each number, how many of the places lie below it. Above `highest` that does not grow."""
    if len(places) <= _FEW_EDGES:  # which needs no pass of its own
        return sum((place < numbers).astype(int) for place in places)  # type: ignore[return-value]
    passed = jnp.zeros(highest + 1, int).at[places + 1].add(1, mode="drop")
    return _taken(jnp.cumsum(passed), numbers)


def _taken(values: Array, places: Array) -> Array:
    """Among a few it selects, which XLA vectorises where it would not a gather."""
    if len(values) > _FEW_EDGES:
        return jnp.asarray(values).at[places].get(mode="clip", wrap_negative_indices=False)
    taken = jnp.broadcast_to(values[0], places.shape)
    for at in range(1, len(values)):
        taken = jnp.where(places >= at, values[at], taken)
    return taken
