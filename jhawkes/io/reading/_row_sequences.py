"""Tables with a whole sequence on each row, as tables with an event on each."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import number_or_nan
from jhawkes.io.reading._frames import Frame
from jhawkes.io.reading._names import folded, is_usual, mostly
from jhawkes.io.reading._table import SAMPLE_ROWS, Choice, Table

ROW = "row"  # as `sequence=`
_BRACKETED = r"\[.*\]"
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^\s,;|\[\]]+""")
_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3})+(\.\d+)?")
_FEWEST_IN_A_ROW = 5
_OF_EASYTPP = {"time_since_start": "time", "type_event": "type", "dim_process": "n_types"}
_IDS = re.compile("(seq(uence)?|cascade|path)?(id|idx)|sequence|name")


def one_event_per_row(table: Table, time: Choice | None, sequence: object) -> Table:
    """The table itself, unless its rows are sequences. That is asked for where it is not plain."""
    if sequence is None and {"time_string", "catalog_id"} <= {*table.headers}:
        return _of_futures(table)
    by_row = sequence == ROW and ROW not in table.headers
    if isinstance(time, list | tuple) or (isinstance(time, str) and "," in time):
        return table
    positions = range(len(table.headers))
    named = [at for at in positions if is_usual(_title(table, at), "time")]
    waits = [at for at in positions if is_usual(table.headers[at], "wait")]
    named = named or [at for at in waits if _holds_lists(table, at)]
    if time is not None:
        named = [table.called("time", time)]
    listed = [at for at in named or positions if _holds_lists(table, at)]
    # Under another name, a list may be a place or a set of tags beside the event's own time.
    if len(listed) == 1 and (named or by_row or len(positions) == 1 or _rise(table, listed[0])):
        return _from_lists(table, listed[0], None if by_row else sequence)
    joined = [at for at in named or positions if _are_sequences(_split(table.sample(at)))]
    wide = not (named or joined) and _are_sequences(_beside_a_name(table.first_rows()))
    if not by_row and (joined or wide):
        raise InputError(
            f"{table.name}: each row seems to hold a whole sequence of times. To read it so, give "
            "sequence='row' (--sequence row). If each row is one event, choose its column with "
            "time= (--time)."
        )
    if not by_row:
        return table
    if joined:
        return _from_lists(table, joined[0], None)
    rows = table.all_rows()
    times = _beside_a_name(rows)
    ids = [row[0] for row in rows] if _begin_with_names(rows) else range(len(rows))
    return _unrolled(table, ids, {"time": times}, {})


def _title(table: Table, position: int) -> str:
    return _OF_EASYTPP.get(table.headers[position], table.headers[position])


def _holds_lists(table: Table, position: int) -> bool:
    return table.is_nested(position) or mostly(table.sample(position), _BRACKETED)


def _rise(table: Table, position: int) -> bool:
    if not table.is_nested(position):
        return _are_sequences(_split(table.sample(position)))
    return _are_sequences([list(map(str, own)) for own in table.lists(position)[:SAMPLE_ROWS]])


def _split(cells: Any) -> list[list[str]]:
    texts = [] if isinstance(cells, np.ndarray) else cells
    return [
        [] if _THOUSANDS.fullmatch(c) else [i.strip("'\"") for i in _ITEM.findall(c)] for c in texts
    ]


def _begin_with_names(rows: list[list[str]]) -> bool:
    return all(row and math.isnan(number_or_nan(row[0] or "0")) for row in rows)


def _beside_a_name(rows: list[list[str]]) -> list[list[str]]:
    """Without the padding, and without a name in front."""
    named = _begin_with_names(rows)
    return [[cell for cell in row[named:] if cell.lower() not in ("", "nan", "na")] for row in rows]


def _are_sequences(rows: list[list[str]]) -> bool:
    """Whether numbers rise along nearly every row, and the rows are long or differ in length."""
    lengths = set(map(len, rows))
    if max(lengths, default=0) < _FEWEST_IN_A_ROW - (len(lengths) > 2):
        return False
    values = [np.array([number_or_nan(cell) for cell in row]) for row in rows if len(row) > 1]
    return bool(np.mean([(np.diff(row) >= 0).all() and row[-1] > row[0] for row in values]) > 0.9)


