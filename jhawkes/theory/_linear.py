"""What all formulas start from: the model as a linear Hawkes process, checked."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import float_array, unlisted
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.models._agreement import check_kernel_on
from jhawkes.models._parameters import check_values
from jhawkes.models.kernels._evaluation import FOREVER, mass_up_to
from jhawkes.models.processes._augmented import with_shocks_as_a_type
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model, refuse_space
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._traits import constant_rates, weight_moment

_MISSED_SHARE = 1e-4


def linear(model: Process, *, steady: bool = False, stationary: bool = False) -> Process:
    """The model with any shocks as one type more, which `shown` takes off again."""
    check_model(model)
    refuse_space(
        model,
        "no formula allows for the children that leave the region. For the whole plane give "
        "model.temporal, and for the region simulate.",
    )
    if model._kernel is not None:
        check_kernel_on(model._kernel, FOREVER, with_approximations=False)
    if reason := model._without_branching or model._without_formulas:
        raise InputError(f"model: there is no formula for it: {reason}. Simulate it instead.")
    if (steady or stationary) and not model._baseline._is_constant:
        raise InputError(
            "model: this formula needs a constant baseline. For one that varies there are "
            "mean_count and mean_intensity."
        )
    if stationary and not is_traced(ratio := model.branching_ratio) and ratio >= 1:
        raise InputError(
            f"model: it has no stationary state, since its branching ratio is {ratio:.6g}, which "
            "is not below 1. Ask for a transient quantity, such as moments(model, t)."
        )
    return with_shocks_as_a_type(model) if isinstance(model, DynamicContagion) else model


def check_weights(model: Process, order: int) -> None:
    if not is_traced(moment := weight_moment(model, order)) and np.isinf(moment).any():
        assert model._marks is not None
        cause = model._marks._why_infinite(order)
        raise InputError(f"model: moments of order {order} are infinite, since {cause}.")


def checked_values(name: str, values: Numbers, constraint: str = "nonnegative") -> Plain:
    values = float_array(name, unlisted(name, values))
    check_values(name, values, constraint)
    return values


def shown(model: Process, values: Array, type_axes: int) -> Array:
    """Cut the last `type_axes` axes to the model's own types; for one type, drop them."""
    index = slice(model.n_types) if model._type_shape else 0
    return values[(..., *[index] * type_axes)]


def if_stationary(model: Process, values: Numbers) -> Plain:
    """Under a transformation a model with no stationary state cannot be refused. It gives NaN."""
    return jax.tree.map(lambda value: jnp.where(model.branching_ratio < 1, value, jnp.nan), values)


def stationary_rates(model: Process) -> Array:
    amplified = jnp.eye(model.n_types) - model._branching_matrix()
    return _linalg.solve(amplified, constant_rates(model))


@jit_with()
def memory(model: Process) -> Array:
    """A time within which all but 1e-4 of a stationary process's events follow their root."""
    kernel, ratio = model._kernel, model.branching_ratio
    if kernel is None:
        return jnp.zeros(())
    lags = np.geomspace(1 / FOREVER, FOREVER, 4096)
    whole = kernel._mass()
    shares = jax.vmap(lambda lag: 1 - mass_up_to(kernel, lag) / whole)(lags)
    later = jnp.where(whole > 0, shares, 0).reshape(len(lags), -1).max(axis=1)
    # An event's root is old through one long lag or through many ordinary ones.
    likely = later > _MISSED_SHARE * (1 - ratio) / 2
    longest, mean = jnp.where(likely, lags, 0).max(), (likely * later)[:-1] @ np.diff(lags)
    length = longest + mean * math.log(2 / _MISSED_SHARE) / (1 - ratio)
    return jnp.where(ratio < 1, length, FOREVER)
