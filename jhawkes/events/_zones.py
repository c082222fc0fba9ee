"""Time zones: from instants to the time on the wall, and back.

A zone is text, so that it can be static in a pytree and be saved: a name such as `Europe/Rome`, or
an offset such as `-05:00`. Where the data gave several offsets and no name, all are listed.
"""

import datetime
import functools
import re
import zoneinfo

import numpy as np

from jhawkes._util._errors import InputError

_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)")
_OFFSET_AFTER_A_TIME = re.compile(r"\d:\d\d[\d:.,]* ?(?:[AaPp][Mm] ?)?([+-]\d\d):?(\d\d)?(?!\d)")
_MOST_CELLS = 200
_DAY, _QUARTER_HOUR = 86_400, 900
_YEARS = np.array(["1900", "2100"], "M8[s]")  # between which the changes of a zone are followed


def checked_zone(zone: object) -> str:
    name = _name_of(zone) if isinstance(zone, datetime.tzinfo) else zone
    try:
        _rules(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"zone: {zone!r:.60} is not known. Give a name such as 'America/New_York', or an "
            "offset such as '-05:00'."
        ) from None
    return str(name)


def zone_shown_by(dates: object) -> str | None:
    """That of aware dates, or of text with offsets. None for UTC, and where there is no sign."""
    if (rules := getattr(getattr(dates, "dtype", None), "tz", None)) is not None:
        names = [_name_of(rules)]
    elif (cells := np.ravel(np.asarray(dates))).dtype.kind in "OU":
        names = [_zone_of(cell) for cell in cells[:: 1 + len(cells) // _MOST_CELLS]]
    else:
        return None
    known = [name for name in dict.fromkeys(names) if name]
    return None if set(known) <= {"UTC", "+00:00"} else " ".join(known)


def is_several(zone: str | None) -> bool:
    return " " in (zone or "")


def on_the_wall(instants: np.ndarray, zone: str | None) -> np.ndarray:
    if zone is None:
        return instants
    changes, offsets = changes_of(zone)
    seconds = instants.astype("M8[s]").astype(np.int64)
    return instants + offsets[np.searchsorted(changes, seconds, side="right")].astype("m8[s]")


def from_the_wall(dates: np.ndarray, zone: str | None, name: str | None = None) -> np.ndarray:
    """The instants at which the zone's clocks show these dates.

    An hour that comes twice is the first one, until the rows step back within it. With a `name`, a
    time that the clocks skip is refused.
    """
    if zone is None:
        return dates
    changes, offsets = changes_of(zone)
    seconds = dates.astype("M8[s]").astype(np.int64).ravel()
    earlier, later = (
        np.searchsorted(changes + extreme(offsets[:-1], offsets[1:]), seconds, side="right")
        for extreme in (np.maximum, np.minimum)
    )
    for change in np.unique(earlier[earlier != later]):
        rows = np.flatnonzero((earlier == change) & (later != change))
        back = np.flatnonzero(np.diff(seconds[rows]) < 0)
        if offsets[change + 1] < offsets[change] and len(back) == 1 and seconds[0] < seconds[-1]:
            earlier[rows[back[0] + 1 :]] += 1
    instants = dates - offsets[earlier].reshape(dates.shape).astype("m8[s]")
    if name and (skipped := on_the_wall(instants, zone) != dates).any():
        raise InputError(
            f"{name}: the clocks of {zone} skip {dates[skipped][0]}. Check the zone, or write the "
            "offset."
        )
    return instants


@functools.cache
def changes_of(zone: str) -> tuple[np.ndarray, np.ndarray]:
    """The Unix seconds at which its offset changes, and the offsets before, between and after."""
    import pandas as pd  # slow to import

    def offsets_at(seconds: np.ndarray) -> np.ndarray:
        utc = pd.DatetimeIndex(seconds.ravel().astype("M8[s]"), tz="UTC")
        wall = utc.tz_convert(_rules(zone)).tz_localize(None).to_numpy("M8[s]")
        return wall.astype(np.int64).reshape(seconds.shape) - seconds

    first_second, last_second = _YEARS.astype(np.int64)
    days = np.arange(first_second, last_second, _DAY)
    daily = offsets_at(days)
    before = np.flatnonzero(np.diff(daily))
    quarters = days[before, None] + np.arange(0, _DAY + 1, _QUARTER_HOUR)
    first = (offsets_at(quarters) != daily[before, None]).argmax(axis=1)
    return quarters[np.arange(len(before)), first], np.append(daily[0], daily[before + 1])


def _rules(zone: str) -> datetime.tzinfo:
    first = zone.split(" ")[0]
    if found := _OFFSET.fullmatch(first):
        offset = datetime.timedelta(hours=int(found[2]), minutes=int(found[3]))
        return datetime.timezone(-offset if found[1] == "-" else offset)
    return datetime.UTC if first == "UTC" else zoneinfo.ZoneInfo(first)


def _name_of(rules: datetime.tzinfo, at: datetime.datetime | None = None) -> str | None:
    if name := getattr(rules, "key", None) or getattr(rules, "zone", None):
        return str(name)
    offset = (at or datetime.datetime(2001, 1, 1, tzinfo=rules)).strftime("%z")
    return f"{offset[:3]}:{offset[3:5]}" if offset else None


def _zone_of(cell: object) -> str | None:
    if isinstance(cell, str):
        found = _OFFSET_AFTER_A_TIME.search(cell)
        return f"{found[1]}:{found[2] or '00'}" if found else None
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        return _name_of(cell.tzinfo, cell)
    return None
