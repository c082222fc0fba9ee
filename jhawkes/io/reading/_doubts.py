"""Tables that can be read, and yet are unlikely to mean what they would then give."""

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io.reading._counted_dates import may_be_serials
from jhawkes.io.reading._names import folded, unit_named, whole_numbers
from jhawkes.io.reading._table import SAMPLE_ROWS, Table

_FEWEST_FOR_A_STRAY, _FEWEST_IN_A_TOTAL, _FEWEST_BINS = 20, 8, 12
# Of the window. The last event of a cascade often comes long after the others.
_EMPTY_SHARES = {"start": 0.9, "end": 0.999}
_ZEROS = np.array(["1899-12-30", "1900-01-01", "1969-12-31", "1970-01-01"], "M8[D]")  # for no date
UNEVEN_MONTHS = 0.11


def check_unit(table: Table, position: int, unit: str | None) -> None:
    if (stated := unit_named(table.headers[position])) and unit not in (None, stated):
        raise InputError(
            f"unit: {table.title(position)} is in {stated}, and plain numbers are not converted. "
            f"Give unit={stated!r}, or none."
        )


def check_no_serials(table: Table, position: int, values: np.ndarray) -> None:
    if "date" in folded(table.headers[position]) and len(values) and may_be_serials(values):
        raise InputError(
            f"{table.name}: {table.title(position)} has numbers such as {values[0]}, which may be "
            "a spreadsheet's dates. Say which with time_format='spreadsheet' or 'number' "
            "(--time-format)."
        )


def check_no_stray(table: Table, times: np.ndarray, lines: np.ndarray, said: set[str]) -> None:
    """A few rows, such as one from 1970, must not set an edge that the user left open."""
    ordered = times if (times[1:] >= times[:-1]).all() else np.sort(times)
    if len(waits := np.diff(ordered)) < _FEWEST_FOR_A_STRAY:
        return
    at = int(waits.argmax())
    edge, row = ("start", times.argmin()) if 2 * at < len(waits) else ("end", times.argmax())
    are_few = min(at + 1, len(waits) - at) <= max(len(times) / 20, 1)
    share, most = (
        waits[at] / (ordered[-1] - ordered[0]) if ordered[-1] > ordered[0] else 0,
        _EMPTY_SHARES[edge],
    )
    if times.dtype.kind == "M" and waits[at] > np.timedelta64(365, "D"):
        day = times[row].astype("M8[D]")
        most = 0.1 if day in _ZEROS or day > np.datetime64("today") else most
    if are_few and edge not in said and share > most:
        raise InputError(
            f"{table.name}: the time in {table.row_word} {lines[row]} lies so far from most others "
            f"that {share:.0%} of the window is empty. Correct it, or give {edge}= (--{edge}), "
            f"which may be {'first' if edge == 'start' else 'last'!r}."
        )


def is_a_total(times: np.ndarray) -> np.ndarray:
    """For each row. Only the last can be the sum of all others."""
    found = np.zeros(len(times), bool)
    if len(times) > _FEWEST_IN_A_TOTAL and times[-1] > times[:-1].max():
        found[-1] = np.isclose(times[-1], times[:-1].sum(dtype=float), rtol=1e-5, atol=0)
    return found


def check_not_bins(table: Table, times: np.ndarray, taken: set[int]) -> None:
    """Its rows are bins if they hold counts by name, or whole numbers at even steps of time."""
    distinct, repeats = np.unique(times[:SAMPLE_ROWS], return_counts=True)
    steps = np.diff(distinct).astype(float)
    is_even = len(distinct) >= _FEWEST_BINS and np.ptp(repeats[1:-1]) <= (len(times) > SAMPLE_ROWS)
    is_even = is_even and np.ptp(steps) <= UNEVEN_MONTHS * steps.max()
    for at in [*table.usual("counts"), *range(len(table.headers) * bool(is_even))]:
        counts = None if at in taken else whole_numbers(table.sample(at))
        if counts is not None and (np.diff(counts, 2).any() if is_even else counts.max() > 1):
            raise InputError(
                f"{table.name}: its rows seem to be bins, with counts in {table.title(at)}. Read "
                "those with read_counts (--counts). If each row is one event, say whether that "
                "column is its mark, with mark= or mark=False (--mark)."
            )


def check_rising(table: Table, times: np.ndarray, paths: np.ndarray | int) -> None:
    """Lists of times rise or fall. Those of waits do both about as often."""
    steps = np.diff(times)[np.diff(np.broadcast_to(paths, len(times))) == 0]
    if min((steps < 0).sum(), (steps > 0).sum()) > max(len(steps) / 4, 2):
        raise InputError(
            f"{table.name}: its lists do not rise, so they may hold the waits between events. Say "
            "what they hold with time_format='waits' or 'number' (--time-format)."
        )
