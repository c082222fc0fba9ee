"""When a table's events could be observed: its opening hours, and any other gaps."""

import operator
import os
import re
from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes.events import _hours
from jhawkes.events._clock import NANOSECONDS, as_text, elapsed
from jhawkes.events._zones import is_several, on_the_wall
from jhawkes.io.reading._cells import labels
from jhawkes.io.reading._formats import Fault, Request, fetched, opened, readable_rows
from jhawkes.io.reading._frames import is_frame
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._table import Edge
from jhawkes.io.reading._times import Spelling, Times, parsed_times

_EPOCH = np.datetime64(0, "s")
_LONG_WEEKEND = np.timedelta64(4, "D")
_MOST_LEFT_OUT = 0.1  # by hours whose zone is not named
_EDGES = [
    re.compile(f"(market|session)?({names})")
    for names in ("open(s|ing)?|start|from", "breakstart", "breakend", "clos(es?|ing)|end|to")
]


class Schedule(NamedTuple):
    """All its times are of the same kind as the table's."""

    gaps: np.ndarray | None
    hours: _hours.Hours | None = None
    opened: np.ndarray | None = None  # `[sessions, 2]`
    days: np.ndarray | None = None  # of each session

    def is_open(self, stamps: np.ndarray) -> np.ndarray:
        inside = np.ones(len(stamps), bool)
        if self.opened is not None:
            opens, closes = self.opened.T
            session = np.searchsorted(opens, stamps, side="right") - 1
            inside = (session >= 0) & (stamps <= closes[session])
        if self.gaps is not None:
            opens, closes = self.gaps[np.argsort(self.gaps[:, 0])].T
            gap = np.searchsorted(opens, stamps) - 1
            inside &= (gap < 0) | (stamps >= np.maximum.accumulate(closes)[gap])
        return inside

    def whole_days(self, first: Any, last: Any) -> tuple[Any, Any]:
        """From the opening on the day of the first event to the close on that of the last."""
        if self.opened is None or self.days is None:
            return first, last
        first, last = (
            self.days[np.maximum(np.searchsorted(self.opened[:, 0], t, side="right") - 1, 0)]
            for t in (first, last)
        )
        opens, closes = np.searchsorted(self.days, first), np.searchsorted(self.days, last, "right")
        return self.opened[opens, 0], self.opened[closes - 1, 1]

    def closed(self, start: Any, end: Edge) -> np.ndarray | None:
        """`[..., gaps, 2]`, for each `start`."""
        lists = [] if self.gaps is None else [self.gaps]
        if self.opened is not None:
            closed = _hours.closed_times(self.opened, np.min(start), self._known_until(end))
            lists.append(np.maximum(closed, np.asarray(start)[..., None, None]))
        shaped = [np.broadcast_to(own, np.shape(start) + own.shape[-2:]) for own in lists]
        return np.concatenate(shaped, axis=-2) if lists else None

    def check_covers(self, start: Edge, end: Edge, unit: str | None) -> None:
        """A table of hours says nothing of the days beyond it."""
        if self.opened is not None and self.hours is not None and not self.hours.sessions:
            first, last = _as_dates(self.opened.ravel()[[0, -1]], unit)
            begins, ends = _as_dates(np.array([start, end]), unit)
            if max(first - begins, ends - last) > _LONG_WEEKEND:
                raise InputError(
                    f"hours: their table runs only from {as_text(first)} to {as_text(last)} UTC. "
                    "Give a longer one, or start= and end= within it."
                )

    def described(self, times: Times, end: Edge, unit: str | None) -> dict[str, Any]:
        """What the events' clocks get to know: the zone, and the hours for a forecast."""
        found: dict[str, Any] = {"zone": times.zone, "is_stated": times.is_stated}
        if self.hours is not None:
            known = as_text(_as_dates(np.asarray(self._known_until(end)), unit))
            found["hours"] = self.hours._replace(known_until=known)
        return found

    def _known_until(self, end: Edge) -> Any:
        assert self.opened is not None
        return end if self.hours and self.hours.sessions else max(end, self.opened[-1, 1])


def schedule_of(times: Times, request: Request, spelling: Spelling) -> Schedule:
    """A day is open if any row of the table falls in its hours, whether that is wanted or not."""
    gaps, hours = _given_gaps(request.gaps, times, spelling), request.hours
    if hours is None:
        return Schedule(gaps)
    if times.kind == "numbers" and request.unit not in NANOSECONDS:
        raise InputError(
            "hours: the times are plain numbers. Name their unit with unit= (--unit), and they are "
            "taken to count from a midnight."
        )
    stamps = _as_dates(times.parsed.values[~times.parsed.bad], request.unit)
    hours = hours[0] if isinstance(hours, list) and len(hours) == 1 else hours
    if is_frame(hours) or (isinstance(hours, str | os.PathLike) and os.path.isfile(hours)):
        sessions, days = _listed_sessions(hours, times, spelling)
        weekdays = np.unique(_hours.weekday(on_the_wall(sessions[:, 0], times.zone)))
        ahead = _hours.Hours((), tuple(weekdays.tolist()), "")
    else:
        sessions, days, ahead = _daily_sessions(_hours.checked_sessions(hours), stamps, times)
    if times.kind == "numbers":
        sessions = elapsed(sessions, _EPOCH, str(request.unit))
    return Schedule(gaps, ahead, sessions, days)


