"""Counts in bins from a table."""

from typing import Any

import numpy as np

from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._progress import waiting
from jhawkes.events._clock import NANOSECONDS
from jhawkes.events._counts import Counts, with_its_offset
from jhawkes.io._source import within_memory
from jhawkes.io.reading._cells import numbers_in
from jhawkes.io.reading._doubts import UNEVEN_MONTHS
from jhawkes.io.reading._formats import (
    Fault,
    Reading,
    Request,
    Source,
    fetched,
    opened,
    readable_rows,
)
from jhawkes.io.reading._table import Choice, Table
from jhawkes.io.reading._time_columns import time_columns
from jhawkes.io.reading._times import Spelling, looks_dated, parsed_times

_UNEVEN, _FEWEST_RISES = 1e-3, 5
_DAY, _HOUR = 86_400, 3600


def read_counts(
    path_or_frame: Source,
    *,
    counts: str | int | list[str | int] | None = None,
    time: str | int | list[str | int] | None = None,
    width: float | None = None,
    unit: str | None = None,
    cumulative: bool | None = None,
    **spelling: Any,
) -> Counts:
    """Read a table with a row for each bin, as `read_events` does one with a row for each event.

    Args:
        path_or_frame: a path, an open file or a table, as for `read_events`.
        counts: the column of the counts, or one for each type. By default it is the one called
            `count`, `cases` or the like.
        time: the column of the bins' times, which put them in order and give their width. No bin
            may be missing. It may be two, a year and a week.
        width: the width of a bin, if there are no times, or if they are months.
        unit: what the width is counted in, if the times are dates; seconds by default, or weeks
            for a table of those.
        cumulative: whether the counts are running totals, of which the differences are then taken.
            It is asked for where they hardly ever fall.
        spelling: `time_format`, `day_first`, `decimal`, `encoding`, `sheet` and `zone`.

    Returns:
        The counts in time order. Several columns become types, labelled by their headers. The
        first date is their origin.

    Raises:
        InputError: if the file cannot be read, a count is not a whole number, or a bin is missing.

    Examples:
        >>> import pandas as pd, jhawkes as jh
        >>> table = pd.DataFrame({"date": ["2024-01-01", "2024-01-02"], "count": [3, 5]})
        >>> jh.read_counts(table, unit="days").counts
        array([3, 5])
    """
    if unknown := set(spelling) - {
        "time_format",
        "day_first",
        "decimal",
        "encoding",
        "sheet",
        "zone",
    }:
        raise TypeError(f"read_counts() got an unexpected keyword argument {min(unknown)!r}")
    request = Request(time=time, unit=unit, **spelling)
    return read_bins(path_or_frame, counts, width, cumulative, request).data


def read_bins(source: Source, *options: Any) -> Reading[Counts]:
    with within_memory(source), waiting("reading"):
        return _read_bins(source, *options)


