"""Logarithms that vectorise. Up to jax 0.10 the float64 ones call libm, at 3 times the cost."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS, _BIAS = 52, 1023


@jax.custom_jvp
def log(x: Array) -> Array:
    return _log(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    return _log(1 + x, x) if x.dtype == jnp.float64 else jnp.log1p(x)


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.jit
def _log(x: Array, less_one: Array) -> Array:
    """With x = m·2ᵉ and m within √2 of 1, log m = 2 atanh((m − 1) / (m + 1)), as a series."""
    exponent, mantissa = _near_one(x)
    excess = jnp.where(exponent == 0, less_one, mantissa - 1)
    ratio = excess / (2 + excess)
    series = _atanh_series(ratio)
    value = exponent.astype(jnp.int32) * math.log(2) + ratio * series
    outside = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, outside)


def _near_one(x: Array) -> tuple[Array, Array]:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    return exponent, lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)


def _atanh_series(ratio: Array) -> Array:
    """2 atanh(ratio) / ratio."""
    series = jnp.zeros_like(ratio)
    for odd in range(21, 0, -2):
        series = series * ratio**2 + 2 / odd
    return series


@jax.custom_jvp
@jax.jit
def shared_log(x: Array) -> Array:
    """The log of a positive, finite number that many results are computed from.

    XLA would repeat the series of `log` for each of them. It does not repeat a division, so this
    ends in one.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    exponent, mantissa = _near_one(x)
    series = _atanh_series((mantissa - 1) / (mantissa + 1))
    whole = exponent.astype(jnp.int32) * math.log(2)
    return (whole * (mantissa + 1) + (mantissa - 1) * series) / (mantissa + 1)


shared_log.defjvps(lambda tangent, _, x: tangent * x**-1)
