"""Many sequences in one table, told apart by a column."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import Labels, labels
from jhawkes.io.reading._extras import Extras
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._observed import Schedule
from jhawkes.io.reading._table import Cells, Edge, Table
from jhawkes.io.reading._times import Spelling, Times, parsed_times

_MOST_PADDING_FOR_EACH_ROW, _FREE_PADDING = 100, 10**8


class Paths(NamedTuple):
    of_rows: Int[np.ndarray, " rows"]  # each row's position in the batch, or −1
    total: int
    ids: tuple[str, ...] | None
    starts: Shaped[np.ndarray, " paths"] | None = None  # if each has its own
    ends: Shaped[np.ndarray, " paths"] | None = None

    def windows(self, start: Edge, end: Edge) -> tuple[np.ndarray, np.ndarray]:
        """The part of each path's own window that lies between `start` and `end`."""
        starts, ends = np.full(self.total, start), np.full(self.total, end)
        ends = ends if self.ends is None else np.minimum(self.ends, end)
        starts = starts if self.starts is None else np.maximum(self.starts, start)
        return np.minimum(starts, ends), ends


def edge_columns(table: Table, **edges: object) -> dict[str, int]:
    """Of the start and the end, those that are given as the name of a column."""
    titles = {folded(title) for title in table.headers if table.has_header} - {""}
    named = {n: v for n, v in edges.items() if isinstance(v, str) and folded(v) in titles}
    return {n: table.called(n, title) for n, title in named.items() if not title[0].isdigit()}


def paths_of(names: Labels, extras: Extras, are_named: bool) -> Paths:
    """In the order in which they first come, unless they are listed, or numbered from 0."""
    import pandas as pd  # slow to import

    table, codes = extras.table, names.codes[extras.readable]
    ids, total = [names.names[code] for code in pd.unique(codes)], extras.total("n_paths")
    rows = len(codes) * _MOST_PADDING_FOR_EACH_ROW + _FREE_PADDING
    if (size := total or len(table.ids or ids)) * int(np.bincount(codes).max()) > rows:
        raise InputError(
            f"{table.name}: its {size:,} paths differ too much in length for one batch. Split the "
            "table by the length of the paths."
        )
    numbers = list(map(str, range(size)))
    if table.ids is not None:
        ids = labels(table.ids).names
    elif set(ids) <= set(numbers) and (total or not are_named):
        ids = numbers
    elif total:
        raise extras.misfit("n_paths", "the paths are not numbered from 0 to below it")
    of_rows = pd.Index(ids).get_indexer(pd.Index(names.names))[names.codes]
    return Paths(of_rows, len(ids), tuple(ids) if are_named else None)


def with_windows(
    paths: Paths,
    cells: Cells,
    extras: Extras,
    times: Times,
    stated: dict[str, int],
    own: set[str],
    spelling: Spelling,
    schedule: Schedule,
) -> Paths:
    """An edge may be `stated` in a column, or be that of each path's `own` events."""
    import pandas as pd  # slow to import

    table, rows = extras.table, extras.readable
    of_rows, found = paths.of_rows[rows], dict[str, np.ndarray]()
    for name in [name for name in ("start", "end") if name in stated or name in own]:
        values = (
            _stated(table, cells, stated[name], rows, times, spelling)
            if name in stated
            else times.parsed.values[rows]
        )
        by_path = pd.Series(values).groupby(of_rows)
        seen, low, high = np.unique(of_rows), by_path.min().to_numpy(), by_path.max().to_numpy()
        if name not in stated:
            low = schedule.whole_days(low, high)[name == "end"]
        elif (low != high).any():
            raise InputError(
                f"{name}: {table.title(stated[name])} changes within a sequence. Give each one."
            )
        elif table.ids is None and len(seen) < paths.total and (low != low[0]).any():
            raise extras.misfit("n_paths", "the windows of its empty paths are not known")
        empty = low[0] if name in stated else found.get("start", low).min()
        found[name] = np.full(paths.total, empty, np.result_type(low, empty))
        found[name][seen] = low
    if "path_end" in extras.columns and (times.parsed.values[rows] > found["end"][of_rows]).any():
        raise extras.misfit("path_end", "events lie after it")
    return paths._replace(starts=found.get("start"), ends=found.get("end"))


def _stated(
    table: Table, cells: Cells, position: int, rows: np.ndarray, times: Times, spelling: Spelling
) -> np.ndarray:
    spelling = spelling._replace(time_format="number") if times.kind == "numbers" else spelling
    (values, bad), kind, *_ = parsed_times(table, {position: cells.columns[position]}, spelling, [])
    if (bad := bad[rows]).any() or (kind == "numbers") != (times.kind == "numbers"):
        raise InputError(
            f"{table.name}: {table.row_word} {cells.lines[rows][bad.argmax()]} has no edge of a "
            f"window in {table.title(position)}. Write it as the times are."
        )
    return values[rows]
