"""Long, clean delimited text, which pandas parses many times faster than the careful path.

It must give what the careful path would. So the least irregularity sends the whole file there.
"""

import codecs
import functools
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jhawkes._backend._parallel import cores, map_threads
from jhawkes.io.reading._names import ISO_DATE, Column

FEWEST_ROWS = 30_000  # fewer are read sooner than pandas is imported

_PIECE = 2**19  # bytes, which stay in the processor's cache
_FEED, _RETURN, _QUOTE = b'\n\r"'
_NOT_CLEAN = (b"#", b"%", b"\x1a")  # those that may start a comment, and DOS's end of file
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")


class Preparsed(Sequence[str]):
    """Cells that are all plain numbers, or all ISO dates. Their text is read only on demand."""

    def __init__(self, values: np.ndarray, head: list[str], parts: list["_Rows"], at: int) -> None:
        self.values, self._head, self._parts, self._at = values, head, parts, at

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __getitem__(self, index: Any) -> Any:
        early = isinstance(index, slice) and 0 <= (index.stop or -1) <= len(self._head)
        return (self._head if early and index.start is None else self._texts)[index]

    @property
    def longest(self) -> int:
        return max(map_threads(lambda part: part.lengths(self._at)[1], self._parts))

    @functools.cached_property
    def _texts(self) -> list[str]:
        frames = (part.parsed({self._at: "object"}) for part in self._parts)
        return [cell for frame in frames for cell in _stripped(frame[self._at])]


class Repeated(Sequence[str]):
    """Cells of a few kinds, each of which need be looked at only once."""

    def __init__(self, kinds: list[str], codes: np.ndarray) -> None:
        self.kinds, self.codes = kinds, codes

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str]:
        return iter(np.array(self.kinds, object)[self.codes])

    def __getitem__(self, index: Any) -> Any:
        codes = self.codes[index]
        return Repeated(self.kinds, codes) if codes.ndim else self.kinds[codes]

    @property
    def present(self) -> set[str]:
        seen = np.zeros(len(self.kinds), bool)
        seen[self.codes] = True
        return set(itertools.compress(self.kinds, seen))


class Text(NamedTuple):
    data: bytes
    encoding: str
    delimiter: str  # any that the data lack, for one bare column
    first_line: int  # of the rows, from 1
    width: int


def clean_columns(
    text: Text, samples: Mapping[int, list[str]], repeated: Collection[int]
) -> dict[int, Column] | None:
    """The columns that have a sample, or None unless each line is one whole row that fills them."""
    if len(text.data) < 2 * FEWEST_ROWS or (start := _start_of_rows(text)) is None:
        return None
    parts = _in_parts(text, start)
    counts = map_threads(lambda part: part.count, parts)
    if not all(counts) or sum(counts) < FEWEST_ROWS:
        return None
    import pandas as pd  # slow to import

    kinds = {at: _kind(samples[at], at in repeated) for at in samples}
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        try:
            found = map_threads(lambda part: part.columns(kinds), parts)
        except ValueError:
            return None
    columns: dict[int, Column] = {}
    for at, kind in kinds.items():
        own = [of_part[at] for of_part in found]
        if at in repeated:
            firsts = itertools.accumulate((len(cells.kinds) for cells in own), initial=0)
            codes = [cells.codes + np.int32(n) for cells, n in zip(own, firsts, strict=False)]
            columns[at] = Repeated([k for cells in own for k in cells.kinds], np.concatenate(codes))
        elif kind == "object":
            columns[at] = list(itertools.chain.from_iterable(own))
        else:
            columns[at] = Preparsed(np.concatenate(own), samples[at], parts, at)
    return columns


