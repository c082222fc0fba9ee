"""Which of a table's columns hold the times, and what those are."""

import re
from typing import Any, NamedTuple

import numpy as np

from jhawkes._errors import InputError, check_choice
from jhawkes.io import _dates
from jhawkes.io._names import SPLIT_DATE, folded, is_data
from jhawkes.io._numbers import Parsed, numbers, with_decimal_points
from jhawkes.io._table import Table


class Spelling(NamedTuple):
    """What the user has said of how numbers and dates are written."""

    time_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None

    def check(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.time_format is not None and "%" not in str(self.time_format):
            choices = ["number", *(f"unix-{tick}" for tick in _dates.UNIX_TICKS), "%d/%m/%Y ..."]
            check_choice("time_format", self.time_format, choices)


class Times(NamedTuple):
    parsed: Parsed
    kind: str  # "numbers", "dates", "times of day", or "Unix" and its tick

    def edge(self, name: str, value: Any, spelling: Spelling) -> Any:
        """A window's edge, which is written like the times, or as a date if they are Unix times."""
        value = number_or_text(value)
        number = isinstance(value, int | float | np.integer | np.floating)
        if number and not abs(value) < 2**63:
            raise InputError(f"{name}: got {value}. It must be finite, and below 9e18.")
        if self.kind == "numbers" and number:
            return value
        if self.kind.startswith("Unix") and number:
            return _dates.from_unix([value], np.array([value]), self.kind.split()[1])[0]
        if self.kind != "numbers" and not number:
            text = value if isinstance(value, str) else str(value)
            text = f"{_dates.MIDNIGHT} {text}" if self.kind == "times of day" else text
            found = _dates.dates([text + "-01" * (len(text) == 7)], name, spelling.day_first, [])
            if not found.bad[0]:
                return found.values[0]
        raise InputError(
            f"{name}: got {value!r:.60}, but the times are {self.kind}, such as "
            f"{self.parsed.values[0]}. Write it as they are."
        )


def number_or_text(value: Any) -> Any:
    """The command line passes numbers as text."""
    for number in (int, float) if isinstance(value, str) else ():
        try:
            return number(value)
        except ValueError:
            continue
    return value


def time_columns(table: Table, wanted: Any, spelling: Spelling, taken: set[int]) -> list[int]:
    """One column; a date and a time of day; or the year, month, day and so on."""
    if wanted is not None:
        several = isinstance(wanted, str) and "," in wanted and wanted not in table.headers
        names = (
            wanted.split(",")
            if several
            else wanted
            if isinstance(wanted, list | tuple)
            else [wanted]
        )
        chosen = [table.called("time", name) for name in names]
        if not 0 < len(chosen) <= len(SPLIT_DATE):
            raise table.unclear("time", f"{len(chosen)} columns are given for the times")
        return _with_its_date(table, chosen)
    others = [at for at in range(len(table.headers)) if at not in taken]
    named, split = [at for at in table.usual("time") if at in others], _split_date(table)
    clocks = [at for at in others if _is_clock(table.sample(at))]
    if named and set(named) <= set(clocks) and len(named) == 1:
        return _with_its_date(table, named)
    if len(named) == 1 and len(split) > 3 and _is_bare_date(table.sample(named[0])):
        return split
    if len(found := [at for at in named if at not in clocks]) == 1:
        bare = _is_bare_date(table.sample(found[0])) and len(clocks) == 1
        return found + clocks * bare
    if named:
        return [_the_finest(table, named, spelling)]
    return split or _unnamed(table, others, clocks, spelling)


def parsed_times(
    table: Table, columns: dict[int, Any], spelling: Spelling, notes: list[str]
) -> Times:
    (position, cells), *rest = columns.items()
    where, pattern = f"{table.name}: {table.title(*columns)}", spelling.time_format or ""
    if len(columns) > 2 and not _is_clock(rest[-1][1]):
        read = (_numbers(table, column, spelling) for column in columns.values())
        parts = {
            name: np.where(v.bad, -1, v.values) for name, v in zip(SPLIT_DATE, read, strict=False)
        }
        return Times(_dates.from_parts(parts), "dates")
    if rest:
        cells = _joined(list(columns.values()))
    if "%" in pattern:
        return Times(_dates.by_pattern(cells, pattern), "dates")
    if _is_clock(cells):
        return Times(_times_of_day(cells, where), "times of day")
    if not pattern and _looks_dated(cells):
        return Times(_dates.dates(cells, where, spelling.day_first, notes), "dates")

    cells = with_decimal_points(cells, table, spelling.decimal)
    values, bad = parsed = numbers(cells)
    if pattern == "number" or bad.all():
        return Times(parsed, "numbers")
    good = np.flatnonzero(~bad)
    filled = np.where(bad, good[0], np.arange(len(bad)))
    if not pattern and (found := _dates.compact(values[filled])):
        return Times(Parsed(found.values, bad), "dates")
    said = bool(re.search("unix|epoch", folded(table.headers[position])))
    if tick := pattern.removeprefix("unix-") or _dates.unix_tick(values[good], said):
        stamps = _dates.from_unix((cells[at] for at in filled), values[filled], tick)
        return Times(Parsed(stamps, bad), f"Unix {tick}")
    return Times(parsed, "numbers")


def _numbers(table: Table, cells: Any, spelling: Spelling) -> Parsed:
    return numbers(with_decimal_points(cells, table, spelling.decimal))


def _mostly(cells: Any, pattern: Any) -> bool:
    head = [] if isinstance(cells, np.ndarray) else [cell for cell in cells[:200] if cell]
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in head) > len(head)


