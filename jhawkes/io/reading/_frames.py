"""Tables whose columns have types: a DataFrame, and the base of a Parquet file."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from jhawkes.io._source import check_rows
from jhawkes.io.reading._series import dense, plain
from jhawkes.io.reading._table import MOST_COLUMNS, SAMPLE_ROWS, Cells, Table, too_wide

_LONGEST_SAMPLED_CELL = 200


def is_frame(source: Any) -> bool:
    return hasattr(source, "to_pandas") or hasattr(source, "iloc")


class Columns(Table):
    def __init__(self, name: str, headers: list[Any], rows: int) -> None:
        check_rows(name, rows * bool(headers))
        if len(headers) > MOST_COLUMNS:
            raise too_wide(f"{name}: each row")
        numbered = headers == list(range(len(headers)))
        header = None if numbered else [str(header).strip() for header in headers]
        super().__init__(name, "row", header, len(headers))
        self.rows = rows

    @abc.abstractmethod
    def column(self, position: int) -> Any:
        """As a pandas Series."""

    @abc.abstractmethod
    def head(self, position: int) -> Any:
        """The column's first rows, as a pandas Series."""

    def sample(self, position: int) -> Any:
        cells = plain(self.head(position))
        return [c[:_LONGEST_SAMPLED_CELL] for c in cells] if isinstance(cells, list) else cells

    def has_offsets(self, position: int) -> bool:
        zone = getattr(self.head(position).dtype, "tz", None)
        return super().has_offsets(position) if zone is None else str(zone) != "UTC"

    def cells(self, positions: list[int], optional: Sequence[int] = ()) -> Cells:
        columns = {at: plain(self.column(at)) for at in (*positions, *optional)}
        return Cells(np.arange(self.rows), columns, {})


class Frame(Columns):
    def __init__(self, frame: Any) -> None:
        frame = frame if hasattr(frame, "iloc") else frame.to_pandas()
        frame = frame if hasattr(frame, "columns") else frame.to_frame()
        if frame.index.dtype.kind in "Mm" and frame.index.name is None:
            frame = frame.rename_axis("time")
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        super().__init__("table", list(frame.columns), len(frame))
        self._frame = frame

    def column(self, position: int) -> Any:
        return dense(self._frame.iloc[:, position])

    def head(self, position: int) -> Any:
        return dense(self._frame.iloc[:SAMPLE_ROWS, position])
