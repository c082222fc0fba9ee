"""Cells as the labels of types, and labels as cells."""

import math
import re
import unicodedata
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.io.reading._numbers import (
    Parsed,
    number_or_nan,
)

MOST_LABELS = 1000
_ESCAPED_FORMULA = re.compile(r"'+[-+=@\t\r]")


def labels(cells: Any) -> Parsed:
    """An array of text objects, which takes no more memory for one long label."""
    if isinstance(cells, np.ndarray):
        cells = ["" if cell != cell else str(cell) for cell in cells.tolist()]
    tidy = {cell: _label(cell) for cell in set(cells)}
    values = np.array([tidy[cell] for cell in cells], object)
    return Parsed(values, values == "")


def _label(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell[1:] if _ESCAPED_FORMULA.match(cell) else cell)
    return cell[:-2] if re.fullmatch(r"-?\d+\.0", cell) else cell


def coded(
    values: np.ndarray, where: str, listed: list[str] | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Labels are numbered as the table lists them, or else sorted: by value if all are numbers."""
    distinct = set(listed or values)
    if len(distinct) > MOST_LABELS:
        raise InputError(
            f"{where} has {len(distinct):,} different labels, and the limit is {MOST_LABELS:,} "
            "types. Is it a column of ids? Choose another with type= (--type), or none."
        )
    names = listed or sorted(distinct)
    if not listed and not any(math.isnan(number_or_nan(name)) for name in names):
        names.sort(key=float)
    codes = {name: code for code, name in enumerate(names)}
    return np.array([codes[value] for value in values], np.int32), tuple(names)


def as_text_in_a_spreadsheet(label: str) -> str:
    """Led by an apostrophe if it would run as a formula. `labels` takes that off again."""
    formula = _ESCAPED_FORMULA.match(f"'{label}") and math.isnan(number_or_nan(label))
    return f"'{label}" if formula else label
