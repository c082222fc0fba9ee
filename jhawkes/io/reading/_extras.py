"""The further columns of `Events.to_frame`: history, types without events, and a batch's paths."""

import json
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Real

from jhawkes._util._errors import DataWarning, InputError, TiesWarning, counted, warn
from jhawkes.events import Events
from jhawkes.events._rows import report_ties
from jhawkes.io.reading._cells import MOST_LABELS, labels, numbers_in
from jhawkes.io.reading._clean import Repeated
from jhawkes.io.reading._names import Column
from jhawkes.io.reading._table import Edge, Table
from jhawkes.io.reading._times import Times

_ONLY_OURS = ("n_paths", "path_start", "path_end", "n_types", "type_labels")
# Numbers that lie further apart than this on average are taken for ids, not for positions.
_MOST_PATHS_FOR_EACH_SEEN = 100
_MOST_PADDING_FOR_EACH_ROW, _FREE_PADDING = 100, 10**8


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

    def __init__(self, table: Table, columns: dict[str, Column], readable: np.ndarray) -> None:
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
        values, bad = numbers_in(self.columns[name], self.table, None)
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

    def labels(self, of_rows: Repeated) -> list[str] | None:
        """The labels of all types in their order, with those that have no events."""
        if "type_labels" in self.columns:
            name, listed = "type_labels", self._listed_labels()
        elif total := self.total("n_types"):
            # One more than the limit is enough to be refused.
            name, listed = "n_types", list(map(str, range(min(total, MOST_LABELS + 1))))
        else:
            return None
        if len(set(listed)) == len(listed) and of_rows[self.readable].present <= set(listed):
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
            [text] = {cells[row] for row in np.flatnonzero(self.readable).tolist()}
            return list(labels([label.strip() for label in json.loads(text)])[0])
        except (ValueError, TypeError, AttributeError, RecursionError):
            return []


class Paths(NamedTuple):
    of_rows: Int[np.ndarray, " rows"]  # each row's position in the batch
    total: int
    starts: Real[np.ndarray, " paths"] | None  # of each path, if the table gives them
    ends: Real[np.ndarray, " paths"] | None
    ids: tuple[str, ...] | None = None

    def span(self, start: Edge, end: Edge) -> tuple[Edge, Edge]:
        """The window that holds those of all paths. An edge that they lack stays as given."""
        return (
            start if self.starts is None else self.starts.min(),
            end if self.ends is None else self.ends.max(),
        )

    def windows(self, start: Edge, end: Edge) -> tuple[np.ndarray, np.ndarray]:
        """The part of each path's own window that lies between `start` and `end`."""
        starts, ends = np.full(self.total, start), np.full(self.total, end)
        if self.ends is not None:
            ends = np.minimum(self.ends, end)
        if self.starts is not None:
            starts = np.maximum(self.starts, start)
        return np.minimum(starts, ends), ends


def numbered_paths(cells: Repeated, extras: Extras, times: Times) -> Paths:
    """From the labels in the column `path`."""
    import pandas as pd  # slow to import

    codes, names = pd.factorize(np.array(cells.kinds, object)[cells.codes[extras.readable]])
    positions, total = _positions(list(names), extras)
    of_readable = positions[codes]
    check_padding(extras.table.name, total, np.bincount(codes))
    of_rows = np.zeros(len(cells), int)
    of_rows[extras.readable] = of_readable
    starts, ends = (
        own_edges(name, of_readable, total, extras, times) for name in ("path_start", "path_end")
    )
    if total > len(names) and not (starts is None and ends is None):
        warn(
            f"{extras.table.name}: its paths differ in their windows, and those of the "
            f"{counted(total - len(names), 'empty path')} are not in it, so they get the widest. "
            "jh.save keeps every window.",
            DataWarning,
        )
    return Paths(of_rows, total, starts, ends)


def stacked(
    paths: Paths, member: Callable[[np.ndarray, Edge, Edge], Events], start: Edge, end: Edge
) -> Events:
    """`member` builds one path from its rows, start and end."""
    starts, ends = paths.windows(start, end)
    sizes = np.bincount(paths.of_rows, minlength=paths.total)
    order, stops = np.argsort(paths.of_rows, kind="stable"), np.cumsum(sizes)
    members: list[Events] = []
    # Most paths may be empty, so those with the same window are built once.
    built: dict[object, int] = {}
    index = np.empty(paths.total, int)
    with warnings.catch_warnings(action="ignore", category=TiesWarning):  # one serves for all
        for path, size in enumerate(sizes):
            kind = path if size else (starts[path], ends[path])
            if kind not in built:
                built[kind] = len(members)
                rows = order[stops[path] - size : stops[path]]
                members.append(member(rows, starts[path], ends[path]))
            index[path] = built[kind]
    batch = Events.stack(members)
    batch = batch if len(members) == paths.total else batch[index]
    if batch._stated.resolution is None:
        times, heads = batch._data.on_host("times"), np.asarray(batch._data.size).cumsum()
        tied = np.diff(times, prepend=np.nan) == 0
        tied[heads[heads < len(times)]] = False
        report_ties(times, tied, None)
    return batch._replace(_ids=paths.ids)


def _positions(names: list[str], extras: Extras) -> tuple[np.ndarray, int]:
    """Where each named path goes, and how many there are."""
    as_they_come, stated = (np.arange(len(names)), len(names)), extras.total("n_paths")
    whole = all(name.isdecimal() and len(name) < 19 and name == str(int(name)) for name in names)
    numbers = np.array(names if whole else [], np.int64)
    if stated is not None:
        if whole and numbers.max() < stated:
            return numbers, stated
        extras.leave_out("n_paths", "the paths are not numbered from 0 to below it")
    if not whole or (total := int(numbers.max()) + 1) > _MOST_PATHS_FOR_EACH_SEEN * len(names):
        return as_they_come
    if np.ptp(numbers) + 1 == len(names):
        return as_they_come if numbers.min() else (numbers, total)
    warn(
        f"{extras.table.name}: its paths are numbered up to {total - 1:,}, and the "
        f"{total - len(names):,} from 0 that have no row are read as empty. Give their total in a "
        "column n_paths, or if the numbers are ids, number the paths without gaps.",
        DataWarning,
    )
    return numbers, total


def check_padding(name: str, total: int, sizes: np.ndarray) -> None:
    if total * int(sizes.max()) > _MOST_PADDING_FOR_EACH_ROW * int(sizes.sum()) + _FREE_PADDING:
        raise InputError(
            f"{name}: its {total:,} paths differ too much in length for one batch. Split the "
            "table by the length of the paths, or cut the longest with end=."
        )


def own_edges(
    name: str, paths: np.ndarray, total: int, extras: Extras, times: Times
) -> np.ndarray | None:
    if (values := extras.numbers(name)) is None:
        return None
    edges = np.full(total, values.min() if name == "path_start" else values.max())
    edges[paths] = values
    if times.kind != "numbers":
        cause = f"the times are read as {times.kind}, and not with time_format='number'"
    elif (edges[paths] != values).any():
        cause = "it changes within a path"
    elif name == "path_end" and (times.parsed.values[extras.readable] > values).any():
        cause = "events lie after it"
    else:
        return edges
    extras.leave_out(name, cause)
    return None
