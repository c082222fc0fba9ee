"""What reads without an error, and yet may not be what was meant."""

import unicodedata

import numpy as np

from jhawkes._errors import DataWarning, InputError, warn
from jhawkes.io._names import unit_named
from jhawkes.io._table import Table

_FEWEST_FOR_A_STRAY = 20


def check_unit(table: Table, position: int, unit: str | None) -> None:
    if (stated := unit_named(table.headers[position])) and unit not in (None, stated):
        raise InputError(
            f"unit: {table.title(position)} is in {stated}, and plain numbers are not converted. "
            f"Give unit={stated!r}, or none."
        )


def warn_of_a_stray(table: Table, times: np.ndarray, lines: np.ndarray) -> None:
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if len(gaps) >= _FEWEST_FOR_A_STRAY and gaps.max() > 0.9 * gaps.sum():
        at = int(gaps.argmax())
        line = lines[order[at if 2 * at < len(gaps) else at + 1]]
        warn(
            f"{table.name}: the time in {table.row_word} {line} lies far from most others, so over "
            "90% of the window is empty. Correct it, or set start and end.",
            DataWarning,
        )


def warn_of_labels(where: str, names: tuple[str, ...], guessed_encoding: str | None) -> None:
    if len({unicodedata.normalize("NFKC", name).casefold() for name in names}) < len(names):
        warn(
            f"{where} has labels that differ only in case. Each is a type of its own.", DataWarning
        )
    if guessed_encoding and (accented := [name for name in names if not name.isascii()]):
        warn(
            f"{where} is not UTF-8, and is read as {guessed_encoding}. If {accented[0]!r:.40} "
            "looks wrong, name its code page with encoding= (--encoding).",
            DataWarning,
        )
