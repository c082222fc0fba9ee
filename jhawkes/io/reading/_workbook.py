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
from jhawkes.io.reading._frames import cell_text
from jhawkes.io.reading._records import UNCALCULATED, Record, Records, no_table, shape_of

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
    rows = {}
    for title in pages if sheet is None else [sheet]:
        with _damage_named(name, title), book.archive.open(files[title]) as xml:
            lacking = set(_uncalculated(xml) if _may_have_formulas(xml) else ())
        rows[title] = functools.partial(_rows, name, pages[title], lacking)
    shapes = {title: shape for title in rows if (shape := shape_of(rows[title](), wanted))}
    shapes = {title: shape for title, shape in shapes.items() if shape.named} or shapes
    if not shapes:
        raise no_table(name)
    if len(shapes) > 1:
        raise InputError(
            f"{name}: the sheets {list(shapes)} all hold data. Choose one with sheet= (--sheet)."
        )
    [(title, shape)] = shapes.items()
    table = Records(name, rows[title], shape, "")
    table.notes += [f"Read the sheet {title!r}."] * (len(pages) > 1)
    return table


def _rows(name: str, page: Any, uncalculated: set[tuple[int, int]]) -> Iterator[Record]:
    page.reset_dimensions()  # some programs state too few rows
    with _damage_named(name, page.title):
        for number, row in enumerate(page.iter_rows(values_only=True), start=1):
            yield (
                number,
                [
                    UNCALCULATED if (number, at) in uncalculated else cell_text(cell)
                    for at, cell in enumerate(row, start=1)
                ],
            )


def _may_have_formulas(xml: IO[bytes]) -> bool:
    """Most sheets have none, and searching their bytes is far quicker than parsing them."""
    piece = b""
    while more := xml.read(2**20):
        if _FORMULA_TAG.search(piece := piece[-2:] + more):
            xml.seek(0)
            return True
    return False


def _uncalculated(xml: IO[bytes]) -> Iterator[tuple[int, int]]:
    """A program that writes formulas does not work them out, and their cells look blank.

    openpyxl gives a cell's formula or its value, never both, so this reads the sheet's own XML.
    """
    from openpyxl.utils import coordinate_to_tuple  # type: ignore[import-untyped]

    number = 0
    for _, element in ElementTree.iterparse(xml):
        if element.tag == _ROW:
            number = int(float(element.get("r", number + 1)))
            for at, cell in enumerate(element, start=1):
                if _is_uncalculated(cell):
                    yield coordinate_to_tuple(cell.get("r")) if cell.get("r") else (number, at)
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
