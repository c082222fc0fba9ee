"""One column or several as times: numbers, dates, Unix times or times of day."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._clock import NANOSECONDS, TimesLike, without_an_offset
from jhawkes.events._zones import from_the_wall, on_the_wall
from jhawkes.io.reading import _counted_dates, _dates
from jhawkes.io.reading._cells import Parsed, numbers, numbers_in, with_decimal_points
from jhawkes.io.reading._names import (
    HALF_OF_DAY,
    LONE_OFFSET,
    MIDNIGHT,
    UNITS,
    WITH_A_ZONE,
    Column,
    elapsed_unit,
    folded,
    is_usual,
    mostly,
    names_part,
    whole_numbers,
)
from jhawkes.io.reading._table import Edge, Table
from jhawkes.io.reading._zones import are_bare, with_offsets, zone_shown

_MAY_BE_SERIALS = (
    "If these numbers are a spreadsheet's dates, they count days. To read them as dates, give "
    "time_format='spreadsheet' (--time-format)."
)

_DAY = np.timedelta64(1, "D")
_WEEK = r"\d{4}-?W\d\d?"
_AT_MIDNIGHT = re.compile(f"{MIDNIGHT}$")
_DIGITS = {"Y": 4, "j": 3, "f": 0}  # of strptime's fields; the others have two


class Spelling(NamedTuple):
    """What the user has said of how numbers and dates are written."""

    time_format: str | None = None
    day_first: bool | None = None
    zone: str | None = None
    restarts: bool = False  # whether the table holds many sequences


class Times(NamedTuple):
    parsed: Parsed
    kind: str  # "numbers", "dates", "times of day", "durations", "weeks", or "Unix" and its tick
    zone: str | None = None
    is_stated: bool = False  # whether dates without an offset are in that zone
    is_absolute: bool = False  # whether they tell their instants whatever the zone

    def edge(self, name: str, value: TimesLike, spelling: Spelling) -> Edge:
        """A window's edge, which is written like the times, or as a date if they are Unix times."""
        value = number_or_text(value)
        if isinstance(value, int | float | np.integer | np.floating):
            if not -(2**63) < value < 2**63:
                raise InputError(f"{name}: got {value}. It must be finite, and below 9e18.")
            if self.kind == "numbers":
                return value
            if self.kind.startswith("Unix"):
                tick = np.array([list(UNITS).index(self.kind.split()[1])])
                return _counted_dates.from_unix([value], np.array([value]), tick)[0]
        elif self.kind != "numbers":
            text = value if isinstance(value, str) else str(value)
            text = f"{_dates.ANY_DAY} {text}" if self.kind == "times of day" else text
            if self.kind == "durations":
                found = _dates.durations([text])
            else:
                [text], _ = with_offsets([text + "-01" * (len(text) == 7)], name, self.zone, [])
                found = _dates.dates([text], name, spelling.day_first, [])
                if self.zone and not (found.bad[0] or WITH_A_ZONE.fullmatch(text)):
                    if not self.is_stated:
                        raise without_an_offset(name, value, self.zone)
                    found = found._replace(values=from_the_wall(found.values, self.zone, name))
            if not found.bad[0]:
                return found.values[0]
        raise InputError(
            f"{name}: got {value!r:.60}, but the times are {self.kind}, such as "
            f"{'30:00:00' if self.kind == 'durations' else self.parsed.values[0]}. Write it as "
            "they are."
        )


def number_or_text(value: TimesLike) -> TimesLike:
    """The command line passes numbers as text."""
    if isinstance(value, str):
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(value)
    return value


def parsed_times(
    table: Table, columns: dict[int, Column], spelling: Spelling, notes: list[str]
) -> Times:
    """From one column, or from several that run from the coarsest part to the finest."""
    where, columns = f"{table.name}: {table.title(*columns)}", _with_suffixes(columns)
    named = None
    for position, cells in columns.items():
        if (
            isinstance(cells, list)
            and "%" not in (spelling.time_format or "")
            and looks_dated(cells)
        ):
            columns[position], shown = with_offsets(cells, where, spelling.zone, notes)
            named = named or shown
    times = _without_a_zone(table, columns, spelling, where, notes)
    if times.kind in ("numbers", "durations"):
        if spelling.zone is not None:
            raise InputError(
                f"zone: it is for dates, and {where} holds {times.kind}. Leave it out."
            )
        return times
    (values, bad), is_unix = times.parsed, times.kind.startswith("Unix")
    if (zone := spelling.zone or named) is None:
        bare = are_bare(table, {at: cells[:200] for at, cells in columns.items()})
        return times._replace(
            zone=zone_shown(table, columns), is_absolute=is_unix or not np.any(bare)
        )
    if not is_unix and (bare := are_bare(table, columns) & ~bad).any():
        values, shown = values.astype(np.result_type(values, "M8[s]")), values[bare]
        values[bare] = from_the_wall(shown, zone)
        bad[bare] = on_the_wall(values[bare], zone) != shown  # the clocks skip it
    notes += [f"Dates are on the clocks of {zone}."] * (spelling.zone is not None)
    return Times(Parsed(values, bad), times.kind, zone, True)