def _daily_sessions(
    daily: _hours.Sessions, stamps: np.ndarray, times: Times
) -> tuple[np.ndarray, np.ndarray, _hours.Hours]:
    if is_several(times.zone):
        raise InputError(
            f"hours: the times have the offsets {times.zone!r:.60}, which do not tell when the "
            "clocks change. Name their zone with zone= (--zone)."
        )
    days, is_open = _hours.open_sessions(daily, stamps, times.zone)
    sessions = _hours.opening_times(daily, days, times.zone)[is_open]
    outside = 1 - Schedule(None, None, sessions).is_open(stamps).mean() if len(days) else 1
    may_be_elsewhere = times.is_absolute and "/" not in (times.zone or "")
    if outside == 1 or (outside > _MOST_LEFT_OUT and may_be_elsewhere):
        raise InputError(
            f"hours: {outside:.0%} of the events lie outside them, on the clocks of "
            f"{times.zone or 'UTC'}. Check them, and name their zone with zone= (--zone)."
        )
    return sessions, np.nonzero(is_open)[0], _hours.hours_ahead(daily, days, is_open)


def _listed_sessions(
    source: Any, times: Times, spelling: Spelling
) -> tuple[np.ndarray, np.ndarray]:
    """From a row for each day, with its opening, its close and any break. Also each one's row."""
    table = opened(fetched(source), ["open", "market_open"], Request())
    filled = [at for at in range(len(table.headers)) if not table.is_empty(at)]
    found = [
        [at for at in filled if own.fullmatch(folded(table.headers[at]))][:1] for own in _EDGES
    ]
    if not (found[0] and found[3]) or bool(found[1]) != bool(found[2]):
        raise InputError(
            "hours: call the table's columns open and close, and any others break_start and "
            "break_end, each with date and time."
        )
    positions = [(own or found[3])[0] for own in found]
    cells, zone = table.cells(positions[::3], positions), times.zone if times.is_stated else None
    spelling = Spelling(None, spelling.day_first, zone)
    edges = [parsed_times(table, {at: cells.columns[at]}, spelling, []) for at in positions]
    lacking = [own.parsed.bad | (own.kind != "dates") for own in edges]
    no_break = np.all([labels(cells.columns[at]).where(operator.not_) for at in positions[1:3]], 0)
    bad = [lacking[0], lacking[1] & ~no_break, lacking[2] & ~no_break, lacking[3]]
    readable_rows(
        table,
        cells,
        [Fault(own, [at], "a date and time") for own, at in zip(bad, positions, strict=True)],
        None,
    )
    if not times.is_stated and edges[0].is_absolute != times.is_absolute:
        raise InputError(
            "hours: of their table and the events' times, only one has a zone. Name that of the "
            "other with zone= (--zone)."
        )
    rows = np.column_stack([own.parsed.values for own in edges])
    rows[no_break, 1:3] = rows[no_break, 3:]
    if (np.diff((rows := rows[np.argsort(rows[:, 0])]).ravel()).astype(np.int64) < 0).any():
        raise InputError("hours: in their table some sessions overlap, or close before they open.")
    is_open = rows[:, ::2] < rows[:, 1::2]
    return rows.reshape(-1, 2, 2)[is_open], np.nonzero(is_open)[0]


def observed_rows(
    schedule: Schedule, times: Times, kept: np.ndarray, name: str, notes: list[str]
) -> np.ndarray:
    if schedule.gaps is schedule.opened is None:
        return kept
    if schedule.hours is not None and schedule.days is not None:
        hours = ", ".join("-".join(map(_on_the_clock, own)) for own in schedule.hours.sessions)
        where = f" in {times.zone}" if times.zone else ""
        days = counted(len(np.unique(schedule.days)), "day")
        notes.append(f"Open {hours or 'as listed'}{where}, on {days}.")
    if schedule.gaps is not None:
        notes.append(f"Nothing was observed in {counted(len(schedule.gaps), 'gap')}.")
    seen = kept & schedule.is_open(times.parsed.values)
    if not seen.any():
        raise InputError(
            f"{name}: all its events lie in the gaps or outside the hours. Check them."
        )
    if lost := int(kept.sum() - seen.sum()):
        warn(
            f"{name}: left out {counted(lost, 'event')} of {kept.sum():,}, in the gaps or outside "
            "the hours and days that count as open. If that is not meant, check them and their "
            "zone= (--zone), or give hours= a table of the days.",
            DataWarning,
        )
    return seen


def _given_gaps(given: Any, times: Times, spelling: Spelling) -> np.ndarray | None:
    if given is None or not len(given):
        return None
    if any(isinstance(pair, str) or np.size(pair) != 2 for pair in given):
        raise InputError(f"gaps: got {given!r:.60}. Give a list of pairs, [(from, to), ...].")
    gaps = np.array([[times.edge("gaps", edge, spelling) for edge in pair] for pair in given])
    if (backwards := gaps[:, 1] < gaps[:, 0]).any():
        raise InputError(f"gaps: number {backwards.argmax()} ends before it begins. Turn it round.")
    return gaps


def _as_dates(stamps: np.ndarray, unit: str | None) -> np.ndarray:
    if stamps.dtype.kind == "M":
        return stamps
    return _EPOCH + np.round(stamps * (NANOSECONDS[str(unit)] / 1e3)).astype("m8[us]")


def _on_the_clock(seconds: int) -> str:
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * bool(
        seconds % 60
    )
