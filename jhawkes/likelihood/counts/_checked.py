"""Counts as a model sees them, checked; and what the public functions give for them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS, QUICK_TO_COMPILE
from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced, on_device, take
from jhawkes.events._binned import ON_THE_EDGE, Binned
from jhawkes.events._capacity import unpadded
from jhawkes.events._clock import elapsed
from jhawkes.events._counts import Counts, with_its_offset
from jhawkes.events._local import LocalTime
from jhawkes.likelihood._matching import check_unit
from jhawkes.likelihood.counts import _likelihood
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_covers, check_on, checked_sample
from jhawkes.models.processes._per_path import over_members
from jhawkes.models.processes._traits import has_users_code


def needs_times(model: Process) -> str | None:
    """What a model would have to be, if it has no likelihood of counts."""
    is_plain = model._is_linear and model._marks is model._spread is None and not model._HIDDEN
    if is_plain and not model._is_cascade:
        return None
    return (
        "a linear process with a baseline, and without marks, places, shocks or hidden states, "
        "since counts tell nothing of those"
    )


def checked_counts(model: Process, counts: Counts) -> Counts:
    """With their types in the model's order, and on its clock."""
    sample = checked_sample(model)
    if wanted := needs_times(sample):
        raise InputError(f"model: counts need {wanted}. Give the events' times.")
    check_unit(sample, counts)
    return scored_by(sample, _shifted(sample, in_its_order(sample, counts)))


def in_its_order(sample: Process, counts: Counts) -> Counts:
    data, labels = counts._data, counts.labels
    if labels and sample.labels and labels != sample.labels:
        if sorted(labels) != sorted(sample.labels):
            raise InputError(
                f"counts: their columns are {labels!r:.100}, and the model's types "
                f"{sample.labels!r:.100}. To take them by position, use model.annotated()."
            )
        order = ..., np.array([labels.index(label) for label in sample.labels])
        data = data.replace(
            counts=take(data.counts, order),
            before=jax.tree.map(lambda x: take(x, order), data.before),
        )
        labels = sample.labels
    return Counts._of(data, labels, counts.unit, counts._origin)


def _shifted(model: Process, counts: Counts) -> Counts:
    """On their own clock, with the way to the model's."""
    if (moved := on_its_clock(model, counts)) is counts:
        return counts
    shift = moved._data.time_of(0) - counts._data.time_of(0)
    return counts._with(
        counts._data.replace(local=LocalTime(*on_device((shift, 0 * shift)), None, ""))  # type: ignore[call-arg]
    )


def on_its_clock(model: Process, counts: Counts) -> Counts:
    """Counted from the model's origin, where both have one."""
    origin, data = model._annotation.clock.origin, counts._data
    if not isinstance(origin, str) or counts._origin is None:
        return counts
    zero = np.datetime64(origin, "us") - counts._offset * bool(model._annotation.local)
    if zero == counts.origin:
        return counts
    shift = elapsed(np.array(counts.origin), zero, counts.unit or "seconds")
    data = data.replace(began=on_device(data.time_of(0) + shift.item()))
    return Counts._of(
        data, counts.labels, counts.unit, with_its_offset(zero, counts._clocks[0].zone)
    )


def scored_by(model: Any, counts: Counts) -> Counts:
    """In discrete time the first bin is history."""
    data = counts._data
    if counts.n_types != model.n_types:
        raise InputError(
            f"counts: they have {counted(counts.n_types, 'type')}, but the model has "
            f"{model.n_types}. Give a column for each."
        )
    if not is_traced(counts):
        if model._is_discrete and not np.allclose(counts.width, model.width, rtol=1e-6, atol=0):
            raise InputError(
                f"counts: their bins are {np.max(counts.width):.6g} wide, and the model's "
                f"{model.width:.6g}. Give the model that width=."
            )
        check_covers(model, data.time_of(0), counts.end, data.local)
        if has_users_code(model):
            check_on(model, data.time_of(0), counts.end, data.time_of(0))
    if not model._is_discrete:
        return counts
    first = data.history + (data.history == 0) * (data.history < counts.bins)
    return counts._with(data.replace(first=on_device(first.astype(np.int32))))


def log_likelihood(model: Process, counts: Counts) -> Array:
    data = checked_counts(model, counts)._data
    exact = _likelihood.may_be_exact(model.of_path(0), data.capacity, data.counts)
    return of_binned(unannotated(model), data, exact)


@jit_with(FOR_SWEEPS, static_argnums=2)
def of_binned(model: Process, data: Binned, exact: bool) -> Array:
    return over_members(model, lambda own, one: _likelihood.log_likelihood(own, one, exact), data)  # type: ignore[arg-type]


@jit_with(QUICK_TO_COMPILE)
def moments(model: Process, data: Binned) -> _likelihood.Moments:
    return over_members(model, _likelihood.moments, data)  # type: ignore[arg-type]


def residuals(model: Process, counts: Counts) -> Any:
    data = checked_counts(model, counts)._data
    found = moments(unannotated(model), data)
    xp: Any = jnp if is_traced(found) else np
    observed, mean, variance = (xp.asarray(x)[..., -model.n_types :] for x in found[:3])
    values = ((observed - mean) / xp.sqrt(variance)).reshape(*data._shape, *model._type_shape)
    if is_traced(data):
        scored = data.scored[..., None] if model._type_shape else data.scored
        return jnp.where(scored, values, jnp.nan)
    return on_device(unpadded(values, data.history, np.asarray(data.size)))


def intensity(model: Process, data: Binned, t: Array) -> Array:
    mean, place = _likelihood.moments(model, data).mean[:, -model.n_types :], _place(data, t)
    inside = (place >= 0) & (place <= data.size + ON_THE_EDGE)
    rates = mean[jnp.clip((place + ON_THE_EDGE).astype(int), 0, data.size - 1)] / data.width
    return jnp.where(inside[:, None], rates, jnp.nan)


def compensator(model: Process, data: Binned, t: Array) -> Array:
    mean = data.scored[:, None] * _likelihood.moments(model, data).mean[:, -model.n_types :]
    reached, place = jnp.cumsum(jnp.pad(mean, ((1, 0), (0, 0))), axis=0), _place(data, t)
    found = jax.vmap(lambda own: jnp.interp(place, jnp.arange(len(own)), own), 1, 1)(reached)
    return jnp.where(place[:, None] <= data.size + ON_THE_EDGE, found, jnp.nan)


def _place(data: Binned, t: Array) -> Array:
    return (t - data.time_of(0)) / data.width
