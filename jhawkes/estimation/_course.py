"""A fit's branching ratio, or its baseline, over time, with a band."""

import functools
import statistics
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError, check_level
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._layout import Layout, Matrix, Vector
from jhawkes.estimation._values import FitValues
from jhawkes.events._capacity import padded_size
from jhawkes.events._local import LocalTime
from jhawkes.events._rows import check_finite
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process


def ratio_at(fit: FitValues, t: Numbers, level: float) -> tuple[Plain, Plain, Plain]:
    if fit.model._per_path or fit.model._without_branching:
        raise InputError("fit: it has no one branching ratio. See fit.params.")
    if fit.model._change is not None:
        return course(fit, _ratio, t, level)
    ends = intervals_of(fit, level)["branching_ratio"]
    zeros = 0 * fit.events._read_time("t", t)
    outer = jnp.add.outer if is_traced(fit, zeros) else np.add.outer
    estimate, low, high = (plain(outer(x, zeros)) for x in (fit.params["branching_ratio"], *ends))
    return estimate, low, high


def course(fit: FitValues, quantity: Any, t: Numbers, level: float) -> tuple[Plain, Plain, Plain]:
    """The band is symmetric in the log, and holds at each time on its own."""
    check_level(level)
    t, local = fit.events._read_time("t", t), fit.events._data.local
    grid, xp = t.ravel(), jnp if is_traced(fit, t) else np
    if not is_traced(t):
        check_finite("t", grid)
        grid = np.resize(grid, padded_size(t.size))
    rank, z = len(fit._batch_shape), statistics.NormalDist().inv_cdf((1 + level) / 2)
    if local is not None and local.shift.ndim > rank:  # the times are then the first path's
        local = jax.tree.map(lambda leaf: leaf[..., 0], local)
    found = _with_errors(quantity, rank, fit._estimate.model, fit.covariance, local, grid)
    value, error = (xp.asarray(x)[..., : t.size].reshape(x.shape[:-1] + t.shape) for x in found)
    return plain(value), plain(value * xp.exp(-z * error)), plain(value * xp.exp(z * error))


def _ratio(model: Process, t: Array) -> Array:
    assert model._change is not None
    return spectral_radius(model._branching_matrix()) * model._change(t)


def baseline(model: Process, t: Array) -> Array:
    """Of all types together."""
    rates = model._baseline._rates(t).reshape(len(t), -1) * getattr(model, "_shares", 1)
    return rates.sum(axis=1)


@jit_with(QUICK_TO_COMPILE, static_argnums=(0, 1))
def _with_errors(
    quantity: Any, rank: int, model: Process, covariance: Matrix, local: LocalTime | None, t: Array
) -> tuple[Array, Array]:
    """The values, and the errors of their logs. An entry at 0 is taken as known."""
    if rank:
        of_one = functools.partial(_with_errors, quantity, rank - 1)
        return jax.vmap(of_one, (0, 0, 0, None))(model, covariance, local, t)
    layout = Layout(model)

    def at(values: Vector) -> Array:
        return quantity(on_clock(layout.rebuilt(values), local), t)

    values = layout.vector(model)
    slopes = jax.jacfwd(at)(values) / at(values)[:, None]
    unknown = jnp.isnan(jnp.diag(covariance)) & (values != 0) & (jnp.abs(slopes * values) > 1e-6)
    variances = (slopes @ jnp.nan_to_num(covariance) * slopes).sum(axis=1)
    return at(values), jnp.where(unknown.any(axis=1), jnp.nan, jnp.sqrt(variances))
