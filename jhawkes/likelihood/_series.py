"""Distributions of a count, as power series that are cut at a degree."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


def toeplitz(series: Float[Array, "degree ..."]) -> Float[Array, "degree degree ..."]:
    """`[i, j]` is `series[j − i]`, so that `other @ toeplitz(series)` is their product.

    It is made without a gather, whose derivative would be a slow scatter.
    """
    size, rest = len(series), series.shape[1:]
    doubled = jnp.concatenate([series, jnp.zeros_like(series)])
    rows = jnp.broadcast_to(doubled, (size, *doubled.shape)).reshape(-1, *rest)
    return rows[: size * (2 * size - 1)].reshape(size, -1, *rest)[:, :size]


def poisson_series(means: Float[Array, " degree"]) -> Float[Array, " degree"]:
    """The chance of each total, from 0, of Poisson numbers of groups of 1, 2, ... (Panjer 1981)."""
    sizes = jnp.arange(1, len(means) + 1)

    def step(latest_first: Array, total: Array) -> tuple[Array, Array]:
        chance = (sizes * means) @ latest_first / total
        return jnp.append(chance, latest_first[:-1]), latest_first[0]

    return lax.scan(step, jnp.zeros_like(means).at[0].set(jnp.exp(-means.sum())), sizes)[1]
