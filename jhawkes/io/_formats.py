"""Opening a table: a DataFrame, Parquet, a workbook or text, told apart by what it holds."""

import datetime
import functools
import importlib
import io
import itertools
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jhawkes._errors import DataWarning, InputError, warn
from jhawkes.io._records import Record, Records, no_table, shape_of
from jhawkes.io._table import SAMPLE_ROWS, Cells, Table, check_rows
from jhawkes.io._text import text_table


def is_frame(source: Any) -> bool:
    return hasattr(source, "to_pandas") or hasattr(source, "iloc")


def file_table(
    name: str, data: bytes, wanted: Collection[str], encoding: str | None, sheet: str | None
) -> Table:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: it is an old or encrypted workbook. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(name, data, wanted, sheet)
    if sheet is not None:
        raise InputError(f"sheet: {name} is not a workbook. Leave it out.")
    if data.startswith(b"PAR1"):
        return _parquet(name, data)
    return text_table(name, data, encoding, wanted)


class Frame(Table):
    def __init__(self, frame: Any, name: str = "table") -> None:
        frame = frame if hasattr(frame, "iloc") else frame.to_pandas()
        frame = frame if hasattr(frame, "columns") else frame.to_frame()
        if frame.index.dtype.kind in "Mm" and frame.index.name is None:
            frame = frame.rename_axis("time")
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        check_rows(name, len(frame) * bool(frame.shape[1]))
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        header = None if numbered else [str(header).strip() for header in frame.columns]
        super().__init__(name, "row", header, frame.shape[1])
        self._frame = frame

    def sample(self, position: int) -> Any:
        return _plain(self._frame.iloc[:SAMPLE_ROWS, position])

    def has_offsets(self, position: int) -> bool:
        zone = getattr(self._frame.dtypes.iloc[position], "tz", None)
        return super().has_offsets(position) if zone is None else str(zone) != "UTC"

    def cells(self, positions: list[int], optional: Sequence[int] = ()) -> Cells:
        columns = {at: _plain(self._frame.iloc[:, at]) for at in (*positions, *optional)}
        return Cells(np.arange(len(self._frame)), columns, {})


def _plain(column: Any) -> Any:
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
        # The digits that it shows: widened as it is, 4.6 would fall short of min_mark=4.6.
        narrow = column.dtype.itemsize == 4
        return values.astype(np.float32).astype(str).astype(np.float64) if narrow else values
    return [_text(cell) for cell in column.astype(object).where(column.notna(), None)]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()


def _needed(module: str, extra: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{name}: reading it needs {module}. Install jhawkes[{extra}].") from None


def _parquet(name: str, data: bytes) -> Frame:
    arrow, parquet = (_needed(module, "parquet", name) for module in ("pyarrow", "pyarrow.parquet"))
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        check_rows(name, file.metadata.num_rows)
        table = file.read()
        for at, field in enumerate(table.schema):
            if field.type == arrow.time64("ns"):  # Python's times of day hold no nanoseconds
                table = table.set_column(at, field.name, table[at].cast(arrow.string()))
                table = table.replace_schema_metadata()  # or pandas would cast it back
        return Frame(table.to_pandas(integer_object_nulls=True), name)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name}: it is a damaged Parquet file ({error}).") from error


def _pages(name: str, data: bytes, formulas: bool = False) -> dict[str, Any]:
    openpyxl = _needed("openpyxl", "excel", name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it leaves out
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    except Exception as error:  # it raises whatever its zip and XML parsers do
        raise InputError(
            f"{name}: it is an archive, but not one file or a sound xlsx workbook."
        ) from error
    return {page.title: page for page in book.worksheets}


def _workbook(name: str, data: bytes, wanted: Collection[str], sheet: str | None) -> Records:
    pages = _pages(name, data)
    if sheet is not None and sheet not in pages:
        raise InputError(f"sheet: {name} has no sheet {sheet!r}. It has {list(pages)}.")
    shapes = {
        title: shape
        for title, page in pages.items()
        if sheet in (None, title) and (shape := shape_of(_rows(name, page), wanted))
    }
    shapes = {title: shape for title, shape in shapes.items() if shape.named} or shapes
    if not shapes:
        raise no_table(name)
    if len(shapes) > 1:
        raise InputError(
            f"{name}: the sheets {list(shapes)} all hold data. Choose one with sheet= (--sheet)."
        )
    [(title, shape)] = shapes.items()
    _warn_of_formulas(name, pages[title], _pages(name, data, formulas=True)[title])
    table = Records(name, functools.partial(_rows, name, pages[title]), shape, "")
    table.notes += [f"Read the sheet {title!r}."] * (len(pages) > 1)
    return table


def _warn_of_formulas(name: str, values: Any, formulas: Any) -> None:
    """A program that writes formulas does not work them out, and their rows look blank."""
    rows = zip(_rows(name, values), _rows(name, formulas), strict=False)
    for (number, found), (_, written) in itertools.islice(rows, SAMPLE_ROWS):
        pairs = zip(found, written, strict=False)
        # A formula that holds "" may be meant to give nothing.
        if any(not value and text[:1] == "=" and '""' not in text for value, text in pairs):
            warn(
                f"{name}: row {number} has a formula without a value, which is read as empty. "
                "Open the workbook in a spreadsheet and save it again.",
                DataWarning,
            )
            return


def _rows(name: str, page: Any) -> Iterator[Record]:
    page.reset_dimensions()  # some programs state too few rows
    try:
        for number, row in enumerate(page.iter_rows(values_only=True), start=1):
            yield number, [_text(cell) for cell in row]
    except Exception as error:
        raise InputError(f"{name}: the sheet {page.title!r} is damaged ({error}).") from error
