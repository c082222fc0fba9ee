"""Standard errors from the Hessian or a sandwich, and the entries for which they would mislead."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._hessian import Hessian, pseudo_inverse
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._smoothness import SLOW
from jhawkes.estimation.solvers._base import Optimum
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._traits import may_grow

_WIDEST_LOG_ERROR = 2.0  # a 95% interval then spans a factor of 2,500
_LEAST_SQUARED_Z = 4.0
_AT_THE_BARRIER = 0.9985


class Uncertainty(NamedTuple):
    covariance: Array  # in natural units: 0 for what is fixed, NaN for what cannot be trusted
    on_boundary: Array
    unidentified: Array
    like_poisson: Array
    at_the_barrier: Array  # whether stationary=True keeps the branching ratio from rising
    ratio: Array
    ratio_stderr: Array
    # For an entry at 0, the loss's slope and curvature there in natural units. NaN for the others.
    rise: Array


class FitStatistics(NamedTuple):
    """What the errors need beside the optimum."""

    coordinates: Coordinates
    gain: Array  # over a Poisson process
    score_covariance: Array | None  # None for a likelihood
    pooled: tuple[Any, Optimum] | None = None  # the model with per-path baselines integrated out


@jit_with(QUICK_TO_COMPILE, static_argnums=(2, 3, 4))
def uncertainty(
    optimum: Optimum, statistics: FitStatistics, penalised: bool, stationary: bool, hidden: bool
) -> Uncertainty:
    """Without a Hessian there are no errors, and the covariance is empty."""
    coordinates, model = statistics.coordinates, statistics.coordinates.start
    point, free, layout = optimum.point, coordinates.free, coordinates.layout

    def branching_ratio(point: Array) -> Array:
        if model._without_branching:
            return jnp.array(jnp.nan)
        return spectral_radius(coordinates.model(point)._branching_matrix())

    ratio, slope = jax.value_and_grad(branching_ratio)(point)
    hessian, at_bound = optimum.hessian, free & (point <= coordinates.lower)
    if hessian is None:
        no, unknown, none = jnp.array(False), jnp.array(jnp.nan, float), jnp.zeros((0, 0))
        return Uncertainty(none, at_bound, no & free, no, no, ratio, unknown, jnp.zeros((0, 2)))
    curvature = hessian.diagonal()
    # No slope and no curvature: the data say nothing, as of the children of an empty type.
    unseen = free & (curvature == 0) & (optimum.gradient == 0)
    times_inverse, flat = pseudo_inverse(hessian, free & ~at_bound & ~unseen)
    covariance = inverse = times_inverse(jnp.eye(layout.size))
    if statistics.score_covariance is not None:
        covariance = covariance @ statistics.score_covariance @ covariance
    variance = jnp.diag(covariance)

    like_poisson = _like_poisson(coordinates, point, statistics.gain) & (not penalised)
    of_marks = layout.of_part(model._marks) & ~layout.of_side
    vague = flat | unseen | (coordinates.logarithmic & (variance > _WIDEST_LOG_ERROR**2))
    vague |= (
        like_poisson & (layout.of_kernel | of_marks | layout.of_part(model._spread)) & ~at_bound
    )
    squared_z = jnp.where(at_bound | flat | unseen, 0, point**2 / variance)
    fixed_z = jnp.where(coordinates.values(point) == 0, 0, jnp.inf)
    squared_z = coordinates.followed(jnp.where(free, squared_z, fixed_z))
    for term in () if model._kernel is None else model._kernel._summands:
        vague = _with_dependants(layout, term, free, vague, squared_z)
    if model._kernel is not None:  # the ratio would then count children that nobody could have seen
        window, shape = coordinates.totals.mean_duration, layout.of_kernel & ~layout.amplitudes
        longest = window * (1 if model._baseline._trend is None else SLOW)
        slow = coordinates.model(point)._kernel._time_scale(window) > longest  # type: ignore[union-attr]
        vague |= slow & (free & shape).any() & layout.of_kernel & ~at_bound
    if hidden:  # as when shocks are so small and frequent that they pass for the baseline
        weak = jnp.where(coordinates.logarithmic, variance > 1, squared_z < _LEAST_SQUARED_Z / 2)
        weak &= ~at_bound | (model.n_types == 1 and layout.of_the_hidden.sum() <= 4)
        vague |= layout.of_the_hidden & (free & layout.of_the_hidden & (weak | vague)).any()
    vague &= free & ~layout.of_curves
    on_boundary = at_bound & ~unseen
    unidentified = vague & ~on_boundary & optimum.converged
    if penalised:  # the amplitudes' zeros are its purpose
        on_boundary &= ~layout.amplitudes

    times_jacobian = jax.vmap(jax.linearize(coordinates.values, point)[1])
    trusted = ~free | (optimum.converged & ~vague & ~on_boundary & (not penalised))
    trusted, on_boundary, unidentified = map(
        coordinates.followed, (trusted, on_boundary, unidentified)
    )
    natural = times_jacobian(times_jacobian(covariance).T)

    unit = coordinates.values(jnp.where(at_bound, 1, point))
    eased = curvature - _easing(hessian, inverse)
    rise = jnp.stack([optimum.gradient / unit, jnp.maximum(eased, 0) / unit**2], axis=-1)
    has_rise = on_boundary & optimum.converged & (not penalised)

    ratio_variance = slope @ covariance @ slope
    leans_on = free & (jnp.abs(slope) > 1e-6)
    ratio_trusted = ~on_boundary.any() | (ratio_variance > 0)
    ratio_trusted &= (
        optimum.converged & ((ratio < 1) | may_grow(model)) & ~(leans_on & unidentified).any()
    )
    at_the_barrier = stationary & (ratio > _AT_THE_BARRIER) & optimum.converged
    ratio_trusted &= ~at_the_barrier & (not penalised)
    return Uncertainty(
        at_the_barrier=at_the_barrier,
        covariance=jnp.where(trusted[:, None] & trusted, natural, jnp.nan),
        on_boundary=on_boundary & optimum.converged,
        unidentified=unidentified,
        like_poisson=like_poisson & optimum.converged,
        ratio=ratio,
        ratio_stderr=jnp.where(ratio_trusted, jnp.sqrt(ratio_variance), jnp.nan),
        rise=jnp.where(has_rise[:, None], coordinates.followed(rise), jnp.nan),
    )


def _easing(hessian: Hessian, inverse: Array) -> Array:
    """An entry that leaves 0 takes those of its target along, which lowers the loss's curvature."""
    places, shared = hessian.places, hessian.shared[:, None] & hessian.shared
    blocks = jnp.where(shared, hessian.blocks.sum(axis=0), hessian.blocks)
    inverses = inverse[places[:, :, None], places[:, None]]
    return jnp.zeros(len(inverse)).at[places].max((blocks @ inverses * blocks).sum(axis=-1))


