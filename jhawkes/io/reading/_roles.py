"""What each of a table's columns is for."""

import operator
from typing import Any, NamedTuple

import numpy as np

from jhawkes.events._stated import names
from jhawkes.io.reading._cells import Parsed, check_points, labels, numbers_in
from jhawkes.io.reading._doubts import check_no_serials, check_rising, check_unit
from jhawkes.io.reading._extras import frame_columns
from jhawkes.io.reading._filters import Conditions, conditions, kind_column
from jhawkes.io.reading._formats import Fault, Request, not_read
from jhawkes.io.reading._locations import Located, check_no_lost_region, location_columns
from jhawkes.io.reading._names import is_usual
from jhawkes.io.reading._region import region_for
from jhawkes.io.reading._sequences import edge_columns
from jhawkes.io.reading._table import Cells, Table
from jhawkes.io.reading._time_columns import time_columns
from jhawkes.io.reading._times import Spelling, Times, looks_dated, parsed_times
from jhawkes.models.marks._magnitudes import placeholders


class Plan(NamedTuple):
    request: Request  # with its region read, and no edge that is not a time
    spelling: Spelling
    time: list[int]
    roles: dict[str, int]  # of the type, mark and path
    where: Conditions
    edges: dict[str, int]  # of each path's start and end
    own: set[str]  # the edges that are those of each path's events
    said: set[str]  # the edges that are not left to a default
    extras: dict[str, int]
    kinds: int | None  # that tells earthquakes from blasts
    located: Located
    taken: set[int]  # which every row must have

    def cells(self, table: Table) -> Cells:
        optional = [*self.extras.values(), *self.located.positions]
        optional += [] if self.kinds is None else [self.kinds]
        labelled = {*self.where, *(at for role, at in self.roles.items() if role != "mark")}
        needed = [*self.time, *self.taken - {*self.time}]
        return table.cells(needed, optional, list(labelled - {*self.time}))

    def times(self, table: Table, cells: Cells, notes: list[str]) -> Times:
        times = parsed_times(
            table, {at: cells.columns[at] for at in self.time}, self.spelling, notes
        )
        kind = times.kind
        if kind == "numbers":
            check_unit(table, self.time[0], self.request.unit)
            check_points(table, self.time[0])
            paths: np.ndarray | int = 0
            if table.ids is not None:  # each list is its own, even if they are to be merged
                paths = labels(table.cells([0]).columns[0]).codes
            if self.spelling.time_format == "waits":
                if "path" in self.roles:
                    paths = labels(cells.columns[self.roles["path"]]).codes
                times, kind = times._replace(parsed=_added_up(times.parsed, paths)), "waits"
            elif table.ids is not None and self.spelling.time_format is None:
                check_rising(table, times.parsed.values, paths)
            elif self.spelling.time_format is None and self.request.unit != "days":
                check_no_serials(table, self.time[0], times.parsed.values[~times.parsed.bad])
        notes.insert(0, f"Times: {table.title(*self.time)}, read as {kind}.")
        return times


