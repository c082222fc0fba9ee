"""Intensity, compensator and likelihood of one padded realisation. Pure, and unchecked."""

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._padded import Padded
from jhawkes.likelihood import _excitation, _expansion
from jhawkes.models._baseline import Baseline
from jhawkes.models._exponential import Exponential
from jhawkes.models._hawkes import Hawkes
from jhawkes.models._process import Process


def is_plain_exponential(model: Process) -> bool:
    """Whether the model is nothing but constant baselines and exponential kernels."""
    return (
        isinstance(model, Hawkes)
        and type(model.kernel) is Exponential
        and not isinstance(model.baseline, Baseline)
        and model.marks is None
        and model.initial_intensity is None
    )


def log_likelihood(model: Process, data: Padded) -> Array:
    if is_plain_exponential(model):
        assert isinstance(model, Hawkes)
        assert isinstance(model.kernel, Exponential)
        kernel = model.kernel
        return _expansion.log_likelihood(model.baseline, kernel.jump, kernel.decay, data)
    rates = jnp.where(data.scored, intensity_at_events(model, data), 1)
    return jnp.log(rates).sum() - window_integral(model, data)


def intensity_at_events(model: Process, data: Padded) -> Array:
    rates = data.own(model._background(data.times, data.began))
    for source in model._sources(data):
        rates += _excitation.at_events(source)
    return rates


def window_integral(model: Process, data: Padded) -> Array:
    background = model._background_integral(data.start, data.end[None], data.began).sum()
    masses = (_excitation.window_masses(s, data.start, data.end) for s in model._sources(data))
    return background + sum(mass.sum() for mass in masses)


def intensity(model: Process, data: Padded, t: Array) -> Array:
    excitation = sum(_excitation.at_times(source, t) for source in model._sources(data))
    return model._background(t, data.began) + excitation


def compensator(model: Process, data: Padded, t: Array) -> Array:
    t = jnp.where(t < data.start, data.start, t)
    sources = model._sources(data)
    excitation = sum(_excitation.at_times(source, t, integrated=True) for source in sources)
    return model._background_integral(data.start, t, data.began) + excitation


def compensator_at_events(model: Process, data: Padded) -> Array:
    """`[rows, types]`. History rows hold 0, and padding rows the whole window's."""
    t = jnp.where(data.times < data.start, data.start, data.times)
    values = model._background_integral(data.start, t, data.began)
    for source in model._sources(data):
        values += _excitation.integral_at_events(source)
    return values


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
