"""The sheet of an xlsx workbook that holds the data."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Collection, Iterator
from typing import IO, Any
from xml.etree import ElementTree

from jhawkes._util._errors import InputError
from jhawkes.io._source import needed
from jhawkes.io.reading._doubts import UNCALCULATED, warn_of_rows
from jhawkes.io.reading._frames import cell_text
from jhawkes.io.reading._records import Record, Records, no_table, shape_of

_XML = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_ROW, _FORMULA, _VALUE, _INLINE_TEXT = (_XML + tag for tag in ("row", "f", "v", "is"))
_FORMULA_TAG = re.compile(rb"f(?<=[<:\0]f)[\s/>\0]")  # with a prefix too, or in UTF-16


def workbook_table(name: str, data: bytes, wanted: Collection[str], sheet: str | None) -> Records:
    needed("openpyxl", "excel", name)
    reader = needed("openpyxl.reader.excel", "excel", name).ExcelReader
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it leaves out
            book = reader(io.BytesIO(data), read_only=True, data_only=True)
            book.read()
            files = {entry.name: link.target for entry, link in book.parser.find_sheets()}
    except MemoryError:
        raise
    except Exception as error:  # it raises whatever its zip and XML parsers do
        raise InputError(
            f"{name}: it is an archive, but not one file or a sound xlsx workbook."
        ) from error
    pages = {page.title: page for page in book.wb.worksheets}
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
    table = Records(name, functools.partial(_rows, name, pages[title]), shape, "")
    table.notes += [f"Read the sheet {title!r}."] * (len(pages) > 1)
    # If no header singled this sheet out, the data may be on another that only looks empty.
    for searched in [title] if sheet or shape.named else pages:
        with _damage_named(name, searched), book.archive.open(files[searched]) as xml:
            rows = list(_uncalculated_rows(xml)) if _may_have_formulas(xml) else []
        elsewhere = f"of the sheet {searched!r} " * (searched != title)
        warn_of_rows(table, {elsewhere + UNCALCULATED: rows})
    return table


def _rows(name: str, page: Any) -> Iterator[Record]:
    page.reset_dimensions()  # some programs state too few rows
    with _damage_named(name, page.title):
        for number, row in enumerate(page.iter_rows(values_only=True), start=1):
            yield number, [cell_text(cell) for cell in row]


def _may_have_formulas(xml: IO[bytes]) -> bool:
    """Most sheets have none, and searching their bytes is far quicker than parsing them."""
    piece = b""
    while more := xml.read(2**20):
        if _FORMULA_TAG.search(piece := piece[-2:] + more):
            xml.seek(0)
            return True
    return False


def _uncalculated_rows(xml: IO[bytes]) -> Iterator[int]:
    """A program that writes formulas does not work them out, and their rows look blank.

    openpyxl gives a cell's formula or its value, never both, so this reads the sheet's own XML.
    """
    number = 0
    for _, element in ElementTree.iterparse(xml):
        if element.tag == _ROW:
            number = int(float(element.get("r", number + 1)))
            if any(map(_is_uncalculated, element)):
                yield number
            element.clear()


def _is_uncalculated(cell: ElementTree.Element) -> bool:
    if cell.find(_FORMULA) is None or cell.find(_INLINE_TEXT) is not None:
        return False
    value = cell.findtext(_VALUE)
    return value is None or (value == "" and cell.get("t") != "str")  # empty text is a result


@contextlib.contextmanager
def _damage_named(name: str, title: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{name}: the sheet {title!r} is damaged ({error}).") from error
