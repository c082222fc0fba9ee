"""Ratios that are 1 at 0, with derivatives that stay right there."""

import math

import jax
import jax.numpy as jnp
from jax import Array

_SMALL = 0.01


@jax.jit
def exprel(x: Array) -> Array:
    """(eˣ − 1) / x."""
    small = jnp.abs(x) < _SMALL
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = sum(near**n / math.factorial(n + 1) for n in range(7))
    return jnp.where(small, series, jnp.expm1(far) / far)


@jax.jit
def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    small = jnp.abs(x) < _SMALL
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = sum((-near) ** n / (n + 1) for n in range(8))
    return jnp.where(small, series, jnp.log1p(far) / far)
