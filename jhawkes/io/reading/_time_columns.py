"""Which of a table's columns hold the times."""

import re

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._clock import NANOSECONDS
from jhawkes.io.reading._names import (
    HALF_OF_DAY,
    IN_DAYS,
    LONE_OFFSET,
    MIDNIGHT,
    SPLIT_DATE,
    Column,
    elapsed_unit,
    folded,
    is_data,
    mostly,
    names_part,
    whole_numbers,
)
from jhawkes.io.reading._table import Choice, Table
from jhawkes.io.reading._times import Spelling, Times, is_clock, looks_dated, parsed_times

_ELAPSED = re.compile(
    r"(elapsed|decimal|dec|rel|relative|julian)?(t|time|days?|hours|minutes|years?)(elapsed|since.*|after.*)?|elapsed"
)
_ZONE = r"(?!UTC|GMT)([A-Z]{2,4}T|[A-Z][a-z]+/[A-Z]\w+)"
_A_DAY = (1, 24, 1440, 86_400, 1 / 365.25)  # in the units that time may have elapsed in


def time_columns(
    table: Table, wanted: Choice | None, spelling: Spelling, taken: set[int]
) -> list[int]:
    """One column; a date and a time of day; or the year, month, day and so on."""
    others = [at for at in range(len(table.headers)) if at not in taken]
    chosen = _usual(table, others, spelling) if wanted is None else _asked_for(table, wanted)
    if "%" not in (spelling.time_format or ""):
        chosen = _with_suffixes(table, chosen, others)
    unused = [at for at in others if at not in chosen]
    if spelling.zone is None:
        _check_zones(table, chosen, unused, wanted is None)
    if wanted is not None:
        return chosen
    finer = _beside_other_times(table, chosen, unused, spelling)
    return _with_finer_parts(table, chosen, unused, spelling) if finer is None else [finer]


def _asked_for(table: Table, wanted: Choice) -> list[int]:
    if isinstance(wanted, str) and wanted not in table.headers:
        wanted = wanted.split(",")
    names = wanted if isinstance(wanted, list | tuple) else [wanted]
    chosen = [table.called("time", name) for name in names]
    if not 0 < len(chosen) <= len(SPLIT_DATE) + 1:
        raise table.unclear("time", f"{len(chosen)} columns are given for the times")
    return _with_its_date(table, chosen)


def _usual(table: Table, others: list[int], spelling: Spelling) -> list[int]:
    named, split = [at for at in table.usual("time") if at in others], _split_date(table)
    clocks = [at for at in others if is_clock(table.sample(at))]
    if named and set(named) <= set(clocks) and len(named) == 1:
        return _with_its_date(table, named)
    if len(named) == 1 and len(split) > 3 and _is_bare_date(table.sample(named[0])):
        return split
    if len(found := [at for at in named if at not in clocks]) == 1:
        if not _is_bare_date(table.sample(found[0])):
            return found
        return found + _time_of_day(table, clocks)
    if named:
        return [_the_finest(table, named, spelling)]
    return split or _unnamed(table, others, clocks, spelling)


def _time_of_day(table: Table, clocks: list[int]) -> list[int]:
    found = clocks if len(clocks) == 1 else _parts(table, list(SPLIT_DATE)[3:])
    if clocks and not found:
        raise table.unclear(
            "time", f"{table.title(*clocks)} may each hold the time of day (give DATE,TIME)"
        )
    return found


def _with_suffixes(table: Table, chosen: list[int], others: list[int]) -> list[int]:
    """A time takes the AM or PM beside it, and an offset that only a space parts from it."""
    for suffix in (HALF_OF_DAY, LONE_OFFSET) if table.delimiter == " " else (HALF_OF_DAY,):
        after = chosen[-1] + 1
        chosen = chosen + [after] * (after in others and _is_suffix(table, after, suffix))
    return chosen


def _is_suffix(table: Table, position: int, suffix: str) -> bool:
    without_it = r"([^:]*\d:\d\d[\d:.,]*)?" + f"( ?{HALF_OF_DAY})?" * (suffix == LONE_OFFSET)
    return mostly(table.sample(position), suffix) and mostly(table.sample(position - 1), without_it)


