"""Cells as numbers or as the labels of types. What cannot be read is marked, and never guessed."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from jhawkes._util._errors import InputError
from jhawkes.io.reading._clean import Preparsed, Repeated
from jhawkes.io.reading._names import Column
from jhawkes.io.reading._table import Table

_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ \xa0\u202f'’]\d{3})+([.,]\d+)?")
MOST_LABELS = 2000
_ESCAPED_FORMULA = re.compile(r"'+[-+=@\t\r]")


class Parsed(NamedTuple):
    values: Shaped[np.ndarray, " rows"]
    bad: Bool[np.ndarray, " rows"]


def numbers_in(cells: Column, table: Table, decimal: str | None) -> Parsed:
    return numbers(with_decimal_points(cells, table, decimal))


def with_decimal_points(cells: Column, table: Table, decimal: str | None) -> Column:
    """The cells as Python writes numbers."""
    if isinstance(cells, np.ndarray):
        return cells
    commas = decimal == "," or (decimal is None and table.has_decimal_commas)
    if isinstance(cells, Preparsed) and not commas:
        return cells
    joined = "\n".join(cells.kinds if isinstance(cells, Repeated) else cells)
    if not re.search(r"[^\d\n.eE+-]|\.\d{3}\.", joined) and not (commas and "." in joined):
        return cells
    point = decimal or _decimal_mark(cells, table)
    group = "," if point == "." else "."

    def rewritten(cell: str) -> str:
        cell = re.sub(r'^\'|^="(.*)"$', r"\1", cell).replace("−", "-")
        if _SPACED.fullmatch(cell):
            cell = re.sub(r"[^\d.,+-]", "", cell)
        if group in cell and not _GROUPED[group].fullmatch(cell.partition(point)[0]):
            return ""
        return "" if "_" in cell else cell.replace(group, "").replace(point, ".")

    return [rewritten(cell) for cell in cells]


def _decimal_mark(cells: Sequence[str], table: Table) -> str:
    """The last mark of a cell is its decimal one, unless three digits follow and may be a group."""
    votes, unclear = {".": 0, ",": 0}, None
    for cell in cells:
        last = re.search(r"\d[.,](?=\d+([eE][-+]?\d+)?$)", cell) if len(cell) < 40 else None
        if last is None:
            continue
        mark = last[0][1]
        if not _GROUPED[mark].fullmatch(cell):
            votes[mark] += 1
        elif cell.count(mark) > 1:
            votes["," if mark == "." else "."] += 1
        else:
            unclear = cell
    if any(votes.values()) or unclear is None:
        return max(votes, key=lambda mark: votes[mark])
    if table.delimiter == ";" and "," in unclear:
        return ","
    if "." in unclear and not table.has_decimal_commas:
        return "."
    raise InputError(
        f"{table.name}: {unclear!r} may have a decimal mark, or one between thousands. Give the "
        "decimal one with decimal=',' or '.' (--decimal)."
    )


def numbers(cells: Column) -> Parsed:
    """Whole numbers stay integers, so that long ones keep their digits."""
    if isinstance(cells, Repeated):
        return Parsed(*(of_kinds[cells.codes] for of_kinds in numbers(cells.kinds)))
    if isinstance(cells, Preparsed):
        cells = cells.values
    if isinstance(cells, np.ndarray):
        values = cells if cells.dtype.kind in "if" else np.full(len(cells), np.nan)
        return Parsed(values, ~np.isfinite(values))
    with contextlib.suppress(ValueError, OverflowError):
        return Parsed(np.array(cells, np.int64), np.zeros(len(cells), bool))
    try:
        values = np.array(cells, np.float64)
    except ValueError:
        values = np.array([number_or_nan(cell) for cell in cells])
    bad = ~np.isfinite(values)
    if bad.any():
        with contextlib.suppress(ValueError, OverflowError):
            whole = ["0" if wrong else cell for cell, wrong in zip(cells, bad, strict=True)]
            values = np.array(whole, np.int64)
    return Parsed(values, bad)


def number_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def labels(cells: Column) -> tuple[Repeated, Bool[np.ndarray, " rows"]]:
    """The labels, and which of them are missing."""
    if isinstance(cells, np.ndarray):
        cells = ["" if cell != cell else str(cell) for cell in cells.tolist()]
    if not isinstance(cells, Repeated):
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        cells = Repeated(list(codes), np.fromiter(map(codes.__getitem__, cells), np.int32))
    tidy = list(map(_label, cells.kinds))
    return Repeated(tidy, cells.codes), np.array([not label for label in tidy], bool)[cells.codes]


def _label(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell[1:] if _ESCAPED_FORMULA.match(cell) else cell)
    return cell[:-2] if re.fullmatch(r"-?\d+\.0", cell) else cell


def coded(
    values: Repeated, where: str, listed: list[str] | None
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Labels are numbered as the table lists them, or else sorted: by value if all are numbers."""
    distinct = set(listed or values.present)
    if len(distinct) > MOST_LABELS:
        raise InputError(
            f"{where} has {len(distinct):,} different labels, and the limit is {MOST_LABELS:,} "
            "types. Is it a column of ids? Choose another with type= (--type), or none."
        )
    names = listed or sorted(distinct)
    if not listed and not any(math.isnan(number_or_nan(name)) for name in names):
        names.sort(key=float)
    codes = {name: code for code, name in enumerate(names)}
    of_kinds = np.array([codes.get(kind, -1) for kind in values.kinds], np.int32)
    return of_kinds[values.codes], tuple(names)


def as_text_in_a_spreadsheet(label: str) -> str:
    """Led by an apostrophe if it would run as a formula. `labels` takes that off again."""
    formula = _ESCAPED_FORMULA.match(f"'{label}") and math.isnan(number_or_nan(label))
    return f"'{label}" if formula else label
