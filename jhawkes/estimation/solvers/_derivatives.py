"""Value, gradient and Hessian of a loss whose parameters mostly belong to one target each."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Derivatives = Callable[[Array], tuple[Array, Array, Array]]


def derivatives_of(loss: Callable[[Array], Array], owners: np.ndarray, at_once: int) -> Derivatives:
    """`owners` gives each coordinate's target, or -1; `at_once` limits the directions in memory.

    The likelihood is a sum over targets, so coordinates of different targets do not interact and
    one Hessian-vector product serves a column of each: about D products rather than D².
    """
    shared = owners < 0
    rank_in_target = np.zeros(len(owners), int)
    for owner in np.unique(owners):
        rank_in_target[owners == owner] = np.arange((owners == owner).sum())
    colours = np.where(shared, rank_in_target, shared.sum() + rank_in_target)
    rounds = -(-(colours.max() + 1) // max(at_once, 1))
    width = -(-(colours.max() + 1) // rounds)
    directions = (np.arange(rounds * width)[:, None] == colours).astype(float)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        try:
            (value, gradient), linear = jax.linearize(jax.value_and_grad(loss), point)
            times_hessian = lambda direction: linear(direction)[1]  # noqa: E731
        except NotImplementedError:  # JAX has no second derivative of gammainc, for one
            value, gradient = jax.value_and_grad(loss)(point)
            times_hessian = _by_differences(jax.grad(loss), point)
        grouped = jnp.asarray(directions, point.dtype).reshape(rounds, width, -1)
        products = lax.map(jax.vmap(times_hessian), grouped).reshape(rounds * width, -1)
        rows, owner = products[colours], jnp.asarray(owners)
        known = (owner[:, None] == owner) | (owner[:, None] < 0)
        return value, gradient, jnp.where(known, rows, jnp.where(owner < 0, rows.T, 0))

    return derivatives


def _by_differences(gradient: Callable[[Array], Array], point: Array) -> Callable[[Array], Array]:
    step = jnp.finfo(point.dtype).eps ** (1 / 3)

    def times_hessian(direction: Array) -> Array:
        ends = jax.vmap(gradient)(point + jnp.array([[step], [-step]]) * direction)
        return (ends[0] - ends[1]) / (2 * step)

    return times_hessian
