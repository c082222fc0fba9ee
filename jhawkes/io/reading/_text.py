"""Delimited text."""

import csv
import functools
import io
import re
import types
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._zones import zone_shown_by
from jhawkes.io._source import check_rows
from jhawkes.io.reading._frames import plain
from jhawkes.io.reading._names import HALF_OF_DAY, IN_DAYS, ISO_DATE, OFFSET, Column, is_data
from jhawkes.io.reading._records import Record, Records, Shape, no_table, shape_of
from jhawkes.io.reading._table import MOST_COLUMNS, Cells, too_wide

_WORD = rf'"[^"]*"|{IN_DAYS}|\S+'
_DATE_AND_CLOCK = (
    rf"\d+[-/.]\d+[-/.]\d+ \d+:[\d:.,Z+-]+(?: {HALF_OF_DAY})?(?: UTC| {OFFSET})?(?!\S)"
)
# In the order of preference. The last two are spaces, and one bare column.
_DIALECTS = ("\t", ";", "|", ",", f"{_DATE_AND_CLOCK}|{_WORD}", _WORD, r'"[^"]*"|\S.*')
_NUMBER = re.compile(r"[-+]?(\d{1,18}|\d{,7}\.\d+|\d{,10}\.\d{1,6})([eE][-+]?\d+)?")
_END = "\x1f"  # a last field on every line, which shows whether that had as many as the header


class Delimited(Records):
    """pandas parses the cells. Only irregular rows need be gone through one by one."""

    data: bytes
    _zones: Mapping[int, str] = types.MappingProxyType({})  # of the columns that pandas has dated

    def cells(
        self, positions: list[int], optional: Sequence[int] = (), labelled: Sequence[int] = ()
    ) -> Cells:
        first = self._shape.first_line
        body = b"\n" + self.data.split(b"\n", first - 1)[-1].rstrip(b"\n")
        kinds = {at: "O" if at in labelled else self._kind(at) for at in (*positions, *optional)}
        for own in () if re.search(rb"\n *[#%<]", body) else (kinds, dict.fromkeys(kinds, "O")):
            columns = self._parsed(body, own)
            if columns and (own[positions[0]] != "O" or all(columns[positions[0]])):
                check_rows(self.name, rows := len(columns[positions[0]]))
                return Cells(np.arange(first, first + rows), columns, {})
        return super().cells(positions, optional)

    def zone(self, position: int) -> str | None:
        return self._zones.get(position)

    def _kind(self, position: int) -> str:
        """Of the dtype that holds its cells to the last digit."""
        sample, commas = self.sample(position), self.decimal == "," or self.has_decimal_commas
        if not self.time_format and all(map(ISO_DATE.fullmatch, sample)):
            return "M"
        return "if" if not commas and all(map(_NUMBER.fullmatch, sample)) else "O"

    def _parsed(self, body: bytes, kinds: dict[int, str]) -> dict[int, Column] | None:
        """None unless each line is one whole row, with cells of these kinds."""
        import pandas as pd  # slow to import

        mark, width = self.delimiter.replace(" ", "\t"), len(self.headers)
        options: Any = {"index_col": False, "na_filter": False, "skipinitialspace": True}
        if pd.__version__ < "3.1":  # these round badly, and carry an offset on to the next row
            options["float_precision"] = "round_trip"
            kinds = {at: kind.replace("M", "O") for at, kind in kinds.items()}
        try:
            with warnings.catch_warnings(action="ignore"):
                frame = pd.read_csv(
                    io.BytesIO((body[1:] + b"\n").replace(b"\n", f"{mark}{_END}\n".encode())),
                    sep=mark,
                    names=range(width + 1),
                    usecols=[*kinds, width],
                    dtype={at: object for at in kinds if kinds[at] == "O"} | {width: "category"},
                    parse_dates=[at for at in kinds if kinds[at] == "M"],
                    date_format="ISO8601",
                    **options,
                )
        except ValueError:
            return None
        if len(frame) != body.count(b"\n") or list(frame[width].cat.categories) != [_END]:
            return None
        if any(frame[at].dtype.kind not in kind for at, kind in kinds.items()):
            return None
        columns = {
            at: [*map(str.strip, frame[at].tolist())] if kind == "O" else plain(frame[at])
            for at, kind in kinds.items()
        }
        dated = [at for at in kinds if kinds[at] == "M"]
        if any(_may_be_made_up(np.asarray(columns[at])) for at in dated):
            return None
        zones = {at: zone_shown_by(frame[at]) or "UTC" for at in dated if frame[at].dt.tz}
        self._zones = {**self._zones, **zones}
        return columns


