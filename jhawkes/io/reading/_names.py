"""What columns are usually called, and what a cell of data looks like."""

import re
from typing import Any

import numpy as np

from jhawkes.events._clock import NANOSECONDS

SPLIT_DATE = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh", "hours"),
    "minute": ("minute", "min", "mi", "mn", "minutes"),
    "second": ("second", "sec", "ss", "seconds"),
    "millisecond": ("millisecond", "msec", "ms"),
}
# Columns that count on from a date or a time, by their folded names.
ELAPSED = {
    "s": re.compile("sec(ond)?s?(sincemidnight|ofday)?"),
    "ms": re.compile("ms(ec)?|milli(s|seconds?)"),
    "us": re.compile("usec|micro(s|seconds?)"),
    "ns": re.compile("ns(ec)?|nano(s|seconds?)"),
}
MAGNITUDES = ("mag", "magnitude")
USUAL = {
    "time": re.compile(
        r"(event|origin|trade|arrival|unix|epoch|utc)?(t|ts|times?|timestamps?|datetime|date|at)"
        r"(utc|gmt|unix|s|sec|seconds|ms|us|ns|days)?(?<!^at)|(unix|epoch)(s|ms|us|ns)?|utc|createdat"
    ),
    "mark": re.compile("marks?|" + "|".join(MAGNITUDES)),
    "type": re.compile("(event)?types?"),
    "count": re.compile("(event)?counts?"),
}
MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
IN_DAYS = r"-?\d{1,5} days?,? \+?\d\d?:[0-5]\d:[0-5]\d(?:\.\d+)?"  # as Python and pandas write it

_UNITS = {
    "s": "seconds",
    "sec": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_UNITS |= {unit: unit for unit in NANOSECONDS}
_WHOLE = re.compile(
    rf"[-+−]?[.,]?\d[\d\s.,:/'+TZE-]*(?:[ap]m|utc|gmt)?|[-+]?(?:nan|inf)|{IN_DAYS}"
    rf"|(?:\w{{3,9}},? )?(?:\d\d?\w*[ -]{MONTH}|{MONTH}\.? \d\d?\w*)[ ,-].*\d\d.*",
    re.IGNORECASE,
)


def folded(header: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"\s*[(\[][^,;]*[)\]]\s*$|[\W_]", "", header.casefold())


def unit_named(header: str) -> str | None:
    """The unit in a name such as time_ms or Time (days)."""
    found = re.search(r"[_ (\[](\w+?)[)\]]?$", header.casefold())
    return _UNITS.get(found[1]) if found else None


def elapsed_unit(header: str) -> str | None:
    return next((unit for unit, name in ELAPSED.items() if name.fullmatch(folded(header))), None)


def is_usual(header: str, role: str) -> bool:
    return bool(USUAL[role].fullmatch(folded(header)))


def names_times(header: str) -> bool:
    return is_usual(header, "time") or folded(header) in SPLIT_DATE["year"]


def is_data(cell: str) -> bool:
    """Whether it is a number or a date, rather than a name."""
    return len(cell) < 80 and bool(_WHOLE.fullmatch(cell))


def mostly(cells: Any, pattern: Any) -> bool:
    head = [] if isinstance(cells, np.ndarray) else [cell for cell in cells[:200] if cell]
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in head) > len(head)


def starts_like_data(cell: str) -> bool:
    return is_data(cell) or bool(re.match(r"[-+−]?\.?\d[^ ]*$|\d{4}-\d\d-\d\d", cell))
