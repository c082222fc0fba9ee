"""What the reader asks of a table, whatever it was stored as."""

import abc
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Int

from jhawkes._util._errors import InputError
from jhawkes.io.reading._names import OFFSET, Column, folded, is_usual, mostly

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
    guessed_encoding: str | None = None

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

    def has_offsets(self, position: int) -> bool:
        """Whether the column gives times in another zone than UTC."""
        return mostly(self.sample(position), rf"(.*:\d\d.*)?(?!.00:?00){OFFSET}")

    def usual(self, role: str) -> list[int]:
        return [at for at, header in enumerate(self.headers) if is_usual(header, role)]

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
                role, f"{'more than one' if found else 'no'} column holds the {role}s"
            )
        return found[0]

    def unclear(self, role: str, cause: str) -> InputError:
        shown = ", ".join(f"{header!r:.40}" for header in self.headers[:_MOST_NAMES_SHOWN])
        columns = f"The columns are {shown}" if self.has_header else "There is no header"
        return InputError(
            f"{self.name}: {cause}. {columns}. Choose with {role}= (--{role}), by name or by "
            "position from 0."
        )

    def title(self, *positions: int) -> str:
        names = (f"{self.headers[at]!r:.40}" if self.has_header else str(at) for at in positions)
        return f"column{'s' * (len(positions) > 1)} {', '.join(names)}"


def too_wide(where: str) -> InputError:
    return InputError(
        f"{where} has over {MOST_COLUMNS:,} fields, which is the limit. Give each event a row of "
        "its own, or pass the times to jh.Events."
    )
