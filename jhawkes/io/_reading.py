"""What reading events and reading counts share: the table, and its rows that can be read."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jhawkes._errors import DataWarning, InputError, counted, warn
from jhawkes.io._formats import Frame, file_table
from jhawkes.io._names import folded
from jhawkes.io._table import Cells, Table

_MOST_LINES_NAMED = 5


class Reading(NamedTuple):
    data: Any  # Events or Counts
    name: str
    notes: list[str]  # what was chosen, in words
    saved: bool = False  # by `save`, with its own window


class Fault(NamedTuple):
    bad: np.ndarray
    positions: list[int]
    expected: str


def opened(source: Any, asked_for: Iterable[Any], encoding: str | None, sheet: str | None) -> Table:
    """`source` is a DataFrame, or a file's name and bytes."""
    if not isinstance(source, tuple):
        return Frame(source)
    names = (
        n for entry in asked_for for n in (entry if isinstance(entry, list | tuple) else [entry])
    )
    wanted = {folded(part) for name in names if isinstance(name, str) for part in name.split(",")}
    return file_table(source[0], source[1], wanted - {""}, encoding, sheet)


def readable_rows(table: Table, cells: Cells, faults: list[Fault], drop: bool | None) -> np.ndarray:
    """Raise at the first row that cannot be read, unless `drop`. With None, that is not offered."""
    bad = np.any([fault.bad for fault in faults], axis=0)
    if not bad.any():
        return ~bad
    row = int(bad.argmax())
    first = next(fault for fault in faults if fault.bad[row])
    found = " ".join(str(cells.columns[at][row]) for at in first.positions)
    cause = cells.faults.get(row) or (
        f"has {found!r:.60} in {table.title(*first.positions)}, which is not {first.expected}"
    )
    where = f"{table.name}: {table.row_word} {cells.lines[row]} {cause}"
    if not drop or bad.all():
        offer = ", or pass drop_unreadable=True (--drop-unreadable)" * (drop is False)
        spelling = " If so, give its time_format= (--time-format)." * (first.expected == "a time")
        remedy = (
            f"No row can be read: is that the right column?{spelling}"
            if bad.all()
            else f"Correct or remove it{offer}."
        )
        raise InputError(f"{where} ({counted(bad.sum(), 'unreadable row')}). {remedy}")
    lines = ", ".join(map(str, cells.lines[bad][:_MOST_LINES_NAMED]))
    lines += ", ..." if bad.sum() > _MOST_LINES_NAMED else ""
    warn(
        f"{table.name}: dropped {counted(bad.sum(), 'unreadable row')} of {len(bad):,}, at "
        f"{table.row_word} {lines}. The first {cause}.",
        DataWarning,
    )
    return ~bad
