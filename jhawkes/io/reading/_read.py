"""Events from a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes._util._progress import waiting
from jhawkes.events import Events
from jhawkes.events._clock import TimesLike
from jhawkes.events._region import Region
from jhawkes.events._rows import check_window
from jhawkes.events._stated import check_one_reading, names
from jhawkes.io._source import within_memory
from jhawkes.io.reading import _doubts, _filters
from jhawkes.io.reading._cells import coded
from jhawkes.io.reading._extras import Extras, Paths, frame_columns, numbered_paths, stacked
from jhawkes.io.reading._formats import (
    Fault,
    Reading,
    Request,
    Source,
    fetched,
    opened,
    readable_rows,
)
from jhawkes.io.reading._locations import (
    Located,
    location_columns,
    parsed_locations,
    warn_of_a_lost_region,
)
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._observed import Schedule, observed_rows, schedule_of
from jhawkes.io.reading._region import region_for
from jhawkes.io.reading._roles import has_sequences, other_columns, parsed_columns
from jhawkes.io.reading._row_sequences import one_event_per_row
from jhawkes.io.reading._sequences import Edges, edge_columns, named_paths, warn_of_merged_sequences
from jhawkes.io.reading._table import Edge, Table
from jhawkes.io.reading._time_columns import time_columns
from jhawkes.io.reading._times import MAY_BE_SERIALS, Spelling, Times, number_or_text, parsed_times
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

    A file may be text, a workbook, Parquet, JSON, GeoJSON, QuakeML or a NumPy array.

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
        time_format: `"number"`, `"unix-seconds"` to `"unix-nanoseconds"`, `"spreadsheet"` for days
            since 1899-12-30, or a strptime pattern.
        day_first: whether 01/02/2024 is the first of February, where the file leaves that open.
        decimal: the decimal mark, `"."` or `","`, where the file leaves that open.
        encoding: the encoding of a text file. By default it is detected.
        sheet: the name of a workbook's sheet.
        drop_unreadable: whether to leave out the rows that cannot be read, with a warning.
        sequence: the column that tells which sequence a row belongs to, or `"row"` if each row is a
            whole one. `False` merges them without a warning.
        where: keep only the rows that have these values, as in `{"type": "earthquake"}`. A list
            allows several.
        hours: daily opening hours, such as `("09:30", "16:00")`, or a list of such. They hold on
            the days that have events, and all other time is a gap.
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
        return _read(source, request)


def _read(source: Source, request: Request) -> Reading[Events]:
    spelling = request.checked_spelling()
    check_one_reading(request.ties, request.resolution)
    content = fetched(source)
    if isinstance(content, tuple) and isinstance(content[1], bytes) and is_saved(content[1]):
        return _saved(content[0], content[1], request)
    where = list(request.where) if isinstance(request.where, Mapping) else []
    table = opened(
        content, [*request[:3], request.sequence, *where], request.encoding, request.sheet
    )
    table = one_event_per_row(table, request.time, request.sequence)
    if table.ids is not None:
        request = request._replace(
            time="time", sequence=0 if request.sequence is not False else False
        )
    return _from_table(table, request, spelling._replace(restarts=has_sequences(request)))


def _from_table(table: Table, request: Request, spelling: Spelling) -> Reading[Events]:
    chosen, where = other_columns(table, request), _filters.conditions(table, request.where)
    edges = Edges({}, set())
    if has_sequences(request):
        edges = edge_columns(table, request.start, request.end)
    said = {name for name in ("start", "end") if getattr(request, name) is not None}
    own = {
        n for n, word in (("start", "first"), ("end", "last")) if names(getattr(request, n), word)
    }
    request = request._replace(**dict.fromkeys({*own, *edges.columns}))  # type: ignore[arg-type]
    edges = edges._replace(given=edges.given - own)
    taken = {at for role, at in chosen.items() if role != "path" or not table.usual("time")}
    of_time = time_columns(table, request.time, spelling, taken | {*edges.columns.values()})
    needed = list(dict.fromkeys([*of_time, *chosen.values(), *where, *edges.columns.values()]))
    of_extras = {name: at for name, at in frame_columns(table).items() if at not in needed}
    of_kinds = [at for at in [_filters.kind_column(table)] if at is not None and at not in needed]
    located = location_columns(table, request, {*needed})
    of_places = [at for at in located.positions if at not in needed]
    needed, optional = needed + of_places * located.required, of_places * (not located.required)
    labelled = {*where, *(at for role, at in chosen.items() if role != "mark")} - {*of_time}
    cells = table.cells(needed, [*of_extras.values(), *of_kinds, *optional], list(labelled))
    notes: list[str] = []
    times = parsed_times(table, {at: cells.columns[at] for at in of_time}, spelling, notes)
    notes.insert(0, f"Times: {table.title(*of_time)}, read as {times.kind}.")
    _check_numbers(table, of_time, times, request, notes)

    wanted = _filters.wanted_rows(table, cells, where, notes)
    columns, faults = parsed_columns(table, cells, chosen, times, wanted, request, notes)
    judged = wanted & ~times.parsed.bad
    places, more = parsed_locations(table, cells, located, judged, request, notes)
    columns, faults = columns | places, faults + more
    if request.region is None:
        warn_of_a_lost_region(table, located)
    request = request._replace(region=region_for(request.region, located.geographic))
    fault = Fault(times.parsed.bad, of_time, "a number" if times.kind == "numbers" else "a time")
    kept = readable_rows(table, cells, [fault, *faults], bool(request.drop_unreadable), wanted)
    schedule = schedule_of(times, ~times.parsed.bad, request, spelling)
    kept = observed_rows(schedule, times, kept, table.name, notes)
    extras = Extras(table, {name: cells.columns[at] for name, at in of_extras.items()}, kept)

    # Paths are counted first, since one that loses all its events below was observed all the same.
    paths = None
    if has_sequences(request):
        paths = named_paths(columns.pop("path"), cells, extras, times, edges, spelling, schedule)
    elif "path" in columns:
        paths = numbered_paths(columns.pop("path"), extras, times)
    elif request.sequence is None:
        stamps = columns["time"][_without_copying(kept)]
        warn_of_merged_sequences(table, stamps, kept, {*needed}, columns.get("type"))
    listed = extras.labels(columns["type"]) if "type" in columns else None
    if request.min_mark is not None:
        kept = _at_least(request.min_mark, columns["mark"], kept, notes)

    some = _without_copying(kept)
    stamps, history = columns["time"][some], extras.history()[some]
    if request.start is request.end is None and paths is schedule.opened is None:
        _doubts.warn_of_a_stray(table, stamps, cells.lines[some])
    elif paths is not None and times.kind == "numbers":
        _doubts.warn_of_a_total(table, stamps, cells.lines[some])
    window = opening, closing = _window(times, stamps, history, paths, schedule, request, spelling)
    if paths is not None:
        opening, closing = (edges[paths.of_rows[kept]] for edges in paths.windows(*window))
    _doubts.warn_of_scored_history(table, history & (stamps >= opening))
    _doubts.warn_of_an_empty_window(table, stamps, *window)
    if times.kind in ("dates", "times of day") and not times.is_stated:
        _doubts.warn_of_edges_in_utc(table, of_time[-1], start=request.start, end=request.end)
    if cut := int(np.count_nonzero(stamps > closing)):
        notes.append(f"Cut {counted(cut, 'event')} after the window's end.")
    rows = np.flatnonzero(kept)[stamps <= closing] if cut else some
    for position in of_kinds:
        _filters.warn_of_other_events(table, cells, position, rows)

    columns = {role: values[rows] for role, values in columns.items()}
    paths = paths and paths._replace(of_rows=paths.of_rows[rows])
    events = _events(table, chosen, columns, paths, listed, request, window, schedule)
    events = _located(events, located, request.region, notes)
    clocks = tuple(schedule.clock(clock, times, window[1]) for clock in events._clocks)
    stated = events._stated._replace(
        assumed_start="start" not in said and "path_start" not in of_extras,
        assumed_end="end" not in said and "path_end" not in of_extras,
        complete=request.min_mark is not None,
    )
    events = events._replace(_clocks=clocks, _stated=stated)
    if request.resolution is not None:
        events = events._within_ticks(request.resolution)
    return Reading(events, table.name, table.notes + notes)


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


def _check_numbers(
    table: Table, of_time: list[int], times: Times, request: Request, notes: list[str]
) -> None:
    if times.kind == "numbers":
        _doubts.check_unit(table, of_time[0], request.unit)
        if request.decimal is None:
            _doubts.warn_of_thousands(table, of_time[0], times.parsed.values)
    if MAY_BE_SERIALS in notes and "date" in folded(table.headers[of_time[0]]):
        warn(f"{table.name}: {table.title(*of_time)} holds numbers. {MAY_BE_SERIALS}", DataWarning)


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
    paths: Paths | None,
    schedule: Schedule,
    request: Request,
    spelling: Spelling,
) -> tuple[Edge, Edge]:
    first = (stamps if history.all() else stamps[_without_copying(~history)]).min()
    start, end = schedule.whole_days(first, stamps.max())
    if paths is not None:
        start, end = paths.span(start, end)
    start = start if request.start is None else times.edge("start", request.start, spelling)
    end = end if request.end is None else times.edge("end", request.end, spelling)
    if times.kind == "numbers":
        check_window(np.asarray(start), np.asarray(end))
    elif end < start:
        raise InputError(f"window: end={end} lies before start={start}. Raise end.")
    return start, end


def _events(
    table: Table,
    chosen: dict[str, int],
    columns: dict[str, Any],
    paths: Paths | None,
    listed: list[str] | None,
    request: Request,
    window: tuple[Edge, Edge],
    schedule: Schedule,
) -> Events:
    labels: tuple[str, ...] = ()
    if "type" in columns:
        where = f"{table.name}: {table.title(chosen['type'])}"
        columns["type"], labels = coded(columns["type"], where, listed)
        _doubts.warn_of_labels(where, labels, table.guessed_encoding)

    def member(rows: np.ndarray | slice, start: Edge, end: Edge) -> Events:
        own = {role: values[rows] for role, values in columns.items()}
        events = Events(
            own["time"],
            start=start,
            end=end,
            types=own.get("type"),
            n_types=len(labels) or None,
            marks=own.get("mark"),
            ties=request.ties if request.resolution is None else "strict",
            unit=request.unit,
            gaps=schedule.closed(start, window[1]),
            locations=own.get("locations"),
        )
        return events._replace(_labels=labels or None)

    if paths is None:
        return member(slice(None), *window)
    return stacked(paths, member, *window)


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