def _read_bins(
    source: Source,
    counts: Choice | None,
    width: float | None,
    cumulative: bool | None,
    request: Request,
) -> Reading[Counts]:
    spelling = request.checked_spelling()
    table = opened(fetched(source), [counts, request.time], request)
    if counts is None:
        chosen = [0 if len(table.headers) == 1 else table.only("counts")]
    else:
        names = counts if isinstance(counts, list | tuple) else [counts]
        chosen = [table.called("counts", name) for name in names]
    of_time = _time_columns(table, request, spelling, chosen, width)
    cells, notes = table.cells([*of_time, *chosen]), [f"Counts: {table.title(*chosen)}."]
    columns = [numbers_in(cells.columns[at], table) for at in chosen]
    faults = [
        Fault(bad | (values < 0) | (values != np.round(values)), [at], "a count")
        for at, (values, bad) in zip(chosen, columns, strict=True)
    ]
    values, unit = np.column_stack([column.values for column in columns]), request.unit
    origin = None
    if of_time:
        times = parsed_times(table, {at: cells.columns[at] for at in of_time}, spelling, notes)
        faults.append(Fault(times.parsed.bad, of_time, "a time"))
    readable_rows(table, cells, faults, None)
    order = np.argsort(times.parsed.values, kind="stable") if of_time else np.arange(len(values))
    values = _in_each_bin(table, values[order], cells.lines[order], cumulative)
    if of_time:
        steps = np.diff(times.parsed.values[order])
        if times.kind != "numbers":
            check_choice(
                "unit",
                unit := unit or ("weeks" if times.kind == "weeks" else "seconds"),
                NANOSECONDS,
            )
            origin = with_its_offset(times.parsed.values[order[-len(values)]], times.zone)
            steps = _in_calendar_days(steps / np.timedelta64(1, "s")) * 1e9 / NANOSECONDS[unit]
        width = _even_width(table, steps, cells.lines[order], width)
        if (
            request.unit
            and times.kind != "numbers"
            and abs(width / steps.mean() - 1) > UNEVEN_MONTHS
        ):
            raise InputError(f"width: the dates lie {steps.mean():.6g} {unit} apart. Leave it out.")
        notes.append(f"Bins: {table.title(*of_time)}, read as {times.kind}.")
    by_label = dict(zip((table.headers[at] for at in chosen), values.T, strict=True))
    read = Counts(by_label if len(chosen) > 1 else values, width, unit=unit, origin=origin)
    return Reading(read._noted(table.notes + notes), table.name, table.notes + notes)


def _in_each_bin(
    table: Table, values: np.ndarray, lines: np.ndarray, cumulative: bool | None
) -> np.ndarray:
    steps = np.diff(values, axis=0)
    if cumulative is None and (steps > 0).sum() >= _FEWEST_RISES + 8 * (steps < 0).sum():
        raise InputError(
            f"{table.name}: its counts hardly ever fall, so they may be running totals. Say which "
            "with cumulative=True or False (--cumulative, --no-cumulative)."
        )
    if cumulative and (falls := (steps < 0).any(axis=1)).any():
        raise InputError(
            f"{table.name}: the running total falls in {table.row_word} "
            f"{lines[1:][falls][0]}. Take that revision off the totals before it."
        )
    return steps if cumulative else values


def _time_columns(
    table: Table, request: Request, spelling: Spelling, taken: list[int], width: float | None
) -> list[int]:
    is_dated = any(looks_dated(table.sample(at)) for at in range(len(table.headers)))
    if request.time is None and width is not None and not (table.usual("time") or is_dated):
        return []
    if request.time is None and len(table.headers) == len(taken):
        raise InputError(f"{table.name}: it has no times. Give the bins' width= (--width).")
    return time_columns(table, request.time, spelling, set(taken))


def _in_calendar_days(seconds: np.ndarray) -> np.ndarray:
    """A day of 23 or 25 hours, as daylight saving makes one, is a day like the others."""
    days = np.round(seconds / _DAY)
    shifts = seconds - days * _DAY
    # The clocks go back as far as they went forward, which bins of 23 hours would not.
    drift = np.ptp(np.cumsum(np.append(0, shifts)))
    by_the_clocks = days.all() and not (shifts % (_HOUR / 2)).any() and drift <= _HOUR
    return days * _DAY if by_the_clocks and 2 * np.count_nonzero(shifts) <= len(shifts) else seconds


def _even_width(table: Table, steps: np.ndarray, lines: np.ndarray, width: float | None) -> float:
    if not len(steps):
        raise InputError(f"{table.name}: it has one bin, which is too few.")
    usual = float(np.median(steps))
    uneven = np.abs(steps - usual) >= usual * (_UNEVEN if width is None else UNEVEN_MONTHS)
    if uneven.any():
        at = int(uneven.argmax())
        raise InputError(
            f"{table.name}: {table.row_word} {lines[at + 1]} comes {steps[at]:.6g} after the bin "
            f"before, and most come {usual:.6g} after. Give each bin one row, with 0 where it is "
            "empty. For months, give their mean width= (--width)."
        )
    return float(steps.mean()) if width is None else width
