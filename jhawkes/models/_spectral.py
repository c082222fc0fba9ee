"""The spectral radius of a branching matrix."""

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._jit import jit_with

_SQUARINGS = 60


@jit_with()
def spectral_radius(matrix: Array) -> Array:
    """Gelfand's limit ‖Aⁿ‖^(1/n), by repeated squaring.

    Unlike `eigvals` this runs on every backend, and has a finite derivative where eigenvalues
    repeat, as they do for independent types.
    """
    if matrix.shape == (1, 1):
        return matrix[0, 0]
    infinite = jnp.isinf(matrix)

    def square(power: Array, _: None) -> tuple[Array, Array]:
        norm = power.sum()
        power = power / jnp.where(norm > 0, norm, 1)
        return power @ power, norm

    norms = lax.scan(square, jnp.where(infinite, 0, jnp.abs(matrix)), length=_SQUARINGS)[1]
    exponents = 0.5 ** jnp.arange(_SQUARINGS)
    radius = jnp.exp((exponents * jnp.log(jnp.where(norms > 0, norms, 1))).sum())
    return jnp.where(infinite.any(), jnp.inf, jnp.where(norms[-1] == 0, 0, radius))
