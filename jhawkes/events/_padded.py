"""Events as the pure core sees them: arrays of a fixed capacity, and which rows count."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jhawkes._util._arrays import float_type
from jhawkes._util._tracing import host_if_possible, is_traced, take
from jhawkes.events import _gaps
from jhawkes.events._batch import PaddedRows
from jhawkes.events._capacity import pad_last, padded_size
from jhawkes.events._completeness import Threshold
from jhawkes.events._edge_rule import EdgeRule
from jhawkes.events._local import LocalTime
from jhawkes.events._places import Places

Result = TypeVar("Result")


class Geometry(NamedTuple):
    """What a model in space needs of the rows, and no parameter changes. A fit keeps it."""

    edges: EdgeRule | None  # None where the boundary is ignored
    background: Float[Array, "*batch rows"]  # its density at each row


class Padded(PaddedRows, eqx.Module):
    """Sorted rows: history in `[0, first)`, scored events in `[first, size)`, then padding.

    Padding lies at `end`, so that no gap is negative. A batch adds a leading axis to every leaf.
    Rows outside a region are not scored either. Only models in space meet those.
    """

    times: Float[Array, "*batch rows"]
    types: Int[Array, "*batch rows"] | None  # None for one type
    marks: Float[Array, "*batch rows"] | None
    first: Int[Array, "*batch"]
    size: Int[Array, "*batch"]
    start: Float[Array, "*batch"]
    end: Float[Array, "*batch"]
    began: Float[
        Array, "*batch"
    ]  # where an initial intensity applies: `start`, before any `window`
    n_types: int = eqx.field(static=True)
    ordered: bool = eqx.field(static=True)  # whether a row excites later rows at the same time
    shocks: "Padded | None" = None  # outside shocks, on the same window
    gaps: _gaps.Gaps | None = None
    local: LocalTime | None = None  # set when the events meet a model whose baseline needs it
    places: Places | None = None
    threshold: Threshold | None = None  # of completeness, if it changes
    geometry: Geometry | None = None

    @property
    def duration(self) -> Float[Array, "*batch"]:
        """Of the window, without its gaps."""
        return _gaps.observed_length(self.gaps, self.start, self.end)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.times.shape

    @property
    def in_window(self) -> Bool[Array, "*batch rows"]:
        return self.live & (jnp.arange(self.capacity) >= self.first[..., None])

    @property
    def scored(self) -> Bool[Array, "*batch rows"]:
        return self.in_window if self.places is None else self.in_window & self.places.inside

    @property
    def count(self) -> Any:
        """Of the scored rows; on the host where possible."""
        first, size = host_if_possible(self.first), host_if_possible(self.size)
        if self.places is None or self.places.region is None:
            return size - first
        rows, inside = np.arange(self.capacity), host_if_possible(self.places.inside)
        return (inside & (rows >= first[..., None]) & (rows < size[..., None])).sum(axis=-1)

    def scored_first(self, values: Array) -> Array:
        """For one realisation: the scored rows' values in their order, and then zeros."""
        values = jnp.where(self.scored, values, 0)
        if self.places is None:
            return jnp.roll(values, -self.first)
        return values[jnp.argsort(~self.scored, stable=True)]

    def with_columns(self, change: Callable[[Any], Any]) -> Self:
        """Apply a function to every array that has an entry for each row."""
        columns = {name: getattr(self, name) for name in ("times", "types", "marks", "places")}
        return self.replace(**jax.tree.map(change, columns))

    def without_events(self) -> Self:
        """The windows alone, with their gaps, clocks and thresholds."""
        bare = self.replace(types=None, marks=None, places=None, shocks=None, geometry=None)
        return bare.replace(times=self.times[..., :0])

    @property
    def type_index(self) -> Int[Array, "*batch rows"]:
        return jnp.zeros(self.times.shape, jnp.int32) if self.types is None else self.types

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def count_by_type(self) -> Int[Array, "*batch types"]:
        if self.types is None:
            return jnp.asarray(self.count)[..., None]
        count = jnp.vectorize(
            lambda row: jnp.bincount(row, length=self.n_types + 1), signature="(n)->(d)"
        )
        return count(jnp.where(self.scored, self.types, self.n_types))[..., :-1]

    def own(self, by_type: Float[Array, "rows types"]) -> Float[Array, " rows"]:
        """Pick from `[rows, types]` the entry of each row's own type."""
        if self.types is None:
            return by_type[:, 0]
        return jnp.where(self.types[:, None] == jnp.arange(self.n_types), by_type, 0).sum(axis=1)

    def on_host(self, column: str, history: bool = True) -> np.ndarray:
        """A column's real rows, or without `history` its scored ones, over all members."""
        values = self.real_rows(operator.attrgetter(column)(self), history)
        if history or self.places is None:
            return values
        return values[self.real_rows(self.places.inside, history)]

    def real_rows(self, column: Array, history: bool = True) -> np.ndarray:
        """Without the padding, on the host."""
        if self.size.size == 1:
            first, size = (np.asarray(row).item() for row in (self.first, self.size))
            return np.asarray(column).ravel()[0 if history else first : size]
        # By their numbers, since a mask would take the time of all the padding.
        size = np.asarray(self.size, np.int64).ravel()
        counts = size if history else size - np.asarray(self.first).ravel()
        offsets = self.capacity * np.arange(len(size)) + size - np.cumsum(counts)
        rows = np.arange(counts.sum()) + np.repeat(offsets, counts)
        return np.asarray(column).ravel()[rows]

    def renumbered(self, numbers: Int[np.ndarray, " types"], n_types: int) -> Self:
        """With type j as type `numbers[j]`, of `n_types`; on the host where possible."""
        if n_types == 1:
            return self.replace(types=None, n_types=1)
        types = np.zeros(self.times.shape, np.int32) if self.types is None else self.types
        return self.replace(types=take(numbers, types), n_types=n_types)

    def resized(self, capacity: int) -> Self:
        """Pad further, or cut padding; on the host where possible."""

        def column(values: Array | None, fill: ArrayLike) -> Array | np.ndarray | None:
            if values is None:
                return None
            if is_traced(values, fill):
                wrapped = values[..., jnp.arange(capacity) % self.capacity]
                return jnp.where(jnp.arange(capacity) < self.capacity, wrapped, fill)
            return pad_last(np.asarray(values), capacity, fill, values.dtype)

        return self.replace(
            times=column(
                self.times,
                self.end[..., None] if is_traced(self.end) else np.asarray(self.end)[..., None],
            ),
            types=column(self.types, 0),
            marks=column(self.marks, 0),
            places=jax.tree.map(lambda values: column(values, values.dtype.type(0)), self.places),
        )


