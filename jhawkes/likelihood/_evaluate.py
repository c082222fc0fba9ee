"""The public face of the likelihood: check, call the core, and take the padding off."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import WIDE_VECTORS
from jhawkes._util import _arrays, _tracing
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.events import Events, _capacity
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.events._rows import check_finite
from jhawkes.likelihood import _core, _in_space
from jhawkes.likelihood._matching import matched
from jhawkes.likelihood.counts import _checked as _counts
from jhawkes.likelihood.hidden import _smoothing
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import (
    check_covers,
    check_data,
    check_on,
    check_ready,
    check_side_data,
    checked_sample,
)
from jhawkes.models.processes._per_path import over_members, path_count


@usual_promotion
def log_likelihood(
    model: Process, events: Events | Counts, *, include_marks: bool = False
) -> Array:
    """The log-likelihood, Σ log λ(t_k) − ∫ λ(t) dt, over the scored events and the window.

    It is conditional on the history, the marks and any observed shocks, and sums over hidden ones
    and hidden states. For a model in space, λ is per unit of area, and the integral is over the
    region too.

    Of `Counts` it is the log of their probability. In continuous time that is exact for one
    exponential kernel, a constant baseline and up to 15 events in a bin, and else approximate.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.
        include_marks: whether to add the log density of the marks and of any outside shocks.

    Returns:
        A scalar array, or for a batch one value per member. It can be differentiated in the model.

    Raises:
        InputError: if the model does not suit the events, as when their types or units differ.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> print(f"{jh.log_likelihood(model, jh.Events([1, 2, 4], end=5)):.4f}")
        -5.3783

    References:
        Ozaki (1979). Maximum likelihood estimation of Hawkes' self-exciting point processes. Annals
            of the Institute of Statistical Mathematics 31.
    """
    if isinstance(events, Counts) and not include_marks:
        return _counts.log_likelihood(model, events)
    data = checked_data(model, events)  # type: ignore[arg-type]
    if not include_marks:
        return _log_likelihood(unannotated(model), data)
    marks = model._marks
    if not (hasattr(model, "shock_rate") or (marks and marks._has_density)):
        remedy = marks._remedy("log_density") if marks else "Give it Magnitudes with a rate."
        raise InputError(f"include_marks: the model has no distribution of marks. {remedy}")
    check_side_data(model.of_path(0), data)
    return _log_likelihood(unannotated(model), data) + side_log_likelihood(model, data)


def side_log_likelihood(model: Process, data: Padded) -> Array:
    return over_members(model, lambda own, member: own._side_log_likelihood(member), data)


@usual_promotion
def intensity(
    model: Process, events: Events | Counts, t: Numbers, *, locations: Numbers = None
) -> Array:
    """The conditional intensity λ(t): the rate of events at `t`, given the events before.

    It is the left limit, so an event does not count at its own time. Past the window's end it is
    the intensity if no further event comes. In a gap it is 0. For `Counts` it is the expected count
    of the bin at `t`, given those before, over its width; and NaN outside the bins.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.
        t: a time or a date, or an array of them.
        locations: for a model in space, points `(..., 2)` at which to give the rate per unit of
            area. `t` is broadcast against their leading axes. Without them it is the rate in the
            whole region.

    Returns:
        Events per unit of time, in the shape of `t`, after an axis for a batch and before one for
        several types.

    Raises:
        InputError: if the model does not suit the events, or a time is not finite.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> print(np.round(jh.intensity(model, events, [1.0, 2.0, 5.0]), 4))
        [0.5    0.6839 0.718 ]
    """
    if locations is None:
        return at_times(
            (_counts if isinstance(events, Counts) else _core).intensity, model, events, t
        )
    if getattr(model, "_spread", None) is None:
        raise InputError("locations: the model has no space. Leave them out.")
    return at_times(_in_space.intensity, model, events, t, locations)  # type: ignore[arg-type]


@usual_promotion
def compensator(model: Process, events: Events | Counts, t: Numbers) -> Array:
    """The compensator Λ(t): the integral of the intensity from the window's start to `t`.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.
        t: a time or a date, or an array of them. Before the window's start the result is 0.

    Returns:
        The integral, in the shapes of `intensity`. Under the model, its mean is that of the number
        of events up to `t`.

    Raises:
        InputError: if the model does not suit the events, or a time is not finite.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> print(f"{jh.compensator(model, events, 5.0):.4f}")
        3.7820
    """
    return at_times(
        (_counts if isinstance(events, Counts) else _core).compensator, model, events, t
    )


@usual_promotion
def residuals(model: Process, events: Events | Counts) -> Any:
    """Time-rescaled residuals Λ(t_k) − Λ(t_{k−1}), which are independent Exp(1) under the model.

    Each is measured from the previous event of the same type, or from the window's start. `Counts`
    get Pearson's residual for each scored bin and type, which has mean 0 and variance 1.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.

    Returns:
        An array with one residual for each scored event, or for a batch a list of such arrays. If
        the events are traced their number is not known, and NaN follows the first `count`.

    Raises:
        InputError: if the model does not suit the events.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> print(np.round(jh.residuals(model, events), 4))
        [0.5    0.8161 1.5914]

    References:
        Ogata (1988). Statistical models for earthquake occurrences and residual analysis for point
            processes. Journal of the American Statistical Association 83.
    """
    if isinstance(events, Counts):
        return _counts.residuals(model, events)
    data = checked_data(model, events)
    return scored_only(_residuals(unannotated(model), data), events)


def scored_only(values: Array, events: Events) -> Any:
    """Cut values that start at the first scored event, or fill them up with NaN if traced."""
    if _tracing.is_traced(events.count):
        return jnp.where(jnp.arange(values.shape[-1]) < events.count[..., None], values, jnp.nan)
    if _tracing.is_traced(values):
        return _capacity.unpadded(values, 0, events.count)
    return jax.device_put(_capacity.unpadded(np.asarray(values), 0, events.count))


def checked_events(model: Process, events: Events) -> Events:
    """The events as the model sees them, with their types in its order."""
    sample = checked_sample(model)
    check_events(events)
    if model._per_path and events._data.size.shape != (path_count(model),):
        raise InputError(
            f"events: the model has parameters for each of {path_count(model):,} paths. Give a "
            "batch of so many, or take one path's model as model.of_path(i)."
        )
    if sample._marks is not None and events._data.marks is None:
        raise events._lacking("marks")
    if sample._spread is not None and events._data.places is None:
        raise events._lacking("locations")
    events = matched(sample, events)
    check_data(sample, events._data)
    check_ready(sample._placed(events._data))
    if _has_a_degree(sample, events._data) and not _tracing.under_transformation(model, events):
        check_degree(model, events._data)
    return events


def _has_a_degree(model: Process, data: Padded) -> bool:
    return hasattr(model, "degree") and model._hides(data)


@jit_with()
def degree_suffices(model: Process, data: Padded) -> Array:
    return over_members(model, _smoothing.degree_suffices, data)


def check_degree(model: Any, data: Padded) -> None:
    if not np.all(degree_suffices(unannotated(model), data)):
        raise InputError(
            f"degree: the hidden shocks may have more than {model.degree} events yet to cause, so "
            f"the likelihood would be too low. Give the model degree={2 * model.degree}, or more."
        )


def checked(model: Process, events: Any) -> Any:
    """Events or counts."""
    return (_counts.checked_counts if isinstance(events, Counts) else checked_events)(model, events)


def checked_data(model: Process, events: Events) -> Padded:
    return checked_events(model, events)._data


def check_events(events: object) -> None:
    if isinstance(events, Counts):
        raise InputError("events: got Counts, and this needs the events' times. Give jh.Events.")
    if not isinstance(events, Events):
        raise InputError(
            f"events: got a {type(events).__name__}. Give jh.Events(times, end=...), which "
            "holds the window too, or jh.Events.stack([...]) for several."
        )


@jit_with(WIDE_VECTORS, when=lambda model, _: model._spread is not None)
def _log_likelihood(model: Process, data: Padded) -> Array:
    found = over_members(model, _in_space.log_likelihood, data)
    if not _has_a_degree(model, data):
        return found
    return found * jnp.where(degree_suffices(model, data), 1, jnp.nan)


@jit_with()
def _residuals(model: Process, data: Padded) -> Array:
    return over_members(model, _core.residuals, data)


@jit_with(static_argnums=0)
def _on_grid(
    quantity: Callable[[Process, Padded, Array], Array], model: Process, data: Padded, t: Array
) -> Array:
    return over_members(model, lambda own, member: quantity(own, member, t), data)


def at_times(
    quantity: Callable[[Process, Any, Array], Array],
    model: Process,
    events: Events | Counts,
    t: Numbers,
    locations: Numbers = None,
    axes: tuple[int, ...] | None = None,
) -> Array:
    """The result ends with these `axes`, or with those of the types."""
    data: Any = checked(model, events)._data
    t = events._read_time("t", _arrays.unlisted("t", t))
    points = None if locations is None else _with_locations(t, locations)
    t = t if points is None else points[0]
    shape = data.size.shape + t.shape + (model._type_shape if axes is None else axes)
    if t.size == 0:
        return jnp.zeros(shape)
    grid = t.ravel()
    if not _tracing.is_traced(t):
        check_finite("t", grid)
        earliest = data.start if quantity is _core.compensator else grid.min()
        check_covers(model, earliest, grid.max(), data.local)
        if (
            quantity is _core.compensator
            and not _tracing.is_traced(data)
            and grid.max() > np.min(events.end)
        ):
            check_on(model.of_path(0), data.start, np.maximum(events.end, grid.max()), data.start)
        grid = grid if points is None else points.reshape(3, -1)
        more = [(0, 0)] * (grid.ndim - 1) + [(0, _capacity.padded_size(t.size) - t.size)]
        grid = np.pad(grid, more, mode="edge")
    elif points is not None:
        grid = points.reshape(3, -1)
    values = _on_grid(quantity, unannotated(model), data, grid)
    if _tracing.is_traced(values):
        return values[..., : t.size, :].reshape(shape)
    return jax.device_put(np.asarray(values)[..., : t.size, :].reshape(shape))


def _with_locations(t: Any, locations: Numbers) -> Any:
    """`[3, ...]`: the times and the two coordinates."""
    points = _arrays.float_array("locations", _arrays.unlisted("locations", locations))
    xp: Any = jnp if _tracing.is_traced(t, points) else np
    try:
        x, y = xp.moveaxis(points, -1, 0)
        columns = xp.stack(xp.broadcast_arrays(t, x, y))
    except ValueError:
        raise InputError(
            f"locations: got shape {points.shape}, for times of shape {t.shape}. Give pairs, as "
            "(..., 2), and one time or one for each."
        ) from None
    if xp is np:
        check_finite("locations", points.ravel())
    return columns
