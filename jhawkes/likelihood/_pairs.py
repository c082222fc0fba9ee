"""Excitation in space and time, summed over all pairs of events in tiles. Pure, and unchecked.

Only pairs at lags past the kernel's reach are left out, where its integral no longer changes in
floating point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._tiles import crossed, fold_tiles, in_order, taken, tile_width
from jhawkes.events._padded import Padded
from jhawkes.events._surfaces import Position
from jhawkes.likelihood._direct import rows_before
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._space_time import SpaceTimeHawkes


class Targets(NamedTuple):
    times: Array
    position: Position
    before: Array  # how many rows excite each; 0 for one that is not wanted
    types: Array | None = None


class Sources(NamedTuple):
    rows: Array
    times: Array
    position: Position
    marks: Array
    types: Array | None
    weights: PyTree  # several, if a sum is wanted for each


class Tile(NamedTuple):
    """Pairs, as `[targets, sources]`."""

    excites: Array
    lags: Array  # 1 where the source does not excite the target
    squared: Array  # distances
    types: tuple[Array | None, Array | None]  # of the target and of the source
    sources: Sources

    def of_kernel(self, kernel: Kernel) -> Array:
        if self.types[0] is None:
            return jnp.where(self.excites, kernel._pair(0, 0)._in_a_tile(self.lags), 0)
        of_pairs = jnp.vectorize(lambda lag, *pair: kernel._pair(*pair)._in_a_tile(lag))
        return jnp.where(self.excites, of_pairs(self.lags, *self.types), 0)

    def summed(self, values: Array, weights: Array) -> Array:
        """Over the sources, which all targets share or each has of its own."""
        if self.sources.rows.ndim == 1:
            return values @ weights
        return jnp.einsum("ts,ts...->t...", values, weights)


def fold_pairs(
    visit: Callable[[Any, Tile], Any],
    start: PyTree,
    model: SpaceTimeHawkes,
    data: Padded,
    targets: Targets,
    sources: Sources,
    width: int | None = None,
) -> PyTree:
    """Fold `visit` over the tiles that hold a pair in which the source excites the target."""
    reach = model.kernel._reach(jnp.maximum(data.end, targets.times.max()) - data.times[0])

    def needed(own: Targets, tiles: Sources) -> Array:
        earliest = jnp.where(own.before > 0, own.times, jnp.inf).min()
        return (own.before.max() > tiles.rows[:, 0]) & (earliest - tiles.times[:, -1] <= reach)

    def of_tile(carried: PyTree, own: Targets, tile: Sources) -> PyTree:
        return visit(carried, tile_of(model, *crossed(own, tile))._replace(sources=tile))

    return fold_tiles(of_tile, start, targets, sources, needed, width)


def sources_of(model: SpaceTimeHawkes, data: Padded, weights: PyTree = None) -> Sources:
    assert data.places is not None
    position = model._surface.position(data.places.x, data.places.y)
    rows, marks = jnp.arange(data.capacity, dtype=jnp.int32), model._spread_marks(data)
    weights = model._own_source(data).live_weights if weights is None else weights
    return Sources(rows, data.times, position, marks, data.types, weights)


def targets_of(model: SpaceTimeHawkes, data: Padded, wanted: Array) -> Targets:
    assert data.places is not None
    position = model._surface.position(data.places.x, data.places.y)
    return Targets(data.times, position, jnp.where(wanted, rows_before(data), 0), data.types)


def tile_of(model: SpaceTimeHawkes, targets: Targets, sources: Sources) -> Tile:
    """Of targets and sources that broadcast against each other."""
    excites = sources.rows < targets.before
    squared = model._surface.squared_distance(targets.position, sources.position)
    lags = jnp.where(excites, targets.times - sources.times, 1).astype(squared.dtype)
    return Tile(excites, lags, squared, (targets.types, sources.types), sources)


def terms(model: SpaceTimeHawkes, tile: Tile) -> Array:
    """What each source adds to the intensity at each target, before its weight."""
    return tile.of_kernel(model.kernel) * model.spread._in_a_tile(tile.squared, tile.sources.marks)


def at_rows(
    function: Callable[[Targets], PyTree], model: SpaceTimeHawkes, data: Padded, wanted: Array
) -> PyTree:
    """Results for the wanted rows, which are gathered so that the others cost nothing."""
    return in_order(function, targets_of(model, data, wanted), jnp.argsort(~wanted, stable=True))


def excitation(model: SpaceTimeHawkes, data: Padded, targets: Targets) -> Array:
    def add(total: Array, tile: Tile) -> Array:
        return total + terms(model, tile) @ tile.sources.weights

    return fold_pairs(
        add, jnp.zeros(len(targets.times)), model, data, targets, sources_of(model, data)
    )


def of_every_type(model: SpaceTimeHawkes, data: Padded, targets: Targets) -> Array:
    """`[targets, types]`."""

    def of_type(kind: Array) -> Array:
        return excitation(model, data, targets._replace(types=jnp.full(len(targets.times), kind)))

    if data.types is None:
        return excitation(model, data, targets)[:, None]
    return lax.map(of_type, jnp.arange(data.n_types)).T


def excitation_at_rows(model: SpaceTimeHawkes, data: Padded, wanted: Array) -> Array:
    return at_rows(lambda targets: excitation(model, data, targets), model, data, wanted)


def source_at(model: SpaceTimeHawkes, data: Padded, points: Array) -> Array:
    """For each scored row, the source under its point, if the sources' terms are laid end to end.
    It is -1 past the last. The tile is found first, and then the row within it."""
    sources = sources_of(model, data)

    def find(targets: Targets, points: Array) -> Array:
        def visit(carried: PyTree, tile: Tile) -> PyTree:
            left, first, within = carried
            total = terms(model, tile) @ tile.sources.weights
            here = (left >= 0) & (left < total)
            return (
                left - total,
                jnp.where(here, tile.sources.rows[0], first),
                jnp.where(here, left, within),
            )

        def step(carried: PyTree, along: Array) -> tuple[PyTree, None]:
            (left, found), own = carried, taken(sources, first + along)
            term = terms(model, tile_of(model, targets, own)) * own.weights
            return (left - term, jnp.where((left >= 0) & (term > 0), own.rows, found)), None

        nobody = jnp.full(len(points), -1, jnp.int32)
        _, first, within = fold_pairs(
            visit, (points, nobody, points), model, data, targets, sources
        )
        found = lax.scan(
            step, (within, nobody), jnp.arange(tile_width(data.capacity), dtype=jnp.int32)
        )[0][1]
        return jnp.where(first < 0, -1, found)

    order = jnp.argsort(~data.scored, stable=True)
    return at_rows(lambda targets: find(targets, points[order]), model, data, data.scored)
