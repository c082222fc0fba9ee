"""Intensity, compensator and likelihood of one padded realisation. Pure, and unchecked."""

import jax.numpy as jnp
from jax import Array, lax

from jhawkes.events._padded import Padded
from jhawkes.likelihood import _excitation, _expansion, _linked
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._nonlinear import NonlinearHawkes


def is_plain_exponential(model: Process) -> bool:
    """Whether the model is nothing but constant baselines and exponential kernels."""
    return isinstance(model, Hawkes) and type(model.kernel) is Exponential and model._is_plain


def log_likelihood(model: Process, data: Padded) -> Array:
    if is_plain_exponential(model):
        assert isinstance(model, Hawkes)
        assert isinstance(model.kernel, Exponential)
        kernel = model.kernel
        return _expansion.log_likelihood(model.baseline, kernel.jump, kernel.decay, data)
    rates = jnp.where(data.scored, intensity_at_events(model, data), 1)
    return jnp.log(rates).sum() - window_integral(model, data)


def intensity_at_events(model: Process, data: Padded) -> Array:
    """`[rows]`: the intensity of each scored event's own type."""
    drive = uncaused_at_events(model, data)
    for source in model._sources(data)[:1]:
        drive += _excitation.at_events(source)
    return model._linked(drive)


def uncaused_at_events(model: Process, data: Padded) -> Array:
    """`[rows]`: the part of that intensity which no earlier event caused."""
    outside = (_excitation.at_times(source, data.times) for source in model._sources(data)[1:])
    # History may lie where the baseline is not defined.
    return data.own(sum(outside, model._background(_in_window(data, data.times), data.began)))


def window_integral(model: Process, data: Padded) -> Array:
    if isinstance(model, NonlinearHawkes):
        return _linked.compensator(model, data, data.end[None]).sum()
    background = model._background_integral(data.start, data.end[None], data.began).sum()
    masses = (_excitation.integral_between(s, data.start, data.end) for s in model._sources(data))
    return background + sum(mass.sum() for mass in masses)


def intensity(model: Process, data: Padded, t: Array) -> Array:
    excitation = (_excitation.at_times(source, t) for source in model._sources(data))
    return model._linked(sum(excitation, model._background(t, data.began)))


def compensator(model: Process, data: Padded, t: Array) -> Array:
    t = _in_window(data, t)
    if isinstance(model, NonlinearHawkes):
        return _linked.compensator(model, data, t)
    excitation = (_excitation.at_times(source, t, True) for source in model._sources(data))
    return sum(excitation, model._background_in_window(data, t))


def compensator_at_events(model: Process, data: Padded) -> Array:
    """`[rows, types]`. History rows hold 0, and padding rows the whole window's."""
    t, sources = _in_window(data, data.times), model._sources(data)
    if isinstance(model, NonlinearHawkes) or len(sources) != 1:
        return compensator(model, data, t)
    background = model._background_in_window(data, t)
    return background + _excitation.integral_at_events(sources[0])


def _in_window(data: Padded, t: Array) -> Array:
    return jnp.where(t < data.start, data.start, t)


def residuals(model: Process, data: Padded) -> Array:
    """The scored events' rescaled gaps, first in the array, and 0 after them."""
    rescaled = compensator_at_events(model, data)
    reached = rescaled
    if data.types is not None:
        # A compensator never falls, so its running maximum is its value at the type's last event.
        of_type = data.types[:, None] == jnp.arange(data.n_types)
        reached = lax.cummax(jnp.where(of_type, rescaled, 0), axis=0)
    previous = jnp.concatenate([jnp.zeros_like(reached[:1]), reached[:-1]])
    gaps = jnp.maximum(data.own(rescaled - previous), 0)
    return jnp.roll(jnp.where(data.scored, gaps, 0), -data.first)
