"""Excitation through any kernel, in time or in space, summed over pairs. Pure, and unchecked.

Only pairs at lags past the kernel's reach are left out, where its integral no longer changes in
floating point. In space each pair has the spread as one more factor.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._band import Band, fold_band
from jhawkes._backend._shapes import shapes
from jhawkes._backend._tiles import crossed, in_order, taken
from jhawkes.events._padded import Padded
from jhawkes.events._surfaces import Position
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target, value
from jhawkes.models.processes._sources import Source
from jhawkes.models.processes._space_time import SpaceTimeHawkes

# Of a tile. In time a kernel often reaches a few events, and in space thousands.
_SIDE_IN_TIME = 16


class Targets(NamedTuple):
    times: Array
    before: Array  # how many rows excite each; 0 for one that is not wanted
    position: Position | None = None
    types: Array | None = None
    since: Any = None  # the first row within the kernel's reach


class Sources(NamedTuple):
    times: Array
    types: Array | None
    weights: PyTree  # several, if a sum is wanted for each
    position: Position | None = None
    marks: Any = None


class Tile(NamedTuple):
    """Pairs, as `[targets, sources]`."""

    excites: Array
    lags: Array  # 1 where the source does not excite the target
    squared: Any  # distances, in space
    types: tuple[Array | None, Array | None]  # of the target and of the source
    rows: Array  # of the sources, which all targets share or each has of its own
    sources: Sources

    def of_kernel(self, kernel: Kernel) -> Array:
        if self.types[0] is None:
            return jnp.where(self.excites, kernel._pair(0, 0)._in_a_tile(self.lags), 0)
        of_pairs = jnp.vectorize(lambda lag, *pair: kernel._pair(*pair)._in_a_tile(lag))
        return jnp.where(self.excites, of_pairs(self.lags, *self.types), 0)

    def summed(self, values: Array, weights: Array) -> Array:
        """Over the sources."""
        return (
            values @ weights
            if self.rows.ndim == 1
            else jnp.einsum("ts,ts...->t...", values, weights)
        )


class Pairs(NamedTuple):
    """Those in which an event of the `source` excites a later time."""

    source: Source
    space: SpaceTimeHawkes | None = None

    @classmethod
    def in_space(cls, model: SpaceTimeHawkes, data: Padded) -> "Pairs":
        return cls(model._own_source(data), model)

    def sources(self, weights: PyTree = None) -> Sources:
        data, weights = self.source.data, self.source.live_weights if weights is None else weights
        marks = None if self.space is None else self.space._spread_marks(data)
        return Sources(data.times, data.types, weights, self._position(), marks)

    def targets(self, wanted: Array) -> Targets:
        data = self.source.data
        return Targets(
            data.times, jnp.where(wanted, rows_before(data), 0), self._position(), data.types
        )

    def at_rows(self, function: Callable[[Targets], PyTree], wanted: Array) -> PyTree:
        """The wanted rows are gathered, so that others between them cost nothing."""
        return in_order(function, self.targets(wanted), jnp.argsort(~wanted, stable=True))

    def within_reach(self, targets: Targets) -> Targets:
        earliest = targets.times - self._reach(targets)
        since = jnp.searchsorted(self.source.data.times, earliest)
        return targets._replace(since=jnp.minimum(since, targets.before))

    def tile(self, targets: Targets, rows: Array, sources: Sources) -> Tile:
        """Of these rows' sources."""
        own: Any
        here, there = crossed(targets, (rows, sources))
        met, own = there if rows.ndim == 1 else (rows, sources)
        excites = (met < here.before) & (here.since is None or met >= here.since)
        lags, squared = jnp.where(excites, here.times - own.times, 1), None
        if self.space is not None:
            squared = self.space._surface.squared_distance(here.position, own.position)
            lags = lags.astype(squared.dtype)
        return Tile(excites, lags, squared, (here.types, own.types), rows, sources)

    def fold(
        self,
        visit: Callable[[Any, Tile], Any],
        start: PyTree,
        targets: Targets,
        sources: Sources | None = None,
        width: int | None = None,
    ) -> PyTree:
        """Fold `visit` over the tiles that hold a pair in which the source excites the target."""
        targets = self.within_reach(targets) if targets.since is None else targets
        width = width or self._width
        height = _SIDE_IN_TIME if self.space is None else shapes().pairs_in_a_tile // width
        return fold_band(
            lambda carried, *pairs: visit(carried, self.tile(*pairs)),
            start,
            targets,
            sources or self.sources(),
            Band(targets.since, targets.before),
            (height, width),
        )

    def terms(self, tile: Tile) -> Array:
        """What each source adds to the intensity at each target, before its weight."""
        return self._spread_out(tile, tile.of_kernel(self.source.kernel))

    def excitation(self, targets: Targets) -> Float[Array, " targets"]:
        """Of each one's own type."""

        def add(total: Array, tile: Tile) -> Array:
            return total + self.terms(tile) @ tile.sources.weights

        return self.fold(add, jnp.zeros(len(targets.times)), targets)

    def of_every_type(self, targets: Targets) -> Float[Array, "targets types"]:
        if self.source.kernel._type_shape:
            return self._on_every_type(value, targets)
        return self.excitation(targets)[:, None]

    def integral(self, targets: Targets) -> Float[Array, "targets types"]:
        """Of the excitation in time, from the first event on."""
        (kernel, data, _), targets = self.source, self.within_reach(targets)
        whole = jnp.atleast_2d(mass_up_to(kernel, self._reach(targets))).T[data.type_index]
        spent = jnp.cumsum(jnp.pad(whole * self.source.live_weights[:, None], ((1, 0), (0, 0))), 0)
        return spent[targets.since] + self._on_every_type(mass_up_to, targets)

    def source_at(self, points: Array) -> Array:
        """For each scored row, the source under its point, if the sources' terms are laid end to
        end. It is -1 outside them. The tile is found first, and then the row within it."""
        sources = self.sources()

        def find(targets: Targets) -> Array:
            def visit(carried: PyTree, tile: Tile) -> PyTree:
                left, first, within = carried
                total = self.terms(tile) @ tile.sources.weights
                here = (left >= 0) & (left < total)
                return (
                    left - total,
                    jnp.where(here, tile.rows[0], first),
                    jnp.where(here, left, within),
                )

            def step(carried: PyTree, along: Array) -> tuple[PyTree, None]:
                (left, found), rows = carried, (first + along)[:, None]
                tile = self.tile(targets, rows, taken(sources, rows))
                term = (self.terms(tile) * tile.sources.weights)[:, 0]
                return (left - term, jnp.where((left >= 0) & (term > 0), rows[:, 0], found)), None

            own, nobody = points[order], jnp.full(len(points), -1, jnp.int32)
            _, first, within = self.fold(visit, (own, nobody, own), targets, sources)
            found = lax.scan(step, (within, nobody), jnp.arange(self._width, dtype=jnp.int32))[0][1]
            return jnp.where(first < 0, -1, found)

        order = jnp.argsort(~(scored := self.source.data.scored), stable=True)
        return in_order(find, self.targets(scored), order)

    def _on_every_type(self, quantity: Callable[[Kernel, Array], Array], targets: Targets) -> Array:
        kernel = self.source.kernel

        def add(total: Array, tile: Tile) -> Array:
            own = functools.partial(on_every_target, kernel, quantity, sources=tile.sources.types)
            weights = self._spread_out(tile, jnp.where(tile.excites, tile.sources.weights, 0))
            return total + (weights[..., None] * jax.vmap(own)(tile.lags)).sum(axis=1)

        return self.fold(
            add, jnp.zeros((len(targets.times), (kernel._type_shape or (1,))[0])), targets
        )

    def _spread_out(self, tile: Tile, values: Array) -> Array:
        if self.space is None:
            return values
        return values * self.space.spread._in_a_tile(tile.squared, tile.sources.marks)

    @property
    def _width(self) -> int:
        return (
            _SIDE_IN_TIME
            if self.space is None
            else min(shapes().sources_in_a_tile, self.source.data.capacity)
        )

    def _reach(self, targets: Targets) -> Array:
        kernel, data, _ = self.source
        return kernel._reach(jnp.maximum(data.end, targets.times.max()) - data.times[0])

    def _position(self) -> Position | None:
        places: Any = self.source.data.places
        return None if self.space is None else self.space._surface.position(places.x, places.y)


def times_of(data: Padded, t: Array, side: str = "left") -> Targets:
    """Those that the rows strictly before them excite, or on the `right` also the rows at them."""
    return Targets(t, jnp.minimum(jnp.searchsorted(data.times, t, side), data.size))


def rows_before(data: Padded) -> Array:
    rows = jnp.arange(data.capacity)
    if data.ordered:
        return rows
    return lax.cummax(jnp.where(jnp.diff(data.times, prepend=data.times[:1]) > 0, rows, 0))
