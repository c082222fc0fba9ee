"""What columns are usually called, and what a cell of data looks like."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped

from jhawkes.events._clock import NANOSECONDS

# A column's cells: text, or an array of numbers or dates.
Column: TypeAlias = Sequence[str] | Shaped[np.ndarray, " rows"]


class _Spellings(NamedTuple):
    """Patterns for a unit. They differ by place: time_us is a unit, and a column US is none."""

    suffix: str  # at the end of a header, as in time_ms; the unit's own name counts too
    elapsed: str  # of a column that counts on from a date or a time


UNITS = {
    "seconds": _Spellings("s|sec", "sec(ond)?s?(sincemidnight|ofday)?"),
    "milliseconds": _Spellings("ms", "ms(ec)?|milli(s|seconds?)"),
    "microseconds": _Spellings("us", "usec|micro(s|seconds?)"),
    "nanoseconds": _Spellings("ns", "ns(ec)?|nano(s|seconds?)"),
}
SPLIT_DATE = {
    "year": "year|yr|yyyy",
    "month": "month|mon|mo",
    "day": "day|dy|dd",
    "hour": "hours?|hr|hh",
    "minute": "minutes?|min|mi|mn",
    "second": "sec|seconds?|ss",
}
_SUFFIXES = {suffix: unit for unit, spelt in UNITS.items() for suffix in spelt.suffix.split("|")}
# These name a part of a date only where it follows the part before.
SHORT_PARTS = dict(zip(SPLIT_DATE, ("y|yy", "m|mm", "d|da", "h|ho", "m|mm", "s|se"), strict=False))

MAGNITUDES = ("mag", "magnitude")
# Where there is neither, the first group that has just one column of such numbers.
SHORT_MAGNITUDES = ("magnitudo|mwdef|prefmag", "m", "mw", "ml|mb|ms|md|mj")
LONGITUDE, LATITUDE = (
    re.compile("lon(g|gitude|gitudine|def)?|lng"),
    re.compile("lat(itude|itudine|def)?"),
)
PLACE = re.compile(f"{LONGITUDE.pattern}|{LATITUDE.pattern}")
USUAL = {
    "time": re.compile(
        r"(event|origin|trade|arrival|unix|epoch|utc)?(t|ts|times?|timestamps?|date(and)?time|date|at)"
        rf"(utc|gmt|unix|string|seconds|days|{'|'.join(_SUFFIXES)})?(?<!^at)"
        r"|(unix|epoch)(s|ms|us|ns)?|utc|createdat|y{3,4}mmdd|hhmmss(s+)?"
    ),
    "mark": re.compile("marks?|" + "|".join(MAGNITUDES)),
    "type": re.compile("(event)?types?"),
    "counts": re.compile("(event|case)?counts?|(new)?cases|observed|incidence"),
    "week": re.compile("(iso|epi|mmwr|calendar|year)?(week|wk)(no|number)?"),
    "wait": re.compile(
        "inter(event|arrival|spike)?(times?|intervals?)|interarrivals?|isis?|wait(s|ing)?(times?)?"
        "|timesincelastevent"
    ),
}
MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
IN_DAYS = r"-?\d{1,5} days?,? \+?\d\d?:[0-5]\d:[0-5]\d(?:\.\d+)?"  # as Python and pandas write it
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?")
MIDNIGHT = r"[T ](0?0:00(:00)?|12:00:00 AM)"  # which programs add to a bare date
HALF_OF_DAY = "[AaPp][Mm]"
OFFSET = r"[+-]\d\d:?\d\d"
# In a column of its own any signed number could pass, so only the offsets of real zones count.
LONE_OFFSET = r"[+-](0\d|1[0-4]):?(00|30|45)"
WITH_A_ZONE = re.compile(
    rf".*(Z|UTC|GMT|:\d\d[\d.,]*( ?{HALF_OF_DAY})? ?(GMT|UTC)?({OFFSET}|[+-]\d\d?))( \d{{4}})?",
    re.IGNORECASE,
)

_WHOLE = re.compile(
    rf"[-+−]?[.,]?\d[\d\s.,:/'+TZE-]*(?:{HALF_OF_DAY}|utc|gmt)?|[-+]?(?:nan|inf)|{IN_DAYS}"
    rf"|(?:\w{{3,9}},? )?(?:\d\d?\w*[ -]{MONTH}|{MONTH}\.? \d\d?\w*)[ ,-].*\d\d.*",
    re.IGNORECASE,
)


def folded(header: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"\s*[(\[][^,;]*[)\]]\s*$|[\W_]", "", header.casefold())


def unit_named(header: str) -> str | None:
    """The unit in a name such as time_ms or Time (days)."""
    found = re.search(r"[_ (\[](\w+?)[)\]]?$", header.casefold())
    if header.casefold() in NANOSECONDS:
        return header.casefold()
    unit = _SUFFIXES.get(found[1], found[1]) if found else None
    return unit if unit in NANOSECONDS else None


def elapsed_unit(header: str) -> str | None:
    name = folded(header)
    return next((unit for unit, spelt in UNITS.items() if re.fullmatch(spelt.elapsed, name)), None)


def names_part(header: str, part: str, in_place: bool = False) -> bool:
    short = f"|{SHORT_PARTS[part]}" if in_place and part in SHORT_PARTS else ""
    return bool(re.fullmatch(SPLIT_DATE[part] + short, folded(header)))


def is_usual(header: str, role: str) -> bool:
    return bool(USUAL[role].fullmatch(folded(header)))


def names_times(header: str) -> bool:
    return is_usual(header, "time") or is_usual(header, "week") or names_part(header, "year")


def is_data(cell: str) -> bool:
    """Whether it is a number or a date, rather than a name."""
    return len(cell) < 80 and bool(_WHOLE.fullmatch(cell))


def mostly(cells: Column, pattern: str | re.Pattern[str]) -> bool:
    head = [] if isinstance(cells, np.ndarray) else [cell for cell in cells[:200] if cell]
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in head) > len(head)


def whole_numbers(cells: Column) -> np.ndarray | None:
    """The first cells that are filled, if all of those are whole numbers from 0."""
    texts = [text.removesuffix(".0") for text in map(str, cells[:200]) if text not in ("", "nan")]
    return np.array(texts, float) if texts and all(map(str.isdecimal, texts)) else None


def starts_like_data(cell: str) -> bool:
    is_a_list = re.fullmatch(r"\[[-\d.\s,eE+]+\]", cell)
    return is_data(cell) or bool(is_a_list or re.match(r"[-+−]?\.?\d[^ ]*$|\d{4}-\d\d-\d\d", cell))
