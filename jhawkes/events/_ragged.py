"""A batch from the rows of all its paths at once. Building each and stacking them is far slower."""

from typing import Any

import jax
import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import check_choice
from jhawkes.events import _gaps, _rows
from jhawkes.events._capacity import padded_size
from jhawkes.events._clock import NANOSECONDS, Clock, are_long_integers, elapsed
from jhawkes.events._events import Events
from jhawkes.events._padded import Padded
from jhawkes.events._places import Places
from jhawkes.events._stated import Stated


def batch_of_rows(
    paths: np.ndarray,
    times: np.ndarray,
    *,
    start: np.ndarray,
    end: np.ndarray,
    gaps: np.ndarray | None,
    types: np.ndarray | None,
    n_types: int | None,
    marks: np.ndarray | None,
    locations: np.ndarray | None,
    ties: str | None,
    unit: str | None,
) -> Events:
    """`paths` has each row's number. `start`, `end` and `gaps` have an entry for each path.

    The options are those of `Events`, and every value is finite, in its window and in no gap.
    """
    for name, value, choices in (("ties", ties, _rows.TIE_RULES), ("unit", unit, NANOSECONDS)):
        if value is not None:
            check_choice(name, value, choices)
    clocks, origins = _clocks(times, start, unit)

    def counted(values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "M":
            return elapsed(values, origins, unit or "seconds")
        return (values - origins).astype(float)

    times, steps = counted(times, origins[paths]), np.diff(paths)
    is_sorted = ((steps > 0) | ((steps == 0) & (np.diff(times) >= 0))).all()
    rows = np.arange(len(times)) if is_sorted else np.lexsort((times, paths))
    tied = np.append(False, (np.diff(times[rows]) == 0) & (np.diff(paths[rows]) == 0))[: len(rows)]
    _rows.report_ties(times[rows], tied, ties)
    rows = rows[~tied] if ties == "drop" else rows
    _rows.check_precision(times[rows], int(np.count_nonzero(np.diff(times[rows]) == 0)))
    start, end, real = counted(start, origins), counted(end, origins), float_type()
    size = np.bincount(paths[rows], minlength=len(start)).astype(np.int32)
    first = np.bincount(paths[rows], (times < start[paths])[rows], len(start)).astype(np.int32)
    live = np.arange(padded_size(int(size.max()))) < size[:, None]

    def padded(column: np.ndarray, dtype: Any = real, fill: Any = 0) -> Any:
        values = np.full(live.shape, fill, dtype)
        values[live] = column[rows]
        return values

    leaves: list[Any] = [
        padded(times, fill=end[:, None]),
        padded(types, np.int32) if types is not None and n_types != 1 else None,
        None if marks is None else padded(marks),
        first,
        size,
        *(edge.astype(real) for edge in (start, end, start)),
    ]
    data = Padded(*leaves, n_types=n_types or 1, ordered=ties == "ordered").replace(  # type: ignore[misc]
        gaps=None if gaps is None else _gaps.union(counted(gaps, origins[:, None, None])),
        places=None
        if locations is None
        else Places.of(padded(locations[:, 0]), padded(locations[:, 1]), None),
    )
    batch = Events._of(*jax.device_put((data, np.zeros(len(size), bool))))
    return batch._replace(_clocks=clocks, _stated=Stated(None if ties is None else 0.0))


def _clocks(
    times: np.ndarray, start: np.ndarray, unit: str | None
) -> tuple[tuple[Clock, ...], np.ndarray]:
    """Dates and long integers count from each path's start. Also what is taken off them."""
    if times.dtype.kind == "M":
        texts = np.datetime_as_string(start, unit="auto").tolist()
        clocks = [Clock(text, unit or "seconds") for text in texts]
    elif are_long_integers(times):
        start = start.astype(np.int64)
        clocks = [Clock(origin, unit) for origin in start.tolist()]
    else:
        clocks, start = [Clock(None, unit)], np.zeros(len(start))
    return tuple(clocks if len(set(clocks)) > 1 else clocks[:1]), start