def _with_finer_parts(
    table: Table, chosen: list[int], unused: list[int], spelling: Spelling
) -> list[int]:
    """Whole seconds take their fraction. What may be a time of day may also be a duration."""
    if (times := _sampled(table, chosen, spelling)) is None:
        return chosen
    values, is_dated = times.parsed.values[~times.parsed.bad], times.kind != "numbers"
    if (values != (values.astype("M8[s]") if is_dated else np.floor(values))).any():
        return chosen
    whole_days = times.kind == "dates" and (values == values.astype("M8[D]")).all()
    for at in unused:
        title, cells = table.headers[at], table.sample(at)
        unit, digits = elapsed_unit(title), whole_numbers(cells)
        most = 0 if digits is None else digits.max()
        if whole_days and not (table.is_a_catalogue and folded(title) == "ms"):
            is_packed = most >= 100 and re.search("time|hh?mm|clock", folded(title))
            if unit or is_packed or mostly(cells, r"\d\d?h\d\d.*"):
                cause = f"{table.title(at)} may hold the time of day"
                raise _unclear(table, cause, chosen, [*chosen, at])
        elif unit and unit != "seconds":
            # Elsewhere, or if they are small, ms and ns are latencies, magnitudes or counts.
            share, is_beside = most * NANOSECONDS[unit] / 1e9, at in (chosen[0] - 1, chosen[-1] + 1)
            if 0 < share < 1 and (len(title) > 2 or (is_beside and share >= 0.01)):
                return [*chosen, at]
    return chosen


def _check_zones(table: Table, chosen: list[int], unused: list[int], may_ask: bool) -> None:
    """A column of zones may be that of the times, or only that of the place."""
    if not mostly(table.sample(chosen[-1]), r".*\d:\d\d[\d.,]*( ?[AP]M)?"):
        return
    for at in unused:
        cells, follows = table.sample(at), at == chosen[-1] + 1
        if may_ask and follows and _is_suffix(table, at, LONE_OFFSET):
            raise _unclear(
                table, f"{table.title(at)} may hold the times' offsets", chosen, [*chosen, at]
            )
        name = folded(table.headers[at])
        is_named = name in ("tz", "timezone") or (name == "zone" and mostly(cells, ".*/.*"))
        if (is_named or (follows and table.delimiter == " ")) and mostly(cells, _ZONE):
            raise InputError(
                f"{table.name}: the times have no offset, and {table.title(at)} has "
                f"{cells[0]!r:.40}. Name their zone with zone= (--zone), which may be 'UTC'."
            )


def _unclear(table: Table, cause: str, *readings: list[int]) -> InputError:
    names = (",".join(table.headers[at] for at in own) for own in readings)
    choices = " or ".join(f"time={name!r:.100}" for name in names)
    return InputError(f"{table.name}: {cause}. Say which is meant: {choices} (--time).")


def _beside_other_times(
    table: Table, chosen: list[int], unused: list[int], spelling: Spelling
) -> int | None:
    """A table may have both dates and time elapsed. If that is finer, its position."""
    if (times := _sampled(table, chosen, spelling)) is None:
        return None
    if times.kind == "numbers":
        dated = _split_date(table) or [at for at in unused if _is_dated(table.sample(at))][:1]
        dates = _sampled(table, dated, spelling) if dated else None
        if dates is not None and not _in_the_same_order(times, dates):
            raise _unclear(table, "its numbers and its dates do not agree", chosen, dated)
        return None
    days = times.parsed.values[~times.parsed.bad]
    if times.kind != "dates" or (days != days.astype("M8[D]")).any():
        return None
    for at in unused:
        other = _sampled(table, [at], spelling._replace(zone=None))
        if other is None or len(other.parsed.bad) != len(times.parsed.bad):
            continue
        is_named = bool(_ELAPSED.fullmatch(folded(table.headers[at])))
        if _is_finer(other, times, is_named):
            return at
        if is_named and _is_sorted(other) and other.kind == "numbers":
            raise _unclear(table, "more than one column may hold the times", chosen, [at])
    return None


def _is_dated(cells: Column) -> bool:
    return looks_dated(cells) and not is_clock(cells) and not mostly(cells, IN_DAYS)


def _in_the_same_order(numbers: Times, dates: Times) -> bool:
    rows = min(len(numbers.parsed.bad), len(dates.parsed.bad))
    both = ~(numbers.parsed.bad[:rows] | dates.parsed.bad[:rows])
    values, days = numbers.parsed.values[:rows][both], dates.parsed.values[:rows][both]
    ordered = days[np.lexsort((days, values))]
    return bool((ordered[1:] >= ordered[:-1]).all())


def _is_finer(other: Times, dates: Times, is_named: bool) -> bool:
    """Whether, in some unit, it keeps within a day of the dates, and tells more rows apart."""
    both = ~(other.parsed.bad | dates.parsed.bad)
    values, days = other.parsed.values[both], dates.parsed.values[both].astype("M8[D]").astype(int)
    if other.kind != "numbers":
        values, is_named = (values - np.datetime64(0, "D")) / np.timedelta64(1, "D"), False
    if not both.any() or not (is_named or ((values % 1).any() and np.ptp(days) > 1)):
        return False
    agrees = any(np.ptp(values / length - days) < 1 + 1e-3 + (length < 1) for length in _A_DAY)
    return agrees and len(set(values)) > len(set(days)) and _in_the_same_order(other, dates)


