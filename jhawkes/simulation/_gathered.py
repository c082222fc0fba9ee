"""Chunks of paths, put into one batch as they come, so that their memory serves the next."""

from typing import Any

import jax
import numpy as np

from jhawkes.events._capacity import aligned_empty, padded_size
from jhawkes.simulation.samplers._base import Draw


class Gathered:
    """The batch is as narrow as its longest path allows. A path may be placed again."""

    draw: Draw

    def __init__(self, paths: int) -> None:
        self._placed, self._capacity = np.zeros(paths, bool), 0

    def place(self, numbers: np.ndarray, chunk: Draw) -> None:
        needed, whole = padded_size(int(chunk.size.max())), len(numbers) == len(self._placed)
        if whole and chunk.times.shape[1] == needed and not chunk.overflowed.any():
            self.draw = chunk
            return
        if needed > self._capacity:
            self._widen(needed, like=chunk)
        self._copy(numbers, chunk)
        self._placed[numbers] = True

    def _widen(self, capacity: int, like: Draw) -> None:
        def empty(leaf: Any) -> np.ndarray:
            return aligned_empty((len(self._placed), capacity)[: leaf.ndim], leaf.dtype)

        numbers = np.flatnonzero(self._placed)
        # Paths come in order, so all that were placed lie at the front.
        earlier = jax.tree.map(lambda x: x[: len(numbers)], self.draw) if len(numbers) else None
        self.draw, self._capacity = jax.tree.map(empty, like), capacity
        if earlier is not None:
            self._copy(numbers, earlier)

    def _copy(self, numbers: np.ndarray, chunk: Draw) -> None:
        for target, leaf in zip(jax.tree.leaves(self.draw), jax.tree.leaves(chunk), strict=True):
            if leaf.ndim == 1:
                target[numbers] = leaf
                continue
            kept = min(self._capacity, leaf.shape[1])
            target[numbers, :kept] = leaf[:, :kept]
            target[numbers, kept:] = chunk.end[:, None] if target is self.draw.times else 0
