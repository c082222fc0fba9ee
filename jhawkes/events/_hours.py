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


class Hours(NamedTuple):
    """What a forecast needs to go on with the same hours."""

    sessions: Sessions
    weekdays: tuple[int, ...]  # that had events; Monday is 0
    known_until: str  # the instant up to which the events hold their gaps

    def open_ahead(self, until: np.datetime64, zone: str | None) -> np.ndarray:
        """The sessions on those weekdays, from before `known_until` to after `until`."""
        first = np.datetime64(self.known_until).astype("M8[D]") - np.timedelta64(9, "D")
        count = (until.astype("M8[D]") - first).astype(int) + 10
        days = first + np.arange(min(count, _MOST_DAYS)).astype("m8[D]")
        return opening_times(self.sessions, days[np.isin(weekday(days), self.weekdays)], zone)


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


def days_with_events(sessions: Sessions, instants: np.ndarray, zone: str | None) -> np.ndarray:
    """The days on which a session with an event in it opened."""
    wall = on_the_wall(instants, zone) - np.timedelta64(sessions[0][0], "s")
    days = wall.astype("M8[D]")
    seconds = (wall - days) / np.timedelta64(1, "s") + sessions[0][0]
    inside = np.any([(opens <= seconds) & (seconds <= closes) for opens, closes in sessions], 0)
    return np.unique(days[inside])


def opening_times(sessions: Sessions, days: np.ndarray, zone: str | None) -> np.ndarray:
    """`[sessions, 2]`: the instants at which each opens and closes."""
    return from_the_wall((days[:, None, None] + np.array(sessions, "m8[s]")).reshape(-1, 2), zone)


def closed_times(opened: np.ndarray, start: np.generic, end: np.generic) -> np.ndarray:
    """`[gaps, 2]`: what the sessions leave of the time from `start` to `end`."""
    closed = np.concatenate([[start], opened.ravel(), [end]]).reshape(-1, 2)
    closed = np.minimum(np.maximum(closed, start), end)
    return closed[closed[:, 0] < closed[:, 1]]


def weekday(days: np.ndarray | np.datetime64) -> np.ndarray:
    return (np.asarray(days).astype("M8[D]").astype(int) + 3) % 7