def _from_lists(table: Table, of_times: int, sequence: object) -> Table:
    """Other lists of the same lengths go with the times, and single cells with their whole row."""
    positions = range(len(table.headers))
    nested = [at for at in positions if table.is_nested(at)]
    flat = [at for at in positions if at not in nested]
    cells = table.cells(flat, labelled=flat) if flat else None
    if cells is not None and cells.faults:
        row, cause = next(iter(cells.faults.items()))
        raise InputError(f"{table.name}: {table.row_word} {cells.lines[row]} {cause}. Correct it.")
    singles = dict(cells.columns) if cells else {}
    lists: dict[int, list[Any]] = {at: table.lists(at) for at in nested}
    lists |= {
        at: _split(singles.pop(at)) for at in flat if at == of_times or _holds_lists(table, at)
    }
    lengths = list(map(len, times := lists.pop(of_times)))
    columns = {_title(table, of_times): times}
    for at, own in lists.items():
        if list(map(len, own)) == lengths:
            columns[_title(table, at)] = own
        elif any(is_usual(_title(table, at), role) for role in ("type", "mark")):
            raise InputError(
                f"{table.name}: the lists in {table.title(at)} are not as long as those of the "
                "times. Give one entry for each event."
            )
    named = [at for at in singles if _IDS.fullmatch(folded(table.headers[at]))]
    if sequence is not None and sequence is not False:
        named = [table.called("sequence", sequence)]  # type: ignore[arg-type]
    ids: Sequence[object] = range(len(times))
    if named and named[0] in singles and len(set(singles[named[0]])) == len(times):
        ids = singles[named[0]]  # type: ignore[assignment]
    repeated = {_title(table, at): column for at, column in singles.items()}
    if "time_since_start" in table.headers and (waits := columns.get("time_since_last_event")):
        # Only a first wait above 0 tells when observation began.
        firsts = np.array(
            [(t[0], w[0]) if t else (0, 0) for t, w in zip(times, waits, strict=True)], float
        )
        repeated |= {"path_start": firsts[:, 0] - firsts[:, 1]} if firsts[:, 1].any() else {}
    return _unrolled(table, ids, columns, repeated)


def _unrolled(
    table: Table, ids: Sequence[object], lists: dict[str, list[Any]], repeated: dict[str, Any]
) -> Table:
    """Its first column has the ids, and its second the first of the `lists`."""
    import pandas as pd  # slow to import

    names, lengths = list(map(str, ids)), list(map(len, next(iter(lists.values()))))
    columns: dict[str, Any] = {
        title: list(itertools.chain.from_iterable(own)) for title, own in lists.items()
    }
    columns |= {
        t: np.repeat(np.asarray(cells), lengths)
        for t, cells in repeated.items()
        if t not in columns
    }
    frame = pd.DataFrame(columns)
    frame.insert(0, ROW, np.repeat(names, lengths), allow_duplicates=True)
    unrolled = Frame(frame, table.name)
    unrolled.ids, unrolled.row_word = names, "event"
    unrolled.notes = [*table.notes, "Each row is a sequence."]
    return unrolled


def _of_futures(table: Table) -> Table:
    """pyCSEP's forecast has many catalogues, numbered from 0. An empty one has a row or none."""
    import pandas as pd  # slow to import

    number, time = ([table.headers.index(name)] for name in ("catalog_id", "time_string"))
    cells = table.cells(number, range(len(table.headers)), time)
    frame = pd.DataFrame({table.headers[at]: own for at, own in sorted(cells.columns.items())})
    numbers = pd.to_numeric(frame.pop("catalog_id"), errors="coerce")
    if cells.faults or numbers.isna().any() or numbers.nunique() < 2:
        return table
    frame = frame.assign(path=numbers, n_paths=numbers.max() + 1)
    return Frame(frame[frame["time_string"].fillna("") != ""], table.name)
