"""Delimited text."""

import contextlib
import csv
import functools
import io
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io._source import check_rows
from jhawkes.io.reading._names import HALF_OF_DAY, IN_DAYS, OFFSET, Column, is_data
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

    def cells(
        self, positions: list[int], optional: Sequence[int] = (), labelled: Sequence[int] = ()
    ) -> Cells:
        import pandas as pd  # slow to import

        wanted, first, width = {*positions, *optional}, self._shape.first_line, len(self.headers)
        body = self.data.split(b"\n", first - 1)[-1].rstrip(b"\n") + b"\n"
        numeric = {at for at in wanted - {*labelled} if self._is_plain(at)}
        mark = self.delimiter.replace(" ", "\t")
        options: Any = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
        with contextlib.suppress(ValueError):
            frame = pd.read_csv(
                io.BytesIO(body.replace(b"\n", f"{mark}{_END}\n".encode())),
                sep=mark,
                names=range(width + 1),
                usecols=[*wanted, width],
                dtype=dict.fromkeys(wanted - numeric, object) | {width: "category"},
                **{"index_col": False, "na_filter": False, "low_memory": False, **options},
                skipinitialspace=True,
            )
            columns: dict[int, Column] = {
                at: frame[at].to_numpy() if at in numeric else list(map(str.strip, frame[at].array))
                for at in wanted
            }
            if (
                len(frame) == body.count(b"\n")
                and list(frame[width].cat.categories) == [_END]
                and all(frame[at].dtype.kind in "if" for at in numeric)
                and (positions[0] in numeric or all(columns[positions[0]]))
                and not re.search(rb"\n *[#%<]", b"\n" + body)
            ):
                check_rows(self.name, len(frame))
                return Cells(np.arange(first, first + len(frame)), columns, {})
        return super().cells(positions, optional)

    def _is_plain(self, position: int) -> bool:
        """Whether the column holds numbers that a float or an integer gives to the last digit."""
        commas = self.decimal == "," or self.has_decimal_commas
        return not commas and all(map(_NUMBER.fullmatch, self.sample(position)))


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
