"""Turning datetimes and large integers into floats without losing digits."""

import datetime
import re
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Float

from jhawkes._util._arrays import float_array, float_type
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events import _zones
from jhawkes.events._hours import Hours, closed_times
from jhawkes.events._units import NANOSECONDS

# What users pass as times: numbers or dates, one or an array of them.
TimesLike: TypeAlias = Numbers | str | datetime.date | np.datetime64
# Floats on a clock, which stay on the host unless they are traced.
Elapsed: TypeAlias = Float[np.ndarray, "..."] | Float[Array, "..."]

_LONGEST_AHEAD = 100 * 365 * 86_400  # seconds, for which opening hours are carried on
_OFFSET_AFTER_A_TIME = re.compile(r"\d[T ].*[Z+-]")


class Clock(NamedTuple):
    """What time 0 stands for, and for dates the unit of time."""

    origin: str | int | None = None  # a date is ISO text: pytrees keep no arrays as metadata
    unit: str | None = None
    zone: str | None = None
    is_stated: bool = False  # whether the zone was asked for, so that bare dates are read in it
    hours: Hours | None = None

    def instants(self, name: str, value: TimesLike) -> np.ndarray | None:
        """`as_dates`, with those that have no offset in the stated zone."""
        dates = as_dates(name, value)
        if dates is None or self.zone is None or (name == "times" and not self.is_stated):
            return dates
        given = np.asarray(value)
        bare = np.ones(dates.shape, bool)
        if given.dtype.kind != "M":
            bare &= ~np.vectorize(has_an_offset, [bool])(given)
        if not self.is_stated:
            if given.dtype.kind != "M" and bare.any():
                raise without_an_offset(name, value, self.zone)
            return dates
        dates = dates.astype(np.result_type(dates, "M8[s]"))
        dates[bare] = _zones.from_the_wall(dates[bare], self.zone, name)
        return dates

    def closed_ahead(self, until: float) -> np.ndarray:
        """The gaps that the opening hours make from where the known ones end, up to `until`."""
        if self.hours is None:
            return np.zeros((0, 2))
        origin = np.datetime64(self.origin if isinstance(self.origin, str) else "1970", "us")
        unit, known = self.unit or "seconds", np.datetime64(self.hours.known_until)
        seconds = min(until * NANOSECONDS[unit] / 1e9, _LONGEST_AHEAD)
        if (last := origin + np.timedelta64(int(seconds) + 1, "s")) <= known + np.timedelta64(
            1, "s"
        ):
            return np.zeros((0, 2))
        opened = self.hours.open_ahead(last, self.zone)
        return elapsed(closed_times(opened, known, opened[-1, 1]), origin, unit)

    def read(self, name: str, value: TimesLike) -> Elapsed:
        """Return times on this clock. Plain numbers are taken to be on it already."""
        if is_traced(value):
            return float_array(name, value)
        dates = self.instants(name, value)
        if dates is not None:
            if not isinstance(self.origin, str):
                raise InputError(f"{name}: got a date, but the times are numbers. Give a number.")
            return elapsed(dates, np.datetime64(self.origin), self.unit or "seconds")
        if isinstance(self.origin, int) and are_long_integers(value):
            return (np.asarray(value).astype(np.int64) - self.origin).astype(np.float64)
        return float_array(name, value)


def without_an_offset(name: str, date: object, zone: str) -> InputError:
    return InputError(
        f"{name}: {date!s:.60} has no offset, and the times are in {zone:.60}, so it may be on "
        "their clocks or in UTC. Write its offset, as in 2024-01-31T09:30-05:00, or name its zone "
        "with zone= (--zone)."
    )


def on_one_clock(
    times: TimesLike, start: TimesLike, end: TimesLike, unit: str | None, zone: object
) -> tuple[Clock, Elapsed, Elapsed, Elapsed]:
    """Choose a clock, and return it with the times, start and end as floats on it."""
    zoned = Clock() if zone is None else Clock(zone=_zones.checked_zone(zone), is_stated=True)
    clock = _clock_for(times, start, end, unit, zoned)
    if isinstance(clock.origin, str):
        shown = zoned.zone or _zones.zone_shown_by(times) or _zones.zone_shown_by(start)
        clock = clock._replace(zone=shown, is_stated=zoned.is_stated)
    elif zone is not None:
        raise InputError("zone: it is for dates, and the times are numbers. Leave it out.")
    if isinstance(clock.origin, int):
        # `read` would take these two for relative times if they were given as floats.
        start = 0.0
        if not are_long_integers(end):
            end = float_array("end", end) - clock.origin
    return clock, clock.read("times", times), clock.read("start", start), clock.read("end", end)


