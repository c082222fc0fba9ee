"""Times that carry their unit, as those of Neo, Pint and Astropy do."""

import math
from typing import Any

import numpy as np

from jhawkes._util._arrays import carries_a_unit
from jhawkes._util._errors import InputError, check_choice

NANOSECONDS = {
    "nanoseconds": 1,
    "microseconds": 10**3,
    "milliseconds": 10**6,
    "seconds": 10**9,
    "minutes": 60 * 10**9,
    "hours": 3600 * 10**9,
    "days": 86_400 * 10**9,
    "weeks": 7 * 86_400 * 10**9,
    "years": 36_525 * 864 * 10**9,  # Julian: 365.25 days
}


def shared_unit(columns: list[Any]) -> str | None:
    """That of these arrays of times, or None if they are plain."""
    if not any(map(carries_a_unit, columns)):
        return None
    if all(map(carries_a_unit, columns)):
        lengths = [_nanoseconds("times", column) for column in columns]
        for unit, length in NANOSECONDS.items():
            if all(math.isclose(length, own) for own in lengths):
                return unit
    raise InputError(
        "times: their units differ, or are unusual. Name the one to count in with unit=. Plain "
        "numbers are then taken to be in that."
    )


def in_unit(name: str, value: Any, unit: str | None) -> Any:
    """As plain numbers. Without a `unit` it is left as it is, to be refused."""
    if unit is None or not carries_a_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(name, part, unit) for part in value]
    check_choice("unit", unit, NANOSECONDS)
    numbers = np.asarray(getattr(value, "magnitude", value))
    factor = float(f"{_nanoseconds(name, value) / NANOSECONDS[unit]:.15g}")
    return numbers if factor == 1 else numbers * factor


def _nanoseconds(name: str, value: Any) -> float:
    """In one of its units."""
    if isinstance(value, list | tuple):
        return _nanoseconds(name, next(filter(carries_a_unit, value)))
    own = value.units if hasattr(value, "units") else value.unit
    try:
        one = 1 * own
        seconds = one.rescale("s") if hasattr(one, "rescale") else one.to("s")
        return 1e9 * float(np.asarray(getattr(seconds, "magnitude", seconds)))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}: its unit, {own!s:.40}, cannot be converted to seconds. Give plain numbers, "
            "and name their unit with unit=."
        ) from None
