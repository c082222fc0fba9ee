"""Cells as numbers or as the labels of types. What cannot be read is marked, and never guessed."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from jhawkes._util._errors import InputError
from jhawkes.io.reading._names import Column
from jhawkes.io.reading._table import Table

_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?")
MOST_LABELS = 2000
_ESCAPED_FORMULA = re.compile(r"'+(\s*[-+=@]|[\t\r])")


class Parsed(NamedTuple):
    values: Shaped[np.ndarray, " rows"]
    bad: Bool[np.ndarray, " rows"]


class Labels(NamedTuple):
    names: list[str]  # without repeats
    codes: Int[np.ndarray, " rows"]

    def of(self, rows: np.ndarray | slice) -> "Labels":
        return Labels(self.names, self.codes[rows])

    def where(self, test: Callable[[str], object]) -> Bool[np.ndarray, " rows"]:
        return np.array([bool(test(name)) for name in self.names], bool)[self.codes]

    @property
    def present(self) -> list[str]:
        return sorted(self.names[code] for code in np.flatnonzero(np.bincount(self.codes)))


def numbers_in(cells: Column, table: Table) -> Parsed:
    return numbers(with_decimal_points(cells, table))


def with_decimal_points(cells: Column, table: Table) -> Column:
    """The cells as Python writes numbers."""
    if isinstance(cells, np.ndarray):
        return cells
    commas = table.decimal == "," or (table.decimal is None and table.has_decimal_commas)
    joined = "\n".join(cells)
    if not re.search(r"[^\d\n.eE+-]|\.\d{3}\.", joined) and not (commas and "." in joined):
        return cells
    point = table.decimal or _decimal_mark(cells, table)
    group = "," if point == "." else "."

    def rewritten(cell: str) -> str:
        cell = re.sub(r'^\'|^="(.*)"$', r"\1", unicodedata.normalize("NFKC", cell))
        cell = cell.replace("−", "-")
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
    raise _unclear_mark(table, unclear)


def check_points(table: Table, position: int) -> None:
    """Where semicolons separate the fields, a point often separates thousands."""
    if table.delimiter == ";" and table.decimal is None and not table.has_decimal_commas:
        pointed = [c for row in table.first_rows() for c in row if re.fullmatch(r"-?\d+\.\d+", c)]
        own = [cell for cell in map(str, table.sample(position)) if "." in cell]
        are_groups = all(map(_GROUPED["."].fullmatch, pointed + own))
        if len(own) > 2 and are_groups and all(cell.count(".") == 1 for cell in own):
            raise _unclear_mark(table, own[0])


def _unclear_mark(table: Table, cell: str) -> InputError:
    return InputError(
        f"{table.name}: {cell!r} may have a decimal mark, or one between thousands. Give the "
        "decimal one with decimal=',' or '.' (--decimal)."
    )


def numbers(cells: Column) -> Parsed:
    """Whole numbers stay integers, so that long ones keep their digits."""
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


def labels(cells: Column) -> Labels:
    """One that is missing is empty. So is a float too long for its digits to be known."""
    import pandas as pd  # slow to import

    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        cells = np.where(np.abs(cells) < 2**53, cells, np.nan)
    codes, kinds = pd.factorize(cells if isinstance(cells, np.ndarray) else np.array(cells, object))
    tidy = [_label(str(kind)) for kind in kinds.tolist()] + [""] * bool((codes < 0).any())
    merged, names = pd.factorize(np.array(tidy, object))
    return Labels(list(names), merged[codes])


def _label(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell[1:] if _ESCAPED_FORMULA.match(cell) else cell)
    return cell[:-2] if re.fullmatch(r"-?\d+\.0", cell) else cell


def coded(
    values: Labels, where: str, listed: list[str] | None, notes: list[str]
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Labels are numbered as the table lists them, or else sorted: by value if all are numbers."""
    present, usual = listed or values.present, dict[str, str]()
    if len(present) > MOST_LABELS:
        raise InputError(
            f"{where} has {len(present):,} different labels, and the limit is {MOST_LABELS:,} "
            "types. Is it a column of ids? Choose another with type= (--type), or none."
        )
    # Buy and buy are one word. Short codes, such as mb and mB, may differ in nothing but case.
    keys = [
        n if listed or len(n) < 3 else unicodedata.normalize("NFKC", n).casefold()
        for n in values.names
    ]
    for code in np.argsort(-np.bincount(values.codes), kind="stable"):
        usual.setdefault(keys[code], values.names[code])
    names = listed or sorted(set(present) & set(usual.values()))
    if len(names) < len(present):
        notes.append(
            f"Labels that differ only in case, as {min({*present} - {*names})!r}, are one."
        )
    if not listed and not any(math.isnan(number_or_nan(name)) for name in names):
        names.sort(key=float)
    codes = {name: code for code, name in enumerate(names)}
    of_names = np.array([codes.get(usual.get(key, ""), -1) for key in keys], np.int32)
    return of_names[values.codes], tuple(names)


def as_text_in_a_spreadsheet(label: str) -> str:
    """Led by an apostrophe if it would run as a formula. `labels` takes that off again."""
    formula = _ESCAPED_FORMULA.match(f"'{label}") and math.isnan(number_or_nan(label))
    return f"'{label}" if formula else label
