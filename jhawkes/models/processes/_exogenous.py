"""The part of an intensity that no event caused: the baseline, and a fading initial intensity."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates, exact_mixture


def transient(model: Process) -> tuple[Array, Array] | None:
    """For each type, the initial intensity's excess over the baseline, and its decay."""
    if (initial := getattr(model, "initial_intensity", None)) is None:
        return None
    decay = jnp.broadcast_to(exact_mixture(model).decays[..., 0], (model.n_types,) * 2)
    return initial - constant_rates(model), jnp.diag(decay)


def rates(model: Process, t: Array, began: Array) -> Array:
    """`[times, types]`."""
    rate = model._baseline._rates(t).reshape(len(t), -1)
    if (fading := transient(model)) is None:
        return rate
    excess, decay = fading
    age = (t - began)[:, None]
    return rate + jnp.where(age >= 0, excess * jnp.exp(-decay * jnp.maximum(age, 0)), 0)


def integral(model: Process, start: Array, t: Array, began: Array) -> Array:
    return antiderivative(model, start, t.max(), began)(t)


def in_window(model: Process, data: Padded, t: Array) -> Array:
    """The integral on the panels of the whole window, which are those that were checked."""
    return antiderivative(model, data.start, jnp.maximum(data.end, t.max()), data.began)(t)


def antiderivative(
    model: Process, start: Array, end: Array, began: Array
) -> Callable[[Array], Array]:
    """The integral from `start`, as a function of times up to `end`."""
    baseline, fading = model._baseline._antiderivative(start, end), transient(model)

    def up_to(t: Array) -> Array:
        total = baseline(t).reshape(len(t), -1)
        if fading is None:
            return total
        excess, decay = fading
        left = excess * jnp.exp(-decay * (start - began))
        return total - left * jnp.expm1(-decay * (t - start)[:, None]) / decay

    return up_to
