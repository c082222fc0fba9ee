"""Events from a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes._util._progress import waiting
from jhawkes.events import Events
from jhawkes.events._clock import TimesLike
from jhawkes.events._ragged import batch_of_rows
from jhawkes.events._region import Region
from jhawkes.events._rows import check_window
from jhawkes.events._stated import check_one_reading
from jhawkes.io._source import within_memory
from jhawkes.io.reading import _doubts, _filters
from jhawkes.io.reading._cells import coded
from jhawkes.io.reading._extras import Extras
from jhawkes.io.reading._formats import (
    Fault,
    Reading,
    Request,
    Source,
    fetched,
    opened,
    readable_rows,
)
from jhawkes.io.reading._locations import Located, parsed_locations
from jhawkes.io.reading._observed import Schedule, observed_rows, schedule_of
from jhawkes.io.reading._roles import Plan, has_sequences, parsed_columns, planned
from jhawkes.io.reading._row_sequences import one_event_per_row
from jhawkes.io.reading._sequence_column import sequence_column
from jhawkes.io.reading._sequences import Paths, paths_of, with_windows
from jhawkes.io.reading._table import Cells, Edge, Table
from jhawkes.io.reading._times import Spelling, Times, number_or_text
from jhawkes.io.saving._load import is_saved, loaded


def read_events(
    path_or_frame: Source,
    *,
    time: str | int | list[str | int] | None = None,
    type: str | int | bool | None = None,
    mark: str | int | bool | None = None,
    min_mark: float | None = None,
    unit: str | None = None,
    start: TimesLike | None = None,
    end: TimesLike | None = None,
    ties: str | None = None,
    time_format: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    drop_unreadable: bool = False,
    sequence: str | int | bool | None = None,
    where: Mapping[Any, object] | None = None,
    hours: object = None,
    zone: str | None = None,
    gaps: TimesLike | None = None,
    locations: tuple[str | int, str | int] | bool | None = None,
    region: Region | Source | None = None,
    resolution: float | None = None,
) -> Events:
    """Read events from a file, a DataFrame, or `"-"` for standard input.

    A file may be text, a workbook, Parquet, JSON, GeoJSON, QuakeML, a seismological bulletin or a
    NumPy array. The result's `.notes` tell what was chosen, and what was left out.

    Args:
        path_or_frame: a path, an open file or a table. The content tells the format, not the name.
        time, type, mark: the columns of the times, types and marks, by name or by position from 0.
            By default they are those with the usual names. `time` may be several, from the date to
            the second. `False` takes none.
        min_mark: keep only the events with at least this mark.
        unit: what dates and Unix times are counted in, from the window's start; seconds by default.
            Other numbers are taken to be in this unit already.
        start, end: the window, written like the times, or `"first"` and `"last"` for each path's
            own events. Those are the default too, but a fit then asks where they change its answer.
            Earlier events are history, and later ones are cut. With `sequence`, each may be the
            name of a column.
        ties, resolution: whether the times are exact or rounded, as for `Events`.
        time_format: `"number"`, `"waits"` between events, `"unix-seconds"` to
            `"unix-nanoseconds"`, `"spreadsheet"` for days since 1899-12-30, or a strptime pattern.
        day_first: whether 01/02/2024 is the first of February, where the file leaves that open.
        decimal: the decimal mark, `"."` or `","`, where the file leaves that open.
        encoding: the encoding of a text file. By default it is Unicode or cp1252.
        sheet: the name of a workbook's sheet.
        drop_unreadable: whether to leave out the rows that cannot be read, with a warning.
        sequence: the column that tells which sequence a row belongs to, or `"row"` if each row is a
            whole one. By default it is one such as `sequence_id`. `False` merges them.
        where: keep only the rows that have these values, as in `{"side": "buy"}`. A list allows
            several. A catalogue's blasts are left out, unless this names their column.
        hours: daily opening hours, such as `("09:30", "16:00")`, or a list of such. They hold on
            the days that have events, and all other time is a gap. Or a table with a row for each
            day and the columns `open` and `close`, as an exchange's calendar gives it.
        zone: a name such as `"America/New_York"`, or an offset. Dates without an offset, the hours,
            and a daily or weekly baseline are on its clocks.
        gaps: pairs `(from, to)`, written like the times, between which nothing was observed. Events
            in these, or outside the hours, are left out with a warning.
        locations: the columns of x and y, or of longitude and latitude. By default they are those
            with such names, if every row has them. `False` takes none.
        region: a `Region`, a file for `read_region`, or a box as `"west,east,south,north"`.

    Returns:
        The events, or a batch with `sequence`, or if the table starts with `path` and `time`.

    Raises:
        InputError: if the file cannot be read, a column is ambiguous, or a row is unreadable. The
            message names the line and the option that settles it.

    Examples:
        >>> import pandas as pd, jhawkes as jh
        >>> table = pd.DataFrame({"time": ["2024-01-03", "2024-01-01"], "mag": [4.5, 6.1]})
        >>> events = jh.read_events(table, unit="days", end="2024-02-01")
        >>> events.times, events.marks, events.end
        (array([0., 2.]), array([6.1, 4.5]), 31.0)
    """
    spelling = time_format, day_first, decimal, encoding, sheet, drop_unreadable
    design: Any = sequence, where, hours, zone, gaps, locations, region, resolution
    request = Request(time, type, mark, min_mark, unit, start, end, ties, *spelling, *design)
    return read(path_or_frame, request).data


def read(source: Source, request: Request) -> Reading[Events]:
    with within_memory(source), waiting("reading"):
        reading = _read(source, request)
    return reading._replace(data=reading.data._noted(reading.notes))


def _read(source: Source, request: Request) -> Reading[Events]:
    request.checked_spelling()
    check_one_reading(request.ties, request.resolution)
    content = fetched(source)
    if isinstance(content, tuple) and isinstance(content[1], bytes) and is_saved(content[1]):
        return _saved(content[0], content[1], request)
    where = list(request.where) if isinstance(request.where, Mapping) else []
    table = opened(content, [*request[:3], request.sequence, *where], request)
    table = one_event_per_row(table, request.time, request.sequence)
    if table.ids is not None:
        request = request._replace(time=1, sequence=0 if request.sequence is not False else False)
    return _from_table(table, request)


def _from_table(table: Table, given: Request) -> Reading[Events]:
    plan = planned(table, given)
    cells, request, notes = plan.cells(table), plan.request, list[str]()
    times = plan.times(table, cells, notes)
    wanted = _filters.wanted_rows(table, cells, plan.where, notes)
    if plan.kinds is not None:
        wanted = _filters.earthquakes(table, cells, plan.kinds, wanted, notes)
    columns, faults = parsed_columns(table, cells, plan.roles, times, wanted, request, notes)
    judged = wanted & ~times.parsed.bad
    stamps = times.parsed.values[_without_copying(judged)]
    if request.mark is None:
        _doubts.check_not_bins(table, stamps, plan.taken)
    if request.sequence is None and "path" not in columns:
        found = sequence_column(table, stamps, judged, plan.taken, columns.get("type"))
        if found is not None:
            return _from_table(table, given._replace(sequence=found))
    places, more = parsed_locations(table, cells, plan.located, judged, request.region, notes)
    faults = [*_faults_of(times, plan), *faults, *more]
    if plan.spelling.time_format == "waits":  # all later times rest on each
        readable_rows(table, cells, faults[:1], None)
    kept = readable_rows(table, cells, faults, bool(request.drop_unreadable), wanted)
    events = _events(table, plan, cells, times, columns | places, kept, notes)
    return Reading(events, table.name, list(dict.fromkeys(table.notes + notes)))


def _faults_of(times: Times, plan: Plan) -> list[Fault]:
    if times.kind != "numbers":
        clocks = f" on the clocks of {times.zone}" * times.is_stated
        return [Fault(times.parsed.bad, plan.time, f"a time{clocks}")]
    total = _doubts.is_a_total(times.parsed.values) & (
        not (plan.spelling.time_format or plan.extras)
    )
    expected = "a time but the sum of all others, unless time_format='number' says so"
    return [Fault(times.parsed.bad, plan.time, "a number"), Fault(total, plan.time, expected)]


def _events(
    table: Table,
    plan: Plan,
    cells: Cells,
    times: Times,
    columns: dict[str, Any],
    kept: np.ndarray,
    notes: list[str],
) -> Events:
    """Of the rows that can be read."""
    request, spelling = plan.request, plan.spelling
    schedule = schedule_of(times, request, spelling)
    kept = observed_rows(schedule, times, kept, table.name, notes)
    extras = Extras(table, {name: cells.columns[at] for name, at in plan.extras.items()}, kept)
    # Paths are counted first, since one that loses all its events below was observed all the same.
    paths = Paths(np.zeros(len(kept), int), 1, None)
    if is_a_batch := "path" in columns:
        paths = paths_of(columns.pop("path"), extras, has_sequences(request))
        paths = with_windows(paths, cells, extras, times, plan.edges, plan.own, spelling, schedule)
    listed = extras.labels(columns["type"]) if "type" in columns else None
    if request.min_mark is not None:
        kept = _at_least(request.min_mark, columns["mark"], kept, notes)

    some = _without_copying(kept)
    stamps = times.parsed.values[some]
    if request.gaps is None and (times.kind != "numbers" or not is_a_batch) and not plan.extras:
        _doubts.check_no_stray(table, stamps, cells.lines[some], plan.said)
    window = _window(times, stamps, extras.history()[some], paths, schedule, request, spelling)
    schedule.check_covers(*window, request.unit)
    starts, ends = paths.windows(*window)
    if cut := int(np.count_nonzero(late := stamps > ends[paths.of_rows[some]])):
        notes.append(f"Cut {counted(cut, 'event')} after the window's end.")
    if late.all():
        raise InputError(
            f"{table.name}: no event lies in the window from {window[0]} to {window[1]}. Its times "
            f"run from {stamps.min()} to {stamps.max()}. Write start= and end= as they are."
        )
    rows = np.flatnonzero(kept)[~late] if cut else some

    types, labels = None, tuple[str, ...]()
    if "type" in columns:
        where = f"{table.name}: {table.title(plan.roles['type'])}"
        types, labels = coded(columns["type"].of(rows), where, listed, notes)
    options = {
        f"{role}s": columns[role][rows] if role in columns else None
        for role in ("mark", "location")
    }
    options |= {"types": types, "n_types": len(labels) or None, "unit": request.unit}
    options["ties"] = request.ties if request.resolution is None else "strict"
    stamps, gaps = times.parsed.values[rows], schedule.closed(starts, window[1])
    gaps = extras.gaps(paths.of_rows, paths.total) if gaps is None else gaps
    if is_a_batch:
        events = batch_of_rows(
            paths.of_rows[rows], stamps, start=starts, end=ends, gaps=gaps, **options
        )
    else:
        gaps = None if gaps is None else gaps[0]
        events = Events(stamps, start=starts[0], end=ends[0], gaps=gaps, **options)

    known = schedule.described(times, window[1], events.unit)
    stated = events._stated._replace(
        assumed_start="start" not in plan.said,
        assumed_end="end" not in plan.said,
        complete=request.min_mark is not None,
    )
    clocks = tuple(clock._replace(**known) for clock in events._clocks)
    events = events._replace(_clocks=clocks, _stated=stated, _labels=labels or None, _ids=paths.ids)
    events = _located(events, plan.located, request.region, notes)
    return events if request.resolution is None else events._within_ticks(request.resolution)


def _located(events: Events, located: Located, region: Region | None, notes: list[str]) -> Events:
    if (places := events._data.places) is not None:
        places = dataclasses.replace(places, geographic=located.geographic)
        events = events._replace(_data=events._data.replace(places=places))
    if region is None:
        return events
    events = events.in_region(region)
    if not region.geographic:
        notes.append("The locations are on a plane, and lengths are in their own unit.")
    inside, outside = int(np.sum(events.count)), int(np.sum(events._outside))
    if not inside:
        raise InputError(f"region: it is empty. No event of the window lies in {region}.")
    notes.append(f"In the window, {inside:,} events lie in {region}, and {outside:,} outside.")
    return events


def _without_copying(chosen: np.ndarray) -> np.ndarray | slice:
    return slice(None) if chosen.all() else chosen


def _at_least(least: object, marks: np.ndarray, kept: np.ndarray, notes: list[str]) -> np.ndarray:
    if not isinstance(least, int | float | np.number):
        raise InputError(f"min_mark: got {least!r:.60}. Give a number.")
    if not (large := kept & (marks >= least)).any():
        raise InputError(
            f"min_mark: no mark reaches {least} (the top is {marks[kept].max()}). Lower it."
        )
    notes.append(f"Kept the {large.sum():,} of {kept.sum():,} with a mark of at least {least:g}.")
    return large


def _window(
    times: Times,
    stamps: np.ndarray,
    history: np.ndarray,
    paths: Paths,
    schedule: Schedule,
    request: Request,
    spelling: Spelling,
) -> tuple[Edge, Edge]:
    first = (stamps if history.all() else stamps[_without_copying(~history)]).min()
    start, end = schedule.whole_days(first, stamps.max())
    start = start if paths.starts is None else paths.starts.min()
    end = end if paths.ends is None else paths.ends.max()
    start = start if request.start is None else times.edge("start", request.start, spelling)
    end = end if request.end is None else times.edge("end", request.end, spelling)
    if times.kind == "numbers":
        check_window(np.asarray(start), np.asarray(end))
    elif end < start:
        raise InputError(f"window: end={end} lies before start={start}. Raise end.")
    return start, end


def _saved(name: str, data: bytes, request: Request) -> Reading[Events]:
    events = loaded(name, data, {})
    events = getattr(events, "events", events)
    if not isinstance(events, Events):
        raise InputError(f"{name}: it holds a saved {type(events).__name__}, and no events.")
    unused = request._replace(
        start=None, end=None, mark=None if request.mark is True else request.mark
    )
    if given := [
        n
        for n, v in unused._asdict().items()
        if v is not None and not np.array_equal(v, Request._field_defaults[n])
    ]:
        raise InputError(f"{given[0]}: {name} holds saved events, which take only start and end.")
    edges = map(number_or_text, (request.start, request.end))
    return Reading(events.window(*edges), name, ["Saved events, with their own window."], True)
