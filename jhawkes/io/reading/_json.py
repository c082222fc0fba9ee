"""JSON as a table: GeoJSON, records, columns, JSON Lines, and EasyTPP's sequences."""

import json
import re
from typing import TYPE_CHECKING, Any

from jhawkes._util._errors import InputError
from jhawkes.io.reading._frames import Frame

if TYPE_CHECKING:
    import pandas as pd

_OPENING = re.compile(r'(\s*//.*\n)*\s*(\{\s*["}]|\[\s*[][{"]|\[\s*[-\d.eE+]+\s*[],])')
_HEAD = 4096
_MOST_SECONDS = 1e10  # since 1970; more are milliseconds
_DEEPEST = 4  # objects, within which the records are looked for


def json_table(name: str, text: str) -> Frame | None:
    """None if it does not begin as JSON does."""
    if not _OPENING.match(head := text[:_HEAD]):
        return None
    try:
        values = _values(text)
    except json.JSONDecodeError as error:
        if re.match(r"\s*\[[^\n{]*\][ \t]*[^\s\[,]|\s*\[[^\n{]*\],", head):  # a title, or a cell
            return None
        raise InputError(
            f"{name}: it is JSON, but is damaged or cut short at line {error.lineno}, column "
            f"{error.colno} ({error.msg}). Correct it, or fetch it again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{name}: it is JSON, but too deep or too long to be a table.") from error
    alone = len(values) == 1
    return Frame(_frame(name, _rows_in(name, values[0]) if alone else values), name)


def _values(text: str) -> list[Any]:
    """One for a document, and one for each line of JSON Lines."""
    # Beside a missing value pandas would make floats of long ids, and so merge them.
    decoder = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < 16 else digits)
    values, blank = [], re.compile(r"(?:[\s\x1a\x1e]|//.*)*")
    at = blank.match(text).end()  # type: ignore[union-attr]
    while at < len(text):
        value, at = decoder.raw_decode(text, at)
        values.append(value)
        at = blank.match(text, at).end()  # type: ignore[union-attr]
    return values


def _rows_in(name: str, document: Any) -> Any:
    """The list of rows or the object of columns that a document is, or holds."""
    if not isinstance(document, dict):
        return document
    if isinstance(document.get("features"), list):
        return document["features"]
    if {"columns", "data"} <= set(document):  # as pandas writes with orient="split"
        return [dict(zip(document["columns"], row, strict=False)) for row in document["data"]]
    if all(isinstance(column, dict) and "0" in column for column in document.values()):
        return {title: list(column.values()) for title, column in document.items()}
    found = _tables_in(document, _DEEPEST)
    if len(found) > 1:
        raise InputError(
            f"{name}: it holds a table under each of {', '.join(map(repr, found))!s:.100}. Load "
            "it, and pass the one that you mean as a DataFrame."
        )
    if found:
        return next(iter(found.values()))
    columns = {title: cells for title, cells in document.items() if isinstance(cells, list)}
    is_a_sequence = "time_since_start" in document or len(set(map(len, columns.values()))) != 1
    return [document] if is_a_sequence else columns


def _tables_in(document: dict[str, Any], depth: int) -> dict[str, list[Any]]:
    found = {}
    for key, value in document.items():
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            found[key] = value
        elif isinstance(value, dict) and depth:
            found |= {f"{key}.{inner}": t for inner, t in _tables_in(value, depth - 1).items()}
    return found


def _frame(name: str, rows: Any) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    if isinstance(rows, dict) or not any(isinstance(row, dict | list) for row in rows):
        return pd.DataFrame(rows)
    if all(isinstance(row, list) for row in rows):
        if not any(isinstance(cell, dict) for row in rows for cell in row[:1]):
            return pd.DataFrame({"time": rows} if len(set(map(len, rows))) > 1 else rows)
        # Each sequence is a list of events.
        rows = [pd.json_normalize(row).to_dict("list") for row in rows]
    if not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{name}: its rows are not all of one kind. Make each an object.")
    if not all({"properties", "geometry"} <= row.keys() for row in rows):
        return pd.json_normalize(rows)
    frame = pd.json_normalize([row.get("properties") or {} for row in rows])
    points = [(row.get("geometry") or {}).get("coordinates") or [] for row in rows]
    for axis, title in enumerate(("longitude", "latitude", "depth")):
        if any(len(point) > axis for point in points):
            frame[title] = [point[axis] if len(point) > axis else None for point in points]
    # The USGS counts milliseconds, which for old events lie where no Unix time is looked for.
    stamps = frame.filter(["time", "updated"]).select_dtypes("number")
    if "mag" in frame and "time" in stamps and (stamps.abs() > _MOST_SECONDS).any(axis=None):
        frame["time"] = pd.to_datetime(frame["time"], unit="ms", utc=True, errors="coerce")
    return frame
