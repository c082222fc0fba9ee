"""A column of pandas or Arrow as the reader takes it: numbers, dates, or a list of text."""

import datetime
from typing import Any

import numpy as np


def from_arrow(array: Any) -> Any:
    """A pandas Series that is backed by NumPy."""
    if str(array.type) == "time64[ns]":  # Python's times of day hold no nanoseconds
        array = array.cast("string")
    return array.to_pandas(integer_object_nulls=True)


def dense(column: Any) -> Any:
    """Sparse and Arrow columns lack parts of the interface of the others."""
    import pandas as pd  # slow to import

    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow  # type: ignore[import-untyped]

        return from_arrow(pyarrow.array(column.array))
    return column


def plain(column: Any) -> Any:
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
        values, size = column.to_numpy(np.float64, na_value=np.nan), column.dtype.itemsize
        # The digits that it shows: widened as it is, 4.6 would fall short of min_mark=4.6.
        return values.astype(f"f{size}").astype(str).astype(np.float64) if size < 8 else values
    return [cell_text(cell) for cell in column.astype(object).where(column.notna(), None)]


def cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()
