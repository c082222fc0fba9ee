"""Intensity, compensator and likelihood of one padded realisation. Pure, and unchecked."""

import functools

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _derivative_rule, _excitation, _linked
from jhawkes.likelihood._recording import (
    is_unbroken,
    mixes_types,
    recorded_integral,
    recorded_rates,
)
from jhawkes.likelihood.hidden._filtering import Hidden, filter_of, filtered
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._nonlinear import NonlinearHawkes
from jhawkes.models.processes._sources import Source


def log_likelihood(model: Process, data: Padded) -> Scalar:
    """Of the times. For a model in space, `_in_space.py` adds the places."""
    if model._hides(data):
        found = hidden(model, data, data.end[None])
        return from_rates(model, data, found.rest + found.at_events) - found.integrals.sum()
    if mixes_types(data):
        excitation = _excitation.of_every_type(model._sources(data)[0])
        return from_rates(model, data, model._linked(backgrounds(model, data) + excitation))
    if _derivative_rule.can_be_expanded(model):
        return _derivative_rule.log_likelihood(model, _derivative_rule.rows_for(model, data))
    return from_rates(model, data, intensity_at_events(model, data))


def hidden(model: Process, data: Padded, t: Array, tilt: Array | None = None) -> Hidden:
    rest = functools.partial(intensity_at_events, model)
    return filtered(filter_of(model), rest, data, t, tilt)


def from_rates(
    model: Process, data: Padded, rates: Array, children: Scalar | None = None
) -> Scalar:
    """The log-likelihood, given the intensity at each scored event; where `mixes_types`, that of
    every type. `children` is as for `window_integral`."""
    if data.threshold is not None:
        rates = jnp.where(data.scored[:, None], rates.reshape(data.capacity, -1), 1)
        rates = data.own(recorded_rates(model, data.replace(gaps=None), data.times, rates))
    return jnp.log(jnp.where(data.scored, rates, 1)).sum() - window_integral(model, data, children)


def intensity_at_events(model: Process, data: Padded) -> Float[Array, " rows"]:
    """The intensity of each scored event's own type, but for any hidden part."""
    drive = background_at_events(model, data)
    for source in model._sources(data)[:1]:
        drive += _changed(model, data, data.times, _excitation.at_events(source))
    return model._linked(drive)


def _changed(model: Process, data: Padded, t: Array, excitation: Array) -> Array:
    if (curve := on_clock(model, data.local)._change) is None:
        return excitation
    return (curve(t) * excitation.T).T


def background_at_events(model: Process, data: Padded) -> Float[Array, " rows"]:
    """The part of that intensity which no earlier event caused."""
    return data.own(backgrounds(model, data))


def backgrounds(model: Process, data: Padded) -> Float[Array, "rows types"]:
    outside = (_excitation.at_times(source, data.times) for source in model._sources(data)[1:])
    # History may lie where the baseline is not defined.
    background = _exogenous.rates(
        on_clock(model, data.local), _in_window(data, data.times), data.began
    )
    return sum(outside, background)


def window_integral(model: Process, data: Padded, children: Scalar | None = None) -> Array:
    """But for any hidden part. `children` is the excitation's part of it, if that is known."""
    if not _is_a_plain_sum(model, data):
        return _seen_compensator(model, data, data.end[None]).sum()
    model = on_clock(model, data.local)
    background = _exogenous.in_window(model, data, data.end[None]).sum()
    if children is not None:
        return background + children
    masses = (_excitation.integral_between(s, data.start, data.end) for s in model._sources(data))
    return background + sum(mass.sum() for mass in masses)


def _is_a_plain_sum(model: Process, data: Padded) -> bool:
    return model._is_linear and model._change is None and is_unbroken(data)


def intensity(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    excitation = (
        _changed(model, data, t, _excitation.at_times(s, t)) for s in model._sources(data)
    )
    rates = model._linked(
        sum(excitation, _exogenous.rates(on_clock(model, data.local), t, data.began))
    )
    rates = recorded_rates(model, data, t, rates)
    return rates + hidden(model, data, t).rates if model._hides(data) else rates


def compensator(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    seen = _seen_compensator(model, data, t)
    return seen + hidden(model, data, _in_window(data, t)).integrals if model._hides(data) else seen


def _seen_compensator(model: Process, data: Padded, t: Array) -> Float[Array, "times types"]:
    own = on_clock(model, data.local)

    def children(source: Source, t: Array) -> Array:
        integral = functools.partial(_excitation.compensator, source)
        if own._change is None:
            return integral(t)
        return own._change._weighted(integral, data.start, jnp.maximum(t.max(), data.start))(t)

    def unbroken(t: Array) -> Array:
        if isinstance(own, NonlinearHawkes):
            return _linked.compensator(own, data, t)
        excitation = (children(source, t) for source in own._sources(data))
        return sum(excitation, _exogenous.in_window(own, data, t))

    return recorded_integral(model, data, _in_window(data, t), unbroken)


def compensator_at_events(model: Process, data: Padded, own_type: bool = False) -> Array:
    """`[rows, types]`, or `[rows]` for each one's own. History has 0, and padding the window's."""
    t, sources = _in_window(data, data.times), model._sources(data)
    chosen = data.own if own_type else jnp.asarray
    if len(sources) != 1 or model._hides(data) or not _is_a_plain_sum(model, data):
        return chosen(compensator(model, data, t))
    background = chosen(_exogenous.in_window(on_clock(model, data.local), data, t))
    return background + (_excitation.own_compensator if own_type else _excitation.compensator)(
        *sources
    )


def _in_window(data: Padded, t: Array) -> Array:
    return jnp.where(t < data.start, data.start, t)


def residuals(model: Process, data: Padded) -> Array:
    """The scored events' rescaled waits, first in the array, and 0 after them."""
    rescaled = compensator_at_events(model, data, own_type=True)
    if data.types is None and data.places is None:
        return data.scored_first(jnp.maximum(jnp.diff(rescaled, prepend=0), 0))
    kinds = jnp.where(data.scored, data.type_index, -1)
    order = jnp.argsort(kinds, stable=True)
    follows = jnp.diff(kinds[order], prepend=-1) == 0
    previous = jnp.zeros_like(rescaled).at[order].set(follows * jnp.roll(rescaled[order], 1))
    return data.scored_first(jnp.maximum(rescaled - previous, 0))
