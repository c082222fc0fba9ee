"""A table's columns, as times, numbers or labels. Anything unreadable is named with its row."""

import os
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jhawkes._errors import InputError, counted

_TIME_NAMES = ("time", "times", "t", "timestamp", "datetime", "date", "utc")
_MARK_NAMES = ("mark", "mag", "magnitude")


class Columns:
    """A CSV file with a header, or without one if its first row holds numbers; or a DataFrame."""

    def __init__(self, source: Any) -> None:
        if isinstance(source, pd.DataFrame):
            self.name, self.row_word, self.frame = "table", "row", source.reset_index(drop=True)
        elif isinstance(source, str | os.PathLike):
            self.name, self.row_word = os.fspath(source), "line"
            self.frame = _read_csv(self.name)
        else:
            raise InputError(f"source: got {source!r:.60}. Give a CSV file's path or a DataFrame.")
        self.headers = [str(header).strip() for header in self.frame.columns]
        if self.frame.empty:
            raise InputError(f"{self.name}: it holds no events.")

    def find(self, role: str, wanted: str | int | None) -> int:
        """The position of the column called `wanted`, or else of the one with a usual name."""
        folded = [header.casefold() for header in self.headers]
        if wanted is None:
            usual = _TIME_NAMES if role == "time" else _MARK_NAMES
            found = [at for at, header in enumerate(folded) if header in usual]
            found = [0] if role == "time" and len(folded) == 1 else found
        else:
            name = str(wanted).strip()
            found = [at for at, header in enumerate(self.headers) if header == name]
            found = found or [at for at, header in enumerate(folded) if header == name.casefold()]
            if not found and name.isdecimal() and int(name) < len(folded):
                found = [int(name)]
        if len(found) != 1:
            what = f"holds the {role}s" if wanted is None else f"is called {wanted!r}"
            raise InputError(
                f"{self.name}: {'more than one' if found else 'no'} column {what}. The columns are "
                f"{self.headers}. Choose one with {role}= (--{role}), by name or position from 0."
            )
        return found[0]

    def numbers(self, position: int) -> np.ndarray:
        column = self.frame.iloc[:, position]
        if pd.api.types.is_timedelta64_dtype(column):
            raise InputError(
                f"{self.name}: {self.headers[position]!r} holds durations. Give numbers."
            )
        values = pd.to_numeric(column, errors="coerce")
        self._refuse(position, ~np.isfinite(values.to_numpy(float, na_value=np.nan)), "a number")
        if pd.api.types.is_integer_dtype(values):
            return values.to_numpy(np.int64)
        # `to_numeric` can be off in the last digits, which matters for epoch-sized times.
        return column.to_numpy().astype(np.float64)

    def times(self, position: int) -> np.ndarray:
        """Numbers, or ISO dates in UTC, going by the first row."""
        column = self.frame.iloc[:, position]
        dated = pd.api.types.is_datetime64_any_dtype(column)
        if not dated and pd.to_numeric(column.iloc[:100], errors="coerce").notna().any():
            return self.numbers(position)
        dates = pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce")
        self._refuse(
            position, dates.isna().to_numpy(), "a number or an ISO date (2024-01-31T12:00)"
        )
        return dates.dt.tz_localize(None).to_numpy()

    def labels(self, position: int) -> np.ndarray:
        column = self.frame.iloc[:, position]
        text = column.astype(str).str.strip().str.normalize("NFC")
        self._refuse(position, (column.isna() | (text == "")).to_numpy(), "a label")
        return text.to_numpy(object)

    def _refuse(self, position: int, bad: np.ndarray, expected: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"{self.name}: {self.row_word} {self.frame.index[row]} has "
                f"{self.frame.iloc[row, position]!r:.60} in column {self.headers[position]!r}, "
                f"which is not {expected}. Correct or remove it ({counted(bad.sum(), 'such row')})."
            )


def _read_csv(path: str) -> pd.DataFrame:
    """Every cell as text, indexed by its line."""
    try:
        # Opened here, so that pandas does not fetch a path that looks like an address.
        with open(path, encoding="utf-8-sig", newline="") as file, warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            cells = pd.read_csv(
                file, header=None, dtype=str, keep_default_na=False, skip_blank_lines=False
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: it is not UTF-8 text. Save it as CSV in UTF-8.") from error
    except (ValueError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"{path}: it is not a table of comma-separated values, with the header on line 1 "
            f"({str(error).strip()})."
        ) from error
    cells = cells.set_axis(cells.index + 1).fillna("").apply(lambda column: column.str.strip())
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty or _holds_data(cells.iloc[0]):
        return cells
    return cells.iloc[1:].set_axis(list(cells.iloc[0]), axis=1)


def _holds_data(row: pd.Series) -> bool:
    """Whether a first row is an event rather than a header."""
    return bool(row.str.match(r"[-+]?(\.?\d[\d.e+-]*|nan|inf)$|\d{4}-\d\d-\d\d", case=False).any())
