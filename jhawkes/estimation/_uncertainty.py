"""Standard errors from the Hessian or a sandwich, and the entries for which they would mislead."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._xla import QUICK_TO_COMPILE, jit_with
from jhawkes.estimation._arrow import Arrow
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._restraints import HELD_ABOVE
from jhawkes.estimation.solvers._newton import Optimum
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.baselines._base import Constant
from jhawkes.models.processes._base import Process

_WIDEST_LOG_ERROR = 2.0  # a 95% interval then spans a factor of 2,500
_LEAST_SQUARED_Z = 4.0


class Uncertainty(NamedTuple):
    covariance: Array  # in natural units: 0 for what is fixed, NaN for what cannot be trusted
    on_boundary: Array
    unidentified: Array
    like_poisson: Array
    held: Array  # whether stationary=True keeps the branching ratio from rising
    ratio: Array
    ratio_stderr: Array


class Evidence(NamedTuple):
    """What the errors need beside the optimum."""

    totals: Totals
    gain: Array  # over a Poisson process
    score_covariance: Array | None  # None for a likelihood


@jit_with(QUICK_TO_COMPILE, static_argnums=(4, 5))
def uncertainty(
    model: Process,
    fixed: Array,
    optimum: Optimum,
    evidence: Evidence,
    penalised: bool,
    stationary: bool,
) -> Uncertainty:
    """Compiled apart from the fit, since it does not depend on the number of events."""
    coordinates = Coordinates(model, evidence.totals, fixed)
    point, free, layout = optimum.point, coordinates.free, coordinates.layout
    curvature = jnp.diag(optimum.hessian)
    at_bound = free & (point <= coordinates.lower)
    # No slope and no curvature: the data say nothing, as of the children of an empty type.
    unseen = free & (curvature == 0) & (optimum.gradient == 0)
    separate = evidence.score_covariance is None and not stationary
    owners = layout.owners if separate else np.full(layout.size, -1)
    covariance, flat = _inverse(optimum.hessian, free & ~at_bound & ~unseen, owners)
    if evidence.score_covariance is not None:
        covariance = covariance @ evidence.score_covariance @ covariance
    variance = jnp.diag(covariance)

    like_poisson = _like_poisson(coordinates, point, evidence.gain) & (not penalised)
    of_marks = layout.each([entry.name == "marks.sensitivity" for entry in layout.entries])
    vague = flat | unseen | (coordinates.logarithmic & (variance > _WIDEST_LOG_ERROR**2))
    vague |= like_poisson & (layout.of_kernel | of_marks) & ~at_bound
    squared_z = jnp.where(at_bound | flat | unseen, 0, point**2 / variance)
    fixed_z = jnp.where(coordinates.values(point) == 0, 0, jnp.inf)
    vague = free & _with_dependants(layout, free, vague, jnp.where(free, squared_z, fixed_z))
    on_boundary = at_bound & ~unseen
    unidentified = vague & ~on_boundary & optimum.converged
    if penalised:  # the amplitudes' zeros are its purpose
        on_boundary &= ~layout.amplitudes

    times_jacobian = jax.vmap(jax.linearize(coordinates.values, point)[1])
    trusted = ~free | (optimum.converged & ~vague & ~on_boundary & (not penalised))
    natural = times_jacobian(times_jacobian(covariance).T)

    def branching_ratio(point: Array) -> Array:
        if model._without_branching:
            return jnp.array(jnp.nan)
        return spectral_radius(coordinates.model(point)._branching_matrix())

    ratio, slope = jax.value_and_grad(branching_ratio)(point)
    ratio_variance = slope @ covariance @ slope
    leans_on = free & (jnp.abs(slope) > 1e-6)
    ratio_trusted = ~on_boundary.any() | (ratio_variance > 0)
    ratio_trusted &= optimum.converged & (ratio < 1) & ~(leans_on & unidentified).any()
    held = stationary & (ratio > HELD_ABOVE) & optimum.converged
    ratio_trusted &= ~held & (not penalised)
    return Uncertainty(
        held=held,
        covariance=jnp.where(trusted[:, None] & trusted, natural, jnp.nan),
        on_boundary=on_boundary & optimum.converged,
        unidentified=unidentified,
        like_poisson=like_poisson & optimum.converged,
        ratio=ratio,
        ratio_stderr=jnp.where(ratio_trusted, jnp.sqrt(ratio_variance), jnp.nan),
    )


def _inverse(hessian: Array, kept: Array, owners: np.ndarray) -> tuple[Array, Array]:
    """The pseudo-inverse over the kept entries, and which of them lie along a flat direction."""

    def reciprocal(eigenvalues: Array) -> Array:
        return jnp.where(eigenvalues > jnp.finfo(hessian.dtype).eps ** 0.6, 1 / eigenvalues, 0)

    scale = jnp.where(kept, lax.rsqrt(jnp.abs(jnp.diag(hessian)) + 1e-30), 0)
    scaled = scale[:, None] * jnp.where(kept[:, None] & kept, hessian, 0) * scale
    arrow = Arrow(scaled + jnp.diag(~kept), owners, reciprocal)
    return scale[:, None] * arrow.solve(jnp.diag(scale)), kept & (arrow.null_share() > 1e-4)


def _like_poisson(coordinates: Coordinates, point: Array, gain: Array) -> Array:
    """Whether the fit gains no more over a Poisson process than a search of the kernel's shape
    finds in noise. The Hessian at such a chance peak looks as confident as at a real one."""
    layout, free = coordinates.layout, coordinates.free
    if not isinstance(layout.model._baseline, Constant):
        return jnp.array(False)
    amplitudes = layout.amplitudes
    nested = (free | (amplitudes & (coordinates.values(point) == 0))) | ~layout.bounded
    searched = (free & layout.of_kernel & ~amplitudes).any()
    # In noise half of k amplitudes sit at 0, and twice the gain has mean k/2 and variance 5k/4.
    # The 6 allows for the search: about 1 Poisson path in 100 gets past it.
    k = (free & amplitudes).sum()
    return nested.all() & searched & (2 * gain < k / 2 + 3 * jnp.sqrt(1.25 * k) + 6)


def _with_dependants(layout: Layout, free: Array, vague: Array, squared_z: Array) -> Array:
    """A kernel's shape is unknown if its amplitudes might be 0, and then so are they."""
    of_kernel = [entry for entry in layout.entries if entry.name.startswith("kernel.")]
    amplitudes = [entry for entry in of_kernel if entry.constraint == "amplitude"]
    if len(amplitudes) != 1:
        return vague
    amplitude = layout.indices[amplitudes[0].name]
    for entry in of_kernel:
        if entry is amplitudes[0] or entry.axes != amplitudes[0].axes:
            continue
        shape = np.broadcast_to(layout.indices[entry.name], amplitude.shape).ravel()
        support = jnp.zeros(layout.size).at[shape].add(squared_z[amplitude.ravel()])[shape]
        unknown = free[shape] & (vague[shape] | (support < _LEAST_SQUARED_Z))
        vague = vague.at[shape].set(unknown).at[amplitude.ravel()].max(unknown)
    return vague
