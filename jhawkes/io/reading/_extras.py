"""The further columns of `Events.to_frame`: history, types without events, totals and gaps."""

import contextlib
import json

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import MOST_LABELS, Labels, labels, numbers_in
from jhawkes.io.reading._names import Column
from jhawkes.io.reading._table import Table

_ONLY_OURS = ("n_paths", "path_start", "path_end", "n_types", "type_labels", "n_gaps")


def frame_columns(table: Table) -> dict[str, int]:
    """The positions of `path`, `scored` and the like, if the table comes from `to_frame`."""
    names = [header.casefold().replace(" ", "_") for header in table.headers]
    known = ("path", "scored", *_ONLY_OURS, *["gaps"] * ("n_gaps" in names))
    found = {name: at for at, name in enumerate(names) if name in known}
    first = int(table.headers[0] == "")  # pandas writes its row numbers unless told not to
    if names[first : first + 2] == ["path", "time"] or found.keys() & set(_ONLY_OURS):
        return found
    found.pop("path", None)  # elsewhere it may be that of a file or a web page
    return found if names[first : first + 1] == ["time"] else {}


class Extras:
    """A table may have been edited since, so a column that no longer fits is refused."""

    def __init__(self, table: Table, columns: dict[str, Column], readable: np.ndarray) -> None:
        self.table, self.columns, self.readable = table, columns, readable

    def history(self) -> np.ndarray:
        """The rows that say False under `scored`."""
        if "scored" not in self.columns:
            return np.zeros_like(self.readable)
        return labels(self.columns["scored"]).where(lambda cell: cell.lower() == "false")

    def total(self, name: str) -> int | None:
        if name not in self.columns:
            return None
        values = numbers_in(self.columns[name], self.table).values[self.readable]
        if (values != values[0]).any() or values[0] % 1 or values[0] < 1:
            raise self.misfit(name, "it is not the same count in every row")
        return int(values[0])

    def labels(self, of_rows: Labels) -> list[str] | None:
        """The labels of all types in their order, with those that have no events."""
        name, listed = "type_labels", list[str]()
        if name in self.columns:
            with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
                [text] = labels(self.columns[name]).of(self.readable).present
                listed = labels([label.strip() for label in json.loads(text)]).names
        elif total := self.total(name := "n_types"):
            listed = list(map(str, range(min(total, MOST_LABELS + 1))))  # enough to be refused
        else:
            return None
        if not set(of_rows.of(self.readable).present) <= set(listed):
            raise self.misfit(name, "it does not agree with the rows' types")
        return listed

    def gaps(self, paths: np.ndarray, total: int) -> np.ndarray | None:
        """`[paths, gaps, 2]`, filled up with empty ones. A row of no path has −1 in `paths`."""
        if "n_gaps" not in self.columns:
            return None
        edges: list[list[str]] = [[] for _ in range(total)]
        texts = labels(self.columns.get("gaps", [""] * len(paths)))
        for row in np.flatnonzero(texts.where(bool) & (paths >= 0)):
            edges[paths[row]] += texts.names[texts.codes[row]].split()
        stated = numbers_in(self.columns["n_gaps"], self.table).values[self.readable]
        sizes, seen = np.array(list(map(len, edges))), np.unique(paths[self.readable])
        with contextlib.suppress(ValueError):
            gaps = np.array([own + ["0"] * (sizes.max() - len(own)) for own in edges], float)
            is_shared = len(seen) == total or (gaps[seen] == gaps[seen[0]]).all()
            if is_shared and (sizes[paths[self.readable]] == 2 * stated).all():
                return (gaps if len(seen) == total else gaps[[seen[0]] * total]).reshape(
                    total, -1, 2
                )
        raise InputError(
            f"{self.table.name}: it no longer has the rows that held some of its gaps. Give them "
            "again with gaps= (--gaps), or use jh.save."
        )

    def misfit(self, name: str, cause: str) -> InputError:
        return InputError(
            f"{self.table.name}: the column {name!r} cannot be used, since {cause}. Correct or "
            "drop it."
        )
