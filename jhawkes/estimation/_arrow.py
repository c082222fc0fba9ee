"""Solving with a Hessian whose targets meet only through a few shared parameters."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg

_DENSE_UP_TO = 16
Reciprocal = Callable[[Array], Array]


class Arrow:
    """One small eigenproblem for each target and one for their Schur complement: D⁴, not D⁶.

    `reciprocal` inverts the eigenvalues, and decides what becomes of those that are not positive.
    """

    def __init__(self, matrix: Array, owners: np.ndarray, reciprocal: Reciprocal) -> None:
        self._dense = len(owners) <= _DENSE_UP_TO or owners.max() < 0
        if self._dense:
            self._schur, self._shared_null = _inverse(reciprocal, matrix)
            return
        own = np.array([np.flatnonzero(owners == target) for target in range(owners.max() + 1)])
        shared = np.flatnonzero(owners < 0)
        blocks, cross = matrix[own[:, :, None], own[:, None]], matrix[own[:, :, None], shared]
        self._factor(blocks, cross, matrix[np.ix_(shared, shared)], own, reciprocal)

    @classmethod
    def of_parts(
        cls, blocks: Array, cross: Array, corner: Array, own: np.ndarray, reciprocal: Reciprocal
    ) -> "Arrow":
        """Without the whole matrix. `own` gives the places of each block's coordinates."""
        arrow = object.__new__(cls)
        arrow._factor(blocks, cross, corner, own, reciprocal)
        return arrow

    def _factor(
        self, blocks: Array, cross: Array, corner: Array, own: np.ndarray, reciprocal: Reciprocal
    ) -> None:
        self._dense, self._own = False, own
        self._shared = np.setdiff1d(np.arange(own.size + len(corner)), own)
        self._blocks, self._own_null = jax.vmap(functools.partial(_inverse, reciprocal))(blocks)
        self._lean = self._blocks @ cross
        self._schur, self._shared_null = _inverse(
            reciprocal, corner - jnp.einsum("tms,tmr->sr", cross, self._lean)
        )

    def solve(self, right: Array) -> Array:
        if self._dense:
            return self._schur @ right
        own = right[self._own]
        shared = self._schur @ (
            right[self._shared] - jnp.einsum("tms,tm...->s...", self._lean, own)
        )
        return self._joined(jnp.einsum("tmn,tn...->tm...", self._blocks, own), shared)

    def null_share(self) -> Array:
        """How much of each coordinate lies along the directions that were left out."""
        if self._dense:
            return (self._shared_null**2).sum(axis=1)
        through_shared = (self._joined(0.0, self._shared_null) ** 2).sum(axis=1)
        return through_shared.at[self._own].add((self._own_null**2).sum(axis=2))

    def _joined(self, own: Array | float, shared: Array) -> Array:
        own = own - jnp.einsum("tms,s...->tm...", self._lean, shared)
        rows = jnp.concatenate([own.reshape(self._own.size, *shared.shape[1:]), shared])
        return rows[np.argsort(np.append(self._own, self._shared))]


def _inverse(reciprocal: Reciprocal, block: Array) -> tuple[Array, Array]:
    """Also the eigenvectors that were left out, as columns."""
    if not len(block):
        return block, block
    eigenvalues, vectors = _linalg.eigh(block)
    weights = reciprocal(eigenvalues)
    return (vectors * weights) @ vectors.T, vectors * (weights == 0)


def pseudo_inverse(hessian: Array, kept: Array, owners: np.ndarray) -> tuple[Array, Array]:
    """The pseudo-inverse over the kept entries, and which of them lie along a flat direction."""

    def reciprocal(eigenvalues: Array) -> Array:
        return jnp.where(eigenvalues > jnp.finfo(hessian.dtype).eps ** 0.6, 1 / eigenvalues, 0)

    scale = jnp.where(kept, lax.rsqrt(jnp.abs(jnp.diag(hessian)) + 1e-30), 0)
    scaled = scale[:, None] * jnp.where(kept[:, None] & kept, hessian, 0) * scale
    arrow = Arrow(scaled + jnp.diag(~kept), owners, reciprocal)
    return scale[:, None] * arrow.solve(jnp.diag(scale)), kept & (arrow.null_share() > 1e-4)
