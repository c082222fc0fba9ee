"""The uncertainty of a fit with per-path parameters, in time and memory linear in the paths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._types import Plain
from jhawkes.estimation._hessian import Hessian, pseudo_inverse
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._uncertainty import FitStatistics, Uncertainty, uncertainty
from jhawkes.estimation.solvers._base import Optimum
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import has_ratios_per_path


@jit_with(static_argnums=(2, 3, 4))
def uncertainty_per_path(
    optimum: Optimum, statistics: FitStatistics, penalised: bool, stationary: bool, hidden: bool
) -> Uncertainty:
    """Its covariance is `[paths, entries, entries]`: that of each path's entries with the shared.

    To one path, all others are information on the shared entries alone, which is what remains of
    theirs once their own entries are estimated too.
    """
    coordinates: Any = statistics.coordinates
    layout, model, blocks = coordinates.layout, coordinates.start, optimum.hessian.blocks
    places, own = layout.by_path, Layout(model.of_path(0)).named(model._per_path)

    def remaining(hessian: Array, estimated: Array) -> Array:
        return hessian - hessian @ pseudo_inverse(Hessian.of(hessian), estimated)[0](hessian)

    def of_path(fixed: Vector, point: Vector, gradient: Vector, hessian: Array) -> Uncertainty:
        here = optimum._replace(point=point, gradient=gradient, hessian=Hessian.of(hessian))
        its = FitStatistics(coordinates.of_path(fixed), statistics.gain, None)
        return uncertainty(here, its, penalised, stationary, hidden)

    moving = coordinates.free & (optimum.point > coordinates.lower)
    rests, gradients = jax.vmap(remaining)(blocks, moving[places] & own), optimum.gradient[places]
    whole = rests.sum(axis=0)
    if statistics.pooled is not None:  # whose first entry is the variance of the baselines
        pooled = statistics.pooled[1]
        whole = remaining(pooled.hessian.dense(), np.append(True, own) & (pooled.point > 0))[1:, 1:]
        gradients = jnp.where(own, gradients, pooled.gradient[1:])
    blocks += jnp.where(own[:, None] | own, 0, whole - rests)
    each = jax.vmap(of_path)(coordinates.fixed[places], optimum.point[places], gradients, blocks)

    def joined(flags: Array) -> Array:
        # A shared entry is in doubt only if it is so beside every path.
        flags = jnp.where(own, flags, flags.all(axis=0))
        return jnp.zeros(layout.size, bool).at[layout.by_path].set(flags)

    ratio, error = each.ratio, each.ratio_stderr
    return each._replace(
        on_boundary=joined(each.on_boundary),
        unidentified=joined(each.unidentified),
        rise=jnp.full((layout.size, 2), jnp.nan).at[layout.by_path].set(each.rise),
        like_poisson=each.like_poisson.all(),
        at_the_barrier=each.at_the_barrier.any(),
        ratio=ratio if has_ratios_per_path(model) else ratio[0],
        ratio_stderr=error if has_ratios_per_path(model) else jnp.nanmax(error),
    )


@jit_with(QUICK_TO_COMPILE)
def variances(model: Process, of_paths: Plain) -> Plain:
    """Of all entries, from the covariance of each path's."""
    layout = Layout(model)
    diagonals = jnp.diagonal(of_paths, axis1=-2, axis2=-1)
    known = jnp.where(jnp.isnan(diagonals), -1, diagonals)
    found = jnp.full((*diagonals.shape[:-2], layout.size), -1.0).at[..., layout.by_path].max(known)
    return jnp.where(found < 0, jnp.nan, found)


def whole_covariance(layout: Layout, of_paths: np.ndarray) -> np.ndarray:
    """Two paths' own entries covary only through the shared ones."""
    places, known = layout.by_path, np.nan_to_num(of_paths)
    shared = ~Layout(layout.model.of_path(0)).named(layout.model._per_path)
    with_shared = np.zeros((layout.size, shared.sum()))
    order = np.argsort(np.isfinite(of_paths[:, shared][:, :, shared]).sum(axis=(1, 2)))
    with_shared[places[order]] = known[order][:, :, shared]
    corner = with_shared[places[0, shared]]
    scale = np.sqrt(np.where(np.diag(corner) > 0, np.diag(corner), 1))
    leaning = with_shared / scale
    whole = leaning @ np.linalg.pinv(corner / scale / scale[:, None], hermitian=True) @ leaning.T
    own = places[:, ~shared]
    whole[own[:, :, None], own[:, None]] = known[:, ~shared][:, :, ~shared]
    trusted = np.isfinite(variances(layout.model, of_paths))
    return np.where(trusted[:, None] & trusted, whole, np.nan)
