"""What the reader asks of a table, whatever it was stored as."""

import abc
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Int

from jhawkes._util._errors import InputError
from jhawkes.io.reading._names import (
    MAGNITUDES,
    PLACE,
    SHORT_MAGNITUDES,
    Column,
    folded,
    is_usual,
    mostly,
    names_part,
)

# Columns as users choose them: by name or by position, one or several.
Choice: TypeAlias = str | int | list[str | int] | list[str] | tuple[str | int, ...]
# An edge of the window, of the same kind as the table's times.
Edge: TypeAlias = float | np.number | np.datetime64

MOST_COLUMNS = 100_000
SAMPLE_ROWS = 500
_MOST_NAMES_SHOWN = 30


class Cells(NamedTuple):
    lines: Int[np.ndarray, " rows"]
    columns: Mapping[int, Column]  # by position
    faults: dict[int, str]  # by row, what is wrong with it as a whole


class Table(abc.ABC):
    delimiter = ""
    has_decimal_commas = False
    decimal: str | None = None  # these two as the user gave them
    time_format: str | None = None
    ids: list[str] | None = None  # of all sequences, if the first column tells each row's

    def __init__(self, name: str, row_word: str, header: list[str] | None, width: int) -> None:
        self.name, self.row_word, self.has_header = name, row_word, header is not None
        self.headers = header or [str(position) for position in range(width)]
        self.notes: list[str] = []

    @abc.abstractmethod
    def sample(self, position: int) -> Column:
        """The column's first cells."""

    @abc.abstractmethod
    def cells(
        self, positions: list[int], optional: Sequence[int] = (), labelled: Sequence[int] = ()
    ) -> Cells:
        """Whole columns. A row that is too short for an optional one has an empty cell there.

        `labelled` tells which of them hold labels, and so need not be parsed as numbers.
        """

    def zone(self, position: int) -> str | None:
        """That of a column of aware dates."""
        return None

    def is_nested(self, position: int) -> bool:
        """Whether its cells are lists, which `lists` gives."""
        return False

    def lists(self, position: int) -> list[list[object]]:
        raise NotImplementedError

    def first_rows(self) -> list[list[str]]:
        return _as_rows([self.sample(at) for at in range(len(self.headers))])

    def all_rows(self) -> list[list[str]]:
        return _as_rows(list(self.cells(list(range(len(self.headers)))).columns.values()))

    def is_empty(self, position: int) -> bool:
        return _is_blank(self.sample(position)) and _is_blank(self._unchecked_column(position))

    def _unchecked_column(self, position: int) -> Column:
        return self.cells([position]).columns[position]

    @property
    def is_a_catalogue(self) -> bool:
        """Of earthquakes."""
        names = [folded(header) for header in self.headers]
        has_places = any(map(PLACE.fullmatch, names))
        return any(name in MAGNITUDES for name in names) or bool(has_places and self._magnitudes())

    def usual(self, role: str) -> list[int]:
        found = [at for at, header in enumerate(self.headers) if is_usual(header, role)]
        found = [at for at in found if not self.is_empty(at)]
        return found or (self._magnitudes() if role == "mark" else [])

    def _magnitudes(self) -> list[int]:
        def holds_them(at: int) -> bool:
            before = self.headers[at - 1] if at else ""
            is_of_a_date = any(names_part(before, part, True) for part in ("year", "hour"))
            cells = [str(cell) for cell in self.sample(at) if cell == cell]
            return not is_of_a_date and mostly(cells, r"[-+]?\d?([.,]\d+)?")

        for names in SHORT_MAGNITUDES:
            found = [
                at for at, title in enumerate(self.headers) if re.fullmatch(names, folded(title))
            ]
            if found := list(filter(holds_them, found)):
                return found
        return []

    def called(self, role: str, wanted: str | int) -> int:
        """The position of the column with this name, or else this number."""
        name = str(wanted).strip()
        found = []
        for same in () if isinstance(wanted, int) else (str, str.casefold, folded):
            found = [
                at for at, header in enumerate(self.headers) if same(header) == same(name) != ""
            ]
            if found:
                break
        if not found and name.isdecimal() and int(name) < len(self.headers):
            found = [int(name)]
        if len(found) != 1:
            many = "more than one" if found else "no"
            raise self.unclear(role, f"{many} column is called {wanted!r}")
        return found[0]

    def only(self, role: str) -> int:
        if len(found := self.usual(role)) != 1:
            raise self.unclear(
                role, f"{'more than one' if found else 'no'} column holds the {role.rstrip('s')}s"
            )
        return found[0]

    def unclear(self, role: str, cause: str) -> InputError:
        shown = ", ".join(f"{header!r:.40}" for header in self.headers[:_MOST_NAMES_SHOWN])
        columns = f"The columns are {shown}" if self.has_header else "There is no header"
        parts = (
            " For a date in parts, time= takes several columns, from the year to the second, as in "
            "time=[2, 3, 4, 7, 8, 9] (--time 2,3,4,7,8,9)."
        )
        return InputError(
            f"{self.name}: {cause}. {columns}. Choose with {role}= (--{role}), by name or by "
            f"position from 0.{parts * (role == 'time' and len(self.headers) > 2)}"
        )

    def title(self, *positions: int) -> str:
        names = (f"{self.headers[at]!r:.40}" if self.has_header else str(at) for at in positions)
        return f"column{'s' * (len(positions) > 1)} {', '.join(names)}"


def _is_blank(cells: Column) -> bool:
    return bool((cells != cells).all()) if isinstance(cells, np.ndarray) else not any(cells)


def _as_rows(columns: list[Column]) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in zip(*columns, strict=False)]


def too_wide(where: str) -> InputError:
    return InputError(
        f"{where} has over {MOST_COLUMNS:,} fields, which is the limit. Give each event a row of "
        "its own, or save the sequences as JSON, or pass the times to jh.Events."
    )
