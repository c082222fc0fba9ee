"""Many sequences in one table, told apart by a column."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import Labels, labels
from jhawkes.io.reading._extras import Extras
from jhawkes.io.reading._names import folded, whole_numbers
from jhawkes.io.reading._observed import Schedule
from jhawkes.io.reading._table import Cells, Edge, Table
from jhawkes.io.reading._times import Spelling, Times, looks_dated, parsed_times

_NAMES_SEQUENCES = re.compile(
    "(seq(uence)?|path)(id|idx|index)|(cascade|trial|reali[sz]ation|replicate)(id|idx|no|number)?"
)
_MOST_COLUMNS_TRIED, _FEWEST_IN_EACH = 50, 3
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


def sequence_column(
    table: Table, stamps: np.ndarray, rows: np.ndarray, taken: set[int], types: Labels | None
) -> int | None:
    """One whose name says that it tells sequences apart. Any other that seems to is asked about.

    `stamps` are the times of the chosen `rows`, in the table's order.
    """
    restarts = min(stamps[1:] < stamps[:-1], stamps[1:] > stamps[:-1], key=np.count_nonzero)
    if types is not None:  # a table may list one type after another
        restarts = restarts & (np.diff(types.codes[rows]) == 0)
    others = [at for at in range(len(table.headers)) if at not in taken][:_MOST_COLUMNS_TRIED]
    named = [at for at in others if _names_sequences(table, at)]
    suspects = [at for at in others if at in named or _may_mark(table, at, rows, restarts)]
    columns = table.cells([min(taken)], suspects, suspects).columns if suspects else {}
    for at in sorted(suspects, key=lambda at: at not in named):
        own = labels(columns[at]).of(rows)
        sizes, changes = np.bincount(own.codes), np.diff(own.codes) != 0
        if not (sizes := sizes[sizes > 0]).mean() >= 2 or not _overlap(own.codes, stamps):
            continue
        if at in named and "" not in own.present:
            return at
        is_grouped = changes.sum() == len(sizes) - 1 and sizes.mean() >= _FEWEST_IN_EACH
        if is_grouped and changes[restarts].sum() > max(0.9 * restarts.sum(), changes.sum() / 4):
            title = table.headers[at] if table.has_header else at
            raise InputError(
                f"{table.name}: time starts again with each of the {len(sizes):,} values of "
                f"{table.title(at)}. If they are separate, give sequence={title!r:.40} "
                "(--sequence). If they act on each other, give that column as type=. To merge "
                "them, give sequence=False (--sequence none)."
            )
    return None


def _names_sequences(table: Table, position: int) -> bool:
    """The sequence numbers of a feed count its messages."""
    if not _NAMES_SEQUENCES.fullmatch(folded(table.headers[position])):
        return False
    if (numbers := whole_numbers(table.sample(position))) is None:
        return True
    return bool(
        2 * np.count_nonzero(np.diff(numbers) == 1) <= len(numbers)
        or 2 * len(set(numbers)) < len(numbers)
    )


def _may_mark(table: Table, position: int, rows: np.ndarray, restarts: np.ndarray) -> bool:
    """By the first rows, so that most columns need not be read. Dates are those of reports."""
    if not 0 < restarts.sum() <= len(restarts) / _FEWEST_IN_EACH or looks_dated(
        cells := table.sample(position)
    ):
        return False
    sample = np.asarray(cells)[: len(rows)][rows[: len(cells)]]
    changes, restarts = sample[1:] != sample[:-1], restarts[: max(len(sample) - 1, 0)]
    return bool(
        2 * changes.sum() <= len(changes) and changes[restarts].sum() >= 0.9 * restarts.sum()
    )


def _overlap(codes: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether most groups begin before an earlier one has ended."""
    in_time = codes[np.argsort(stamps, kind="stable")]
    firsts = np.unique(in_time, return_index=True)[1]
    lasts = len(codes) - 1 - np.unique(in_time[::-1], return_index=True)[1]
    reached = np.maximum.accumulate(lasts[np.argsort(firsts)])
    return bool(2 * (np.sort(firsts)[1:] < reached[:-1]).sum() >= len(firsts))