def _may_be_made_up(dates: np.ndarray) -> bool:
    """pandas completes a year or a month alone, and reads "today" and "now"."""
    midnights = dates[dates == dates.astype("M8[D]")]
    is_recent = np.abs(dates - np.datetime64("now")) < np.timedelta64(1, "D")
    return bool(
        (np.isnat(dates) | is_recent).any() or (midnights == midnights.astype("M8[M]")).any()
    )


def text_table(name: str, text: str, wanted: Collection[str]) -> Records:
    data = text.rstrip("\x1a").encode()  # DOS's end of file
    if b"\0" in data:
        raise InputError(f"{name}: it is not text, or is damaged. Save it as CSV or xlsx.")
    _check_long_lines(name, data)
    found: list[tuple[tuple[bool, bool, bool], str, Shape]] = []
    failures = []
    for dialect in _DIALECTS:
        if len(dialect) == 1 and dialect.encode() not in data and b'"' not in data:
            continue
        records = functools.partial(_records, name, data, dialect)
        try:
            shape = shape_of(records(), wanted)
        except InputError as error:
            failures.append(error)
            continue
        if shape is not None and (shape.width > 1 or dialect == _DIALECTS[-1]):
            matches = shape.header is not None and len(shape.header) == shape.width
            if len(dialect) > 1 and not matches and any(map(_is_plain, found)):
                continue
            found.append(((shape.named, shape.regular, shape.named and matches), dialect, shape))
            # No later one could do better. Nor do spaces in a header's names make them separators.
            if all(found[-1][0]) or (dialect == "," and any(map(_is_plain, found))):
                break
    if failures and not any(score[0] or len(dialect) == 1 for score, dialect, _ in found):
        raise failures[-1]
    if not found:
        raise no_table(name)
    _, dialect, shape = max(found, key=lambda entry: entry[0])
    records = functools.partial(_records, name, data, dialect)
    if dialect in _DIALECTS[4:6]:
        return Records(name, records, shape, " ")
    table = Delimited(name, records, shape, dialect if len(dialect) == 1 else " ")
    table.data = data
    return table


def _is_plain(found: tuple[object, str, Shape]) -> bool:
    """Whether a separator splits the header and nearly all rows alike."""
    shape = found[2]
    return shape.regular and shape.header is not None and len(shape.header) == shape.width


def _check_long_lines(name: str, data: bytes) -> None:
    """Before any dialect splits them. A line with too many fields covers a whole stretch."""
    ending, stretch, end = b"\n", MOST_COLUMNS // 2, 0
    for at in range(0, len(data), stretch):
        if at < end or data.find(ending, at, at + stretch) >= 0:
            continue
        start, end = data.rfind(ending, 0, at) + 1, data.find(ending, at)
        line = data[start : (end := len(data) if end < 0 else end)]
        fields = max(
            len(line.split(mark, MOST_COLUMNS)) for mark in (b"\t", b";", b"|", b",", None)
        )
        if fields > MOST_COLUMNS:
            raise too_wide(f"{name}: line {data.count(ending, 0, start) + 1}")


def _records(name: str, data: bytes, dialect: str) -> Iterator[Record]:
    # A quotation mark in a comment must not swallow the lines after it.
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    lines = (line.replace('"', "") if line[0] == "#" else line for line in text)
    if len(dialect) > 1:
        words = re.compile(dialect).findall
        for number, line in enumerate(lines, start=1):
            yield number, [word.strip('"') for word in words(line)]
        return
    spaced = (re.sub(rf'"[ ]+(?=[{dialect}\n]|$)', '"', s) if '" ' in s else s for s in lines)
    reader, last = csv.reader(spaced, delimiter=dialect, skipinitialspace=True, strict=True), 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and any(_holds_rows(c, cells, dialect) for c in cells):
                raise csv.Error("it takes in the rows after it")
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}: line {last + 1} has a quotation mark that is misplaced or never closed, or a "
            f"field that is too long ({error}). Correct it."
        ) from error


def _holds_rows(cell: str, row: list[str], delimiter: str) -> bool:
    """Two stray quotation marks make one field of all that lies between them."""
    is_whole = cell.count(delimiter) == cell.count("\n") * (len(row) - 1) > 0
    return is_whole and any(is_data(part.strip()) for part in re.split(f"[{delimiter}\n]", cell))
