"""Cells as dates in UTC, or as durations. Dates are brought to ISO 8601, which pandas reads."""

import decimal
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes.events._clock import NANOSECONDS, has_an_offset, names_the_present
from jhawkes.io.reading._cells import Parsed
from jhawkes.io.reading._clean import Preparsed
from jhawkes.io.reading._doubts import warn_of_a_century, warn_of_no_year
from jhawkes.io.reading._names import (
    HALF_OF_DAY,
    IN_DAYS,
    ISO_DATE,
    MONTH,
    OFFSET,
    UNITS,
    Column,
    mostly,
)

if TYPE_CHECKING:
    import pandas as pd

CLOCK = re.compile(rf"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?{HALF_OF_DAY})?( ?(Z|UTC|{OFFSET}))?")
MIDNIGHT = "1970-01-01"

_UNIX_SECONDS = (10**8, 5 * 10**9)  # 1973 to 2128
_SERIALS = (20_000, 60_000)  # 1954 to 2064
_SERIAL_ZERO, _LAST_SERIAL = np.datetime64("1899-12-30", "ms"), 2_958_466
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT[17] = _COMPACT[14] + "%f"
_ISO_IN_UTC = re.compile(r"0000-00-00([T ]00:00(:00(\.0{1,6})?)?Z?)?")
_TO_ZEROS = str.maketrans("123456789", "0" * 9)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)(.*)|(\d{4})(\d\d)(\d\d)([T ].*)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)(.*)")
_TIME_OF_DAY = re.compile(
    rf"[T ,_]+(\d\d?)(?::?(\d\d))?(?::?(\d\d)(?:[.,](\d+))?)? ?({HALF_OF_DAY})? ?(?:Z|UTC|GMT)?"
    r"(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_NAMED_MONTH = re.compile(
    rf"\d\d?\w*[ -]{MONTH}[ ,.-]+\d\d|{MONTH}\.? +\d\d?\D.*\d{{4}}|\d{{4}}[ -]{MONTH}[ -]\d",
    re.IGNORECASE,
)
_CLOCK_OR_NUMBER = re.compile(
    rf"\d\d?(?:[:h]\d\d[\d:.]*(?: ?{HALF_OF_DAY})?| ?{HALF_OF_DAY}\b)"
    r"(?: ?(?:GMT|UTC)?[+-]\d[\d:]*)?|(\d+)",
    re.IGNORECASE,
)
_PIVOT_YEAR = 69
_CLOCK_IN_ISO = re.compile(r"(?<=[T ])([01]\d|2[0-4]):(\d\d)(?::(\d\d))?")
_IN_HOURS = r"\d{1,6}:[0-5]\d(:[0-5]\d(\.\d+)?)?"
_DURATION = re.compile(f"{IN_DAYS}|{_IN_HOURS}")
# Without its seconds, 30:00 may be minutes. And 24:00:00 is the midnight that ends a day.
_HOURS_PAST_A_DAY = re.compile(r"(?!24:00:00(\.0+)?$)(2[4-9]|[3-9]\d|\d{3,6}):\d\d:\d\d(\.\d+)?")


def dates(cells: Column, where: str, day_first: bool | None, notes: list[str]) -> Parsed:
    if isinstance(cells, Preparsed) and cells.values.dtype.kind == "M":
        cells = cells.values
    if isinstance(cells, np.ndarray):
        return Parsed(cells, np.isnat(cells))
    forms = _forms(cells)
    if (in_utc := _in_utc_by_numpy(cells, forms)) is not None:
        return Parsed(in_utc, np.zeros(len(cells), bool))
    if not all(map(ISO_DATE.fullmatch, forms)):
        found = [match for cell in cells if (match := _YEAR_LAST.match(cell))]
        day_first = _order(found, where, day_first, notes)
        years = [match[4] for match in found]
        years += [year[0] for cell in cells if (year := _year_beside_a_named_month(cell))]
        if short := [int(_in_full(year)) for year in years if len(year) == 2]:
            warn_of_a_century(where, max(short))
        cells = [_in_iso(cell, day_first) for cell in cells]
        forms = _forms(cells)
    # Older pandas would give a time without an offset that of the row before.
    if not all(map(has_an_offset, forms)):
        cells = [c + "Z" if len(c) > 10 and not has_an_offset(c) else c for c in cells]
    values, bad = _from_iso(cells)
    clocks = {
        at: clock
        for at in np.flatnonzero(bad).tolist()
        if (clock := _CLOCK_IN_ISO.search(cells[at]))
    }
    if rows := list(clocks):
        days, still_bad = _from_iso([_CLOCK_IN_ISO.sub("00:00:00", cells[row], 1) for row in rows])
        hour, minute, second = np.array([found.groups("0") for found in clocks.values()], int).T
        values = values.astype(np.result_type(values, days))
        values[rows] = days + (3600 * hour + 60 * minute + second).astype("m8[s]")
        bad[rows] = still_bad
        _tell_of_carrying(where, hour[~still_bad], minute[~still_bad], second[~still_bad], notes)
    return Parsed(values, bad)


