"""What reading events and reading counts share: the table, and its rows that can be read."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Bool

from jhawkes._util._errors import DataWarning, InputError, check_choice, counted, warn
from jhawkes.events import Events
from jhawkes.events._clock import TimesLike
from jhawkes.events._counts import Counts
from jhawkes.events._zones import checked_zone
from jhawkes.io._source import PARQUET, ZIP, File, as_text, is_parquet_file, name_of, read_bytes
from jhawkes.io.reading._bulletins import bulletin_table
from jhawkes.io.reading._frames import Frame, FrameLike, is_frame
from jhawkes.io.reading._json import json_table
from jhawkes.io.reading._names import UNITS, folded
from jhawkes.io.reading._numpy import numpy_table
from jhawkes.io.reading._parquet import Parquet
from jhawkes.io.reading._quakeml import quakeml_table
from jhawkes.io.reading._table import Cells, Choice, Table
from jhawkes.io.reading._text import text_table
from jhawkes.io.reading._times import Spelling
from jhawkes.io.reading._workbook import workbook_table

Source: TypeAlias = File | FrameLike
Content: TypeAlias = FrameLike | tuple[str, str | bytes]
Data = TypeVar("Data", bound=Events | Counts, covariant=True)

_MOST_LINES_NAMED = 5


class Request(NamedTuple):
    time: Choice | None = None
    type: str | int | None = None
    mark: str | int | None = None  # True for the usual column, which must then be there
    min_mark: float | None = None
    unit: str | None = None
    start: TimesLike | None = None
    end: TimesLike | None = None
    ties: str | None = None
    time_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    drop_unreadable: bool = False
    sequence: str | int | None = None  # False for none
    where: Mapping[str | int, object] | None = None
    hours: object = None
    zone: str | None = None
    gaps: Any = None
    locations: Any = None  # False for none
    region: Any = None
    resolution: float | None = None

    def checked_spelling(self) -> Spelling:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.time_format is not None and "%" not in str(self.time_format):
            choices = ["number", "waits", *(f"unix-{unit}" for unit in UNITS), "spreadsheet"]
            check_choice("time_format", self.time_format, [*choices, "%d/%m/%Y ..."])
        zone = None if self.zone is None else checked_zone(self.zone)
        return Spelling(self.time_format, self.day_first, zone)


class Reading(NamedTuple, Generic[Data]):
    data: Data
    name: str
    notes: list[str]  # what was chosen, in words
    saved: bool = False  # by `save`, with its own window


class Fault(NamedTuple):
    bad: Bool[np.ndarray, " rows"]
    positions: list[int]
    expected: str


def fetched(source: Any) -> Content:
    """A DataFrame as it is, or a file's name and bytes. A Parquet file stays on its disk."""
    if is_frame(source):
        return source
    return (name_of(source), os.fspath(source)) if is_parquet_file(source) else read_bytes(source)


def opened(source: Content, asked_for: Iterable[Choice | None], request: Request) -> Table:
    """The table in what was `fetched`, whose format is told by what it holds."""
    names = (n for one in asked_for for n in (one if isinstance(one, list | tuple) else [one]))
    wanted = {folded(part) for name in names if isinstance(name, str) for part in name.split(",")}
    table = (
        _of_a_file(*source, wanted - {""}, request) if isinstance(source, tuple) else Frame(source)
    )
    table.decimal, table.time_format = request.decimal, request.time_format
    return table


def _of_a_file(name: str, data: str | bytes, wanted: set[str], request: Request) -> Table:
    if isinstance(data, bytes) and data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: it is an old or encrypted workbook. Save it as xlsx or CSV.")
    arrays = numpy_table(name, data) if isinstance(data, bytes) else None
    if arrays is None and isinstance(data, bytes) and data.startswith(ZIP):
        return workbook_table(name, data, wanted, request.sheet)
    if request.sheet is not None:
        raise InputError(f"sheet: {name} is not a workbook. Leave it out.")
    if arrays or isinstance(data, str) or data.startswith(PARQUET):
        return arrays or Parquet(name, data)
    if re.match(rb"\x80[\x02-\x05]", data) and data.endswith(b"."):
        raise InputError(
            f"{name}: it is a pickle, and loading one could run code. If you trust it, load it "
            "yourself, and pass the events as a DataFrame."
        )
    text = as_text(name, data, request.encoding)
    structured = quakeml_table(name, text) or bulletin_table(name, text) or json_table(name, text)
    return structured or text_table(name, text, wanted)


def readable_rows(
    table: Table,
    cells: Cells,
    faults: list[Fault],
    drop: bool | None,
    wanted: np.ndarray | bool = True,
) -> np.ndarray:
    """Raise at the first row that cannot be read, unless `drop`. With None, that is not offered."""
    bad = np.any([fault.bad for fault in faults], axis=0) & wanted
    kept = ~bad & wanted
    if not bad.any():
        return kept
    row = int(bad.argmax())
    first = next(fault for fault in faults if fault.bad[row])
    cause = _cause(table, cells, first, row)
    where = f"{table.name}: {table.row_word} {cells.lines[row]} {cause}"
    if not drop or not kept.any():
        offer = ", or pass drop_unreadable=True (--drop-unreadable)" * (drop is False)
        spelling = " If so, give its time_format= (--time-format)." * (first.expected == "a time")
        remedy = (
            f"No row can be read: is that the right column?{spelling}"
            if not kept.any()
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
    return kept


def not_read(what: str, table: Table, cells: Cells, fault: Fault) -> str:
    """The note on marks or locations that were not asked for. What needs them later quotes it."""
    row, option = int(fault.bad.argmax()), what.replace("marks", "mark")
    return (
        f"No {what} are read, since {table.row_word} {cells.lines[row]} "
        f"{_cause(table, cells, fault, row)}. To leave out such rows instead, name the {what} with "
        f"{option}= (--{option}) and pass drop_unreadable=True (--drop-unreadable)."
    )


def _cause(table: Table, cells: Cells, fault: Fault, row: int) -> str:
    found = " ".join(str(cells.columns[at][row]) for at in fault.positions)
    return cells.faults.get(row) or (
        f"has {found!r:.60} in {table.title(*fault.positions)}, which is not {fault.expected}"
    )
