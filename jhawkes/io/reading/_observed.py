"""When a table's events could be observed: its opening hours, and any other gaps."""

from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes.events import _hours
from jhawkes.events._clock import NANOSECONDS, Clock, as_text, elapsed
from jhawkes.events._zones import is_several
from jhawkes.io.reading._formats import Request
from jhawkes.io.reading._table import Edge
from jhawkes.io.reading._times import Spelling, Times

_EPOCH = np.datetime64(0, "s")
_STRAY_SHARE = 1 / 30  # of the rows of the median day


class Schedule(NamedTuple):
    """All its times are of the same kind as the table's."""

    gaps: np.ndarray | None
    sessions: _hours.Sessions
    weekdays: tuple[int, ...]
    opened: np.ndarray | None  # `[days, sessions, 2]`

    def is_open(self, stamps: np.ndarray) -> np.ndarray:
        inside = np.ones(len(stamps), bool)
        if self.opened is not None:
            opens, closes = self.opened.reshape(-1, 2).T
            session = np.searchsorted(opens, stamps, side="right") - 1
            inside = (session >= 0) & (stamps <= closes[session])
        if self.gaps is not None:
            opens, closes = self.gaps[np.argsort(self.gaps[:, 0])].T
            gap = np.searchsorted(opens, stamps) - 1
            inside &= (gap < 0) | (stamps >= np.maximum.accumulate(closes)[gap])
        return inside

    def whole_days(self, first: Any, last: Any) -> tuple[Any, Any]:
        """From the opening on the day of the first event to the close on that of the last."""
        if self.opened is None:
            return first, last
        opens, closes = self.opened[:, 0, 0], self.opened[:, -1, 1]
        days = (np.maximum(np.searchsorted(opens, t, side="right") - 1, 0) for t in (first, last))
        return opens[next(days)], closes[next(days)]

    def closed(self, start: Edge, end: Edge) -> np.ndarray | None:
        lists = [] if self.gaps is None else [self.gaps]
        if self.opened is not None:
            lists.append(_hours.closed_times(self.opened, start, end))  # type: ignore[arg-type]
        return np.concatenate(lists) if lists else None

    def clock(self, own: Clock, times: Times, end: Edge) -> Clock:
        """With the zone, and with the hours, whose gaps the events hold up to `end`."""
        if times.kind != "numbers":
            own = own._replace(zone=times.zone, is_stated=times.is_stated)
        if self.opened is None:
            return own
        known = as_text(_as_dates(np.asarray(end), own.unit))
        return own._replace(hours=_hours.Hours(self.sessions, self.weekdays, known))


def schedule_of(
    times: Times, readable: np.ndarray, request: Request, spelling: Spelling
) -> Schedule:
    """A day is open if any row of the table falls in its hours, whether that is wanted or not."""
    gaps = _given_gaps(request.gaps, times, spelling)
    if request.hours is None:
        return Schedule(gaps, (), (), None)
    sessions, stamps = _hours.checked_sessions(request.hours), times.parsed.values[readable]
    if times.kind == "numbers" and request.unit not in NANOSECONDS:
        raise InputError(
            "hours: the times are plain numbers. Name their unit with unit= (--unit), and they are "
            "taken to count from a midnight."
        )
    if is_several(times.zone):
        raise InputError(
            f"hours: the times have the offsets {times.zone!r:.60}, which do not tell when the "
            "clocks change. Name their zone with zone= (--zone)."
        )
    days = _hours.days_with_events(sessions, _as_dates(stamps, request.unit), times.zone)
    if not len(days):
        raise InputError(
            f"hours: no event lies within them, on the clocks of {times.zone or 'UTC'}. Check "
            "them, and name their zone with zone= (--zone)."
        )
    opened = _hours.opening_times(sessions, days, times.zone).reshape(len(days), -1, 2)
    if times.kind == "numbers":
        opened = elapsed(opened, _EPOCH, str(request.unit))
    schedule = Schedule(gaps, sessions, tuple(np.unique(_hours.weekday(days)).tolist()), opened)
    _warn_of_stray_rows(days, opened[:, 0, 0], stamps[schedule.is_open(stamps)])
    return schedule


def _warn_of_stray_rows(days: np.ndarray, openings: np.ndarray, stamps: np.ndarray) -> None:
    """One row on a Saturday opens that whole day, and its silence then counts as evidence."""
    rows = np.bincount(np.searchsorted(openings, stamps, side="right") - 1, minlength=len(days))
    usual = np.median(rows)
    if len(sparse := np.flatnonzero((rows > 0) & (rows <= _STRAY_SHARE * usual))):
        warn(
            f"hours: {days[sparse[0]]} counts as open all day because of "
            f"{counted(rows[sparse[0]], 'row')}, where a usual day has {usual:,.0f}. There "
            f"{'is 1 such day' if len(sparse) == 1 else f'are {len(sparse):,} such days'}. If "
            "nothing could be observed then, remove those rows.",
            DataWarning,
        )


def observed_rows(
    schedule: Schedule, times: Times, kept: np.ndarray, name: str, notes: list[str]
) -> np.ndarray:
    if schedule.gaps is schedule.opened is None:
        return kept
    if schedule.opened is not None:
        hours = ", ".join("-".join(map(_on_the_clock, session)) for session in schedule.sessions)
        where = f" in {times.zone}" if times.zone else ""
        notes.append(f"Open {hours}{where}, on {counted(len(schedule.opened), 'day')}.")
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
            "the opening hours. If that is not meant, check them, and their zone= (--zone).",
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