def _without_a_zone(
    table: Table, columns: dict[int, Column], spelling: Spelling, where: str, notes: list[str]
) -> Times:
    if (later := _elapsed(table, columns)) is None:
        return _whole(table, columns, spelling, where, notes)
    (values, bad), kind, *_ = _whole(table, dict([*columns.items()][:-1]), spelling, where, notes)
    if kind == "numbers":  # of seconds, then
        later = later._replace(values=later.values / np.timedelta64(1, "s"))
    return Times(Parsed(values + later.values, bad | later.bad), kind)


def _whole(
    table: Table, columns: dict[int, Column], spelling: Spelling, where: str, notes: list[str]
) -> Times:
    (position, cells), *rest = columns.items()
    parts, pattern = list(columns.values()), spelling.time_format or ""
    by_week = is_usual(table.headers[[*columns][-1]], "week") or mostly(cells, _WEEK)
    if by_week and len(parts) < 3 and not pattern and (weeks := _weeks(table, parts, notes)):
        return Times(weeks, "weeks")
    in_parts = bool(rest) and not is_clock(parts[-1])
    if "%" in pattern:
        texts = _joined([*parts[:-1], _padded(parts[-1], pattern)])
        if not ((found := _dates.by_pattern(texts, pattern, where, notes)).bad.all() and in_parts):
            return Times(found, "dates")
    if in_parts:
        may_be_packed = len(parts) == 2 and not names_part(table.headers[[*columns][1]], "hour")
        return Times(_from_parts(table, parts, may_be_packed, spelling, where, notes), "dates")
    if rest:
        cells = _joined(parts)
    if _dates.are_durations(cells):
        return Times(_dates.durations(cells), "durations")
    if is_clock(cells):
        return Times(_times_of_day(cells, where, spelling.restarts, notes), "times of day")
    if not pattern and looks_dated(cells):
        return Times(_dates.dates(cells, where, spelling.day_first, notes), "dates")
    is_unix = bool(re.search("unix|epoch", folded(table.headers[position])))
    return _of_numbers(with_decimal_points(cells, table), pattern, is_unix, where, notes)


def _of_numbers(cells: Column, pattern: str, is_unix: bool, where: str, notes: list[str]) -> Times:
    values, bad = parsed = numbers(cells)
    if pattern in ("number", "waits") or bad.all():
        return Times(parsed, "numbers")
    if pattern == "spreadsheet":
        return Times(_counted_dates.from_serials(parsed), "dates")
    if bad.any():
        rows = np.where(bad, bad.argmin(), np.arange(len(bad)))
        cells, values = [str(cells[at]) for at in rows], values[rows]
    if pattern:
        ticks: np.ndarray | None = np.array([list(UNITS).index(pattern.removeprefix("unix-"))])
    elif packed := _counted_dates.compact(cells, values):
        return Times(Parsed(packed.values, bad), "dates")
    else:
        _counted_dates.check_not_packed(where, values)
        ticks = _counted_dates.unix_ticks(values, is_unix)
    if ticks is None:
        notes += [_MAY_BE_SERIALS] * _counted_dates.may_be_serials(values)
        return Times(parsed, "numbers")
    names = " and ".join(list(UNITS)[at] for at in np.unique(ticks))
    return Times(Parsed(_counted_dates.from_unix(cells, values, ticks), bad), f"Unix {names}")


def _weeks(table: Table, columns: list[Column], notes: list[str]) -> Parsed | None:
    """From a year and a week, or from both in one, as in 202053 and 2020-W53."""
    if len(columns) == 2:
        year, week = (
            np.where(own.bad, -1, own.values) for own in (numbers_in(c, table) for c in columns)
        )
    else:
        found = [
            re.fullmatch(r"(\d{4})(?:-?W|[-/]?(?=\d\d))(\d\d?)", c) for c in _texts(columns[0])
        ]
        year, week = np.array([own.groups() if own else (-1, -1) for own in found], int).T
    return _counted_dates.from_weeks(year, week, notes) if (year > 0).any() else None


def _from_parts(
    table: Table,
    columns: list[Column],
    may_be_packed: bool,
    spelling: Spelling,
    where: str,
    notes: list[str],
) -> Parsed:
    """From the year on, or from a date and the hour on, or from a date and digits such as 0930."""
    first, rest = columns[0], [numbers_in(cells, table) for cells in columns[1:]]
    if looks_dated(first) or is_compact_date(first):
        if looks_dated(first):
            days, bad = _dates.dates(first, where, spelling.day_first, notes)
        else:
            days, bad = _dates.by_pattern(_texts(first), "%Y%m%d")
        years, months = days.astype("M8[Y]"), days.astype("M8[M]")
        date = [years.astype(int) + 1970, (months - years).astype(int) + 1]
        date.append((days.astype("M8[D]") - months).astype(int) + 1)
        values = [Parsed(part, bad) for part in date] + (
            _unpacked(*rest) if may_be_packed else rest
        )
    elif len(values := [numbers_in(first, table), *rest]) < 3:
        raise InputError(
            f"{where} are no date and time. Give a date first, or its three parts, or a year and "
            "a column called week. For others give time_format= (--time-format)."
        )
    return _counted_dates.from_parts([np.where(bad, -1, part) for part, bad in values][:7], notes)


