"""A Hessian in blocks, whose groups meet only through a few shared parameters.

The groups are the target types, or the paths that have parameters of their own. With them a Newton
step costs one small eigenproblem for each, and one for their Schur complement.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jhawkes._backend import _linalg
from jhawkes._util._types import Scalar
from jhawkes.estimation._layout import Matrix, Vector

Owners = tuple[int, ...]  # each entry's group, or -1 if it is shared. Groups are of one size.
Reciprocal = Callable[[Array], Array]

_DENSE_UP_TO = 16


class Hessian(eqx.Module):
    """A block has a group's entries and the shared ones. The blocks add up to the matrix."""

    blocks: Float[Array, "groups entries entries"]
    owners: Owners = eqx.field(static=True)

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        return cls(matrix[None], (-1,) * len(matrix))

    @classmethod
    def zeros(cls, owners: Owners) -> Self:
        groups, width = _places(owners).shape
        return cls(jnp.zeros((groups, width, width)), owners)

    @property
    def places(self) -> Int[np.ndarray, "groups entries"]:
        return _places(self.owners)

    @property
    def shared(self) -> np.ndarray:
        """Which entries of a block are."""
        return np.array(self.owners)[self.places[0]] < 0

    def diagonal(self) -> Vector:
        return self._summed(jnp.diagonal(self.blocks, axis1=1, axis2=2))

    def dense(self) -> Matrix:
        if len(self.blocks) == 1:
            return self.blocks[0]
        places, size = self.places, len(self.owners)
        return jnp.zeros((size, size)).at[places[:, :, None], places[:, None]].add(self.blocks)

    def __matmul__(self, vector: Vector) -> Vector:
        return self._summed(jnp.einsum("gpq,gq->gp", self.blocks, self.of_blocks(vector)))

    def scaled(self, scale: Vector, diagonal: Vector) -> "Hessian":
        """On both sides, and then with a diagonal added. A scale of 0 also clears a NaN."""
        scale, added = self.of_blocks(scale), self.of_blocks(diagonal)
        both, share = scale[:, :, None] * scale[:, None], np.where(self.shared, 1 / len(scale), 1)
        blocks = jnp.where(both == 0, 0, both * self.blocks)
        return Hessian(blocks + (added * share)[:, None] * np.eye(len(share)), self.owners)

    def of_blocks(self, vector: Array) -> Array:
        return vector[None] if len(self.blocks) == 1 else vector[self.places]

    def _summed(self, rows: Array) -> Vector:
        if len(rows) == 1:
            return rows[0]
        return jnp.zeros(len(self.owners)).at[self.places].add(rows)


class Derivatives(NamedTuple):
    value: Scalar
    gradient: Vector
    hessian: Hessian

    @property
    def are_finite(self) -> Array:
        return jnp.isfinite(self.value + self.gradient.sum() + self.hessian.blocks.sum())