def _like_poisson(coordinates: Coordinates, point: Array, gain: Array) -> Array:
    """Whether the fit gains no more over a Poisson process than a search of the kernel's shape
    finds in noise. The Hessian at such a chance peak looks as confident as at a real one."""
    layout, free = coordinates.layout, coordinates.free
    if not layout.model._baseline._is_constant:
        return jnp.array(False)
    amplitudes = layout.amplitudes
    nested = (
        coordinates.followed(free) | (amplitudes & (coordinates.values(point) == 0))
    ) | ~layout.bounded
    searched = (free & layout.of_kernel & ~amplitudes).any()
    # In noise half of k amplitudes sit at 0, and twice the gain has mean k/2 and variance 5k/4.
    # The 6 allows for the search: about 1 Poisson path in 100 gets past it.
    k = (free & amplitudes).sum()
    return nested.all() & searched & (2 * gain < k / 2 + 3 * jnp.sqrt(1.25 * k) + 6)


def _with_dependants(
    layout: Layout, kernel: Kernel, free: Array, vague: Array, squared_z: Array
) -> Array:
    """A kernel's shape is unknown if its amplitudes might be 0, and then so are they."""
    of_kernel = [entry for entry in layout.entries if entry.belongs_to(kernel)]
    amplitudes = [entry for entry in of_kernel if entry.constraint == "amplitude"]
    if len(amplitudes) != 1 or not kernel._has_type_axes:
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
