"""Text as dates in UTC, or as durations. pandas parses it, once nothing is left for it to guess."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes.events._clock import names_the_present
from jhawkes.io.reading._cells import Parsed
from jhawkes.io.reading._names import (
    HALF_OF_DAY,
    IN_DAYS,
    ISO_DATE,
    MONTH,
    OFFSET,
    WITH_A_ZONE,
    Column,
    mostly,
)

CLOCK = re.compile(rf"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?{HALF_OF_DAY})?( ?(Z|UTC|{OFFSET}))?")
ANY_DAY = "1970-01-01"

# In turn, on what the ones before have left. The last reads nearly anything, and slowly.
_FORMATS = ("ISO8601", "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p", "mixed")
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)(.*)")
_YEAR = rf"(?P<year>\d{{4}}|\d\d)(?![\d:h]| ?{HALF_OF_DAY})"
# pandas would make up what a date lacks.
_WHOLE_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})([-/.]\d\d?[-/.]\d\d?($|[T ,]+\d)|\d{4}[T ]\d)",
        rf"(?P<year>\d{{4}})[ -]{MONTH}[ -]\d",
        rf"(\w+,? )?\d\d?\w*[ -]{MONTH}[ ,.-]+{_YEAR}",
        rf"(\w+,? )?{MONTH}\.? +\d\d?(\w\w)?[ ,]+{_YEAR}",
        rf"(\w+,? )?{MONTH} +\d\d? .* (?P<year>\d{{4}})$",
    )
]
_PAST_THE_CLOCK = re.compile(r"(?<=[T ])([01]\d|2[0-4]):(\d\d)(?::(\d\d))?")
_DURATION = re.compile(rf"{IN_DAYS}|\d{{1,6}}:[0-5]\d(:[0-5]\d(\.\d+)?)?")
# Without its seconds, 30:00 may be minutes. And 24:00:00 is the midnight that ends a day.
_HOURS_PAST_A_DAY = re.compile(r"(?!24:00:00(\.0+)?$)(2[4-9]|[3-9]\d|\d{3,6}):\d\d:\d\d(\.\d+)?")


def dates(cells: Column, where: str, day_first: bool | None, notes: list[str]) -> Parsed:
    if isinstance(cells, np.ndarray):
        return Parsed(cells, np.isnat(cells))
    forms = set("\0".join(cells).encode().translate(_TO_ZEROS).decode().split("\0"))
    short: np.ndarray | bool = False
    if not all(map(ISO_DATE.fullmatch, forms)):
        day_first = _order(
            list(filter(None, map(_YEAR_LAST.match, cells))), where, day_first, notes
        )
        cells, short = map(np.array, zip(*(_whole(cell, day_first) for cell in cells), strict=True))
    values = _in_turn(texts := np.array(cells, object))
    late = {at: _PAST_THE_CLOCK.search(texts[at]) for at in np.flatnonzero(np.isnat(values))}
    if clocks := {at: found for at, found in late.items() if found}:
        days = [_PAST_THE_CLOCK.sub("00:00:00", texts[at], 1) for at in clocks]
        parts = np.array([found.groups("0") for found in clocks.values()], int)
        carried = _in_turn(np.array(days, object)) + (parts @ [3600, 60, 1]).astype("m8[s]")
        over = (parts >= [24, 60, 60]).any(axis=1) & ~np.isnat(carried)
        values = values.astype(np.result_type(values, carried))
        values[np.array(list(clocks))[over]] = carried[over]
        note_carrying(over, notes)
    return Parsed(in_the_past(values, short, where, notes), np.isnat(values))


def note_carrying(rows: np.ndarray, notes: list[str]) -> None:
    if rows.any():
        times = counted(rows.sum(), "time")
        notes.append(f"Carried over: {times} with an hour of 24, or a minute or second past 59.")


def _whole(cell: str, day_first: bool) -> tuple[str, bool]:
    """With the year first if all are numbers, or empty. Also whether the year has two digits."""
    cell, short = " ".join(cell.replace("_", " ").split()), False
    if found := _YEAR_LAST.match(cell):
        day, _, month, year, rest = found.groups()
        day, month = (day, month) if day_first else (month, day)
        cell, short = f"{'20' * (len(year) == 2)}{year}-{month}-{day}{rest}", len(year) == 2
    found = next(filter(None, (form.match(cell) for form in _WHOLE_DATES)), None)
    if not found or len(cell) > 80 or (len(found["year"]) == 4 and found["year"] < "0100"):
        return "", False
    # pandas would take GMT+2 for two hours behind.
    return re.sub("(GMT|UTC)(?=[+-])", "", cell), short or len(found["year"]) == 2


def _in_turn(cells: np.ndarray) -> np.ndarray:
    values = np.full(len(cells), "NaT", "M8[s]")
    for form in _FORMATS:
        rows = np.flatnonzero(np.isnat(values) & (cells != ""))
        for part in _apart(cells, rows):
            found = _by_pandas(cells[part], form)
            values = values.astype(np.result_type(values, found), copy=False)
            values[part] = found
    return values


def _apart(cells: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """pandas 2 would give a time without an offset that of the row before."""
    import pandas as pd  # slow to import

    if pd.__version__ >= "3" or not len(rows):
        return [rows] * bool(len(rows))
    zoned = np.array([bool(WITH_A_ZONE.fullmatch(cell)) for cell in cells[rows]])
    return [rows[zoned], rows[~zoned]]


def _by_pandas(cells: Sequence[str] | np.ndarray, form: str) -> np.ndarray:
    import pandas as pd  # slow to import

    index = pd.to_datetime(
        pd.Index(np.asarray(cells, object), dtype=object), utc=True, format=form, errors="coerce"
    )
    return index.tz_localize(None).to_numpy(copy=True)


def by_pattern(
    cells: Column, pattern: str, where: str = "", notes: list[str] | None = None
) -> Parsed:
    try:
        values = _by_pandas(["" if names_the_present(c) else str(c) for c in cells], pattern)
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format: {pattern!r} is not a strptime pattern ({error})."
        ) from error
    bad = np.isnat(values)
    if re.search("%[mbBj]", pattern) and not re.search("%[YyG]", pattern):
        months = set(np.unique(values[~bad].astype("M8[M]")).astype(int) % 12 + 1)
        if {12, 1} <= months or {2, 3} <= months:
            raise InputError(
                f"{where} has no year, and may cross a new one or a leap day. Add a column with "
                "the year, and %Y to time_format= (--time-format)."
            )
    return Parsed(in_the_past(values, "%y" in pattern, where, [] if notes is None else notes), bad)


def in_the_past(
    values: np.ndarray, short: np.ndarray | bool, where: str, notes: list[str]
) -> np.ndarray:
    """A year of two digits is the last such one, since what was observed has happened."""
    if not (short := short & ~np.isnat(values)).any():
        return values
    import pandas as pd  # slow to import

    years, now = values.astype("M8[Y]").astype(int) + 1970, datetime.date.today().year
    if {now, now + 1} <= set(years[short]):
        raise InputError(
            f"{where} has years of two digits, which may reach {now + 1} or go back to {now - 99}. "
            "Write them in full."
        )
    if (ahead := short & (years > now)).any():
        values[ahead] = pd.DatetimeIndex(values[ahead]) - pd.DateOffset(years=100)
    notes.append(f"Years of two digits are {now - 99} to {now}.")
    return values


def _order(
    found: list[re.Match[str]], where: str, day_first: bool | None, notes: list[str]
) -> bool:
    """Whether the day comes first in dates such as 01/02/2024, going by all rows."""
    if day_first is not None or not found:
        return bool(day_first)
    days_lead, months_lead = (sum(int(match[at]) > 12 for match in found) for at in (1, 3))
    sample = found[0]
    if len(sample[4]) == 2 and days_lead:
        raise InputError(
            f"{where} has dates such as {sample[0]!r:.40}, where the day or the year may come "
            "first. Say day_first=True (--day-first), or give time_format= (--time-format)."
        )
    if bool(days_lead) == bool(months_lead) and (days_lead or sample[2] != "."):
        raise InputError(
            f"{where} has dates such as {sample[0]!r:.40}, where the day or the month may come "
            "first. Say which with day_first=True or False (--day-first, --month-first)."
        )
    notes.append(f"In dates the {'month' if months_lead else 'day'} comes first.")
    return not months_lead


def are_durations(cells: Column) -> bool:
    """Whether the cells are time elapsed, which unlike a time of day may pass 24 hours."""
    return mostly(cells, _DURATION) and any(
        "day" in cell or _HOURS_PAST_A_DAY.fullmatch(cell) for cell in cells
    )


def durations(cells: Column) -> Parsed:
    """As dates from 1970, like the timedeltas of a DataFrame."""
    import pandas as pd  # slow to import

    whole = [c + ":00" * (c.count(":") == 1) if _DURATION.fullmatch(c) else "NaT" for c in cells]
    spans = pd.to_timedelta(whole, errors="coerce").to_numpy()
    return Parsed(np.datetime64(0, "s") + spans, np.isnat(spans))