def _in_parts(text: Text, start: int) -> list["_Rows"]:
    """One for each core. Empty lines at the end are left out."""
    data, last = text.data, len(text.data)
    while last > start and data[last - 1] in (_FEED, _RETURN):
        last -= 1
    middles = np.linspace(start, last, min(cores(), 1 + (last - start) // _PIECE) + 1)[1:-1]
    edges = sorted({start, last, *(data.find(b"\n", int(at), last) + 1 or last for at in middles)})
    return [_Rows(text, *ends) for ends in itertools.pairwise(edges)]


def _kind(sample: list[str], repeated: bool) -> str:
    if repeated:
        # If it can, pandas makes numbers or truth values of categories, and so 01 would be 1.
        return "str" if all(map(_NUMBER.fullmatch, sample)) else "category"
    if all(map(_NUMBER.fullmatch, sample)):
        return "numbers"
    return "dates" if _pandas_is_exact() and all(map(ISO_DATE.fullmatch, sample)) else "object"


def _pandas_is_exact() -> bool:
    """Older ones may miss a float's last digit, or give a date the offset of the one before."""
    import pandas as pd  # slow to import

    return tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


def _start_of_rows(text: Text) -> int | None:
    data, start = text.data, 0
    # In other encodings a byte such as that of a comma may be part of another character.
    if not codecs.lookup(text.encoding).name.startswith(("utf-8", "ascii", "cp125", "iso8859")):
        return None
    for _ in range(text.first_line - 1):
        if not (start := data.find(b"\n", start) + 1):
            return None
    if data.count(b"\r", 0, start) != data.count(b"\r\n", 0, start):
        return None
    start = start or len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8)
    marked = data.find(codecs.BOM_UTF8[:1], start) >= 0 and data.find(codecs.BOM_UTF8, start) >= 0
    return None if marked or any(data.find(mark, start) >= 0 for mark in _NOT_CLEAN) else start


class _Rows:
    def __init__(self, text: Text, start: int, stop: int) -> None:
        self._text, self._start, self._stop = text, start, stop

    @functools.cached_property
    def count(self) -> int:
        """Of the lines, or 0 if one has not the table's number of fields."""
        total = 0
        for piece in self._pieces():
            if not (lines := self._whole_lines(piece)):
                return 0
            total += lines
        return total

    def lengths(self, position: int) -> tuple[int, int]:
        """Of a column's shortest and longest cell."""
        extremes, width = [], self._text.width
        for piece in self._pieces():
            codes, ends = np.frombuffer(piece, np.uint8), self._ends_of_fields(piece)
            heads, ends = np.append(0, ends[:-1] + 1)[position::width], ends[position::width]
            lengths = ends - heads
            if b"\r" in piece or b'"' in piece:
                lengths -= (codes[ends - 1] == _RETURN) + 2 * (codes[heads] == _QUOTE)
            extremes += [int(lengths.min()), int(lengths.max())]
        return min(extremes), max(extremes)

    def columns(self, kinds: Mapping[int, str]) -> dict[int, Any]:
        """Raises ValueError unless every cell is of its column's kind."""
        frame, columns = self.parsed(kinds), {}
        for at, kind in kinds.items():
            column = frame[at]
            cells: Any
            if kind == "object":
                is_clean = all(cells := _stripped(column))
            elif kind in ("category", "str"):
                if kind == "category" and column.cat.categories.inferred_type == "string":
                    codes, distinct = column.cat.codes, column.cat.categories
                else:
                    column = column if kind == "str" else self.parsed({at: "str"})[at]
                    codes, distinct = column.factorize()
                cells = Repeated(_stripped(distinct), np.asarray(codes))
                is_clean = all(cells.kinds)
            elif is_clean := column.dtype.kind in ("M" if kind == "dates" else "if"):
                zoned = kind == "dates" and column.dt.tz
                cells = (column.dt.tz_convert(None) if zoned else column).to_numpy()
                # Pandas would complete a date that is cut short, and read "today".
                is_whole = kind == "numbers" or self.lengths(at)[0] >= len("2024-01-31")
                is_clean = is_whole and bool(np.isfinite(cells).all())
            if not (is_clean and len(frame) == self.count):
                raise ValueError(kind)
            columns[at] = cells
        return columns

    def parsed(self, kinds: Mapping[int, str]) -> Any:
        import pandas as pd  # slow to import

        options: dict[str, Any] = {} if _pandas_is_exact() else {"float_precision": "round_trip"}
        if dates := [at for at, kind in kinds.items() if kind == "dates"]:
            options |= {"parse_dates": dates, "date_format": "ISO8601"}
        text, file = self._text, io.BytesIO(self._text.data)
        file.seek(self._start)
        return pd.read_csv(
            file,
            sep=text.delimiter,
            header=None,
            names=list(range(text.width)),
            usecols=list(kinds),
            dtype={at: kind for at, kind in kinds.items() if kind in ("category", "str", "object")},
            nrows=self.count,
            na_filter=False,
            skip_blank_lines=False,
            encoding=text.encoding.removesuffix("-sig"),
            **options,
        )

    def _pieces(self) -> Iterator[bytes]:
        """Whole lines, each with its ending."""
        data, start, last = self._text.data, self._start, self._stop
        while start < last:
            end = data.find(b"\n", start + _PIECE, last) + 1 or last
            yield data[start:end] + b"\n" * (data[end - 1] != _FEED)
            start = end

    def _whole_lines(self, piece: bytes) -> int:
        codes, width = np.frombuffer(piece, np.uint8), self._text.width
        feeds, delimiter = codes == _FEED, ord(self._text.delimiter)
        lines = int(np.count_nonzero(feeds))
        if b"\r" in piece and ((codes[:-1] == _RETURN) & ~feeds[1:]).any():
            return 0
        if width == 1:
            return 0 if delimiter in piece or b'"' in piece else lines
        if b'"' in piece:
            quotes = np.flatnonzero(codes == _QUOTE)
            outside = np.append(codes[quotes[::2] - 1], codes[quotes[1::2] + 1])
            in_place = np.isin(outside, [delimiter, _FEED, _RETURN, _QUOTE]).all()
            if len(quotes) % 2 or not in_place or b'" ' in piece:
                return 0
        ends = self._ends_of_fields(piece)
        return lines if len(ends) == lines * width and feeds[ends[width - 1 :: width]].all() else 0

    def _ends_of_fields(self, piece: bytes) -> np.ndarray:
        codes = np.frombuffer(piece, np.uint8)
        ends = np.flatnonzero((codes == _FEED) | (codes == ord(self._text.delimiter)))
        if b'"' in piece:
            return ends[np.searchsorted(np.flatnonzero(codes == _QUOTE), ends) % 2 == 0]
        return ends


def _stripped(column: Any) -> list[str]:
    return list(map(str.strip, column.tolist()))
