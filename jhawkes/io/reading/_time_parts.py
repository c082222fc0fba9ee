"""Putting together times that are spread over several columns."""

import re
from typing import Any

import numpy as np

from jhawkes.io.reading._names import elapsed_unit, mostly
from jhawkes.io.reading._numbers import Parsed, numbers, with_decimal_points
from jhawkes.io.reading._table import Table

HALF_OF_DAY = r"[AaPp][Mm]"
OFFSET = r"[+-](0\d|1[0-4]):?(00|30|45)"

_DAY = np.timedelta64(1, "D")
_DIGITS = {"Y": 4, "j": 3, "f": 0}  # of strptime's fields; the others have two


def with_suffixes(columns: dict[int, Any]) -> dict[int, Any]:
    """A column of AM and PM, or of offsets, goes on the end of the text before it."""
    merged: dict[int, Any] = {}
    for position, cells in columns.items():
        if merged and mostly(cells, f"{HALF_OF_DAY}|{OFFSET}"):
            last = next(reversed(merged))
            pairs = zip(merged[last], cells, strict=True)
            merged[last] = [f"{time} {suffix}" if suffix else "" for time, suffix in pairs]
        else:
            merged[position] = cells
    return merged


def elapsed(table: Table, columns: dict[int, Any], decimal: str | None) -> Parsed | None:
    """The last column, if it is the time since midnight or a part of a second."""
    *earlier, (position, cells) = columns.items()
    if len(earlier) == 1 and isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        spans = cells - np.datetime64(0, "s")  # a DataFrame's timedeltas
        return Parsed(spans, ~(np.abs(spans) <= _DAY))
    unit: Any = elapsed_unit(table.headers[position])
    if not earlier or unit is None or (unit == "s" and len(earlier) > 1):
        return None
    values, bad = numbers(with_decimal_points(cells, table, decimal))
    one = np.timedelta64(1, unit)
    bad = bad | (values < 0) | (values > _DAY / one)
    # Nanoseconds reach only from 1678, so they are kept for where they are asked for.
    tick = np.timedelta64(1, "ns") if unit == "ns" else np.timedelta64(1, "us")
    return Parsed(np.round(np.where(bad, 0, values) * (one / tick)).astype(np.int64) * tick, bad)


def joined(columns: list[Any]) -> Any:
    """The date, from one column or three, and then the time of day."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*map(_texts, columns), strict=True)
    return [f"{'-'.join(date)} {clock}" if clock else "" for *date, clock in rows]


def padded(cells: Any, pattern: str) -> Any:
    """With the leading zeros that a number loses: strptime would read 130 as 13:00."""
    if not mostly([str(cell) for cell in cells[:200]], r"\d+(\.0)?"):
        return cells
    texts, fields = _texts(cells), re.findall("%(.)", pattern.split()[-1])
    width = sum(_DIGITS.get(field, 2) for field in fields)
    if "f" in fields:
        width += 3 * ((max(map(len, texts)) - width + 2) // 3)
    return [text.zfill(width) if text.isdecimal() else text for text in texts]


def _texts(cells: Any) -> list[str]:
    dated = isinstance(cells, np.ndarray) and cells.dtype.kind == "M"
    listed = map(str, np.datetime_as_string(cells, "D") if dated else cells)
    whole = (cell[:-2] if cell[-2:] == ".0" and cell[:-2].isdecimal() else cell for cell in listed)
    return [cell.removesuffix("T00:00:00") for cell in whole]