def _tell_of_carrying(
    where: str, hour: np.ndarray, minute: np.ndarray, second: np.ndarray, notes: list[str]
) -> None:
    """A second of 60 is a leap second or a rounding, and 24:00 ends a day. More is a doubt."""
    if count := int(((hour >= 24) | (minute >= 60) | (second >= 60)).sum()):
        text = f"{counted(count, 'time')} with an hour of 24, or a minute or second of 60 or more"
        notes.append(f"Carried over: {text}.")
        if ((minute > 60) | (second >= 61) | ((hour >= 24) & (minute + second > 0))).any():
            warn(f"{where} has {text}. These carry over into the next.", DataWarning)


def _forms(cells: Sequence[str]) -> set[str]:
    """The cells with 0 for every digit. There are few, so a pattern is quickly tried on all."""
    joined = "\n".join(cells).translate(_TO_ZEROS)
    first = joined.partition("\n")[0]
    if len(joined) + 1 == len(cells) * (len(first) + 1) and joined.count(first) == len(cells):
        return {first}
    forms = joined.split("\n")
    return set(forms if len(forms) == len(cells) else cells)


def _in_utc_by_numpy(cells: Sequence[str], forms: set[str]) -> np.ndarray | None:
    """The most usual dates need not wait for the import of pandas."""
    if not all(map(_ISO_IN_UTC.fullmatch, forms)):
        return None
    try:
        zoned = any(form.endswith("Z") for form in forms)
        return np.array([cell.removesuffix("Z") for cell in cells] if zoned else cells, "M8[us]")
    except ValueError:
        return None


def _from_iso(cells: Sequence[str]) -> Parsed:
    import pandas as pd  # slow to import

    return _parsed(pd.to_datetime(list(cells), utc=True, format="ISO8601", errors="coerce"))


def by_pattern(cells: Column, pattern: str) -> Parsed:
    import pandas as pd

    texts = ["" if names_the_present(cell) else str(cell) for cell in cells]
    try:
        return _parsed(pd.to_datetime(texts, utc=True, format=pattern, errors="coerce"))
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format: {pattern!r} is not a strptime pattern ({error})."
        ) from error


def warn_of_assumed_years(where: str, pattern: str, found: Parsed) -> None:
    """A pattern may leave out the year, or its century."""
    if found.bad.all():
        return
    if "%y" in pattern:
        warn_of_a_century(where, found.values[~found.bad].max().astype("M8[Y]").item().year)
    elif re.search("%[mbBj]", pattern) and not re.search("%[YG]", pattern):
        warn_of_no_year(where)


def compact(cells: Iterable[object], values: np.ndarray) -> Parsed | None:
    """Numbers such as 20240131 or 20240131093000.5, if all of them are dates."""
    least, most = str(int(values.min())), str(int(values.max()))
    if len(least) not in _COMPACT or not {least[:2], most[:2]} <= {"18", "19", "20"}:
        return None
    if values.dtype.kind == "i":
        found = by_pattern(values, _COMPACT[len(least)])
    elif len(least) == 14:
        found = by_pattern([f"{str(cell).replace('.', ''):0<15}" for cell in cells], _COMPACT[17])
    else:
        return None
    return None if found.bad.any() else found


def unix_tick(values: np.ndarray, anyhow: bool) -> str | None:
    """What the numbers count, if they lie where Unix times do, or are known to be such."""
    low, high = _UNIX_SECONDS
    least = values.min()
    largest = max(abs(least), values.max())
    for name in UNITS:
        per = 10**9 // NANOSECONDS[name]
        if largest < high * per and (anyhow or least >= low * per):
            return name
    return None