def derivatives_of(
    loss: Callable[[Vector], Scalar], point: Vector, owners: Owners, at_once: int
) -> Derivatives:
    """`at_once` limits the directions in memory. Entries of different groups do not interact, so
    one Hessian-vector product serves a column of every block."""
    empty = Hessian.zeros(owners)
    places, shared, (groups, size, _) = empty.places, empty.shared, empty.blocks.shape
    rounds = -(-size // max(at_once, 1))
    directions = np.zeros((rounds * -(-size // rounds), len(owners)))
    directions[np.arange(size), places] = 1

    def along(direction: Vector) -> tuple[tuple[Scalar, Vector], Vector]:
        """Forward over reverse, which stores nothing for the products."""
        try:
            here, (_, product) = jax.jvp(jax.value_and_grad(loss), (point,), (direction,))
        except NotImplementedError:  # JAX has no second derivative of gammainc, for one
            step = jnp.finfo(point.dtype).eps ** (1 / 3)
            ends = jax.vmap(jax.grad(loss))(point + jnp.array([[step], [-step]]) * direction)
            here, product = jax.value_and_grad(loss)(point), (ends[0] - ends[1]) / (2 * step)
        return here, product

    some = jax.vmap(along, out_axes=(None, 0))
    seeds = jnp.asarray(directions, point.dtype).reshape(rounds, -1, len(owners))
    if rounds == 1:
        (value, gradient), products = some(seeds[0])
    else:
        (values, gradients), products = lax.map(some, seeds)
        value, gradient = values[0], gradients[0]
    blocks = empty.of_blocks(products.reshape(-1, len(owners))[:size].T)
    if groups > 1:  # a shared entry's row holds the sum over the groups, and its column each part
        blocks = jnp.where(shared[:, None] & ~shared, blocks.mT, blocks)
        blocks /= np.where(shared[:, None] & shared, groups, 1)
    return Derivatives(value, gradient, Hessian(blocks, owners))


class Inverse:
    """`reciprocal` inverts the eigenvalues, and decides what becomes of those not above 0."""

    def __init__(self, hessian: Hessian, reciprocal: Reciprocal) -> None:
        inverse = functools.partial(_inverse, reciprocal)
        self._dense = len(hessian.owners) <= _DENSE_UP_TO or len(hessian.blocks) == 1
        if self._dense:
            self._schur, self._shared_null = inverse(hessian.dense())
            return
        own, shared = np.flatnonzero(~hessian.shared), np.flatnonzero(hessian.shared)
        self._own, self._shared = hessian.places[:, own], hessian.places[0, shared]
        self._blocks, self._own_null = jax.vmap(inverse)(hessian.blocks[:, own[:, None], own])
        cross, corner = (hessian.blocks[:, rows[:, None], shared] for rows in (own, shared))
        self._lean = self._blocks @ cross
        self._schur, self._shared_null = inverse((corner - cross.mT @ self._lean).sum(axis=0))

    def solve(self, right: Array) -> Array:
        if self._dense:
            return self._schur @ right
        own = right[self._own]
        rest = right[self._shared] - jnp.einsum("tms,tm...->s...", self._lean, own)
        return self._joined(jnp.einsum("tmn,tn...->tm...", self._blocks, own), self._schur @ rest)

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


def pseudo_inverse(hessian: Hessian, kept: Array) -> tuple[Callable[[Array], Array], Array]:
    """The product with it over the kept entries, and which of them lie along a flat direction."""

    def reciprocal(eigenvalues: Array) -> Array:
        return jnp.where(eigenvalues > jnp.finfo(curvature.dtype).eps ** 0.6, 1 / eigenvalues, 0)

    curvature = jnp.abs(hessian.diagonal())
    scale = jnp.where(kept & (curvature != 0), lax.rsqrt(curvature + 1e-30), 0)
    inverse = Inverse(hessian.scaled(scale, 1.0 * ~kept), reciprocal)

    def times(right: Array) -> Array:
        return (scale * inverse.solve((scale * right.T).T).T).T

    return times, kept & (inverse.null_share() > 1e-4)


def solved(hessian: Hessian, times_inverse: Callable[[Array], Array], right: Array) -> Array:
    """`times_inverse(right)`, with a derivative in the Hessian that needs none of its inverse."""
    return lax.custom_linear_solve(
        hessian.__matmul__, right, lambda _, x: times_inverse(x), symmetric=True
    )


def _inverse(reciprocal: Reciprocal, block: Array) -> tuple[Array, Array]:
    """Also the eigenvectors that were left out, as columns."""
    if not len(block):
        return block, block
    eigenvalues, vectors = _linalg.eigh(block)
    weights = reciprocal(eigenvalues)
    return (vectors * weights) @ vectors.T, vectors * (weights == 0)


def _places(owners: Owners) -> Int[np.ndarray, "groups entries"]:
    order, shared = np.argsort(owners, kind="stable"), owners.count(-1)
    own = order[shared:].reshape(max(max(owners) + 1, 1), -1)
    places = np.hstack([own, np.broadcast_to(order[:shared], (len(own), shared))])
    return places[:, places[0].argsort()]  # so a shared entry has one position in all blocks
