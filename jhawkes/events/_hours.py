"""Daily opening hours, as the gaps between them."""

import re
from typing import NamedTuple

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._zones import from_the_wall, on_the_wall

Sessions = tuple[tuple[int, int], ...]  # seconds from midnight to each opening and its close

_DAY = 86_400
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?(?::00)?")
_MOST_DAYS = 10**6
_STRAY_SHARE = 1 / 30  # of a usual session's events
_SELDOM_MISSED = 7  # events that are due; none comes once in a thousand times


class Hours(NamedTuple):
    """What a forecast needs to go on with the same hours."""

    sessions: Sessions  # none, if a table gave the hours
    weekdays: tuple[int, ...]  # that had events; Monday is 0
    known_until: str  # the instant up to which the events hold their gaps
    closed: tuple[tuple[int, int], ...] = ()  # a weekday, and a session that it lacks

    def open_ahead(self, until: np.datetime64, zone: str | None) -> np.ndarray:
        """The sessions on those weekdays, from before `known_until` to after `until`."""
        if not self.sessions:
            raise InputError(
                f"hours: their table ends at {self.known_until} UTC, and those after it are not "
                "known. Read the events with a longer table, or give the gaps ahead as gaps=."
            )
        first = np.datetime64(self.known_until).astype("M8[D]") - np.timedelta64(9, "D")
        count = (until.astype("M8[D]") - first).astype(int) + 10
        days = first + np.arange(min(count, _MOST_DAYS)).astype("m8[D]")
        is_open = np.zeros((7, len(self.sessions)), bool)
        is_open[list(self.weekdays)] = True
        for pair in self.closed:
            is_open[pair] = False
        return opening_times(self.sessions, days, zone)[is_open[weekday(days)]]


def checked_sessions(hours: object) -> Sessions:
    """From `("09:30", "16:00")`, or a list of such. An earlier close is the next day's."""
    refusal = InputError(
        f"hours: got {hours!r:.60}. Give the opening and the close, as in ('09:30', '16:00') "
        "(--hours 09:30-16:00), or several that do not overlap."
    )
    found = [_TIME_OF_DAY.fullmatch(part) for part in re.findall(r"[\d:]+", _as_text(hours))]
    seconds = [3600 * int(f[1]) + 60 * int(f[2]) + int(f[3] or 0) for f in found if f]
    if not seconds or len(seconds) != len(found) or len(found) % 2 or max(seconds) > _DAY:
        raise refusal
    pairs = zip(seconds[::2], seconds[1::2], strict=True)
    sessions = sorted((opens, closes + _DAY * (closes <= opens)) for opens, closes in pairs)
    if (np.diff(np.append(sessions, sessions[0][0] + _DAY)) < 0).any():
        raise refusal
    return tuple(sessions)


def _as_text(hours: object) -> str:
    if isinstance(hours, list | tuple):
        return " ".join(map(_as_text, hours))
    return "" if re.search("[A-Za-z]", str(hours)) else str(hours)


def open_sessions(
    sessions: Sessions, instants: np.ndarray, zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The days on which a session with an event in it opened, and which of their sessions did.

    A session is closed if it has at most strays: on its weekday ever, or a busy one on that day.
    """
    wall = on_the_wall(instants, zone) - np.timedelta64(sessions[0][0], "s")
    dates = wall.astype("M8[D]")
    seconds = (wall - dates) / np.timedelta64(1, "s") + sessions[0][0]
    inside = np.array([(opens <= seconds) & (seconds <= closes) for opens, closes in sessions])
    days, day = np.unique(dates[inside.any(axis=0)], return_inverse=True)
    if not len(days):
        return days, np.zeros((0, len(sessions)), bool)
    counts = np.column_stack([np.bincount(day, own[inside.any(axis=0)]) for own in inside])
    alike = weekday(days)[:, None] == np.arange(7)
    usual, most = (
        np.median(counts, axis=0),
        np.array([counts[own].max(0, initial=0) for own in alike.T]),
    )
    is_due = np.outer(alike.sum(axis=0), counts.mean(axis=0)) >= _SELDOM_MISSED
    never = (is_due & (most <= _STRAY_SHARE * usual))[weekday(days)]
    holiday = (counts <= np.minimum(usual / 100, 2)) & (_STRAY_SHARE * usual >= 1)
    is_open = ~(never | holiday)
    return days[is_open.any(axis=1)], is_open[is_open.any(axis=1)]


def hours_ahead(sessions: Sessions, days: np.ndarray, is_open: np.ndarray) -> Hours:
    """From what `open_sessions` gives. Its `known_until` is yet to be set."""
    weekdays = np.unique(weekday(days)).tolist()
    ever = {day: is_open[weekday(days) == day].any(axis=0) for day in weekdays}
    closed = [(day, int(at)) for day in weekdays for at in np.flatnonzero(~ever[day])]
    return Hours(sessions, tuple(weekdays), "", tuple(closed))


def opening_times(sessions: Sessions, days: np.ndarray, zone: str | None) -> np.ndarray:
    """`[days, sessions, 2]`: the instants at which each opens and closes."""
    return from_the_wall(days[:, None, None] + np.array(sessions, "m8[s]"), zone)


def closed_times(opened: np.ndarray, start: np.generic, end: np.generic) -> np.ndarray:
    """`[gaps, 2]`: what the sessions leave of the time from `start` to `end`."""
    closed = np.concatenate([[start], opened.ravel(), [end]]).reshape(-1, 2)
    closed = np.minimum(np.maximum(closed, start), end)
    return closed[closed[:, 0] < closed[:, 1]]


def weekday(days: np.ndarray | np.datetime64) -> np.ndarray:
    return (np.asarray(days).astype("M8[D]").astype(int) + 3) % 7
