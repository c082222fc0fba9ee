"""Work on the pairs of points that lie near each other, in tiles of which most are skipped."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, PyTree

from jhawkes._backend._tiles import crossed, fold_tiles, in_order, taken
from jhawkes.events._surfaces import Position, Surface

_PATCH = 256  # points
_SPARSER = 64  # the share of the sources that first bounds the distance to a neighbour


def by_place(x: Array, y: Array) -> Int[Array, " points"]:
    """An order in which each run of points is a compact patch: in strips, and along each."""
    eastward = jnp.argsort(x)
    strips = jnp.arange(len(x)) // (_PATCH * math.ceil(math.sqrt(len(x) / _PATCH)))
    return eastward[jnp.lexsort((jnp.where(strips % 2, y[eastward], -y[eastward]), strips))]


def sum_within_reach(
    term: Callable[[Array, Array, Any], Array],
    surface: Surface,
    targets: tuple[Array, Array],
    sources: tuple[Array, Array],
    reach: Float[Array, " sources"],
    columns: PyTree,
) -> Float[Array, " targets"]:
    """Add up `term(squared distances, the targets' numbers, columns)` over tiles of sources. A
    source may be left out at a squared distance past its `reach`."""

    def add(total: Array, own: PyTree, tile: PyTree) -> Array:
        return total + term(surface.squared_distance(*crossed(own[0], tile[0])), own[1], tile[2])

    def needed(own: PyTree, tiles: PyTree) -> Array:
        return (_squared_to_the_box(surface, own[0], tiles[0]) < tiles[1]).any(axis=1)

    def summed(own: PyTree) -> Array:
        tiles = taken((surface.position(*sources), reach, columns), by_place(*sources))
        return fold_tiles(add, jnp.zeros(len(own[1])), own, tiles, needed)

    numbers = jnp.arange(len(targets[0]))
    return in_order(summed, (surface.position(*targets), numbers), by_place(*targets))


def squared_to_neighbour(
    surface: Surface, x: Array, y: Array, wanted: Array, among: Array, rank: int
) -> Float[Array, " points"]:
    """From each `wanted` point to its neighbour of that rank `among` the others, or infinite."""
    position, rows = surface.position(x, y), jnp.arange(len(x))

    def within(targets: PyTree, sources: PyTree, bound: Array | None) -> Array:
        def closer(least: Array, own: PyTree, tile: PyTree) -> Array:
            (here, row, _), (there, rows, counts) = crossed(own, tile)
            squared = jnp.where(
                counts & (rows != row), surface.squared_distance(here, there), jnp.inf
            )
            # In 32 bits XLA selects, where in 64 it would sort.
            return lax.top_k(jnp.hstack([least, -squared.astype(least.dtype)]), rank)[0]

        def needed(own: PyTree, tiles: PyTree) -> Array:
            to_tiles = jax.vmap(lambda tile: _squared_to_the_box(surface, tile, own[0]))(tiles[0])
            return (to_tiles <= 1.001 * own[2]).any(axis=1) & tiles[2].any(axis=1)

        none = jnp.full((len(x), rank), -jnp.inf, jnp.float32)
        skip = None if bound is None else needed
        return -fold_tiles(closer, none, (*targets, bound), sources, skip).min(axis=1).astype(float)

    def of_targets(targets: PyTree) -> Array:
        sources = taken((position, rows, among), order[jnp.argsort(~among[order], stable=True)])
        few = taken(sources, jnp.arange(len(x) // _SPARSER**2 * _SPARSER) * _SPARSER)
        bound = within(targets, few, None) if len(few[1]) else jnp.inf
        return within(targets, sources, jnp.where(wanted[targets[1]], bound, -1))

    return in_order(of_targets, (position, rows), order := by_place(x, y))


def _squared_to_the_box(surface: Surface, inside: Position, points: Position) -> Array:
    """From each point to the box around those `inside`, none of which is nearer."""
    nearest = tuple(
        jnp.clip(x, own.min(), own.max()) for own, x in zip(inside, points, strict=True)
    )
    return surface.squared_distance(points, nearest)
