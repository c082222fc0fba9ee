"""Whether a table holds many sequences, though no column was named for them."""

import re

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import Labels, labels
from jhawkes.io.reading._names import folded, whole_numbers
from jhawkes.io.reading._table import Table
from jhawkes.io.reading._times import looks_dated

_NAMES = re.compile(
    "(seq(uence)?|path)(id|idx|index)|(cascade|trial|reali[sz]ation|replicate)(id|idx|no|number)?"
)
_MOST_COLUMNS_TRIED = 50


def sequence_column(
    table: Table, stamps: np.ndarray, rows: np.ndarray, taken: set[int], types: Labels | None
) -> int | None:
    """One whose name says that it tells sequences apart. Any other that seems to is asked about.

    `stamps` are the times of the chosen `rows`, in the table's order.
    """
    kinds = np.zeros(len(stamps), int) if types is None else types.codes[rows]
    restarts = min(stamps[1:] < stamps[:-1], stamps[1:] > stamps[:-1], key=np.count_nonzero)
    restarts = restarts & (np.diff(kinds) == 0)  # a table may list one type after another
    others = [at for at in range(len(table.headers)) if at not in taken][:_MOST_COLUMNS_TRIED]
    named = [at for at in others if _is_named_so(table, at)]
    suspects = named + [
        at for at in others if at not in named and _may_mark(table, at, rows, restarts)
    ]
    columns = table.cells([min(taken)], suspects, suspects).columns if suspects else {}
    for at in suspects:
        own = labels(columns[at]).of(rows)
        runs = np.cumsum(np.diff(own.codes, prepend=own.codes[:1]) != 0)
        is_id = at in named and len(own.present) < 0.9 * len(stamps)
        if is_id and (restarts.any() or _overlap(own.codes[np.argsort(stamps, kind="stable")])):
            recurs = runs[-1] >= len(np.unique(own.codes * (kinds.max() + 1) + kinds))
            if "" not in own.present and not (recurs and _starts_again(runs, restarts, stamps)):
                return at
        elif not _starts_again(runs, restarts, stamps):
            continue
        title = table.headers[at] if table.has_header else at
        raise InputError(
            f"{table.name}: the {len(own.present):,} values of {table.title(at)} seem to tell "
            f"sequences apart. If they do, give sequence={title!r:.40} (--sequence), after joining "
            "it with any other column that is needed for that. If they act on each other, give it "
            "as type=. To merge them, give sequence=False (--sequence none)."
        )
    return None


def _is_named_so(table: Table, position: int) -> bool:
    """The sequence numbers of a feed only count its messages."""
    name, numbers = folded(table.headers[position]), whole_numbers(table.sample(position))
    if numbers is not None and name.startswith("seq") and 2 * len(set(numbers)) > len(numbers):
        return bool(_NAMES.fullmatch(name) and 2 * (np.diff(numbers) == 1).sum() <= len(numbers))
    return bool(_NAMES.fullmatch(name))


def _may_mark(table: Table, position: int, rows: np.ndarray, restarts: np.ndarray) -> bool:
    """By the first rows, so that most columns need not be read. Dates are those of reports."""
    if not restarts.any() or looks_dated(cells := table.sample(position)):
        return False
    sample = np.asarray(cells)[: len(rows)][rows[: len(cells)]]
    changes, restarts = sample[1:] != sample[:-1], restarts[: max(len(sample) - 1, 0)]
    return bool(
        2 * changes.sum() <= len(changes) and changes[restarts].sum() >= 0.9 * restarts.sum()
    )


def _starts_again(runs: np.ndarray, restarts: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether time goes far back with the runs of a column's values, and hardly anywhere else."""
    changes = np.diff(runs) != 0
    if changes[restarts].sum() <= max(0.9 * restarts.sum(), changes.sum() / 4):
        return False
    order = np.argsort(stamps, kind="stable")
    is_far = np.median(np.abs(np.diff(np.argsort(order)))[restarts]) > len(runs) / 20
    return bool(is_far and 2 * changes.sum() < len(runs) and _overlap(runs[order]))


def _overlap(codes: np.ndarray) -> bool:
    """Whether most groups begin before an earlier one has ended. The rows are in time order."""
    firsts = np.unique(codes, return_index=True)[1]
    lasts = len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]
    reached = np.maximum.accumulate(lasts[np.argsort(firsts)])
    return bool(2 * (np.sort(firsts)[1:] < reached[:-1]).sum() >= len(firsts))
