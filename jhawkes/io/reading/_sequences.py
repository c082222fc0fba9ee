"""Many sequences in one table, told apart by a column."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, warn
from jhawkes.io.reading._cells import labels
from jhawkes.io.reading._clean import Repeated
from jhawkes.io.reading._extras import Extras, Paths, check_padding, own_edges
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._observed import Schedule
from jhawkes.io.reading._table import Cells, Table
from jhawkes.io.reading._times import Spelling, Times, parsed_times

_NAMES_SEQUENCES = re.compile(
    "(seq|cascade|trial|realis?z?ation|replicate|path)(id|idx|no|number)|sequence(id|idx)?|cascade|trial"
)
_MOST_COLUMNS_TRIED = 50
_MOST_RESTARTS = 0.45  # of the rows; in no order at all there are half


class Edges(NamedTuple):
    """For the start and the end: the column that holds each path's, and whether one is given."""

    columns: dict[str, int]
    given: set[str]


def edge_columns(table: Table, start: object, end: object) -> Edges:
    edges = {name: value for name, value in (("start", start), ("end", end)) if value is not None}
    titles = {folded(title) for title in table.headers if table.has_header} - {""}
    named = {n: v for n, v in edges.items() if isinstance(v, str) and folded(v) in titles}
    columns = {
        name: table.called(name, title) for name, title in named.items() if not title[0].isdigit()
    }
    return Edges(columns, set(edges) - set(columns))


def named_paths(
    names: Repeated,
    cells: Cells,
    extras: Extras,
    times: Times,
    edges: Edges,
    spelling: Spelling,
    schedule: Schedule,
) -> Paths:
    """In the order in which they first come. An edge that is not given is each path's own."""
    import pandas as pd  # slow to import

    table, rows = extras.table, extras.readable
    of_rows = np.array(names.kinds, object)[names.codes[rows]]
    listed = None if table.ids is None else list(labels(table.ids)[0])
    codes, ids = (
        (pd.Index(listed).get_indexer(of_rows), listed) if listed else pd.factorize(of_rows)
    )
    check_padding(table.name, len(ids), np.bincount(codes))
    stamps = pd.Series(times.parsed.values[rows]).groupby(codes)
    found: dict[str, np.ndarray | None] = {}
    for name, extreme in (("start", "min"), ("end", "max")):
        if name in edges.columns:
            stated = _stated(table, cells, edges.columns[name], rows, times, spelling)
            by_path = pd.Series(stated).groupby(codes)
            if (by_path.min() != by_path.max()).any():
                raise InputError(
                    f"{name}: {table.title(edges.columns[name])} changes within a sequence. Give "
                    "each sequence one."
                )
            found[name] = _for_all(by_path.min(), len(ids), stated.min())
        elif name not in edges.given:
            found[name] = own_edges(f"path_{name}", codes, len(ids), extras, times)
            if found[name] is None:
                own = stamps.agg(extreme)
                days = schedule.whole_days(own.to_numpy(), own.to_numpy())
                own = pd.Series(days[name == "end"], own.index)
                opening = found.get("start")
                empty = own.to_numpy().min() if opening is None else opening.min()
                found[name] = _for_all(own, len(ids), empty)
    positions = np.zeros(len(names), int)
    positions[rows] = codes
    return Paths(positions, len(ids), found.get("start"), found.get("end"), tuple(ids))


def _for_all(of_some: object, total: int, otherwise: np.generic) -> np.ndarray:
    edges = np.full(total, otherwise, np.result_type(np.asarray(of_some), otherwise))
    edges[of_some.index] = np.asarray(of_some)  # type: ignore[attr-defined]
    return edges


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


def warn_of_merged_sequences(
    table: Table, stamps: np.ndarray, rows: np.ndarray, taken: set[int], types: Repeated | None
) -> None:
    """`stamps` are the times of the chosen `rows`, in the table's order."""
    others = [at for at in range(len(table.headers)) if at not in taken][:_MOST_COLUMNS_TRIED]
    suspects = [at for at in others if _NAMES_SEQUENCES.fullmatch(folded(table.headers[at]))]
    falls, rises = stamps[1:] < stamps[:-1], stamps[1:] > stamps[:-1]
    restarts = min(falls, rises, key=np.count_nonzero)
    if types is not None and restarts.any():  # a table may list one type after another
        restarts = restarts & (np.diff(_numbered(types)[rows]) == 0)
    by_time = 0 < np.count_nonzero(restarts) <= _MOST_RESTARTS * len(stamps)
    if by_time:
        suspects += [at for at in others if _may_mark(table, at, rows, restarts)]
    if not suspects:
        return
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they were given once
        notes, suspects = list(table.notes), list(dict.fromkeys(suspects))
        columns, table.notes = table.cells(suspects, labelled=suspects).columns, notes
    for at in suspects:
        codes = _numbered(labels(columns[at])[0])[rows]
        changes, distinct = np.diff(codes) != 0, len(np.unique(codes))
        starts_again = by_time and changes[restarts].mean() > 0.9
        starts_again = (
            starts_again and restarts[changes].mean() > 0.25 and changes.sum() < 2 * distinct
        )
        is_named = bool(_NAMES_SEQUENCES.fullmatch(folded(table.headers[at])))
        if 1 < distinct < 0.9 * len(codes) and (starts_again or is_named):
            title = table.headers[at] if table.has_header else at
            cause = (
                "time starts again with each" if starts_again else "there is a sequence for each"
            )
            warn(
                f"{table.name}: {cause} of the {distinct:,} values of {table.title(at)}, and all "
                f"are read as one sequence. If they are separate, give sequence={title!r:.40} "
                "(--sequence). If they act on each other, give that column as type=. To merge "
                "them, give sequence=False (--sequence none).",
                DataWarning,
            )
            return


def _numbered(cells: Repeated) -> np.ndarray:
    return np.unique(cells.kinds, return_inverse=True)[1][cells.codes]


def _may_mark(table: Table, position: int, rows: np.ndarray, restarts: np.ndarray) -> bool:
    """By the first rows, so that most columns need not be read."""
    sample = np.asarray(table.sample(position))
    sample = sample[: len(rows)][rows[: len(sample)]]
    changes, restarts = sample[1:] != sample[:-1], restarts[: max(len(sample) - 1, 0)]
    if not restarts.any():
        return bool(changes.sum() <= 3)
    return bool(changes[restarts].mean() > 0.9 and restarts[changes].mean() > 0.25)
