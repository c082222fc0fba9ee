"""Sums over all pairs of targets and sources, tile by tile, in memory that is linear in both."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max

# A tile's few dozen intermediate arrays then stay in the cache, and XLA shares them out to cores.
TARGETS, SOURCES = 64, 256


def tile_width(sources: int) -> int:
    return math.gcd(sources, SOURCES)


def fold_tiles(
    visit: Callable[[Any, Any, Any], Any],
    start: PyTree,
    targets: PyTree,
    sources: PyTree,
    needed: Callable[[Any, Any], Array] | None = None,
) -> PyTree:
    """Fold `visit(carried, some targets, some sources)` over the sources, for every target.

    The leaves of `start` and `targets` have a first axis over the targets, and those of `sources`
    one over the sources. Tiles that are not `needed` are skipped. It can be differentiated in
    reverse, which computes each tile again.
    """
    count, others = (len(jax.tree.leaves(tree)[0]) for tree in (targets, sources))
    width = tile_width(others)
    height = min(TARGETS * SOURCES // width, 1 << (count - 1).bit_length())

    def in_blocks(leaf: Array) -> Array:
        widths = [(0, -count % height)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, "edge").reshape(-1, height, *leaf.shape[1:])

    tiles = jax.tree.map(lambda leaf: leaf.reshape(-1, width, *leaf.shape[1:]), sources)

    def of_block(block: tuple[PyTree, PyTree]) -> PyTree:
        first, own = block

        def of_tile(carried: PyTree, tile: PyTree) -> tuple[PyTree, None]:
            if needed is None:
                return visit(carried, own, tile), None
            wanted = batch_max(needed(own, tile))
            return lax.cond(wanted, lambda c: visit(c, own, tile), lambda c: c, carried), None

        return lax.scan(jax.checkpoint(of_tile, prevent_cse=False), first, tiles)[0]

    blocks = jax.tree.map(in_blocks, (start, targets))
    folded = lax.map(jax.checkpoint(of_block, prevent_cse=False), blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], folded)


def crossed(targets: PyTree, sources: PyTree) -> tuple[PyTree, PyTree]:
    """As columns and rows, which broadcast to `[targets, sources]`."""
    return jax.tree.map(lambda x: x[:, None], targets), jax.tree.map(lambda x: x[None], sources)
