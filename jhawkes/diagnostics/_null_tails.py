"""Upper tails of the null distributions that JAX does not have."""

import jax.numpy as jnp
import numpy as np
from jax import Array

# The approximation of Marsaglia and Marsaglia (2004), from the highest power down.
_ANDERSON_BELOW_2 = (0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012)
_ANDERSON_ABOVE_2 = (-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776)


def kolmogorov(x: Array) -> Array:
    """The chance that a Brownian bridge strays further than `x`."""
    k, x = np.arange(1, 7), jnp.maximum(x, 0.01)
    far = 2 * ((-1.0) ** (k - 1) * jnp.exp(-2 * (k * x[..., None]) ** 2)).sum(axis=-1)
    near = jnp.exp(-(((2 * k - 1) * np.pi / x[..., None]) ** 2) / 8).sum(axis=-1)
    return jnp.where(x < 1, 1 - np.sqrt(2 * np.pi) / x * near, far)


def kolmogorov_smirnov(distance: Array, n: Array) -> Array:
    """For `n` points: the limit at a corrected argument, within 0.003 from n = 10."""
    scaled = jnp.sqrt(n) * distance
    return kolmogorov(scaled + 1 / (6 * jnp.sqrt(n)) + (scaled - 1) / (4 * n))


def anderson_darling(z: Array) -> Array:
    """The limit, for a fully specified distribution."""
    low = 1 - jnp.exp(-1.2337141 / z) / jnp.sqrt(z) * jnp.polyval(jnp.array(_ANDERSON_BELOW_2), z)
    high = -jnp.expm1(-jnp.exp(jnp.polyval(jnp.array(_ANDERSON_ABOVE_2), z)))
    far = jnp.sqrt(3 / (np.pi * z)) * jnp.exp(-z) * (1 - 7 / (36 * z))
    return jnp.where(z < 2, low, jnp.where(z < 6, high, far))