def from_unix(cells: Iterable[object], values: np.ndarray, tick: str) -> np.ndarray:
    """From the text where there is any, since a float holds too few of its digits."""
    per_tick = NANOSECONDS[tick]
    if (largest := max(abs(values.min()), values.max())) * float(per_tick) > 9e18:
        raise InputError(f"time_format: {largest} is too far from 1970, in Unix {tick}.")
    if values.dtype.kind == "i":
        return (values * per_tick).astype(np.int64, copy=False).view("M8[ns]")
    if isinstance(cells, Preparsed) and values.min() >= 1:
        # With this few decimals the floats still tell every one of them.
        scale = 10 ** max(cells.longest - len(f"{int(values.min())}."), 0)
        if scale <= per_tick and largest * scale < 2**51:
            return (np.round(values * scale).astype(np.int64) * (per_tick // scale)).view("M8[ns]")
    exact = [round(decimal.Decimal(str(cell)) * per_tick) for cell in cells]
    return np.array(exact, np.int64).astype("M8[ns]")


def may_be_serials(values: np.ndarray) -> bool:
    """Seconds since midnight lie in this range too, so it is no proof."""
    return bool(_SERIALS[0] <= values.min() and values.max() < _SERIALS[1])


def from_serials(serials: Parsed) -> Parsed:
    """From a spreadsheet's count of days, to the millisecond that it keeps."""
    bad = serials.bad | ~(np.abs(serials.values) < _LAST_SERIAL)
    elapsed = np.round(np.where(bad, 0, serials.values) * 86_400e3).astype(np.int64)
    return Parsed(_SERIAL_ZERO + elapsed.astype("m8[ms]"), bad)


def from_parts(parts: dict[str, np.ndarray], where: str, notes: list[str]) -> Parsed:
    """From columns of the year, month and day, and any of the hour to the millisecond."""
    ranges = {"year": (100, 9999), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    ranges |= {"minute": (0, 99), "second": (0, 100), "millisecond": (0, 1000)}
    bad = np.zeros(len(parts["year"]), bool)
    for name, values in parts.items():
        bad |= ~((ranges[name][0] <= values) & (values <= ranges[name][1]))
        bad |= name in ("year", "month") and values != np.round(values)
    parts = {name: np.where(bad, ranges[name][0], values) for name, values in parts.items()}
    months = (12 * (parts["year"] - 1970) + parts["month"] - 1).astype(np.int64).astype("M8[M]")
    lengths = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
    seconds = sum(length * parts.get(name, 0) for name, length in lengths.items()) - 86_400
    bad |= (months + (parts["day"] - 1).astype(int).astype("m8[D]")).astype("M8[M]") != months
    hour, minute, second = (np.where(bad, 0, parts.get(n, 0)) for n in ("hour", "minute", "second"))
    _tell_of_carrying(where, hour, minute, second, notes)
    return Parsed(months + np.round(seconds * 1e6).astype(np.int64).astype("m8[us]"), bad)


def _parsed(index: "pd.DatetimeIndex") -> Parsed:
    values = index.tz_localize(None).to_numpy()
    return Parsed(values, np.isnat(values))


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


def _in_iso(cell: str, day_first: bool) -> str:
    """Empty unless the cell is a whole date."""
    cell = " ".join(cell.split())
    if found := _YEAR_FIRST.match(cell):
        year, month, day, rest = (part for part in found.groups() if part is not None)
    elif found := _YEAR_LAST.match(cell):
        day, _, month, year, rest = found.groups()
        day, month = (day, month) if day_first else (month, day)
        year = _in_full(year)
    else:
        return _of_named_month(cell)
    date = f"{year}-{month:0>2}-{day:0>2}"
    if not (clock := _TIME_OF_DAY.fullmatch(rest)):
        return "" if rest else date
    hour, minute, second, fraction, half, sign, hours, minutes = clock.groups("0")
    if half != "0":
        hour = str(int(hour) % 12 + 12 * (half.upper() == "PM")) if int(hour) <= 12 else "99"
    offset = f"{sign.replace('0', '+')}{hours:0>2}:{minutes:0>2}"
    return f"{date}T{hour:0>2}:{minute:0>2}:{second:0>2}.{fraction[:9]}{offset}"


def _in_full(year: str) -> str:
    return year if len(year) == 4 else ("19" if int(year) >= _PIVOT_YEAR else "20") + year


def _year_beside_a_named_month(cell: str) -> re.Match[str] | None:
    """Of the two numbers that are no part of the time of day, the one that is not the day."""
    if len(cell) > 80 or _YEAR_FIRST.match(cell) or not _NAMED_MONTH.search(" ".join(cell.split())):
        return None
    numbers = [found for found in _CLOCK_OR_NUMBER.finditer(cell) if found[1]]
    if len(numbers) < 2:
        return None
    year = numbers[0] if int(numbers[0][0]) > 31 else numbers[1]
    return year if len(year[0]) in (2, 4) else None


def _of_named_month(cell: str) -> str:
    import pandas as pd

    # Left to itself, the parser makes up a missing year and takes the century nearest to today.
    if not (found := _year_beside_a_named_month(cell)):
        return ""
    year = _in_full(found[0])
    cell = cell[: found.start()] + year + cell[found.end() :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # The parser would take GMT+2 for two hours behind.
            date = pd.Timestamp(re.sub("(GMT|UTC)(?=[+-])", "", cell))
    except (ValueError, OverflowError, Warning):
        return ""
    return str(date.isoformat()) if date.year == int(year) else ""


def are_durations(cells: Column, where: str) -> bool:
    """Whether the cells are time elapsed, which unlike a time of day may pass 24 hours."""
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


def durations(cells: Column) -> Parsed:
    """As dates from 1970, like the timedeltas of a DataFrame."""
    import pandas as pd  # slow to import

    whole = [c + ":00" * (c.count(":") == 1) if _DURATION.fullmatch(c) else "NaT" for c in cells]
    spans = pd.to_timedelta(whole, errors="coerce").to_numpy()
    return Parsed(np.datetime64(0, "s") + spans, np.isnat(spans))
