"""The mean of a linear process with any kernel, from the renewal equation g = μ + φ ∗ g."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._quadrature import gauss, graded_edges
from jhawkes.models._kernel import Kernel, mass_up_to
from jhawkes.models._spectral import spectral_radius


def expected_in_cells(kernel: Kernel, weight: Array, roots: Array, width: Array) -> Array:
    """The expected events `[cells, types]`, given those that no event in the cells caused.

    Events are taken to be uniform within a cell, so the error falls as `width` squared. `weight`
    is the mean factor on the kernel, by source type.
    """
    cells, n_types = roots.shape
    # An event's children in the m-th cell after its own: differences of the integral's cell means.
    means = jnp.concatenate(
        [
            _cell_mean(kernel, 0.0, width, gauss(6, graded_edges(32, 2.0)))[None],
            jax.vmap(lambda m: _cell_mean(kernel, m, width, gauss(4)))(jnp.arange(1, cells)),
        ]
    ).reshape(cells, *(kernel._type_shape or (1, 1)))
    children = jnp.diff(means, axis=0, prepend=0.0) * weight
    within_cell = jnp.linalg.inv(jnp.eye(n_types) - children[0])

    def step(coming: Array, _: None) -> tuple[Array, Array]:
        now = within_cell @ coming[0]
        return jnp.roll(coming + children @ now, -1, axis=0), now

    expected = lax.scan(step, roots, length=cells)[1]
    explodes = (spectral_radius(children[0]) >= 1) & (roots.sum() > 0)
    return jnp.where(explodes | ~jnp.isfinite(expected), jnp.inf, expected)


def _cell_mean(kernel: Kernel, cell: Array | float, width: Array, rule: tuple) -> Array:
    nodes, weights = rule
    masses = jax.vmap(lambda lag: mass_up_to(kernel, lag))((cell + nodes) * width)
    return jnp.tensordot(weights, masses, 1)
