"""Intensity, compensator and likelihood of one padded realisation. Pure, and unchecked."""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.events._gaps import in_a_gap, outside_gaps
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _excitation, _linked
from jhawkes.likelihood._derivative_rule import (
    MOST_TERMS_WITH_A_HESSIAN,
    Intensity,
    log_intensities,
)
from jhawkes.models._missing import recorded_per_step
from jhawkes.models.processes._base import Process, Source
from jhawkes.models.processes._nonlinear import NonlinearHawkes


def log_likelihood(model: Process, data: Padded) -> Scalar:
    """Of the times. For a model in space, `_in_space.py` adds the places."""
    sources = model._sources(data)
    mixture = _excitation.mixture_of(sources[0]) if sources and model._is_linear else None
    if mixture is None or data.places is not None:
        return from_rates(model, data, intensity_at_events(model, data))
    if model._baseline._is_constant and model._transient() is None and len(sources) == 1:
        level, background = model._constant_rates, None
    else:
        level, background = jnp.zeros(model.n_types), background_at_events(model, data)
    # The sweep ends with the decayed sums at the window's end, which give this integral for free.
    closed = model._has_exact_mixture and sources[0].weights is None and data.gaps is None
    logs = log_intensities(Intensity(level, *mixture, background, sources[0].weights), data, closed)
    if not is_unbroken(data):
        return logs + _log_recorded(model, data) - window_integral(model, data)
    return logs - _linear_integral(model, data, sources[closed:])


def from_rates(model: Process, data: Padded, rates: Array) -> Scalar:
    """The log-likelihood, given the intensity at each scored event."""
    logs = jnp.log(jnp.where(data.scored, rates, 1)).sum()
    return logs + _log_recorded(model, data) - window_integral(model, data)


def is_unbroken(data: Padded) -> bool:
    """Whether all events in the window were recorded."""
    return data.gaps is None and data.threshold is None


def _log_recorded(model: Process, data: Padded) -> Scalar | float:
    if data.threshold is None:
        return 0.0
    return jnp.where(
        data.scored, data.threshold.at(data.times, jnp.log(_recorded(model, data))), 0
    ).sum()


def _recorded(model: Process, data: Padded) -> Float[Array, " steps"]:
    assert model._kernel is not None
    assert model._marks is not None
    return recorded_per_step(model._kernel, model._marks, data)


def has_closed_hessian(model: Process) -> bool:
    """Whether one sweep gives the Hessian whole, so that its products cost no memory."""
    few = model._mixture_terms <= MOST_TERMS_WITH_A_HESSIAN
    return model._is_plain and model._has_exact_mixture and few


def numbers_per_event(model: Process) -> int:
    """The size of the state that the likelihood carries from one event to the next."""
    shape = None if model._kernel is None else model._kernel._mixture_shape
    return 4 * model.n_types if shape is None else shape.decays[0] * math.prod(shape.jumps[1:])


def intensity_at_events(model: Process, data: Padded) -> Float[Array, " rows"]:
    """The intensity of each scored event's own type."""
    drive = background_at_events(model, data)
    for source in model._sources(data)[:1]:
        drive += _excitation.at_events(source)
    return model._linked(drive)


def background_at_events(model: Process, data: Padded) -> Float[Array, " rows"]:
    """The part of that intensity which no earlier event caused."""
    outside = (_excitation.at_times(source, data.times) for source in model._sources(data)[1:])
    # History may lie where the baseline is not defined.
    background = model._on_clock(data.local)._background(_in_window(data, data.times), data.began)
    return data.own(sum(outside, background))


def window_integral(model: Process, data: Padded) -> Array:
    if isinstance(model, NonlinearHawkes) or not is_unbroken(data):
        return compensator(model, data, data.end[None]).sum()
    return _linear_integral(model, data, model._sources(data))


def _linear_integral(model: Process, data: Padded, sources: list[Source]) -> Scalar:
    model = model._on_clock(data.local)
    background = model._background_integral(data.start, data.end[None], data.began).sum()
    masses = (_excitation.integral_between(s, data.start, data.end) for s in sources)
    return background + sum(mass.sum() for mass in masses)


def intensity(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    excitation = (_excitation.at_times(source, t) for source in model._sources(data))
    rates = model._linked(sum(excitation, model._on_clock(data.local)._background(t, data.began)))
    return as_observed(model, data, t, rates)


def as_observed(
    model: Process, data: Padded, t: Array, rates: Array
) -> Float[Array, "times types"]:
    """The part of these rates that is recorded."""
    if data.threshold is not None:
        rates *= data.threshold.at(t, _recorded(model, data))[:, None]
    return rates if data.gaps is None else jnp.where(in_a_gap(data.gaps, t)[:, None], 0, rates)


def compensator(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    def of_all(t: Array) -> Array:
        unbroken = functools.partial(_through_gaps, model, data)
        return (
            unbroken(t) if data.gaps is None else outside_gaps(unbroken, data.gaps, data.start, t)
        )

    if data.threshold is None:
        return of_all(_in_window(data, t))
    return data.threshold.weighted(of_all, _recorded(model, data), data.start, _in_window(data, t))


def _through_gaps(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    model = model._on_clock(data.local)
    if isinstance(model, NonlinearHawkes):
        return _linked.compensator(model, data, t)
    excitation = (_excitation.at_times(source, t, True) for source in model._sources(data))
    return sum(excitation, model._background_in_window(data, t))


def compensator_at_events(model: Process, data: Padded) -> Float[Array, "rows types"]:
    """History rows hold 0, and padding rows the whole window's."""
    t, sources = _in_window(data, data.times), model._sources(data)
    if isinstance(model, NonlinearHawkes) or len(sources) != 1 or not is_unbroken(data):
        return compensator(model, data, t)
    background = model._on_clock(data.local)._background_in_window(data, t)
    return background + _excitation.integral_at_events(sources[0])


def _in_window(data: Padded, t: Array) -> Array:
    return jnp.where(t < data.start, data.start, t)


def residuals(model: Process, data: Padded) -> Array:
    """The scored events' rescaled gaps, first in the array, and 0 after them."""
    rescaled = compensator_at_events(model, data)
    reached = rescaled
    if data.places is not None:
        reached = lax.cummax(jnp.where(data.scored[:, None], rescaled, 0), axis=0)
    elif data.types is not None:
        # A compensator never falls, so its running maximum is its value at the type's last event.
        of_type = data.types[:, None] == jnp.arange(data.n_types)
        reached = lax.cummax(jnp.where(of_type, rescaled, 0), axis=0)
    previous = jnp.concatenate([jnp.zeros_like(reached[:1]), reached[:-1]])
    gaps = jnp.maximum(data.own(rescaled - previous), 0)
    return data.scored_first(gaps)
