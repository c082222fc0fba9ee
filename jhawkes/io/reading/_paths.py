"""A table's rows as a batch: which path each belongs to, and which paths have none."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes.events import Events
from jhawkes.io.reading._extras import Extras
from jhawkes.io.reading._times import Times

# Numbers that lie further apart than this on average are taken for ids, not for positions.
_MOST_PATHS_FOR_EACH_SEEN = 100
_MOST_PADDING_FOR_EACH_ROW, _FREE_PADDING = 100, 10**6


class Paths(NamedTuple):
    of_rows: np.ndarray  # each row's position in the batch
    total: int
    starts: np.ndarray | None  # of each path, if the table gives them
    ends: np.ndarray | None

    def span(self, start: Any, end: Any) -> tuple[Any, Any]:
        """The window that holds those of all paths. An edge that they lack stays as given."""
        return (
            start if self.starts is None else self.starts.min(),
            end if self.ends is None else self.ends.max(),
        )

    def windows(self, start: Any, end: Any) -> tuple[np.ndarray, np.ndarray]:
        """The part of each path's own window that lies between `start` and `end`."""
        starts, ends = np.full(self.total, start), np.full(self.total, end)
        if self.ends is not None:
            ends = np.minimum(self.ends, end)
        if self.starts is not None:
            starts = np.maximum(self.starts, start)
        return np.minimum(starts, ends), ends


def numbered_paths(cells: np.ndarray, extras: Extras, times: Times) -> Paths:
    """From the labels in the column `path`."""
    import pandas as pd  # slow to import

    codes, names = pd.factorize(cells[extras.readable])
    positions, total = _positions(list(names), extras)
    of_readable = positions[codes]
    _check_padding(extras.table.name, total, np.bincount(codes))
    of_rows = np.zeros(len(cells), int)
    of_rows[extras.readable] = of_readable
    starts, ends = (
        _own_edges(name, of_readable, total, extras, times) for name in ("path_start", "path_end")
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
    paths: Paths, member: Callable[[Any, Any, Any], Events], start: Any, end: Any
) -> Events:
    """`member` builds one path from its rows, start and end."""
    starts, ends = paths.windows(start, end)
    sizes = np.bincount(paths.of_rows, minlength=paths.total)
    order, stops = np.argsort(paths.of_rows, kind="stable"), np.cumsum(sizes)
    members: list[Events] = []
    # Most paths may be empty, so those with the same window are built once.
    built: dict[Any, int] = {}
    index = np.empty(paths.total, int)
    for path, size in enumerate(sizes):
        kind = path if size else (starts[path], ends[path])
        if kind not in built:
            built[kind] = len(members)
            members.append(
                member(order[stops[path] - size : stops[path]], starts[path], ends[path])
            )
        index[path] = built[kind]
    return Events.stack(members)[index]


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


def _check_padding(name: str, total: int, sizes: np.ndarray) -> None:
    if total * int(sizes.max()) > _MOST_PADDING_FOR_EACH_ROW * int(sizes.sum()) + _FREE_PADDING:
        raise InputError(
            f"{name}: its {total:,} paths differ too much in length for one batch. Split the "
            "table, or keep the batch with jh.save."
        )


def _own_edges(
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