def _is_bare_date(cells: Column) -> bool:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        return bool((cells == cells.astype("M8[D]")).all())
    texts = [str(cell) for cell in cells[:200]]
    return mostly(texts, r"\d{8}") or (looks_dated(texts) and mostly(texts, f"[^:]*({MIDNIGHT})?"))


def _split_date(table: Table) -> list[int]:
    found = _parts(table, list(SPLIT_DATE))
    return found if len(found) >= 3 else []


def _weeks(table: Table) -> list[int]:
    """A column of weeks, after that of their years unless it has those in it."""
    found = table.usual("week")[:1]
    numbers = whole_numbers(table.sample(found[0])) if found else None
    return (_parts(table, ["year"]) if numbers is not None and numbers.max() < 100 else []) + found


def _parts(table: Table, parts: list[str]) -> list[int]:
    """The columns of these parts of a date, up to the first that is missing."""
    found: list[int] = []
    for part in parts:
        matches = [at for at, header in enumerate(table.headers) if names_part(header, part)]
        if len(matches) != 1:  # a short name counts right after the part before, or at the head
            places = [found[-1] + 1] if found else range(len(table.headers) * (part == "year"))
            titles = {at: table.headers[at] for at in places if at < len(table.headers)}
            matches = [at for at, title in titles.items() if names_part(title, part, True)]
        if len(matches) != 1 or table.is_empty(matches[0]):
            break
        found += matches
    return found


def _with_its_date(table: Table, chosen: list[int]) -> list[int]:
    """A time of day takes the table's date, if it has one."""
    if len(chosen) > 1 or not is_clock(table.sample(chosen[0])):
        return chosen
    dated = [at for at in range(len(table.headers)) if _is_bare_date(table.sample(at))]
    dated = [at for at in dated if at in table.usual("time") or looks_dated(table.sample(at))]
    if len(dated) > 1:
        raise table.unclear(
            "time", "more than one column may date the time of day (give DATE,TIME)"
        )
    return (dated or _split_date(table)[:3]) + chosen


def _sampled(table: Table, positions: list[int], spelling: Spelling) -> Times | None:
    samples = {at: table.sample(at) for at in positions}
    if not (rows := min(map(len, samples.values()))):
        return None
    try:
        found = parsed_times(table, {at: samples[at][:rows] for at in positions}, spelling, [])
    except InputError:
        return None
    return found if len(found.parsed.bad) and found.parsed.bad.mean() <= 0.5 else None


def _the_finest(table: Table, named: list[int], spelling: Spelling) -> int:
    """Several columns are no ambiguity if they give the same instants, some of them rounded."""
    found = [_sampled(table, [at], spelling) for at in named]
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
    dated = [at for at in filled if at not in clocks and looks_dated(table.sample(at))]
    dated = [at for at in dated if not mostly(table.sample(at), IN_DAYS)] or dated
    if table.headers[0] == "" and (len(filled) > 1 or _numbers_the_rows(table)):
        filled = [at for at in filled if at]
    if len(dated) == 1:
        return dated + (
            _time_of_day(table, clocks) if _is_bare_date(table.sample(dated[0])) else []
        )
    if not dated and (weeks := _weeks(table)):
        return weeks
    found = dated or filled
    if len(others) > 1 and not dated and not table.has_header:
        found = [at for at in filled if _is_sorted(_sampled(table, [at], spelling))]
    whole = all(str(cell).isdecimal() for at in filled for cell in table.sample(at))
    two_halves = filled == [0, 1] and whole and table.delimiter == "," and not table.has_header
    if two_halves and found in ([], [0]) and table.decimal != ".":
        raise table.unclear(
            "time", "it may have two columns, or one with decimal commas (then put 'time' above it)"
        )
    if len(found) != 1:
        many = (
            "more than one column may hold"
            if found and (dated or not table.has_header)
            else "no column holds"
        )
        raise table.unclear("time", f"{many} the times")
    return found


def _numbers_the_rows(table: Table) -> bool:
    """Whether the first column counts them, beside others that have names."""
    cells = list(map(str, table.sample(0)))
    counts = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
    return len(cells) > 2 and any(table.headers) and cells in counts


def _is_sorted(times: Times | None) -> bool:
    """As times are, and neither row numbers nor sorted labels."""
    if times is None:
        return False
    steps = np.diff(times.parsed.values[~times.parsed.bad]).astype(float)
    return abs(np.sign(steps).sum()) == (steps != 0).sum() > len(steps) / 2 and len(set(steps)) > 1
