"""The mean of a linear process with any kernel, from the renewal equation g = μ + φ ∗ g."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._quadrature import gauss, graded_edges
from jhawkes._util._types import Numbers
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import weight_moment
from jhawkes.theory._linear import checked_values, linear, shown

_MOST_CELLS = 100_000  # the time grows as their square


@usual_promotion
def mean_count(model: Process, t: Numbers, *, cells: int = 1024) -> Array:
    """The expected count E N(t) from a start at 0, by the renewal equation.

    It holds for any kernel and baseline, with marks or outside shocks.

    Args:
        model: a linear process.
        t: a time since the start of the process, or an array of such times.
        cells: the number of cells on which the equation is solved. It is solved on half as many
            too, and extrapolated. For the last digits to count, a cell should be shorter than the
            kernel's time scale.

    Returns:
        The expected counts in the shape of `t`, and then an axis for several types.

    Raises:
        InputError: if the model is nonlinear or in space.

    Examples:
        >>> import jhawkes as jh
        >>> print(f"{jh.theory.mean_count(jh.Hawkes(1, jh.Exponential(jump=5, decay=7)), 2.0):.6f}")
        5.772895
    """
    return shown(model, _means(linear(model), checked_values("t", t), _halved(cells))[0], 1)


@usual_promotion
def mean_intensity(model: Process, t: Numbers, *, cells: int = 1024) -> Array:
    """The expected intensity E λ(t), which is the rate at which `mean_count` grows.

    Args:
        model: a linear process.
        t: a time since the start of the process, or an array of such times.
        cells: as for `mean_count`.

    Returns:
        Events per unit of time in the shape of `t`, and then an axis for several types.

    Raises:
        InputError: if the model is nonlinear or in space.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(1, jh.Exponential(jump=5, decay=7))
        >>> print(f"{jh.theory.mean_intensity(model, 2.0):.4f}")
        3.4542
    """
    return shown(model, _means(linear(model), checked_values("t", t), _halved(cells))[1], 1)


def _halved(cells: int) -> int:
    return whole_number("cells", cells, minimum=4, maximum=_MOST_CELLS) // 2


@jit_with(static_argnums=2)
def _means(model: Process, t: Array, coarse: int) -> tuple[Array, Array]:
    kernel, weight, zero = model._kernel, weight_moment(model), jnp.zeros(())

    def on_grid(t: Array, cells: int) -> Array:
        edges = jnp.linspace(0, t, cells + 1)
        counts = jnp.diff(_exogenous.integral(model, zero, edges, zero), axis=0)
        rates = _exogenous.rates(model, t[None], zero)[0]
        if kernel is not None:
            counts = expected_in_cells(kernel, weight, counts, t / cells)
            masses = jax.vmap(lambda edge: jnp.atleast_2d(mass_up_to(kernel, t - edge)))(edges)
            mean_kernel = -jnp.diff(masses, axis=0) * weight * cells / jnp.where(t > 0, t, 1)
            rates += (mean_kernel * counts[:, None]).sum(axis=(0, 2))
        return jnp.stack([counts.sum(axis=0), rates])

    def extrapolated(t: Array) -> Array:
        rough, fine = on_grid(t, coarse), on_grid(t, 2 * coarse)
        return jnp.where(jnp.isfinite(rough), (4 * fine - rough) / 3, fine)

    means = lax.map(extrapolated, t.ravel()).reshape(*t.shape, 2, -1)
    return means[..., 0, :], means[..., 1, :]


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
    within_cell = _linalg.inverse(jnp.eye(n_types) - children[0])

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
