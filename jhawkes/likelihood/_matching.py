"""Bringing events into line with the labels, unit and origin that a model was fitted to."""

from typing import Any

import jax
import numpy as np

from jhawkes._util._errors import DataWarning, InputError, warn
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS, Clock
from jhawkes.events._counts import Counts
from jhawkes.events._local import Anchor, first_midnight, local_time
from jhawkes.events._windows import from_the_first_event
from jhawkes.models.processes._annotation import Annotation
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import curves_of


def annotated_like(model: Process, events: Events | Counts) -> Process:
    """The model with the labels and clock of the `Events` or `Counts` that it was fitted to."""
    if (anchor := getattr(events, "_anchor", None)) and _varies(model):
        clock = Clock(anchor.origin, events.unit)
        return model._with(_annotation=Annotation(events.labels, clock, local=anchor.local or None))
    origins = {clock.origin for clock in events._clocks}
    # A constant baseline holds from any origin.
    origin = next(iter(origins)) if len(origins) == 1 and _varies(model) else None
    # Dates have no anchor if the baseline counts from their own time 0, as under `local=False`.
    dated = any(isinstance(origin, str) for origin in origins)
    local = False if dated and is_of_the_calendar(model, events.unit) else None
    return model._with(
        _annotation=Annotation(events.labels, Clock(origin, events.unit), local=local)
    )


def matched(model: Process, events: Events) -> Events:
    """The events with their types numbered as the model's are. Another clock is refused."""
    check_unit(model, events)
    events = as_designed(model, events)
    for clock in () if events._anchor else events._clocks:
        _check_origin(model, clock)
    if events.labels is None or events.labels == model.labels:
        return events
    if model.labels is None:
        _warn_of_positions(events.labels)
        return events
    if unknown := [label for label in events.labels if label not in model.labels]:
        raise InputError(
            f"events: the model does not know the label {unknown[0]!r:.40}. It has "
            f"{model.labels!r:.100}. Leave those events out, or fit again. To take the types by "
            "position, use model.annotated()."
        )
    return events._relabelled(model.labels)


def as_designed(model: Process, events: Events) -> Events:
    """With the time on the baseline's own clock, and with a cascade's first events as history.
    A model without space sees only the events in the region."""
    events = events._in_time_only() if model._spread is None else events
    data, anchor = events._data, _anchor(model, events)
    if anchor != events._anchor or (anchor and curves_of(model)):
        local = anchor and local_time(events._clocks, anchor, _period(model))
        data = data.replace(local=jax.tree.map(lambda x: _for_members(x, data.end.shape), local))
    if model._is_cascade:
        data = from_the_first_event(data)
    return events if data is events._data else events._replace(_data=data, _anchor=anchor)


def is_of_the_calendar(model: Process, unit: str | None) -> bool:
    """Whether the baseline is daily or weekly."""
    days = (_period(model) or 0) * NANOSECONDS[unit or "seconds"] / NANOSECONDS["days"]
    return min(abs(days - 1), abs(days - 7)) < 1e-9


def _period(model: Process) -> float | None:
    period = getattr(model._baseline, "period", None)
    return period if isinstance(period, int | float) and model._change is None else None


def _anchor(model: Process, events: Events) -> Anchor | None:
    origin, local = model._annotation.clock.origin, model._annotation.local
    if not (_varies(model) and all(isinstance(clock.origin, str) for clock in events._clocks)):
        return None
    if local is None and origin is None:
        local = is_of_the_calendar(model, events.unit)
    if local:
        return Anchor(origin if isinstance(origin, str) else first_midnight(events._clocks), True)
    follows = model._baseline._follows_dates or model._change is not None
    return Anchor(origin, False) if follows and isinstance(origin, str) else None


def _for_members(of_clocks: np.ndarray, batch: tuple[int, ...]) -> jax.Array:
    if batch[-1:] != of_clocks.shape:
        if np.ptp(of_clocks) > 1e-9 * np.abs(of_clocks).max():
            raise InputError(
                "events: their paths count from different times of day, and under vmap it is not "
                "known which path this is. Pass the whole batch, or give all paths one start=."
            )
        of_clocks = of_clocks[0]
    return jax.device_put(np.broadcast_to(of_clocks, batch))


def check_unit(model: Process, events: Events | Counts) -> None:
    if model.unit and events.unit and model.unit != events.unit:
        raise InputError(
            f"events: their times are in {events.unit}, and the model's parameters in "
            f"{model.unit}. Build or read the events with unit={model.unit!r}."
        )


def _check_origin(model: Process, clock: Clock) -> None:
    origin = model._annotation.clock.origin
    if None not in (origin, clock.origin) and not _same_phase(model, clock):
        raise InputError(
            f"events: their times count from {clock.origin}, and the model's baseline from "
            f"{origin}. If the baseline is to start afresh with them, as on another day, use "
            "model.annotated(labels=model.labels, unit=model.unit). If it is to go on, build or "
            f"read them with start={origin!r}, and narrow them with .window()."
        )


def _varies(model: Process) -> bool:
    return not model._baseline._is_constant or model._change is not None


def _same_phase(model: Process, clock: Clock) -> bool:
    """Whether the baseline is the same from either origin, as it is whole periods apart."""
    origins: Any = model._annotation.clock.origin, clock.origin
    if not _varies(model) or type(origins[0]) is not type(origins[1]):
        return not _varies(model)
    if isinstance(origins[0], str):
        seconds = (np.datetime64(origins[0]) - np.datetime64(origins[1])) / np.timedelta64(1, "s")
        shift = seconds * 1e9 / NANOSECONDS[clock.unit or "seconds"]
    else:
        shift = origins[0] - origins[1]
    period = model._baseline._period
    if period is None or model._baseline._overrides("__call__") or model._change is not None:
        return bool(shift == 0)
    return bool(abs(shift / period - round(shift / period)) < 1e-9)


def _warn_of_positions(labels: tuple[str, ...]) -> None:
    """A dict gives its own order, so the same events may have been numbered in two ways."""
    numbers = all(label.lstrip("-").replace(".", "", 1).isdecimal() for label in labels)
    if list(labels) not in (sorted(labels), numbers and sorted(labels, key=float)):
        warn(
            f"the model has no labels, so it takes the types by position, as {labels!r:.100}. "
            "That is not the sorted order that jh.Events gives them. Say which is which with "
            "model.annotated(labels=[...]).",
            DataWarning,
        )
