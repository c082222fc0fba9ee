"""Draws of a fit's parameters from their error, for its forecasts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._types import Scalar
from jhawkes.estimation._constraints import Leaders
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._layout import Matrix, Vector
from jhawkes.estimation._normal import Estimated
from jhawkes.models._parameters import leaves
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import has_valid_parameters

_MORE_GROWTH = 3.0  # in the log of the rate, over the whole time ahead
_LAGS = np.append(0, np.geomspace(1e-6, 1, 32))  # as shares of that time
_GROWTHS = np.linspace(0, 21, 85)


@jit_with(QUICK_TO_COMPILE, static_argnums=(0, 1))
def parameter_draws(
    leaders: Leaders | None, draws: int, key: Array, estimated: Estimated, ahead: Scalar
) -> dict[str, Array]:
    """The draws of each parameter, and of data that have an error, by name.

    Near the critical point some draws lie beyond it. They are kept unless they would grow over 20
    times more than the estimate does, by triggering or by their trend: such a future would say
    nothing, and fill all memory.
    """
    coordinates, centre, covariance = estimated.normal(leaders)
    scales = jnp.sqrt(jnp.diag(covariance))
    divisors = jnp.where(scales > 0, scales, 1)
    # Tied and fixed entries make it singular.
    ridge = jnp.finfo(centre.dtype).eps ** 0.6 * jnp.eye(len(centre))
    root = scales[:, None] * _linalg.cholesky(covariance / divisors / divisors[:, None] + ridge)

    lean, freedom = _in_a_short_window(coordinates, centre, covariance, estimated.window)

    def varying(model: Process) -> dict[str, Array]:
        kept = (e for e in leaves(model) if e.constraint != "data" or e.name == "marks.bend")
        return {entry.name: entry.value for entry in kept}

    discounted = functools.partial(_discounted_ratio, estimated.model, ahead)
    grows = jax.vmap(discounted)(jnp.asarray(_GROWTHS)) >= 1
    growth = _MORE_GROWTH + jnp.where(grows, _GROWTHS, 0).max()
    limit = jnp.maximum(1 - (1 - discounted(growth)) / 10, discounted(growth))
    highest = _log_trend(estimated.model, ahead) + _MORE_GROWTH

    def candidate(key: Array) -> tuple[dict[str, Array], Array]:
        key, tails_key, marks_key = jax.random.split(key, 3)
        student = lax.rsqrt(jax.random.chisquare(tails_key, freedom) / freedom)
        point = centre + lean + student * root @ jax.random.normal(key, centre.shape)
        model = coordinates.model(jnp.maximum(point, coordinates.lower))
        if model._marks is not None:
            model = model._with(marks=model._marks._with_error(marks_key))
        is_sound = has_valid_parameters(model) & (_discounted_ratio(model, ahead, growth) <= limit)
        is_sound &= jnp.all(_log_trend(model, ahead) <= highest)
        return varying(model), is_sound

    drawn, sound = lax.map(candidate, jax.random.split(key, 2 * draws))
    rows = jnp.argsort(~sound, stable=True)[jnp.arange(draws) % jnp.maximum(sound.sum(), 1)]
    return jax.tree.map(
        lambda leaf, own: jnp.where(sound.any(), leaf[rows], own), drawn, varying(estimated.model)
    )


def _in_a_short_window(
    coordinates: Coordinates, centre: Vector, covariance: Matrix, window: Scalar
) -> tuple[Vector, Scalar]:
    """The bias to take off, and the degrees of freedom of the error.

    A window holds few independent stretches if the ratio is within a few errors of 1. As in an
    autoregression, 1 − ratio is then too high by about twice its squared relative error, and that
    error is itself uncertain.
    """

    def ratio_at(point: Vector) -> Scalar:
        model = coordinates.model(point)
        if model._kernel is None or model._without_branching or model._is_cascade:
            return jnp.zeros(())
        return spectral_radius(model._children_within(window))

    ratio, slope = jax.tree.map(jnp.nan_to_num, jax.value_and_grad(ratio_at)(centre))
    error, room = jnp.sqrt(slope @ covariance @ slope) + 1e-9, jnp.maximum(1 - ratio, 0)
    return 2 * covariance @ slope / (room + error), 3 + jnp.minimum(room / error, 100) ** 2


def _log_trend(model: Process, ahead: Scalar) -> Array:
    trend = model._baseline._trend
    return jnp.zeros(()) if trend is None else jnp.log(trend(trend.end + ahead * _LAGS))


def _discounted_ratio(model: Process, ahead: Scalar, growth: Scalar) -> Scalar:
    """With later children discounted at a rate of growth. If it is above 1, the process grows
    faster than that."""
    if model._kernel is None or model._without_branching:
        return jnp.zeros(())
    if (curve := model._change) is not None:
        model = model._on_average(curve.end, curve.end + ahead)
    masses = jax.vmap(lambda lag: model._children_within(lag))(ahead * _LAGS)
    discounts = jnp.exp(-growth * (_LAGS[1:] + _LAGS[:-1]) / 2)
    children = jnp.tensordot(discounts, jnp.diff(masses, axis=0), 1)
    children = jnp.where(jnp.isinf(masses[-1]), jnp.inf, children)
    return spectral_radius(jnp.maximum(children, 0))
