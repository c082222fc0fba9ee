"""The columns in which `Events.to_frame` tells what its times, types and marks cannot."""

import json
from typing import Any

import numpy as np

from jhawkes._util._errors import DataWarning, warn
from jhawkes.io.reading._labels import MOST_LABELS, labels
from jhawkes.io.reading._numbers import numbers, with_decimal_points
from jhawkes.io.reading._table import Table

_ONLY_OURS = ("n_paths", "path_start", "path_end", "n_types", "type_labels")


def frame_columns(table: Table) -> dict[str, int]:
    """The positions of `path`, `scored` and the like, if the table comes from `to_frame`."""
    names = [header.casefold().replace(" ", "_") for header in table.headers]
    found = {name: at for at, name in enumerate(names) if name in ("path", "scored", *_ONLY_OURS)}
    first = int(table.headers[0] == "")  # pandas writes its row numbers unless told not to
    if table.headers[first : first + 2] == ["path", "time"]:
        return found | {"path": first}
    if found.keys() & set(_ONLY_OURS):
        return found
    found.pop("path", None)  # elsewhere it may be that of a file or a web page
    return found if table.headers[first : first + 1] == ["time"] else {}


class Extras:
    """A table may have been edited since, so a column that does not fit is left out, and said."""

    def __init__(self, table: Table, columns: dict[str, Any], readable: np.ndarray) -> None:
        self.table, self.columns, self.readable = table, columns, readable

    def history(self) -> np.ndarray:
        """The rows that say False under `scored`."""
        cells = self.columns.get("scored", ())
        if not len(cells) or isinstance(cells, np.ndarray):
            return np.zeros_like(self.readable)
        unscored = {cell for cell in set(cells) if cell.lower() == "false"}
        return np.fromiter((cell in unscored for cell in cells), bool, len(cells))

    def numbers(self, name: str) -> np.ndarray | None:
        """A number for each readable row."""
        if name not in self.columns:
            return None
        values, bad = numbers(with_decimal_points(self.columns[name], self.table, None))
        if bad[self.readable].any():
            self.leave_out(name, "it has cells without a number")
            return None
        return values[self.readable]

    def total(self, name: str) -> int | None:
        if (values := self.numbers(name)) is None:
            return None
        if (values != values[0]).any() or values[0] % 1 or values[0] < 1:
            self.leave_out(name, "it is not the same count in every row")
            return None
        return int(values[0])

    def labels(self, of_rows: np.ndarray) -> list[str] | None:
        """The labels of all types in their order, with those that have no events."""
        if "type_labels" in self.columns:
            name, listed = "type_labels", self._listed_labels()
        elif total := self.total("n_types"):
            # One more than the limit is enough to be refused.
            name, listed = "n_types", list(map(str, range(min(total, MOST_LABELS + 1))))
        else:
            return None
        if len(set(listed)) == len(listed) and set(of_rows[self.readable]) <= set(listed):
            return listed
        self.leave_out(name, "it does not agree with the rows' types")
        return None

    def leave_out(self, name: str, cause: str) -> None:
        warn(
            f"{self.table.name}: the column {name!r} is not used, since {cause}. Correct or drop "
            "it.",
            DataWarning,
        )

    def _listed_labels(self) -> list[str]:
        cells = self.columns["type_labels"]
        try:
            [text] = {cells[row] for row in np.flatnonzero(self.readable)}
            return list(labels([label.strip() for label in json.loads(text)]).values)
        except (ValueError, TypeError, AttributeError, RecursionError):
            return []
