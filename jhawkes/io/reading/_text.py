"""Delimited text."""

import csv
import functools
import io
import re
from collections.abc import Collection, Iterator

from jhawkes._util._errors import InputError
from jhawkes.io._source import encoding_of
from jhawkes.io.reading._clean import Text
from jhawkes.io.reading._names import HALF_OF_DAY, IN_DAYS, OFFSET
from jhawkes.io.reading._records import Record, Records, Shape, no_table, shape_of
from jhawkes.io.reading._table import MOST_COLUMNS, too_wide

_WORD = rf'"[^"]*"|{IN_DAYS}|\S+'
_DATE_AND_CLOCK = (
    rf"\d+[-/.]\d+[-/.]\d+ \d+:[\d:.,Z+-]+(?: {HALF_OF_DAY})?(?: UTC| {OFFSET})?(?!\S)"
)
# In the order of preference. The last two are spaces, and one bare column.
_DIALECTS = ("\t", ";", "|", ",", f"{_DATE_AND_CLOCK}|{_WORD}", _WORD, r'"[^"]*"|\S.*')


def text_table(name: str, data: bytes, encoding: str | None, wanted: Collection[str]) -> Records:
    encoding, guessed = encoding_of(name, data, encoding)
    _check_long_lines(name, data)
    found: list[tuple[tuple[bool, bool, bool], str, Shape]] = []
    failures = []
    for dialect in _DIALECTS:
        if len(dialect) == 1 and dialect.encode() not in data and b'"' not in data:
            continue
        records = functools.partial(_records, name, data, encoding, dialect)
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
    records = functools.partial(_records, name, data, encoding, dialect)
    table = Records(name, records, shape, dialect if len(dialect) == 1 else " ")
    if len(dialect) == 1 or dialect == _DIALECTS[-1]:
        delimiter = dialect if len(dialect) == 1 else "\t"
        table.text = Text(data, encoding, delimiter, shape.first_line, len(table.headers))
    table.guessed_encoding = encoding if guessed else None
    return table


def _is_plain(found: tuple[object, str, Shape]) -> bool:
    """Whether a separator splits the header and nearly all rows alike."""
    shape = found[2]
    return shape.regular and shape.header is not None and len(shape.header) == shape.width


def _check_long_lines(name: str, data: bytes) -> None:
    """Before any dialect splits them. A line with too many fields covers a whole stretch."""
    ending, stretch, end = b"\n" if b"\n" in data else b"\r", MOST_COLUMNS // 2, 0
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


def _records(name: str, data: bytes, encoding: str, dialect: str) -> Iterator[Record]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding)
    # A quotation mark in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line[0] == "#" else line.lstrip("\ufeff").rstrip("\x1a")
        for line in text
    )
    if len(dialect) > 1:
        words = re.compile(dialect).findall
        for number, line in enumerate(lines, start=1):
            yield number, [word.strip('"') for word in words(line)]
        return
    spaced = (re.sub(rf'"[ ]+(?=[{dialect}\n]|$)', '"', s) if '" ' in s else s for s in lines)
    reader, last = csv.reader(spaced, delimiter=dialect, skipinitialspace=True, strict=True), 0
    try:
        for cells in reader:
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}: line {last + 1} has a quotation mark that is misplaced or never closed, or a "
            f"field that is too long ({error}). Correct it."
        ) from error