def planned(table: Table, request: Request) -> Plan:
    roles, extras = _roles(table, request), frame_columns(table)
    where = conditions(table, request.where)
    spelling = request.checked_spelling()._replace(restarts=has_sequences(request))
    asked = {"start": request.start, "end": request.end}
    edges = edge_columns(table, **asked) if has_sequences(request) else {}
    words = {n for n, word in (("start", "first"), ("end", "last")) if names(asked[n], word)}
    request = request._replace(**dict.fromkeys({*words, *edges}))  # type: ignore[arg-type]
    own = {name for name in asked if has_sequences(request) and getattr(request, name) is None}
    if "path" in roles:
        edges = {n: extras[f"path_{n}"] for n in asked if f"path_{n}" in extras} | edges
    said = {name for name, edge in asked.items() if edge is not None} | {*edges}

    taken = {at for role, at in roles.items() if role != "path" or not table.usual("time")}
    time = time_columns(table, request.time, spelling, taken | {*edges.values()})
    is_ours = extras.keys() & {"n_gaps", "path_start", "path_end"}
    if spelling.time_format is None and is_usual(table.headers[time[0]], "wait"):
        spelling = spelling._replace(time_format="waits")
    elif spelling.time_format is None and is_ours and not looks_dated(table.sample(time[0])):
        spelling = spelling._replace(time_format="number")
    may_be_many = request.sequence is None and "path" not in roles and len(table.headers) > 1
    if spelling.time_format == "waits" and may_be_many:
        raise table.unclear("sequence", "its waits may be of several sequences, or of one (False)")
    if spelling.time_format == "waits" and "start" not in said:
        request, own, said = request._replace(start=0), own - {"start"}, said | {"start"}

    taken = {*time, *roles.values(), *where, *edges.values()}
    located = location_columns(table, request, taken)
    if request.region is None:
        check_no_lost_region(table, located, taken)
    request = request._replace(region=region_for(request.region, located.geographic))
    kinds = None if (kinds := kind_column(table)) in taken else kinds
    extras = {name: at for name, at in extras.items() if at not in roles.values()}
    taken |= {*located.positions * located.required}
    return Plan(
        request, spelling, time, roles, where, edges, own, said, extras, kinds, located, taken
    )


def _added_up(waits: Parsed, paths: np.ndarray | int) -> Parsed:
    import pandas as pd  # slow to import

    bad = waits.bad | (waits.values < 0)
    by_path = pd.Series(np.where(bad, 0, waits.values)).groupby(np.broadcast_to(paths, len(bad)))
    return Parsed(by_path.cumsum().to_numpy(), bad)


def parsed_columns(
    table: Table,
    cells: Cells,
    chosen: dict[str, int],
    times: Times,
    wanted: np.ndarray,
    request: Request,
    notes: list[str],
) -> tuple[dict[str, Any], list[Fault]]:
    """The types, marks and paths by role, and their faults."""
    columns: dict[str, Any] = {}
    faults = []
    for role, at in chosen.items():
        own, of_marks = cells.columns[at], role == "mark"
        values: Any = numbers_in(own, table) if of_marks else labels(own)
        values, bad = values if of_marks else (values, values.where(operator.not_))
        if of_marks and table.is_a_catalogue:  # a threshold takes care of the low ones
            bad[~bad] = placeholders(values[~bad]) & (values[~bad] > 0)
        optional = of_marks and request.mark is request.min_mark is None
        if optional and (lacking := bad & wanted & ~times.parsed.bad).any():
            notes.append(not_read("marks", table, cells, Fault(lacking, [at], "a known mark")))
            continue
        if of_marks:
            check_points(table, at)
        faults.append(Fault(bad, [at], "a known mark" if of_marks else "a label"))
        columns[role] = values
        notes.append(f"{role.capitalize()}s: {table.title(at)}.")
    return columns, faults


def _roles(table: Table, request: Request) -> dict[str, int]:
    chosen: dict[str, int] = {}
    if request.min_mark is not None and (request.mark is None or request.mark is False):
        chosen["mark"] = table.only("mark")
    # In a catalogue of earthquakes, `type` tells them from blasts or names the main shocks.
    catalogue = table.is_a_catalogue
    if has_sequences(request):
        chosen["path"] = table.called("sequence", request.sequence)  # type: ignore[arg-type]
    elif request.sequence is None and (path := frame_columns(table).get("path")) is not None:
        chosen["path"] = path
    for role, given in (("type", request.type), ("mark", request.mark)):
        if given is True:
            chosen[role] = table.only(role)
        elif given is not None and given is not False:
            chosen[role] = table.called(role, given)
        elif given is None and len(table.usual(role)) == 1 and not (role == "type" and catalogue):
            chosen |= {} if table.only(role) == chosen.get("path") else {role: table.only(role)}
    return chosen


def has_sequences(request: Request) -> bool:
    return request.sequence is not None and request.sequence is not False
