"""`simulate`: check the request, choose a sampler, and wrap what it draws."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes import _arrays
from jhawkes._errors import InputError, whole_number
from jhawkes._padded import Padded
from jhawkes._rows import check_window
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import checked_data
from jhawkes.models._process import Process, check_model
from jhawkes.simulation import _drive, _size
from jhawkes.simulation._methods import choose_sampler
from jhawkes.simulation._request import UNLIMITED, Draw, Request, as_rows


def simulate(
    key: Array,
    model: Process,
    *,
    end: Any = None,
    count: int | None = None,
    paths: int | None = None,
    method: str = "auto",
    history: Events | None = None,
    max_events: int | None = None,
) -> Events:
    """Draw a realisation of `model`, or a batch of `paths`.

    Path i depends on the key and on i alone. A single realisation is path 0.

    Args:
        end: simulate up to this time.
        count: or for this many events; the window then ends at the last.
        method: `"exact"` (Dassios and Zhao 2013) or `"auto"`.
        history: go on from these events. They become the result's history, and its window starts
            at their end. A batch gives each path its own.
        max_events: the most events in a path. Under a transformation it is required with `end`,
            and a longer path is cut and flagged in `.truncated`. From Python that is an error.

    >>> import jax, jhawkes as jh
    >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
    >>> jh.simulate(jax.random.key(0), model, count=100, paths=3).count
    array([100, 100, 100])
    """
    key = _arrays.checked_key(key)
    request, paths = checked_request(model, end, count, paths, history)
    draw = draw_request(choose_sampler(model, method), key, model, request, paths, max_events)
    return as_events(draw, model, request, paths, history)


def checked_request(
    model: Process, end: Any, count: int | None, paths: int | None, history: Events | None
) -> tuple[Request, int | None]:
    check_model(model)
    if (end is None) == (count is None):
        raise InputError("simulate: give either end, a time, or count, a number of events.")
    paths = None if paths is None else whole_number("paths", paths)
    if count is not None:
        _size.check_total(count := whole_number("count", count), paths or 1)
    past = None if history is None else checked_data(model, history)
    start, began = (0.0, 0.0) if past is None else (past.end, past.began)
    if past is not None and past.batched:
        if paths not in (None, len(past.times)):
            raise InputError(
                f"paths: got {paths}, but the history is a batch of {len(past.times)}. "
                "Leave paths out."
            )
        paths = len(past.times)

    if end is None:
        end = np.float64(np.inf)
    else:
        end = _arrays.float_array("end", end) if history is None else history._read_time("end", end)
        if end.shape not in ((), np.shape(start)):
            raise InputError(f"end: shape {end.shape} is not one number.")
        if not _arrays.is_traced(start, end):
            check_window(start, end)
    xp = jnp if _arrays.is_traced(start, end, began) else np
    start, end, began = (
        xp.broadcast_to(xp.asarray(value, _arrays.float_type()), np.shape(start))
        for value in (start, end, began)
    )
    return Request(start, end, np.int32(count or UNLIMITED), began, past), paths  # type: ignore[arg-type]


def draw_request(
    sampler: _drive.Sampler,
    key: Array,
    model: Process,
    request: Request,
    paths: int | None,
    max_events: int | None,
) -> Draw:
    """The new events of every path, with a leading axis even for one."""
    paths = paths or 1
    max_events = None if max_events is None else whole_number("max_events", max_events)
    if not _arrays.under_transformation(key, model, request):
        capacity = _size.first_capacity(model, request, paths)
        return _drive.draw_all(sampler, key, model, request, paths, capacity, max_events)
    if max_events is None and request.wanted == UNLIMITED:
        raise InputError(
            "max_events: under jit or vmap the capacity cannot grow. Give the most events that a "
            "path may have, and check .truncated."
        )
    max_events = min(max_events or UNLIMITED, int(request.wanted))
    _size.check_rows(max_events, paths)
    # One row more tells a path that just fits from one that was cut.
    capacity = _arrays.padded_size(max_events + 1)
    # Samples have no derivative, and the samplers' loops could not be reversed.
    model, request = jax.lax.stop_gradient((model, request))
    draw = _drive.draw_paths(sampler, key, model, request, jnp.arange(paths), capacity)
    return _drive.cut_to(draw, max_events)


def as_events(
    draw: Draw, model: Process, request: Request, paths: int | None, history: Events | None
) -> Events:
    truncated = draw.overflowed | (draw.fault > 0)
    traced = _arrays.is_traced(draw)
    if request.past is None and not traced:
        data = _without_history(draw, request, model.n_types)
    else:
        past = request.past
        if traced:
            rows = draw.times.shape[1] + (0 if past is None else past.capacity)
        else:
            rows = int((draw.size + (0 if past is None else np.asarray(past.size))).max())
        _size.check_rows(rows, paths or 1)
        data = _with_history(draw, request, model.n_types, _arrays.padded_size(rows))
        data = data if traced else jax.device_get(data)
    if history is not None:
        truncated = truncated | history.truncated
    if paths is None:
        data, truncated = jax.tree.map(lambda leaf: leaf[0], (data, truncated))
    return Events._of(jax.device_put(data), jax.device_put(truncated), like=history)


def _without_history(draw: Draw, request: Request, n_types: int) -> Padded:
    """The draw is laid out as it should be already, so nothing is copied."""
    start: Any = np.full_like(draw.end, request.start)
    first: Any = np.zeros_like(draw.size)
    return Padded(
        draw.times, draw.types, draw.marks, first, draw.size, start, draw.end, start, n_types, False
    )


@functools.partial(jax.jit, static_argnums=(2, 3))
def _with_history(draw: Draw, request: Request, n_types: int, capacity: int) -> Padded:
    rows = functools.partial(as_rows, n_types=n_types, capacity=capacity)
    return jax.vmap(rows, (0, _drive.request_axes(request)))(draw, request)
