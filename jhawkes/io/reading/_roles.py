"""The columns beside the times: those of the types, the marks and the sequences."""

from typing import Any

import numpy as np

from jhawkes._util._errors import DataWarning, warn
from jhawkes.io.reading import _doubts
from jhawkes.io.reading._cells import labels, numbers_in
from jhawkes.io.reading._extras import frame_columns
from jhawkes.io.reading._formats import (
    Fault,
    Request,
)
from jhawkes.io.reading._table import Cells, Table
from jhawkes.io.reading._times import Times


def parsed_columns(
    table: Table,
    cells: Cells,
    chosen: dict[str, int],
    times: Times,
    wanted: np.ndarray,
    request: Request,
    notes: list[str],
) -> tuple[dict[str, Any], list[Fault]]:
    """The columns by role, and the faults of those beside the times."""
    columns: dict[str, Any] = {"time": times.parsed.values}
    faults = []
    for role, at in chosen.items():
        own, of_marks = cells.columns[at], role == "mark"
        values, bad = numbers_in(own, table, request.decimal) if of_marks else labels(own)
        optional = of_marks and request.mark is request.min_mark is None
        if optional and (lacking := bad & wanted & ~times.parsed.bad).any():
            _doubts.warn_of_missing_marks(table, at, cells.lines[lacking.argmax()])
            continue
        if of_marks and request.decimal is None:
            _doubts.warn_of_thousands(table, at, np.asarray(values))
        faults.append(Fault(bad, [at], "a number" if of_marks else "a label"))
        columns[role] = values
        notes.append(f"{role.capitalize()}s: {table.title(at)}.")
    return columns, faults


def other_columns(table: Table, request: Request) -> dict[str, int]:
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
    if counts := table.usual("count"):
        warn(
            f"{table.name}: each row is read as one event, whatever {table.title(*counts)} says. "
            "For counts in bins use read_counts (--counts).",
            DataWarning,
        )
    return chosen


def has_sequences(request: Request) -> bool:
    return request.sequence is not None and request.sequence is not False
