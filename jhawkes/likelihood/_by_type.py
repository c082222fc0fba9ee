"""Sums of outer products for each type, as matrix products over tiles that each hold one type."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, PyTree

from jhawkes.likelihood._recursion import one_hot

_TILE = 528  # at a power of two, a tile's columns would evict each other from the cache
_TILES_PER_TYPE = 8  # at least; the last one is half empty


class ByType(eqx.Module):
    n_types: int = eqx.field(static=True)
    tile: int = eqx.field(static=True)
    owners: Array  # each tile's type
    _rows: Array

    def __init__(self, types: Int[Array, "steps lanes"], n_types: int) -> None:
        rows, self.n_types = types.size, n_types
        self.tile = max(min(_TILE, rows // (_TILES_PER_TYPE * n_types)), 1)

        # A counting sort, with the lanes side by side: 25 times faster than `argsort`.
        def count(seen: Array, row: Array) -> tuple[Array, Array]:
            return seen + one_hot(row, n_types), jnp.take_along_axis(seen, row[None], axis=0)[0]

        in_lane, ranks = lax.scan(
            count, jnp.zeros_like(types, int, (n_types, types.shape[1])), types
        )
        tiles = -(-in_lane.sum(axis=1) // self.tile)
        ends = jnp.cumsum(tiles)
        firsts = self.tile * (ends - tiles)[:, None] + jnp.cumsum(in_lane, axis=1) - in_lane
        places = (jnp.take_along_axis(firsts, types, axis=0) + ranks).ravel()
        self.owners = (jnp.arange(rows // self.tile + n_types)[:, None] >= ends[:-1]).sum(axis=1)
        nowhere = jnp.full(len(self.owners) * self.tile, rows)
        self._rows = nowhere.at[places].set(jnp.arange(rows), unique_indices=True)

    def tiled(self, rows: Array) -> Array:
        """From `[steps, lanes, columns]` to `[tiles, columns, rows]`, filled up with 0."""
        placed = rows.reshape(-1, rows.shape[-1]).at[self._rows].get(mode="fill", fill_value=0)
        return placed.reshape(len(self.owners), self.tile, -1).mT

    def sums(self, of_tile: Callable[[Array, Array], PyTree], tiles: Array) -> PyTree:
        """Σ `of_tile(tile, its type)` for each type. One tile at a time stays in the cache."""
        parts = lax.map(lambda tile: of_tile(*tile), (tiles, self.owners))
        return jax.tree.map(lambda x: jax.ops.segment_sum(x, self.owners, self.n_types), parts)