def _is_clock(cells: Any) -> bool:
    return _mostly(cells, _dates.CLOCK)


def _looks_dated(cells: Any) -> bool:
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind == "M"
    return _mostly(
        cells, r".*(\d[-/]\d+[-/]\d|\d\.\d\d?\.\d\d|\d:\d|\dT\d|\d[ -][A-Za-z]{3}|[a-z]{3}\.? \d).*"
    )


def _is_bare_date(cells: Any) -> bool:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        return bool((cells == cells.astype("M8[D]")).all())
    texts = [str(cell) for cell in cells[:200]]
    return _mostly(texts, r"\d{8}") or (
        _looks_dated(texts) and _mostly(texts, r"[^:]*(T00:00:00)?")
    )


def _split_date(table: Table) -> list[int]:
    names, found = [folded(header) for header in table.headers], []
    for spellings in SPLIT_DATE.values():
        matches = [at for at, name in enumerate(names) if name in spellings]
        if len(matches) != 1:
            break
        found += matches
    return found if len(found) >= 3 else []


def _with_its_date(table: Table, chosen: list[int]) -> list[int]:
    """A time of day takes the table's date, if it has one."""
    if len(chosen) > 1 or not _is_clock(table.sample(chosen[0])):
        return chosen
    dated = [at for at in range(len(table.headers)) if _is_bare_date(table.sample(at))]
    dated = [at for at in dated if at in table.usual("time") or _looks_dated(table.sample(at))]
    if len(dated) > 1:
        raise table.unclear(
            "time", "more than one column may date the time of day (give DATE,TIME)"
        )
    return (dated or _split_date(table)[:3]) + chosen


def _joined(columns: list[Any]) -> list[str]:
    """The date, from one column or three, and then the time of day."""

    def texts(cells: Any) -> list[str]:
        dated = isinstance(cells, np.ndarray) and cells.dtype.kind == "M"
        listed = np.datetime_as_string(cells, "D") if dated else cells
        return [re.sub(r"T00:00:00$|^(\d+)\.0$", r"\1", str(cell)) for cell in listed]

    rows = zip(*map(texts, columns), strict=True)
    return [f"{'-'.join(date)} {clock}" if clock else "" for *date, clock in rows]


def _times_of_day(cells: list[str], where: str) -> Parsed:
    dated = [f"{_dates.MIDNIGHT} {cell}" if _dates.CLOCK.fullmatch(cell) else "" for cell in cells]
    found = _dates.dates(dated, where, None, [])
    steps = np.diff(found.values[~found.bad]) / np.timedelta64(1, "h")
    if np.any(steps * np.sign(np.median(steps) if len(steps) else 0) < -1):
        raise InputError(
            f"{where} holds times of day that start over, so they may be of several days. Give "
            "the date's column too, as time='DATE,TIME' (--time), or sort one day's rows."
        )
    return found


def _sampled(table: Table, position: int, spelling: Spelling) -> Times | None:
    try:
        found = parsed_times(table, {position: table.sample(position)}, spelling, [])
    except InputError:
        return None
    return None if found.parsed.bad.mean() > 0.5 else found


def _the_finest(table: Table, named: list[int], spelling: Spelling) -> int:
    """Several columns are no ambiguity if they give the same instants, some of them rounded."""
    found = [_sampled(table, at, spelling) for at in named]
    stamps = [times.parsed.values for times in found if times and times.kind != "numbers"]
    if len(stamps) == len(named) and len({len(values) for values in stamps}) == 1:
        for position, finest in zip(named, stamps, strict=True):
            roundings = [finest.astype(f"M8[{unit}]") for unit in ("ns", "us", "ms", "s", "m", "D")]
            if all(any((other == each).mean() > 0.95 for each in roundings) for other in stamps):
                return position
    raise table.unclear("time", f"more than one column may hold the times: {table.title(*named)}")


def _unnamed(table: Table, others: list[int], clocks: list[int], spelling: Spelling) -> list[int]:
    """The only column, the only one of dates, or without a header the only one that is sorted."""
    filled = [at for at in others if any(is_data(str(cell)) for cell in table.sample(at))]
    dated = [at for at in filled if at not in clocks and _looks_dated(table.sample(at))]
    if len(dated) == 1:
        return dated + clocks * (len(clocks) == 1 and _is_bare_date(table.sample(dated[0])))
    found = dated or filled
    if len(others) > 1 and not dated and not table.has_header:
        found = [at for at in filled if _is_sorted(_sampled(table, at, spelling))]
    if len(found) != 1:
        many = (
            "more than one column may hold"
            if found and (dated or not table.has_header)
            else "no column holds"
        )
        raise table.unclear("time", f"{many} the times")
    whole = all(str(cell).isdecimal() for at in filled for cell in table.sample(at))
    if (
        found == [0]
        and filled == [0, 1]
        and whole
        and table.delimiter == ","
        and not spelling.decimal
    ):
        raise table.unclear(
            "time",
            "it may have two columns, or one with decimal commas (then put 'time' above it)",
        )
    return found


def _is_sorted(times: Times | None) -> bool:
    """As times are, and neither row numbers nor sorted labels."""
    if times is None:
        return False
    steps = np.diff(times.parsed.values[~times.parsed.bad]).astype(float)
    return abs(np.sign(steps).sum()) == (steps != 0).sum() > len(steps) / 2 and len(set(steps)) > 1
