"""Forecasts, by simulating onward from what was observed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jhawkes._util import _flags
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.likelihood._evaluate import checked_events
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates
from jhawkes.simulation._count_futures import count_futures
from jhawkes.simulation._drive import Drawn, sharing
from jhawkes.simulation._futures import Forecast
from jhawkes.simulation._job import checked_job
from jhawkes.simulation._size import end_of_time

# From the number of draws and the time ahead to each leaf's draws, or None for one that has none.
Parameters = Callable[[int, Array], dict[str, Array]]


def simulated_futures(
    key: Array,
    model: Process,
    events: Events | Counts,
    until: Numbers,
    parameters: Parameters | None = None,
    **options: Any,
) -> Forecast:
    """Of one realisation."""
    if isinstance(events, Counts):
        return count_futures(key, model, events, until, parameters, **options)
    events = checked_events(model, events)
    until = events._read_time("until", until)
    if not is_traced(until, events) and not np.all(until > events.end):
        raise InputError(
            f"until: {until} is not after the events' end, {events.end}. Give a later time."
        )
    if is_final := not is_traced(until) and bool(np.all(np.isposinf(until))):
        _check_that_it_ends(model)
        until = end_of_time(model)
    job = checked_job(key, model, end=until, history=events, **options)
    each = sharing(paths := job.paths or 1)
    if parameters is not None:
        values = parameters(-(-paths // each), job.request.end - job.request.start)
        job = job.with_draws(Drawn(values, each))
    draw = job.draw(job.sampler("auto"))
    if is_final and under_transformation(model):
        ends = (constant_rates(model) == 0).all() & (model.branching_ratio < 1)
        draw = draw._replace(overflowed=draw.overflowed | ~ends)
    rounding = (0.0, 0.0) if model._marks is None else model._marks._rounding(events._data)
    with _flags.listening():  # a study hears of a cut future when a figure rests on it
        futures = job.events(draw, keep_history=False)
    _flags.announce("truncated", draw.fault > 0)
    inside = True if futures._data.places is None else futures._data.places.inside
    known = {"_rounding": rounding, "_seen": seen(events), "_is_final": is_final}
    return Forecast(futures, inside, _sharing=each if parameters else 1, **known)  # type: ignore[arg-type]


def seen(events: Events) -> Any:
    data = events._data
    return data.size if data.places is None else data.replace(first=np.zeros((), int)).count


def _check_that_it_ends(model: Process) -> None:
    is_plain = model._is_linear and model._baseline._is_constant and not model._without_formulas
    has_baseline = not is_plain or (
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
