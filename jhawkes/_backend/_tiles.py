"""Work on many targets and sources, a tile at a time, in memory that is linear in both."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._shapes import shapes
from jhawkes._util._tracing import batch_max


def fold_tiles(
    visit: Callable[[Any, Any, Any], Any],
    start: PyTree,
    targets: PyTree,
    sources: PyTree,
    needed: Callable[[Any, Any], Array] | None = None,
) -> PyTree:
    """Fold `visit(carried, some targets, some sources)` over the sources, for every target.

    The leaves of `start` and `targets` have a first axis over the targets, and those of `sources`
    one over the sources. `needed(some targets, sources as [tiles, width])` tells which tiles cannot
    be skipped. It can be differentiated in reverse, which computes each tile again.
    """
    width = math.gcd(len(jax.tree.leaves(sources)[0]), shapes().sources_in_a_tile)
    tiles = jax.tree.map(lambda leaf: leaf.reshape(-1, width, *leaf.shape[1:]), sources)

    def of_block(block: tuple[PyTree, PyTree]) -> PyTree:
        first, own = block

        def of_tile(carried: PyTree, step: tuple[PyTree, Array | None]) -> tuple[PyTree, None]:
            tile, is_needed = step
            if is_needed is None:
                return visit(carried, own, tile), None
            return lax.cond(is_needed, lambda c: visit(c, own, tile), lambda c: c, carried), None

        wanted = needed and batch_max(needed(*lax.stop_gradient((own, tiles))))
        return lax.scan(jax.checkpoint(of_tile, prevent_cse=False), first, (tiles, wanted))[0]

    return in_blocks(of_block, (start, targets), width)


def in_blocks(function: Callable[[Any], PyTree], targets: PyTree, width: int) -> PyTree:
    """`function` of as many targets at a time as fill a tile of this width."""
    blocks = -(-len(jax.tree.leaves(targets)[0]) * width // shapes().pairs_in_a_tile)
    return in_turn(jax.checkpoint(function, prevent_cse=False), targets, blocks)


def in_turn(function: Callable[[Any], PyTree], batch: PyTree, blocks: int) -> PyTree:
    """`function` of so many equal parts of the first axis, as a loop that can be traced."""
    return joined(lax.map(function, cut(batch, (blocks,))), len(jax.tree.leaves(batch)[0]), 2)


def cut(columns: PyTree, parts: tuple[int, ...]) -> PyTree:
    """With their first axis in equal parts, which the last row fills up."""

    def of(column: Array) -> Array:
        widths = [(0, -len(column) % math.prod(parts))] + [(0, 0)] * (column.ndim - 1)
        padded = jnp.pad(column, widths, "edge")
        return padded.reshape(*parts, len(padded) // math.prod(parts), *column.shape[1:])

    return jax.tree.map(of, columns)


def joined(columns: PyTree, rows: int, axes: int) -> PyTree:
    """Undo a `cut` that made so many axes."""
    return jax.tree.map(lambda column: lax.collapse(column, 0, axes)[:rows], columns)


def in_order(function: Callable[[Any], PyTree], targets: PyTree, order: Array) -> PyTree:
    """`function` of the targets in this order, with its results in their own."""
    rank = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)), unique_indices=True)
    return taken(function(taken(targets, order)), rank)


def taken(columns: PyTree, rows: Array | int) -> PyTree:
    return jax.tree.map(lambda column: column[rows], columns)


def crossed(targets: PyTree, sources: PyTree) -> tuple[PyTree, PyTree]:
    """As columns and rows, which broadcast to `[targets, sources]`."""
    return jax.tree.map(lambda x: x[:, None], targets), jax.tree.map(lambda x: x[None], sources)
