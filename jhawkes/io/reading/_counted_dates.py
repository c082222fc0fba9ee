"""Numbers as dates: Unix times, packed digits, a spreadsheet's days, weeks, and a date's parts."""

import decimal
from collections.abc import Iterable

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._clock import NANOSECONDS
from jhawkes.events._hours import weekday
from jhawkes.io.reading._cells import Parsed
from jhawkes.io.reading._dates import by_pattern, note_carrying
from jhawkes.io.reading._names import UNITS

_UNIX_SECONDS = (10**8, 5 * 10**9)  # 1973 to 2128
_SERIALS = (20_000, 60_000)  # 1954 to 2064
_SERIAL_ZERO, _LAST_SERIAL = np.datetime64("1899-12-30", "ms"), 2_958_466
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT[17] = _COMPACT[14] + "%f"
_FEWEST_PACKED = 30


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


def check_not_packed(where: str, values: np.ndarray) -> None:
    """In numbers such as 93059 and 93100, the seconds and minutes never reach 60."""

    def fit_a_clock(packed: np.ndarray) -> bool:
        return bool(((packed >= 0) & (packed % 100 < 60) & (packed % 10_000 < 6000)).all())

    some = values[:: 1 + len(values) // 1000]
    for per_second in (1, 10**3, 10**6, 10**9):
        packed = np.unique(some // per_second)
        is_varied = (
            len(np.unique(packed % 100)) >= _FEWEST_PACKED and len(np.unique(packed // 100)) > 2
        )
        if is_varied and fit_a_clock(packed) and fit_a_clock(values // per_second):
            raise InputError(
                f"{where} has numbers such as {values[0]}, whose digits look like hours, minutes "
                "and seconds. Say what they are with time_format= (--time-format), such as "
                "'%H%M%S', '%H%M%S%f', '%H%M' or 'number'."
            )


def unix_ticks(values: np.ndarray, anyhow: bool) -> np.ndarray | None:
    """The number in `UNITS` of what each counts, if they lie where Unix times do, or are said to.

    A feed may change its tick, and 0 stands for a time that is missing. Plain numbers can look so
    too, but do not then keep to one stretch of years.
    """
    low, high = _UNIX_SECONDS
    limits = high * 1000.0 ** np.arange(len(UNITS))
    first, last = np.searchsorted(limits, [values.min(), max(-values.min(), values.max())], "right")
    if last == len(UNITS) or (first == last and (anyhow or values.min() >= low * 1000.0**last)):
        return None if last == len(UNITS) else np.array([last])
    ticks = np.searchsorted(limits, np.where(values == 0, values.max(), values), "right")
    seconds = (values / 1000.0**ticks)[values != 0]
    if len(seconds) > 2 and seconds.min() >= low and np.ptp(seconds) < seconds.min() / 2:
        return ticks
    return np.array([last]) if anyhow else None


def from_unix(cells: Iterable[object], values: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    per_tick = NANOSECONDS["seconds"] // 1000**ticks
    if np.abs(values * per_tick.astype(float)).max() > 9e18:
        raise InputError(f"time_format: {np.abs(values).max()} is too far from 1970 for its tick.")
    if values.dtype.kind == "i":
        return (values * per_tick).astype(np.int64, copy=False).view("M8[ns]")
    # A float holds a Unix time to the microsecond. Any further digits are in the text.
    micros = np.round(values * (per_tick / 1000))
    if isinstance(cells, np.ndarray) and (micros / (per_tick / 1000) == values).all():
        return micros.astype(np.int64).view("M8[us]")
    pairs = zip(cells, np.broadcast_to(per_tick, len(values)).tolist(), strict=True)
    return np.array([round(decimal.Decimal(str(c)) * per) for c, per in pairs]).astype("M8[ns]")


def may_be_serials(values: np.ndarray) -> bool:
    """Seconds since midnight lie in this range too, so it is no proof."""
    return bool(_SERIALS[0] <= values.min() and values.max() < _SERIALS[1])


def from_serials(serials: Parsed) -> Parsed:
    """From a spreadsheet's count of days, to the millisecond that it keeps."""
    bad = serials.bad | ~(np.abs(serials.values) < _LAST_SERIAL)
    elapsed = np.round(np.where(bad, 0, serials.values) * 86_400e3).astype(np.int64)
    return Parsed(_SERIAL_ZERO + elapsed.astype("m8[ms]"), bad)


def from_weeks(year: np.ndarray, week: np.ndarray, notes: list[str]) -> Parsed:
    """Week 1 holds January 4. ISO's weeks begin on Monday and the CDC's on Sunday, so they differ
    in the years that have 53."""
    bad = ~(
        (year >= 100) & (year <= 9999) & (week >= 1) & (week <= 53) & (week % 1 + year % 1 == 0)
    )
    year, week = (np.where(bad, 1, part).astype(int) for part in (year, week))

    def begun(year: np.ndarray, earlier: int) -> np.ndarray:
        fourth = (year - 1970).astype("M8[Y]") + np.timedelta64(3, "D")
        return fourth - ((weekday(fourth) + earlier) % 7).astype("m8[D]")

    readings = []
    for earlier in (0, 1):
        days = begun(year, earlier) + (7 * (week - 1)).astype("m8[D]")
        beyond, steps = days >= begun(year + 1, earlier), np.diff(np.unique(days[~bad]))
        misfits = beyond.sum() + np.count_nonzero(steps.astype(int) != 7)
        readings.append((misfits, earlier, Parsed(days, bad | beyond)))
    _, earlier, found = min(readings)
    notes.append(f"Weeks begin on {'Sunday' if earlier else 'Monday'}.")
    return found


def from_parts(parts: list[np.ndarray], notes: list[str]) -> Parsed:
    """From columns of the year, month and day, and any of the hour to the millisecond."""
    ranges = [(100, 9999), (1, 12), (1, 31), (0, 24), (0, 99), (0, 100), (0, 1000)]
    table = np.column_stack([*parts, *np.zeros((len(ranges) - len(parts), len(parts[0])))])
    low, high = np.transpose(ranges)
    bad = ~((low <= table) & (table <= high)).all(axis=1) | (table[:, :2] % 1 != 0).any(axis=1)
    year, month, day, *clock = np.where(bad[:, None], low, table).T
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    seconds = 86_400 * (day - 1) + np.dot([3600, 60, 1, 1e-3], clock)
    bad |= (months + (day - 1).astype(int).astype("m8[D]")).astype("M8[M]") != months
    note_carrying((clock[0] >= 24) | (clock[1] >= 60) | (clock[2] >= 60), notes)
    return Parsed(months + np.round(seconds * 1e6).astype(np.int64).astype("m8[us]"), bad)