def per_member(function: Callable[[Padded], Result], data: Padded) -> Result:
    """Apply a function of one realisation, to each member if `data` is a batch."""
    if not data.batched:
        return function(data)
    return jax.vmap(lambda member: per_member(function, member))(data)


def same_capacity(members: list[Padded]) -> list[Padded]:
    capacity = max(member.capacity for member in members)
    shocks = [member.shocks for member in members if member.shocks is not None]
    resized = [member.resized(capacity) for member in members]
    if room := max(0 if m.gaps is None else m.gaps.shape[-2] for m in members):
        none = np.zeros((*members[0].size.shape, 0, 2), float_type())
        lists = (_gaps.with_room(none if m.gaps is None else m.gaps, room) for m in members)
        resized = [m.replace(gaps=gaps) for m, gaps in zip(resized, lists, strict=True)]
    if steps := [m.threshold.edges.shape[-1] for m in members if m.threshold is not None]:
        resized = [
            m.replace(threshold=m.threshold and m.threshold.with_room(max(steps))) for m in resized
        ]
    if not shocks:
        return resized
    return [m.replace(shocks=s) for m, s in zip(resized, same_capacity(shocks), strict=True)]


def compacted(data: Padded) -> Padded:
    """The same rows with no more padding than they need."""
    if is_traced(data):
        return data
    data = data.replace(shocks=data.shocks and compacted(data.shocks))
    capacity = padded_size(int(np.asarray(data.size).max(initial=0)))
    return data if capacity >= data.capacity else jax.device_put(data.resized(capacity))


def pad_rows(
    times: Float[np.ndarray, " rows"],
    types: Int[np.ndarray, " rows"] | None,
    marks: Float[np.ndarray, " rows"] | None,
    *,
    first: int,
    start: float,
    end: float,
    began: float,
    n_types: int,
    ordered: bool,
    places: Places | None = None,
) -> Padded:
    """Pad one sorted, checked realisation on the host."""
    capacity, real = padded_size(len(times)), float_type()
    leaves = [
        pad_last(times, capacity, end, real),
        None if types is None or n_types == 1 else pad_last(types, capacity, 0, np.int32),
        None if marks is None else pad_last(marks, capacity, 0, real),
        np.int32(first),
        np.int32(len(times)),
        real.type(start),
        real.type(end),
        real.type(began),
    ]
    if places is not None:
        columns = jax.tree.map(
            lambda x: pad_last(x, capacity, 0, real if x.dtype != bool else bool), places
        )
        places = jax.device_put(columns)
    return Padded(*jax.device_put(leaves), n_types=n_types, ordered=ordered, places=places)  # type: ignore[misc]
