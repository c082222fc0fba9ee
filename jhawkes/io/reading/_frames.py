"""Tables whose columns have types: a DataFrame, and the base of a Parquet file."""

import abc
import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard

import numpy as np

from jhawkes.events._zones import zone_shown_by
from jhawkes.io._source import check_rows
from jhawkes.io.reading._names import Column
from jhawkes.io.reading._table import MOST_COLUMNS, SAMPLE_ROWS, Cells, Table, too_wide

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_SAMPLED_CELL = 200
_LISTS = (list, tuple, np.ndarray)


class Pandas(Protocol):
    """A DataFrame or a Series, told without importing pandas."""

    @property
    def iloc(self) -> object: ...


class Convertible(Protocol):
    """A table of another library, such as Arrow or Polars."""

    def to_pandas(self) -> "pd.DataFrame | pd.Series": ...


FrameLike: TypeAlias = Pandas | Convertible


def is_frame(source: object) -> TypeGuard[FrameLike]:
    return hasattr(source, "to_pandas") or hasattr(source, "iloc")


class Columns(Table):
    def __init__(self, name: str, headers: list[object], rows: int) -> None:
        check_rows(name, rows * bool(headers))
        if len(headers) > MOST_COLUMNS:
            raise too_wide(f"{name}: each row")
        numbered = headers == list(range(len(headers)))
        header = None if numbered else [str(header).strip() for header in headers]
        super().__init__(name, "row", header, len(headers))
        self.rows = rows

    @abc.abstractmethod
    def column(self, position: int) -> "pd.Series":
        """The whole column."""

    @abc.abstractmethod
    def head(self, position: int) -> "pd.Series":
        """The column's first rows."""

    def sample(self, position: int) -> Column:
        cells = plain(self.head(position))
        return [c[:_LONGEST_SAMPLED_CELL] for c in cells] if isinstance(cells, list) else cells

    def zone(self, position: int) -> str | None:
        head = self.head(position)
        return (zone_shown_by(head) or "UTC") if getattr(head.dtype, "tz", None) else None

    def is_nested(self, position: int) -> bool:
        head = self.head(position)
        return head.dtype == object and any(isinstance(c, _LISTS) for c in head)

    def lists(self, position: int) -> list[list[object]]:
        return [list(c) if isinstance(c, _LISTS) else [] for c in self.column(position)]

    def cells(
        self, positions: list[int], optional: Sequence[int] = (), labelled: Sequence[int] = ()
    ) -> Cells:
        columns = {at: plain(self.column(at)) for at in (*positions, *optional)}
        return Cells(np.arange(self.rows), columns, {})


class Frame(Columns):
    def __init__(self, frame: Any, name: str = "table") -> None:
        frame = frame if hasattr(frame, "iloc") else frame.to_pandas()
        frame = frame if hasattr(frame, "columns") else frame.to_frame()
        if frame.index.dtype.kind in "Mm" and frame.index.name is None:
            frame = frame.rename_axis("time")
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        super().__init__(name, list(frame.columns), len(frame))
        self._frame = frame

    def column(self, position: int) -> "pd.Series":
        return _dense(self._frame.iloc[:, position])

    def head(self, position: int) -> "pd.Series":
        return _dense(self._frame.iloc[:SAMPLE_ROWS, position])


def from_arrow(array: Any) -> "pd.Series":
    """A pandas Series that is backed by NumPy."""
    if str(array.type) == "time64[ns]":  # Python's times of day hold no nanoseconds
        array = array.cast("string")
    return array.to_pandas(integer_object_nulls=True)


def _dense(column: Any) -> "pd.Series":
    """Sparse and Arrow columns lack parts of the interface of the others."""
    import pandas as pd  # slow to import

    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow  # type: ignore[import-untyped]

        return from_arrow(pyarrow.array(column.array))
    return column


def plain(column: "pd.Series") -> Column:
    """As the reader takes it: numbers, dates, or a list of text."""
    kind = column.dtype.kind
    if kind == "M":
        return (column.dt.tz_convert(None) if column.dt.tz else column).to_numpy(
            "M8[ns]" if column.dt.unit == "ns" else "M8[us]"
        )
    if kind == "m":
        return np.datetime64(0, "s") + column.to_numpy()
    if kind == "i" and not column.hasnans:
        return column.to_numpy(np.int64)
    if kind == "f":
        values = column.to_numpy(np.float64, na_value=np.nan)
        size = getattr(column.dtype, "itemsize", 8)
        # The digits that it shows: widened as it is, 4.6 would fall short of min_mark=4.6.
        return values.astype(f"f{size}").astype(str).astype(np.float64) if size < 8 else values
    return [cell_text(cell) for cell in column.astype(object).where(column.notna(), None)]


def cell_text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()