def _unpacked(clock: Parsed) -> list[Parsed]:
    """The hour, or HHMM or HHMMSS, which have lost any leading zeros."""
    values, most = np.where(clock.bad, 0, clock.values), clock.values[~clock.bad].max(initial=0)
    if most <= 24:
        return [clock]
    parts = (
        [*divmod(values, 100)] if most <= 2400 else [values // 10**4, *divmod(values % 10**4, 100)]
    )
    return [Parsed(part, clock.bad | (part >= 60)) for part in parts]


def is_clock(cells: Column) -> bool:
    return mostly(cells, _dates.CLOCK)


def is_compact_date(cells: Column) -> bool:
    return mostly([str(cell) for cell in cells[:200]], r"(18|19|20)\d\d[01]\d[0-3]\d(\.0)?")


def looks_dated(cells: Column) -> bool:
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind == "M"
    return mostly(
        cells, r".*(\d[-/]\d+[-/]\d|\d\.\d\d?\.\d\d|\d:\d|\dT\d|\d[ -][A-Za-z]{3}|[a-z]{3}\.? \d).*"
    )


def _times_of_day(cells: Column, where: str, may_restart: bool, notes: list[str]) -> Parsed:
    dated = [f"{_dates.ANY_DAY} {cell}" if _dates.CLOCK.fullmatch(cell) else "" for cell in cells]
    found = _dates.dates(dated, where, None, notes)
    steps = np.diff(found.values[~found.bad]) / np.timedelta64(1, "h")
    if not may_restart and np.any(steps * np.sign(np.median(steps) if len(steps) else 0) < -1):
        raise InputError(
            f"{where} holds times of day that start over, so they may be of several days. Give "
            "the date's column too, as time='DATE,TIME' (--time), or the column that tells "
            "the days apart as sequence=, or sort one day's rows."
        )
    return found


def _with_suffixes(columns: dict[int, Column]) -> dict[int, Column]:
    """A column of AM and PM, or of offsets, goes on the end of the text before it."""
    merged: dict[int, Column] = {}
    for position, cells in columns.items():
        if merged and mostly(cells, f"{HALF_OF_DAY}|{LONE_OFFSET}"):
            last = next(reversed(merged))
            pairs = zip(merged[last], cells, strict=True)
            merged[last] = [f"{time} {suffix}" if suffix else "" for time, suffix in pairs]
        else:
            merged[position] = cells
    return merged


def _elapsed(table: Table, columns: dict[int, Column]) -> Parsed | None:
    """The last column, if it is the time since midnight or a part of a second."""
    *earlier, (position, cells) = columns.items()
    if len(earlier) == 1 and isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        spans = cells - np.datetime64(0, "s")  # a DataFrame's timedeltas
        return Parsed(spans, ~(np.abs(spans) <= _DAY))
    unit = elapsed_unit(table.headers[position])
    if not earlier or unit is None or (unit == "seconds" and len(earlier) > 1):
        return None
    values, bad = numbers_in(cells, table)
    one = np.timedelta64(NANOSECONDS[unit], "ns")
    bad = bad | (values < 0) | (values > _DAY / one)
    # Nanoseconds reach only from 1678, so they are kept for where they are asked for.
    tick = np.timedelta64(1, "ns") if unit == "nanoseconds" else np.timedelta64(1, "us")
    return Parsed(np.round(np.where(bad, 0, values) * (one / tick)).astype(np.int64) * tick, bad)


def _joined(columns: list[Column]) -> Column:
    """The date, from one column or three, and then the time of day."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*map(_texts, columns), strict=True)
    return [f"{'-'.join(date)} {clock}" if clock else "" for *date, clock in rows]


def _padded(cells: Column, pattern: str) -> Column:
    """With the leading zeros that a number loses: strptime would read 130 as 13:00."""
    if whole_numbers(cells) is None:
        return cells
    texts, fields = _texts(cells), re.findall("%(.)", pattern.split()[-1])
    width = sum(_DIGITS.get(field, 2) for field in fields)
    if "f" in fields:
        width += 3 * ((max(map(len, texts)) - width + 2) // 3)
    return [text.zfill(width) if text.isdecimal() else text for text in texts]


def _texts(cells: Column) -> list[str]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        cells = np.datetime_as_string(cells, "D")
    listed = map(str, cells)
    whole = (cell[:-2] if cell[-2:] == ".0" and cell[:-2].isdecimal() else cell for cell in listed)
    return [_AT_MIDNIGHT.sub("", cell) for cell in whole]
