"""Cells as time elapsed, which unlike a time of day may pass 24 hours."""

import re
from typing import Any

import numpy as np

from jhawkes._util._errors import DataWarning, warn
from jhawkes.io.reading._names import IN_DAYS, mostly
from jhawkes.io.reading._numbers import Parsed

_IN_HOURS = r"\d{1,6}:[0-5]\d(:[0-5]\d(\.\d+)?)?"
_DURATION = re.compile(f"{IN_DAYS}|{_IN_HOURS}")
# Without its seconds, 30:00 may be minutes. And 24:00:00 is the midnight that ends a day.
_HOURS_PAST_A_DAY = re.compile(r"(?!24:00:00(\.0+)?$)(2[4-9]|[3-9]\d|\d{3,6}):\d\d:\d\d(\.\d+)?")


def are_durations(cells: Any, where: str) -> bool:
    if not mostly(cells, _DURATION):
        return False
    if any("day" in cell and _DURATION.fullmatch(cell) for cell in cells):
        return True
    if long := next(filter(_HOURS_PAST_A_DAY.fullmatch, cells), None):
        warn(
            f"{where} has {long!r}, so it is read as hours, minutes and seconds elapsed. If it "
            "holds times of day, correct that.",
            DataWarning,
        )
    return bool(long)


def durations(cells: list[str]) -> Parsed:
    """As dates from 1970, like the timedeltas of a DataFrame."""
    import pandas as pd  # slow to import

    whole = [c + ":00" * (c.count(":") == 1) if _DURATION.fullmatch(c) else "NaT" for c in cells]
    spans = pd.to_timedelta(whole, errors="coerce").to_numpy()
    return Parsed(np.datetime64(0, "s") + spans, np.isnat(spans))