def _clock_for(
    times: TimesLike, start: TimesLike, end: TimesLike, unit: str | None, zoned: Clock
) -> Clock:
    """No origin for plain numbers; else `start`, or failing that the first time."""
    if unit is not None:
        check_choice("unit", unit, NANOSECONDS)
    if is_traced(times, start, end):
        return Clock(None, unit)
    dates, opening = zoned.instants("times", times), zoned.instants("start", start)
    if (
        opening is not None
        and opening.ndim == 0
        and (dates is not None or np.asarray(times).size == 0)
    ):
        return Clock(as_text(opening), unit or "seconds")
    if dates is not None:
        if dates.size == 0:
            raise InputError("start: there is no first date to count from. Give start as a date.")
        return Clock(as_text(dates.min()), unit or "seconds")
    if not are_long_integers(times):
        return Clock(None, unit)
    if are_long_integers(start):
        return Clock(int(np.asarray(start)), unit)
    edge, first = float_array("start", start), np.asarray(times).min()
    if edge == 0 and are_long_integers(first):
        return Clock(int(first), unit)
    return Clock(int(edge) if edge.ndim == 0 and edge != 0 and edge % 1 == 0 else None, unit)


def as_dates(name: str, value: object) -> np.ndarray | None:
    """Return `value` as UTC datetimes, or None if it holds numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.dtype.kind in "OU" and array.size:
        if not isinstance(array.flat[0], str | datetime.date | np.datetime64):
            return None
        try:
            array = _in_utc(array.ravel()).reshape(array.shape)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{name}: {value!r:.60} holds neither numbers nor ISO dates such as "
                "2024-01-31T12:00:00Z."
            ) from error
    if array.dtype.kind != "M":
        return None
    if np.isnat(array).any():
        raise InputError(f"{name}: {np.isnat(array).sum()} dates are missing (NaT). Remove them.")
    return array


def names_the_present(cell: object) -> bool:
    """Whether pandas would read it as the moment of reading, whatever format it is given."""
    return isinstance(cell, str) and cell.strip().lower() in ("now", "today")


def _in_utc(dates: np.ndarray) -> np.ndarray:
    import pandas as pd  # slow to import

    if any(map(names_the_present, dates)):
        raise ValueError("'now' and 'today' are no fixed dates")
    # Pandas 2.2 gives a time without an offset that of an earlier one, so such times go first.
    order = np.argsort([has_an_offset(date) for date in dates], kind="stable")
    parsed = pd.to_datetime(dates[order], utc=True, format="ISO8601")
    return parsed.tz_localize(None).to_numpy()[np.argsort(order)]


def has_an_offset(date: object) -> bool:
    if isinstance(date, str):
        return bool(_OFFSET_AFTER_A_TIME.search(date))
    return getattr(date, "tzinfo", None) is not None


def as_text(date: np.datetime64 | np.ndarray) -> str:
    return str(np.datetime_as_string(date, unit="auto"))


def elapsed(dates: np.ndarray, origin: np.datetime64 | np.ndarray, unit: str) -> np.ndarray:
    if dates.size and _in_reach_of_nanoseconds(dates) and _in_reach_of_nanoseconds(origin):
        elapsed = dates.astype("M8[ns]", copy=False) - origin.astype("M8[ns]")
        return elapsed.view(np.int64) / float(NANOSECONDS[unit])
    # Whole seconds apart from their fractions: nanoseconds overflow after 292 years.
    seconds, origin_second = dates.astype("M8[s]"), origin.astype("M8[s]")
    one = np.timedelta64(1, "ns")
    fraction = (dates - seconds) / one - (origin - origin_second) / one
    whole = (seconds - origin_second).astype(np.float64)
    return (whole * 1e9 + fraction) / NANOSECONDS[unit]


def _in_reach_of_nanoseconds(dates: np.datetime64 | np.ndarray) -> bool:
    first, last = dates.min().astype("M8[Y]"), dates.max().astype("M8[Y]")
    return bool(np.datetime64("1960") <= first and last < np.datetime64("2100"))


def are_long_integers(value: object) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    exact_up_to = 2 ** (np.finfo(float_type()).nmant + 1)
    return array.dtype.kind in "iu" and array.size > 0 and int(np.abs(array).max()) > exact_up_to
