"""The sheet of an xlsx workbook that holds the data."""

import functools
import io
import itertools
import warnings
from collections.abc import Collection, Iterator
from typing import Any

from jhawkes._util._errors import DataWarning, InputError, warn
from jhawkes.io._source import needed
from jhawkes.io.reading._frames import cell_text
from jhawkes.io.reading._records import Record, Records, no_table, shape_of
from jhawkes.io.reading._table import SAMPLE_ROWS


def _pages(name: str, data: bytes, formulas: bool = False) -> dict[str, Any]:
    openpyxl = needed("openpyxl", "excel", name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it leaves out
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    except MemoryError:
        raise
    except Exception as error:  # it raises whatever its zip and XML parsers do
        raise InputError(
            f"{name}: it is an archive, but not one file or a sound xlsx workbook."
        ) from error
    return {page.title: page for page in book.worksheets}


def workbook_table(name: str, data: bytes, wanted: Collection[str], sheet: str | None) -> Records:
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
            yield number, [cell_text(cell) for cell in row]
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{name}: the sheet {page.title!r} is damaged ({error}).") from error
