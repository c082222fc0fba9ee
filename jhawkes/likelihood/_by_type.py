"""Sums of outer products for each type, as matrix products over tiles that each hold one type."""

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes.likelihood._mixture import one_hot

_TILE = 128


class ByType:
    def __init__(self, types: Array, n_types: int) -> None:
        self.n_types, self.tile = n_types, max(min(_TILE, len(types) // (2 * n_types)), 1)
        seen = jnp.cumsum(one_hot(types, n_types), axis=1, dtype=jnp.int32)
        tiles = -(-seen[:, -1] // self.tile)
        ends, most = jnp.cumsum(tiles), len(types) // self.tile + n_types
        self._places = self.tile * (ends - tiles)[types] + seen[types, jnp.arange(len(types))] - 1
        self.owners = (jnp.arange(most)[:, None] >= ends[:-1]).sum(axis=1)

    def tiled(self, rows: Array) -> Array:
        """`[tiles, rows, columns]`, filled up with rows of 0."""
        empty = jnp.zeros((len(self.owners) * self.tile, rows.shape[1]))
        placed = empty.at[self._places].set(rows, unique_indices=True)
        return placed.reshape(len(self.owners), self.tile, -1)

    def products(self, tiles: Array) -> Array:
        of_tiles = jnp.einsum("tkp,tkq->tpq", tiles, tiles)
        return jax.ops.segment_sum(of_tiles, self.owners, self.n_types)
