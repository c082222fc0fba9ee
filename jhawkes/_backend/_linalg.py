"""Linear algebra that cannot hang.

Before jax 0.12, LAPACK on the CPU splits a large batch of matrices over XLA's threads, and waits
for the parts in one of those threads. When every thread waits, as with a chunk of fits on each
core, none is left to do the work. So batches go in pieces that are too small to be split.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jhawkes._backend._shapes import on_cpu

_SPLIT_FROM = 200_000  # operations, as jaxlib counts them


def _in_pieces(function: Callable[..., Any], cubes: int) -> Callable[..., Any]:
    """`function` takes an n × n matrix first, and costs at most `cubes` · n³ in any one call."""

    @jax.custom_batching.custom_vmap
    def pieces(*arrays: Array) -> Any:
        *batch, _, n = arrays[0].shape
        at_once = max((_SPLIT_FROM - 1) // max(cubes * n**3, 1), 1)
        if math.prod(batch) <= at_once:
            return function(*arrays)
        flat = [array.reshape(-1, *array.shape[len(batch) :]) for array in arrays]
        results = lax.map(lambda one: function(*one), flat, batch_size=at_once)
        return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)

    @pieces.def_vmap
    def with_one_more_axis(size: int, batched: list[bool], *arrays: Array) -> Any:
        pairs = zip(arrays, batched, strict=True)
        results = pieces(*(a if has else lax.broadcast(a, (size,)) for a, has in pairs))
        return results, jax.tree.map(lambda _: True, results)

    def call(*arrays: Array) -> Any:
        return (pieces if jax.__version_info__ < (0, 12) and on_cpu() else function)(*arrays)

    return call


def _solve_positive(matrix: Array, right: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(matrix), True), right[..., None])[..., 0]


# These have no derivative in reverse mode.
eigh = _in_pieces(jnp.linalg.eigh, 16)
cholesky = _in_pieces(jnp.linalg.cholesky, 1)
solve_positive = _in_pieces(_solve_positive, 1)

svd = jax.custom_jvp(_in_pieces(jnp.linalg.svd, 16))
svd.defjvp(functools.partial(jax.jvp, jnp.linalg.svd))

_inv = _in_pieces(jnp.linalg.inv, 3)
_slogdet = _in_pieces(jnp.linalg.slogdet, 3)
_solve = _in_pieces(lambda matrix, right: jnp.linalg.solve(matrix, right[..., None])[..., 0], 3)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    return _inv(matrix)


@jax.custom_jvp
def log_determinant(matrix: Array) -> Array:
    """log |det A|."""
    return _slogdet(matrix)[1]


@jax.custom_jvp
def solve(matrix: Array, right: Array) -> Array:
    """For one matrix and one vector."""
    return _solve(matrix, right)


inverse.defjvps(lambda change, result, _: -result @ change @ result)
log_determinant.defjvps(lambda change, _, m: (inverse(m).mT * change).sum(axis=(-2, -1)).real)
solve.defjvps(
    lambda change, result, matrix, _: -inverse(matrix) @ (change @ result),
    lambda change, _, matrix, __: inverse(matrix) @ change,
)


@jax.custom_jvp
def with_singular_values_cut(matrix: Array, by: Array) -> Array:
    """Each is lowered `by` so much, but not below 0. The matrix is square."""
    left, values, right = svd(matrix)
    return (left * jnp.maximum(values - by, 0)) @ right


@with_singular_values_cut.defjvp
def _cut_rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By divided differences, which hold where singular values meet (Candès and others 2013)."""
    (left, values, right), by = svd(primals[0]), primals[1]
    cut, kept, turned = jnp.maximum(values - by, 0), values > by, left.T @ tangents[0] @ right.T
    alike, total = kept[:, None] == kept, values[:, None] + values
    of_even = (cut[:, None] - cut) / jnp.where(alike, 1, values[:, None] - values)
    of_odd = (cut[:, None] + cut) / jnp.where(total > 0, total, 1)
    change = jnp.where(alike, kept, of_even) * (turned + turned.T) + of_odd * (turned - turned.T)
    return (left * cut) @ right, left @ (change / 2 - jnp.diag(kept * tangents[1])) @ right


@functools.cache
def link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call. Until then, one would crash."""
    jax.jit(jnp.linalg.cholesky).lower(np.ones((1, 1), np.float32))
