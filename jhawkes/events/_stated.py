"""What the user said of the events, and what was left to a default.

A fit asks about a default that changes its answer, and never about what was said.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import InputError

# Times the longest wait after it. A few events may all be one cluster, and so need the more.
_LONG_LEAD, _FOR_ONE_EVENT = 10, 1000


class Stated(NamedTuple):
    resolution: float | None = None  # 0 if the times are said to be exact
    assumed_start: bool = False
    assumed_end: bool = False
    complete: bool = False  # whether a least mark was chosen

    @classmethod
    def of_all(cls, members: Iterable["Stated"]) -> "Stated":
        ticks, starts, ends, completes = zip(*members, strict=True)
        known = [tick for tick in ticks if tick is not None]
        return cls(max(known, default=None), any(starts), any(ends), all(completes))


def names(edge: Any, word: str) -> bool:
    """Whether an edge of the window is given as "first" or "last"."""
    return isinstance(edge, str) and edge == word


def check_one_reading(ties: str | None, resolution: object) -> None:
    if ties is not None and resolution is not None:
        raise InputError(
            "resolution: it says that the times are rounded, and ties= that they are exact. Give "
            "one of them."
        )


def starts_long_before(times: np.ndarray, start: float, end: float) -> bool:
    """Whether the wait for the first of these sorted times is like none that follows."""
    if len(times) < 2 or (lead := times[0] - start) <= (end - start) / 20:
        return False
    factor = max(_LONG_LEAD, _FOR_ONE_EVENT / len(times))
    return bool(lead > factor * np.diff(times, append=end).max())
