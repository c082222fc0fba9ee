"""Value, gradient and Hessian of a loss whose parameters mostly belong to one target each."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jhawkes._util._types import Scalar
from jhawkes.estimation._layout import Matrix, Vector


class Derivatives(NamedTuple):
    value: Scalar
    gradient: Vector
    hessian: Matrix


def derivatives_of(
    loss: Callable[[Vector], Scalar], owners: np.ndarray, at_once: int
) -> Callable[[Vector], Derivatives]:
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

    def along(point: Vector, direction: Vector) -> tuple[tuple[Scalar, Vector], Vector]:
        """Forward over reverse, which stores nothing for the products."""
        try:
            here, (_, product) = jax.jvp(jax.value_and_grad(loss), (point,), (direction,))
        except NotImplementedError:  # JAX has no second derivative of gammainc, for one
            step = jnp.finfo(point.dtype).eps ** (1 / 3)
            ends = jax.vmap(jax.grad(loss))(point + jnp.array([[step], [-step]]) * direction)
            here, product = jax.value_and_grad(loss)(point), (ends[0] - ends[1]) / (2 * step)
        return here, product

    def derivatives(point: Vector) -> Derivatives:
        group = functools.partial(jax.vmap(along, (None, 0), (None, 0)), point)
        grouped = jnp.asarray(directions, point.dtype).reshape(rounds, width, -1)
        if rounds == 1:
            (value, gradient), products = group(grouped[0])
        else:
            (values, gradients), products = lax.map(group, grouped)
            value, gradient = values[0], gradients[0]
        rows, owner = products.reshape(rounds * width, -1)[colours], jnp.asarray(owners)
        known = (owner[:, None] == owner) | (owner[:, None] < 0)
        return Derivatives(value, gradient, jnp.where(known, rows, jnp.where(owner < 0, rows.T, 0)))

    return derivatives
