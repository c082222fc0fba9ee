"""Rows of text cells as a table: where its header is, and what is not part of it."""

import collections
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes.io._source import check_rows
from jhawkes.io.reading._names import folded, is_data, names_times, starts_like_data
from jhawkes.io.reading._table import SAMPLE_ROWS, Cells, Table

Record = tuple[int, list[str]]  # its line, and its cells

UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no value

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z]+[!?]|DIV/0!|##+)")
_OF_A_WEB_PAGE = re.compile(r"(</?(pre|html|body)>)+", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")


class Shape(NamedTuple):
    header: list[str] | None
    named: bool  # whether the header has a column of times
    first_line: int  # of the data
    width: int
    regular: bool  # whether most rows are of that width
    sample: list[list[str]]
    titles: int


def shape_of(records: Iterator[Record], wanted: Collection[str]) -> Shape | None:
    """From the first records. `wanted` are the folded names of the columns that were asked for."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in records)
    filled = (record for record in stripped if any(record[1]))
    comments: list[Record] = []
    rows: list[Record] = []
    for line, cells in filled:
        is_row = not _is_comment(cells) or (rows and _is_whole(cells, len(rows[-1][1])))
        (rows if is_row else comments).append((line, cells))
        if len(rows) == SAMPLE_ROWS:
            break
    data = [cells for _, cells in rows if _has_data(cells)]
    if not data:
        return None
    width = collections.Counter(map(len, data)).most_common(1)[0][0]

    def names_columns(cells: list[str]) -> bool:
        fits = len(_trimmed(cells)) <= width <= len(cells) + 1 or len(cells) > width > 1
        # A number that is no position can only be a name, such as the code of a district.
        if fits and any(c in wanted and c.isdecimal() and int(c) >= len(cells) for c in cells):
            return True
        if not fits or any(map(is_data, cells)) or not (len(cells) > 1 or width == 1):
            return False
        return any(names_times(cell) or folded(cell) in wanted for cell in cells)

    def is_surely_a_row(cells: list[str]) -> bool:
        is_full = len(cells) == width and (width == 1 or any(cells[1:]))
        return is_full and is_data(cells[0]) and not names_columns(cells)

    above = itertools.takewhile(lambda cells: not is_surely_a_row(cells), (c for _, c in rows))
    heads = [at for at, cells in enumerate(above) if names_columns(cells)]
    header: list[str] | None
    if heads:
        # A title may hold such a word too, but is not as full as the header.
        at = max(heads, key=lambda at: min(sum(map(bool, rows[at][1])), width))
        header, first = rows[at][1], at + 1
    else:
        first = next(at for at, (_, cells) in enumerate(rows) if _has_data(cells))
        before = [_uncommented(cells) for line, cells in comments if line < rows[first][0]]
        before = [cells for cells in before if any(map(str.isalpha, "".join(cells)))][-1:]
        if rows[first][1] == ["", *map(str, range(width - 1))]:  # as pandas writes a plain array
            first += 1
        header = next(filter(names_columns, before), None)
        if first and not header and len(last := rows[first - 1][1]) == width:
            filled_width = max(2, *(len(_trimmed(cells)) for cells in data))
            is_full = last[-1] or len(_trimmed(last)) >= filled_width
            header = last if is_full and not last[0].startswith("sep=") else None
    if first == len(rows):
        return None
    sample = [cells for _, cells in rows[first:]]
    named = header is not None and names_columns(header)
    regular = np.mean([len(cells) == width for cells in sample]) > 0.6
    if header is not None and len(header) == width - 1 and _numbered(sample):
        header = ["", *header]  # R leaves out the name of its column of row numbers
    if header is None and first == 0 and comments and width > 1 and not is_data(sample[0][0]):
        rows[0] = 1, sample[0]  # what looked like comments may be rows with labels such as #news
    titles = first - (header is not None and first > 0)
    first_line = rows[first - 1][0] + 1 if header and first else rows[first][0]
    return Shape(header, named, first_line, width, bool(regular), sample, titles)


class Records(Table):
    def __init__(
        self, name: str, records: Callable[[], Iterator[Record]], shape: Shape, delimiter: str
    ) -> None:
        super().__init__(name, "line" if delimiter else "row", shape.header, shape.width)
        self._records, self._shape, self.delimiter = records, shape, delimiter
        cells = itertools.chain.from_iterable(shape.sample)
        self.has_decimal_commas = delimiter != "," and any(map(_DECIMAL_COMMA.fullmatch, cells))
        if shape.titles:
            self.notes.append(f"Skipped {counted(shape.titles, 'line')} of title.")

    def sample(self, position: int) -> list[str]:
        return [cells[position] for cells in self._shape.sample if position < len(cells)]

    def cells(
        self, positions: list[int], optional: Sequence[int] = (), labelled: Sequence[int] = ()
    ) -> Cells:
        columns: dict[int, list[str]] = {position: [] for position in (*positions, *optional)}
        lines: list[int] = []
        faults, width = {}, len(self.headers)
        for line, cells in self._data_rows():
            if fault := self._fault(cells, positions):
                faults[len(lines)], cells = fault, []
            lines.append(line)
            cells += [""] * (width - len(cells))
            for position, column in columns.items():
                column.append(cells[position].strip())
        check_rows(self.name, len(lines))
        return Cells(np.array(lines), columns, faults)

    def first_rows(self) -> list[list[str]]:
        return self._shape.sample

    def all_rows(self) -> list[list[str]]:
        return [[cell.strip() for cell in cells] for _, cells in self._data_rows()]

    def _unchecked_column(self, position: int) -> list[str]:
        return [c[position].strip() for _, c in self._data_rows() if position < len(c)]

    def _data_rows(self) -> Iterator[Record]:
        """The records below the header, without blank ones and comments."""
        comments = 0
        for line, cells in self._records():
            if line < self._shape.first_line or not "".join(cells).strip():
                continue
            if _is_comment(cells) and not _is_whole(cells, len(self.headers)):
                comments += 1
            else:
                yield line, cells
        if comments:
            self.notes.append(f"Skipped {counted(comments, 'comment')} among the rows.")

    @functools.cached_property
    def _starts_with_data(self) -> bool:
        return any(map(is_data, self.sample(0)))

    def _fault(self, cells: list[str], positions: list[int]) -> str | None:
        found, width = len(cells), len(self.headers)
        if UNCALCULATED in cells and UNCALCULATED in (cells[at] for at in positions if at < found):
            return "has a formula without a value, which saving it in a spreadsheet would give"
        if cells[0][:1] == "#" and _is_comment(cells) and self._starts_with_data:
            return "starts with #, and yet looks like a row. A comment has a space after the #"
        if found == width or (found > width >= len(_trimmed(cells))):
            return None
        # Programs leave off empty cells at the end. Any other that is missing shifts the rest.
        if found < width and self.delimiter != " " and found > max(positions):
            is_trimmed = not self.delimiter or found >= self._shape.width or max(positions) == 0
            if is_trimmed or (is_data(cells[-1]) and not any(map(is_data, self.sample(found)))):
                return None
        return f"has {counted(found, 'field')}, and the table {width}"


def no_table(name: str) -> InputError:
    return InputError(f"{name}: it holds no events: no row has a number or a date in it.")


def _has_data(cells: list[str]) -> bool:
    return any(map(starts_like_data, cells)) or UNCALCULATED in cells


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip() + " " * (cells[0] == "%")
    if len(cells) == 1 and _OF_A_WEB_PAGE.fullmatch(first):
        return True
    return first.startswith(("#", "% ")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _is_whole(cells: list[str], width: int) -> bool:
    """Whether what starts with # is a row all the same, as with a label such as #news."""
    is_full = len(cells) == width > 1 and not re.match(r"\s*[#%](\s|$)", cells[0])
    return is_full and any(is_data(cell.strip()) for cell in cells[1:])


def _uncommented(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("#% ")
    return [first, *cells[1:]] if first else cells[1:]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)]


def _numbered(rows: list[list[str]]) -> bool:
    """Whether the rows are longer for a number in front, and not for a separator at the end."""
    counting = all(cells[0] == str(number) for number, cells in enumerate(rows, start=1))
    return len(rows) > 2 and counting and any(cells[-1] for cells in rows)
