"""Scalar recursions: plain scans on a CPU, and in far fewer steps where steps cost more."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._shapes import shapes
from jhawkes._util._tracing import batch_max

_STEPS_TO_FORGET = 256  # about; a slower recursion takes more rounds


def running_sums(start: Array, terms: Float[Array, " n"]) -> tuple[Array, Float[Array, " n"]]:
    """The last, and all, of terms that are not negative. They never fall, even by rounding."""
    if shapes().saves_steps:
        sums = lax.cummax(start + jnp.cumsum(terms))
        return sums[-1], sums
    return lax.scan(lambda total, term: (total + term, total + term), start, terms)


def decayed_sums(factors: Array, terms: Array, reverse: bool = False) -> Array:
    """A[i] = factors[i] · A[i − 1] + terms[i], from 0."""

    def joined(earlier: PyTree, later: PyTree) -> PyTree:
        return earlier[0] * later[0], earlier[1] * later[0] + later[1]

    def step(total: Array, row: PyTree) -> tuple[Array, Array]:
        return (total := total * row[0] + row[1]), total

    if shapes().saves_steps:
        return lax.associative_scan(joined, (factors, terms), reverse)[1]
    return lax.scan(step, jnp.zeros(()), (factors, terms), reverse=reverse)[1]


def forgetful_scan(step: Callable[[Array, Any], Any], start: Array, rows: PyTree) -> PyTree:
    """`lax.scan`, for a recursion that forgets its start.

    Each lane starts from a guess, and then from where the lane before ended, until they all join.
    """
    length = len(jax.tree.leaves(rows)[0])
    lanes = math.gcd(length, 1 << max(length // _STEPS_TO_FORGET, 1).bit_length() - 1)
    if lanes < 8 or not shapes().saves_steps:
        return lax.scan(step, start, rows)
    in_lanes = jax.tree.map(lambda x: x.reshape(lanes, length // lanes, *x.shape[1:]), rows)

    def run(starts: Array) -> PyTree:
        return jax.vmap(lambda own, lane: lax.scan(step, own, lane))(starts, in_lanes)

    def again(carried: tuple[Array, Array]) -> tuple[Array, Array]:
        starts = jnp.concatenate([start[None], run(carried[0])[0][:-1]])
        apart = jnp.abs(starts - carried[0]) > 4 * jnp.finfo(start.dtype).eps * jnp.abs(starts)
        return starts, batch_max(apart.any())

    guess = jnp.broadcast_to(start, (lanes, *start.shape)), jnp.array(True)
    ends, outputs = run(lax.while_loop(lambda carried: carried[1], again, guess)[0])
    return ends[-1], jax.tree.map(lambda x: x.reshape(length, *x.shape[2:]), outputs)
