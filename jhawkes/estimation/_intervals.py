"""Confidence intervals from a fit's curvature, without fitting again."""

import functools
import statistics
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import check_level
from jhawkes._util._tracing import is_traced, plain, under_transformation
from jhawkes._util._types import Plain, Scalar
from jhawkes.estimation._constraints import Leaders
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._normal import Estimated
from jhawkes.estimation._values import FitValues
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import has_ratios_per_path

_TINY = 1e-37
_STEPS = 16


def intervals_of(fit: FitValues, level: float) -> dict[str, tuple[Plain, Plain]]:
    check_level(level)
    xp, layout, errors = fit._xp, fit._layout, fit._estimate.uncertainty
    z, params, stderr = statistics.NormalDist().inv_cdf((1 + level) / 2), fit.params, fit.stderr
    vague = plain(errors.unidentified) & fit._has_errors
    highest = xp.full(vague.shape, np.nan)
    if fit._has_errors:  # an amplitude at 0 could be anything, if the kernel's shape could
        any_shape = (vague & layout.of_kernel).any(axis=-1, keepdims=True) & layout.amplitudes
        highest = _above_zero(xp, plain(errors.rise), z)
        highest = xp.where(vague | (any_shape & plain(errors.on_boundary)), np.inf, highest)
    intervals = {}
    for entry, (name, index) in zip(layout.entries, layout.indices.items(), strict=True):
        kind = (
            "nonnegative"
            if layout.bounded[index].all()
            else entry.constraint.replace("amplitude", "real")
        )
        low, high = leaning(xp, kind, params[name], z * stderr[name])
        lowest = -np.inf if kind == "real" else 0.0
        usual = xp.isnan(highest[..., index])
        intervals[name] = (
            xp.where(usual, low, lowest),
            xp.where(usual, high, highest[..., index]),
        )
    if fit._rivals is not None and (is_traced(fit) or not fit.confounded):
        intervals["branching_ratio"] = fit._rivals.interval(z)
    elif (name := "branching_ratio") in params:
        intervals[name] = _ratio_interval(fit, params[name], stderr[name], highest, z)
    return {name: (plain(low), plain(high)) for name, (low, high) in intervals.items()}


def _ratio_interval(fit: FitValues, ratio: Plain, error: Plain, highest: Plain, z: float) -> Any:
    xp, model = jnp if under_transformation(fit) else np, fit._estimate.model
    low, high = _in_the_root(xp, ratio, z * error)
    if model._kernel is None or not fit._has_errors:
        return low, high
    at_the_barrier = plain(fit._estimate.uncertainty.at_the_barrier)
    given = xp.asarray(fit.converged) & ~xp.logical_or(fit.confounded, at_the_barrier)
    one_sided = fit._with_ratio_axes(given) & xp.isnan(error)
    low, high = xp.where(one_sided, 0.0, low), xp.where(one_sided, np.inf, high)
    if has_ratios_per_path(model):
        return low, high
    one_sided &= ~xp.asarray(fit.unidentified)
    curved = xp.greater(error, 0) & _ratio_may_be_infinite(model)
    if xp is np and not np.any(curved | one_sided):
        return low, high
    highest = xp.where(fit._layout.amplitudes, highest, np.nan)
    highest = highest[..., fit._layout.by_path[0]] if model._per_path else highest
    form = fit._settings.leaders, len(fit._batch_shape)
    ends = xp.asarray(_ends_of_ratio(*form, fit._estimated(0), highest, z))
    at_zero = xp.where(ends[..., 2] > 0, ends[..., 2], np.inf)
    high = xp.where(curved, ends[..., 1], xp.where(one_sided & (ratio == 0), at_zero, high))
    return xp.where(curved | one_sided, ends[..., 0], low), high


def leaning(xp: Any, constraint: str, value: Plain, margin: Plain) -> tuple[Plain, Plain]:
    if constraint == "positive":
        return value * xp.exp(-margin / value), value * xp.exp(margin / value)
    return (
        (value - margin, value + margin)
        if constraint == "real"
        else _in_the_root(xp, value, margin)
    )


def _in_the_root(xp: Any, value: Plain, margin: Plain) -> tuple[Plain, Plain]:
    """Close to 0 the root's error has no bound, so the lean stops at a quarter. There the lower
    end does without it, since an amplitude's error does not vanish with the amplitude."""
    lean = margin**2 / (4 * xp.maximum(value, margin) + _TINY)
    clear_of_zero = xp.clip(value / (margin + _TINY) - 1, 0, 1)
    return xp.maximum(value + clear_of_zero * lean - margin, 0), value + lean + margin


def _above_zero(xp: Any, rise: Plain, z: float) -> Plain:
    """How far an entry at 0 can go before the loss has risen by z² / 2."""
    slope, curvature = xp.maximum(rise[..., 0], 0), rise[..., 1]
    divisor = slope + xp.sqrt(slope**2 + curvature * z**2)
    return xp.where(divisor == 0, np.inf, z**2 / xp.where(divisor == 0, 1, divisor))


def _ratio_may_be_infinite(model: Process) -> bool:
    """Through a kernel's tail or the marks'. It is then far from linear in the parameters."""
    kernel, marks = model._kernel, model._marks
    light = kernel is None or kernel._mixture_is_exact or kernel._ends
    return not light or (marks is not None and not marks._resamples)


@jit_with(QUICK_TO_COMPILE, static_argnums=(0, 1))
def _ends_of_ratio(
    leaders: Leaders | None, rank: int, estimated: Estimated, highest: Vector, z: Scalar
) -> Array:
    """`[*batch, 3]`: the least and the greatest ratio within z standard errors, which is the
    profile interval of the quadratic loss; and the ratio with those at 0 at their `highest`."""
    function = functools.partial(_ends_of_one, leaders, z)
    for _ in range(rank):
        function = jax.vmap(function)  # type: ignore[assignment]
    return function(estimated, highest)


def _ends_of_one(
    leaders: Leaders | None, z: Scalar, estimated: Estimated, highest: Vector
) -> Array:
    coordinates, centre, covariance = estimated.normal(leaders)
    layout = Layout(estimated.model)

    def ratio_at(point: Vector) -> Scalar:
        model = coordinates.model(jnp.maximum(point, coordinates.lower))
        return spectral_radius(model._branching_matrix())

    def unit(direction: Vector) -> Vector:
        direction = jnp.where(jnp.isfinite(direction), direction, 0)
        return direction * lax.rsqrt(direction @ covariance @ direction + _TINY)

    def step(direction: Vector, side: Scalar) -> tuple[Vector, Scalar]:
        ratio, slope = jax.value_and_grad(ratio_at)(centre + z * covariance @ direction)
        return unit(direction + unit(side * slope)), ratio

    # The extremes of each shape come first, since the ratio has no slope where it is infinite.
    axes = np.eye(layout.size)[~layout.linear]
    probes = jax.vmap(unit)(jnp.vstack([axes, -axes, np.zeros(layout.size)]))
    probed = jax.vmap(ratio_at)(centre + z * probes @ covariance)

    def extreme(side: Scalar) -> Scalar:
        ratios = lax.scan(step, probes[jnp.nanargmax(side * probed)], jnp.full(_STEPS, side))[1]
        return side * jnp.nanmax(side * ratios)

    raised = layout.rebuilt(jnp.where(jnp.isnan(highest), layout.vector(estimated.model), highest))
    return jnp.append(
        jax.vmap(extreme)(jnp.array([-1.0, 1.0])), spectral_radius(raised._branching_matrix())
    )
