"""Events from a table."""

from typing import Any

import numpy as np

from jhawkes import _clock
from jhawkes._errors import InputError
from jhawkes._rows import check_window
from jhawkes.events import Events

_UNIX_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIX_SECONDS = (10**8, 5 * 10**9)  # 1973 to 2128


def read_events(
    path_or_frame: Any,
    *,
    time: str | int | None = None,
    type: str | int | None = None,
    mark: str | int | None = None,
    min_mark: float | None = None,
    unit: str | None = None,
    start: Any = None,
    end: Any = None,
    ties: str = "strict",
) -> Events:
    """Read events from a CSV file or a DataFrame.

    Args:
        time: the column of times, by name or position: numbers, or ISO dates (UTC unless they say
            otherwise). By default the one with a usual name, such as `time`.
        type: a column of labels, which become the types.
        mark: a column of numbers, such as magnitudes.
        min_mark: keep only the events with at least this mark.
        unit: what dates and Unix times are counted in, from the window's start; seconds by
            default. Other numbers are taken to be in this unit already.
        start, end: the window, written like the times; by default the first and the last event.
            Earlier events are history, and later ones are cut.
    """
    from jhawkes.io._columns import Columns  # pandas is slow to import

    table = Columns(path_or_frame)
    if mark is not None or min_mark is not None:
        mark_column = table.find("mark", mark)
        marks = table.numbers(mark_column)
        if min_mark is not None:
            if not (kept := marks >= min_mark).any():
                raise InputError(
                    f"min_mark: no mark reaches {min_mark} (the top is {marks.max()}). Lower it."
                )
            table.frame, marks = table.frame[kept], marks[kept]
    else:
        marks = None
    times = table.times(table.find("time", time))
    labels = None if type is None else table.labels(table.find("type", type))

    start, end = window_edge(start), window_edge(end)
    dated_window = any(isinstance(edge, str) or hasattr(edge, "year") for edge in (start, end))
    if (unit is not None or dated_window) and (tick := _unix_tick(times)):
        times, start, end = (_from_unix(value, tick) for value in (times, start, end))
    start, end = _window(times, start, end)
    inside = times <= end

    types, names = (None, None) if labels is None else _coded(labels[inside])
    events = Events(
        times[inside],
        start=start,
        end=end,
        types=types,
        marks=None if marks is None else marks[inside],
        ties=ties,
        unit=unit,
    )
    return events._replace(_labels=names)


def window_edge(value: Any) -> Any:
    """The command line passes numbers as text."""
    for number in (int, float) if isinstance(value, str) else ():
        try:
            return number(value)
        except ValueError:
            continue
    return value


def _unix_tick(times: np.ndarray) -> str | None:
    if times.dtype.kind == "M":
        return None
    low, high = _UNIX_SECONDS
    fits = (
        n for n, per in _UNIX_TICKS.items() if low * per <= times.min() <= times.max() < high * per
    )
    return next(fits, None)


def _from_unix(value: Any, tick: str) -> Any:
    if value is None or np.asarray(value).dtype.kind not in "iuf":
        return value
    whole, fraction = np.divmod(value, 1)
    nanoseconds = np.round(fraction * (10**9 // _UNIX_TICKS[tick])).astype(np.int64)
    return whole.astype(np.int64).astype(f"M8[{tick}]") + nanoseconds.astype("m8[ns]")


def _window(times: np.ndarray, start: Any, end: Any) -> tuple[Any, Any]:
    """The window's edges, of the same kind as the times."""
    edges = []
    for name, given, default in (("start", start, times.min()), ("end", end, times.max())):
        date = None if given is None else _clock.as_dates(name, given)
        if given is not None and (date is not None) != (times.dtype.kind == "M"):
            raise InputError(
                f"{name}: got {given!r}, but the times look like {times[0]}. Write it as they are."
            )
        edges.append(default if given is None else given if date is None else date[()])
    if times.dtype.kind != "M":
        check_window(*edges)
    elif edges[1] < edges[0]:
        raise InputError(f"window: end={edges[1]} lies before start={edges[0]}. Raise end.")
    return edges[0], edges[1]


def _coded(labels: np.ndarray) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Labels are numbered in sorted order: by value if they are all numbers."""
    names, codes = np.unique(labels.astype(str), return_inverse=True)
    try:
        order = np.argsort(names.astype(float), kind="stable")
    except ValueError:
        order = np.arange(len(names))
    return np.argsort(order)[codes], tuple(names[order].tolist()) or None
