"""What reads without an error, and yet may not be what was meant."""

import datetime
import re
import unicodedata

import numpy as np

from jhawkes._util._errors import DataWarning, InputError, counted, warn
from jhawkes.io.reading._names import HALF_OF_DAY, OFFSET, unit_named
from jhawkes.io.reading._table import Edge, Table

# What may be wrong with a row, for `warn_of_rows`.
COMMENTED = (
    "starts with # and is left out as a comment, though it looks like a row. If it is one, take "
    "the # off."
)
SHORT = (
    "has too few fields, and is read as lacking the last ones. If it lacks another, put in its "
    "separator."
)
SWALLOWED = (
    "opens a quotation that takes in the lines after it, though they look like rows. If they are, "
    "take the quotation marks off."
)
UNCALCULATED = (
    "has a formula without a value, which is read as empty. Open the workbook in a spreadsheet and "
    "save it again."
)

_FEWEST_FOR_A_STRAY = 20
_FEWEST_IN_A_TOTAL = 8
_FEWEST_PACKED = 30
WITH_A_ZONE = re.compile(
    rf".*(Z|UTC|GMT|:\d\d[\d.,]*( ?{HALF_OF_DAY})? ?(GMT|UTC)?({OFFSET}|[+-]\d\d?))( \d{{4}})?",
    re.IGNORECASE,
)


def check_unit(table: Table, position: int, unit: str | None) -> None:
    if (stated := unit_named(table.headers[position])) and unit not in (None, stated):
        raise InputError(
            f"unit: {table.title(position)} is in {stated}, and plain numbers are not converted. "
            f"Give unit={stated!r}, or none."
        )


def warn_of_rows(table: Table, lines_by_doubt: dict[str, list[int]]) -> None:
    for doubt, lines in lines_by_doubt.items():
        if lines:
            others = f", like {len(lines) - 1:,} more," * (len(lines) > 1)
            warn(f"{table.name}: {table.row_word} {lines[0]}{others} {doubt}", DataWarning)


def warn_of_a_stray(table: Table, times: np.ndarray, lines: np.ndarray) -> None:
    gaps = np.diff(times if (times[1:] >= times[:-1]).all() else np.sort(times))
    if len(gaps) >= _FEWEST_FOR_A_STRAY and gaps.max() > 0.9 * gaps.sum():
        at, order = int(gaps.argmax()), np.argsort(times, kind="stable")
        line = lines[order[at if 2 * at < len(gaps) else at + 1]]
        warn(
            f"{table.name}: the time in {table.row_word} {line} lies far from most others, so over "
            "90% of the window is empty. Correct it, or set start and end.",
            DataWarning,
        )


def warn_of_a_total(table: Table, times: np.ndarray, lines: np.ndarray) -> None:
    if len(times) <= _FEWEST_IN_A_TOTAL or times[-1] <= times[:-1].max():
        return
    if np.isclose(times[-1], times[:-1].sum(dtype=float), rtol=1e-5, atol=0):
        warn(
            f"{table.name}: the time in {table.row_word} {lines[-1]} is the sum of all others, and "
            "is read as an event. If that row is a total, remove it.",
            DataWarning,
        )


def warn_of_thousands(table: Table, position: int, values: np.ndarray) -> None:
    """Where semicolons separate the fields, a point often separates thousands."""
    if table.delimiter != ";" or values.dtype.kind != "f" or (np.abs(values) >= 1000).any():
        return
    pointed = [cell for cell in map(str, table.sample(position)) if "." in cell]
    if len(pointed) > 2 and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed):
        warn(
            f"{table.name}: in {table.title(position)}, the point of {pointed[0]!r} is read as a "
            "decimal one, though it may separate thousands. Give the decimal mark with "
            "decimal='.' or ',' (--decimal).",
            DataWarning,
        )


def warn_of_packed_digits(where: str, values: np.ndarray) -> None:
    """In numbers such as 93059 and 93100, the seconds and minutes never reach 60."""

    def fit_a_clock(packed: np.ndarray) -> bool:
        return bool(((packed >= 0) & (packed % 100 < 60) & (packed % 10_000 < 6000)).all())

    some, least, most = values[:: 1 + len(values) // 1000], values.min(), values.max()
    for per_second in (1, 10**3, 10**6, 10**9):
        if most // per_second - least // per_second <= 100 or not fit_a_clock(some // per_second):
            continue
        if not fit_a_clock(packed := np.unique(values // per_second)):
            continue
        if len(np.unique(packed % 100)) >= _FEWEST_PACKED and len(np.unique(packed // 100)) > 2:
            warn(
                f"{where} is read as a count, yet its digits look like hours, minutes and seconds. "
                "Say which with time_format= (--time-format), such as '%H%M%S' or 'number'.",
                DataWarning,
            )
            return


def warn_of_a_century(where: str, latest: int) -> None:
    if latest > datetime.date.today().year:
        warn(
            f"{where} has years of two digits, which are read as 1969 to 2068, and so it reaches "
            f"{latest}. If that is {latest - 100}, write the years in full.",
            DataWarning,
        )


def warn_of_no_year(where: str) -> None:
    warn(
        f"{where} has no year, so all dates are put in 1900. If they cross a new year or the end "
        "of a leap February, add the year, and %Y to time_format.",
        DataWarning,
    )


def warn_of_edges_in_utc(table: Table, position: int, **edges: object) -> None:
    dates = {name: str(edge) for name, edge in edges.items() if edge is not None}
    bare = [name for name, text in dates.items() if not WITH_A_ZONE.fullmatch(text)]
    if bare and table.has_offsets(position):
        warn(
            f"{' and '.join(bare)}: read as UTC, though the times in {table.name} have offsets. "
            "Write the offset that you mean, as in 2024-01-31T09:30-05:00.",
            DataWarning,
        )


def warn_of_an_empty_window(table: Table, times: np.ndarray, start: Edge, end: Edge) -> None:
    if not ((start <= times) & (times <= end)).any():
        warn(
            f"{table.name}: no event lies in the window from {start} to {end}. Its times run from "
            f"{times.min()} to {times.max()}.",
            DataWarning,
        )


def warn_of_scored_history(table: Table, rows: np.ndarray) -> None:
    if rows.any():
        warn(
            f"{table.name}: the window scores {counted(rows.sum(), 'event')} that the column "
            "'scored' marks as history. Give a later start= (--start), or drop that column.",
            DataWarning,
        )


def warn_of_missing_marks(table: Table, position: int, line: int) -> None:
    warn(
        f"{table.name}: no marks are read, since {table.row_word} {line} has no number in "
        f"{table.title(position)}. If they are needed, name it with mark= (--mark).",
        DataWarning,
    )


def warn_of_labels(where: str, names: tuple[str, ...], guessed_encoding: str | None) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(name)
    if alike := next((group for group in spellings.values() if len(group) > 1), None):
        warn(
            f"{where} has labels that differ only in case, such as {alike[0]!r:.40} and "
            f"{alike[1]!r:.40}. Each is a type of its own. To merge them, spell them alike.",
            DataWarning,
        )
    if guessed_encoding and (accented := [name for name in names if not name.isascii()]):
        warn(
            f"{where} is not UTF-8, and is read as {guessed_encoding}. If {accented[0]!r:.40} "
            "looks wrong, name its code page with encoding= (--encoding).",
            DataWarning,
        )
