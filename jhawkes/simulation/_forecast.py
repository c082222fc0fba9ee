"""Forecasts, by simulating onward from what was observed."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.events import Events
from jhawkes.events._padded import same_capacity
from jhawkes.likelihood._evaluate import checked_events
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.processes._base import Process
from jhawkes.simulation._futures import Forecast
from jhawkes.simulation._job import checked_job
from jhawkes.simulation._size import end_of_time

_MOST_ROWS_OF_A_BATCH = 2 * 10**8


@usual_promotion
def forecast(
    key: Array,
    model: Process,
    events: Events,
    *,
    until: Numbers,
    paths: int = 10_000,
    max_events: int | None = None,
    gaps: Numbers = None,
) -> Forecast:
    """Forecast the events from the end of `events` up to the time `until`, by simulation.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: one realisation, or a batch.
        until: the time or date at which the forecast ends. A batch takes one for all members or one
            for each. `math.inf` gives the final size of a cascade, which needs a branching ratio
            below 1.
        paths: the number of futures, for each member of a batch.
        max_events: the most events in a future. Under a transformation give it, and check
            `.truncated`.
        gaps: pairs `(from, to)` ahead in which no event happens. Without them, events that were
            read with opening hours go on with those, on the weekdays that had events.

    Returns:
        A `Forecast`. In space it counts the events in the region. After a changing threshold of
        completeness it is of all events down to the model's least magnitude, recorded or not.

    Raises:
        InputError: if `until` is not after the events' end, or the model cannot be simulated.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> ahead = jh.forecast(jax.random.key(0), model, events, until=7)
        >>> round(ahead.mean, 1), ahead.quantile([0.025, 0.5, 0.975])
        (1.7, array([0, 1, 6]))
    """
    events = checked_events(model, events)
    options: dict[str, Any] = {"paths": paths, "max_events": max_events, "gaps": gaps}
    if events._data.batched:
        return _stacked(of_members(key, model, events, until, **options), events, paths)
    until = events._read_time("until", until)
    if not is_traced(until, events) and not np.all(until > events.end):
        raise InputError(
            f"until: {until} is not after the events' end, {events.end}. Give a later time."
        )
    if is_final := not is_traced(until) and bool(np.all(np.isposinf(until))):
        _check_that_it_ends(model)
        until = end_of_time(model)
    job = checked_job(key, model, end=until, history=events, **options)
    draw = job.draw(job.sampler("auto"))
    if is_final and under_transformation(model):
        ends = (model._constant_rates == 0).all() & (model.branching_ratio < 1)
        draw = draw._replace(overflowed=draw.overflowed | ~ends)
    rounding = (0.0, 0.0) if model._marks is None else model._marks._rounding(events._data)
    futures, seen = job.events(draw, keep_history=False), _seen(events)
    inside = True if futures._data.places is None else futures._data.places.inside
    return Forecast(futures, inside, _rounding=rounding, _seen=seen, _is_final=is_final)


def of_members(
    key: Array, model: Process, events: Events, until: Numbers, **options: Any
) -> Iterator[Forecast]:
    """The forecast of each member of a batch in turn, so that none need be kept."""
    key, events = checked_key(key), checked_events(model, events)
    if np.shape(until) not in ((), (len(events),)):
        raise InputError(
            f"until: got shape {np.shape(until)}. Give one time, or one for each path."
        )
    if events._anchor:  # or a weekly baseline would start afresh with each member
        model = annotated_like(model, events)
    for at, member in enumerate(events):
        own = jax.random.fold_in(key, at), model.of_path(at), member
        yield forecast(*own, until=until[at] if np.ndim(until) else until, **options)


def _stacked(forecasts: Iterator[Forecast], events: Events, paths: int) -> Forecast:
    if under_transformation(events):
        raise InputError("events: under jit, map jh.forecast over the batch with jax.vmap.")
    members: list[Forecast] = []
    for member in forecasts:
        members.append(member)
        rows = len(events) * whole_number("paths", paths) * member.paths._data.capacity
        if rows > _MOST_ROWS_OF_A_BATCH:
            raise InputError(
                f"paths: {paths:,} futures of each of {len(events):,} members would take "
                f"{rows:.2g} rows, and the limit is {_MOST_ROWS_OF_A_BATCH:.0e}. Lower paths, or "
                "forecast one member at a time."
            )
    padded = same_capacity([member.paths._data.replace(local=None) for member in members])
    data = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded))
    futures = Events._of(data, np.zeros(data.size.shape, bool), like=events)
    return dataclasses.replace(
        members[0],
        paths=futures._replace(_ids=None, _anchor=None),
        _chosen=True if data.places is None else data.places.inside,
        _seen=_seen(events),
        _ids=events.ids,
    )


def _seen(events: Events) -> Any:
    data = events._data
    return data.size if data.places is None else data.replace(first=np.zeros((), int)).count


def _check_that_it_ends(model: Process) -> None:
    has_baseline = not (model._is_linear and model._baseline._is_constant) or (
        not is_traced(model)
        and (np.any(model._baseline._bound()) or np.any(getattr(model, "shock_rate", 0)))
    )
    if has_baseline:
        raise InputError(
            "until: it is infinite, and a process with a baseline never ends. Give a time, or for "
            "the final size of a cascade fit the family 'cascade'."
        )
    if not under_transformation(model) and not (ratio := model.branching_ratio) < 1:
        raise InputError(
            f"until: it is infinite, and at a branching ratio of {ratio:.3g} the cascade may never "
            "end. Give a time, or fit with stationary=True (--stationary)."
        )
