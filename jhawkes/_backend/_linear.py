"""Linear systems that are known only by their products, and the derivative of a fixed point."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg
from jaxtyping import PyTree

Product = Callable[[Array], Array]

_MOST_STEPS = 20_000


def fixed_point(step: Callable[[Any], Any], start: PyTree, solve: Callable[[Any], Any]) -> PyTree:
    """`solve(start)`, which `step` leaves as it is. Its derivative repeats the linearised step
    until that settles, and is NaN if it does not."""
    first, unravel = ravel_pytree(start)

    def flat(function: Callable[[Any], Any]) -> Product:
        return lambda vector: ravel_pytree(function(unravel(vector)))[0]

    def tangent(product: Product, right: Array) -> Array:
        return lax.custom_linear_solve(product, right, _by_repeating, _by_repeating)

    found = lax.custom_root(
        lambda x: x - flat(step)(x), first, lambda _, x: flat(solve)(x), tangent
    )
    return unravel(found)


def conjugate_gradients(product: Product, right: Array, diagonal: Array) -> Array:
    """For a positive definite matrix with about this `diagonal`. NaN if the steps do not arrive."""

    def solve(product: Product, right: Array) -> Array:
        found = cg(
            product, right, tol=_tolerance(right), maxiter=_MOST_STEPS, M=lambda x: x / diagonal
        )[0]
        return _if_solved(found, right - product(found), right)

    return lax.custom_linear_solve(product, right, solve, symmetric=True)


def _by_repeating(product: Product, right: Array) -> Array:
    def again(carried: PyTree) -> PyTree:
        residual = right - product(carried[0])
        return carried[0] + residual, residual, carried[2] + 1

    def going(carried: PyTree) -> Array:
        return (_size(carried[1]) > _tolerance(right) * _size(right)) & (carried[2] < _MOST_STEPS)

    return _if_solved(*lax.while_loop(going, again, (right, right, 0))[:2], right)


def _if_solved(found: Array, residual: Array, right: Array) -> Array:
    return jnp.where(_size(residual) <= 100 * _tolerance(right) * _size(right), found, jnp.nan)


def _tolerance(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 0.5


def _size(vector: Array) -> Array:
    return jnp.abs(vector).max()
