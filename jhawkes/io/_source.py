"""From a path or a stream to its bytes, uncompressed, and from those to text."""

import bz2
import contextlib
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import IO, Any, TypeAlias, TypeGuard

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import DAMAGED_ARCHIVE
from jhawkes._util._table import printable

MOST_BYTES = 2 * 10**9
MOST_ROWS = 50_000_000
PARQUET, ZIP = b"PAR1", b"PK\x03\x04"

File: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
Stream: TypeAlias = IO[bytes] | io.BufferedIOBase

_OPENERS: dict[bytes, Callable[[IO[bytes]], Stream]] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# Among more code pages, a table's few accents are most often taken for the wrong one.
_ENCODINGS = ("utf-8", "cp1252", *(f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be")))
_PIECE, _LONGEST_MAGIC = 2**24, 8
_LINES_THAT_ARE_NO_ROWS = 1000  # titles, the header and comments
# Arrow, zlib and XLA pass on a failure to allocate as one of their usual errors.
_OUT_OF_MEMORY = re.compile("bad_alloc|out of memory|allocat(e memory|ion fail)", re.IGNORECASE)


def name_of(source: object) -> str:
    if isinstance(source, str) and source == "-":
        return "standard input"
    if isinstance(source, str | os.PathLike):
        return printable(os.fsdecode(source))
    return printable(str(getattr(source, "name", "file"))) if hasattr(source, "read") else "table"


def needed(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{name}: this format needs {module}. Install jhawkes[{extra}].") from None


def is_lack_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(str(error)))


@contextlib.contextmanager
def within_memory(source: object) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_lack_of_memory(error):
            raise
        raise InputError(
            f"{name_of(source)}: there is not enough memory to read it. Free some, or split it."
        ) from error


def is_parquet_file(source: object) -> TypeGuard[str | os.PathLike[str]]:
    if not isinstance(source, str | os.PathLike) or source == "-" or not os.path.isfile(source):
        return False
    with contextlib.suppress(OSError), open(source, "rb") as file:
        return file.read(len(PARQUET)) == PARQUET
    return False


def read_bytes(source: File) -> tuple[str, bytes]:
    """The source's name, and all that it holds."""
    name = name_of(source)
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise InputError("standard input: it is closed. Name a file.")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    elif not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise InputError(f"source: got {source!r:.60}. Give a path, an open file or a DataFrame.")
    try:
        if hasattr(source, "read"):
            return name, _unpacked(name, _in_memory(name, source.read))
        check_size(name, os.path.getsize(source))
        with open(source, "rb") as file:
            again = file if file.seekable() else _in_memory(name, file.read)
            return name, _unpacked(name, again)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}).") from error
    except UnicodeError as error:
        raise InputError(f"{name}: it cannot be decoded as opened. Give its path.") from error


def check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name}: it holds over {MOST_BYTES / 1e9:g} GB, which is the limit. Keep only the "
            "columns that are needed, or pass the times to jh.Events."
        )


def check_rows(name: str, rows: int) -> None:
    if not rows:
        raise InputError(f"{name}: it holds no events.")
    if rows > MOST_ROWS:
        raise InputError(
            f"{name}: it has over {MOST_ROWS:,} rows, which is the limit. Split it, or pass the "
            "times to jh.Events."
        )


def _within_limits(name: str, stream: Stream) -> bytes:
    """It is measured before it is kept, so that refusing it takes no memory."""
    stream.seek(0)
    size = sum(map(len, _pieces(name, stream.read)))
    stream.seek(0)
    return stream.read(size)


def _pieces(name: str, read: Callable[[int], bytes | str]) -> Iterator[bytes]:
    size, feeds, returns, binary = 0, 0, 0, False
    while piece := read(_PIECE):
        piece = piece.encode() if isinstance(piece, str) else piece
        binary = binary if size else piece.startswith((PARQUET, ZIP))
        check_size(name, size := size + len(piece))
        if not binary:
            feeds += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
            returns += 0 if feeds else piece.count(b"\r")
            # Lines are counted far sooner than rows are parsed.
            check_rows(name, max((feeds or returns) - _LINES_THAT_ARE_NO_ROWS, 1))
        yield piece


def _in_memory(name: str, read: Callable[[int], bytes | str]) -> io.BytesIO:
    """A seekable copy of a stream. Unlike `bytes.join`, this never holds the data twice."""
    whole = io.BytesIO()
    whole.writelines(_pieces(name, read))
    return io.BytesIO(whole.getvalue())  # made from bytes, it is read whole without a copy


def _unpacked(name: str, file: IO[bytes]) -> bytes:
    """What a seekable file holds, uncompressed."""
    head = file.read(_LONGEST_MAGIC)
    file.seek(0)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
    if not (opener or head.startswith(ZIP)):
        return _within_limits(name, file)
    try:
        if opener is None:
            return _unzipped(name, file)
        with opener(file) as stream:
            data = _within_limits(name, stream)
        return _unzipped(name, io.BytesIO(data)) if data.startswith(ZIP) else data
    except InputError:
        raise
    except (*DAMAGED_ARCHIVE, lzma.LZMAError) as error:
        if is_lack_of_memory(error):
            raise MemoryError from error
        raise InputError(f"{name}: its compression is damaged or cut short ({error}).") from error


def _unzipped(name: str, file: IO[bytes]) -> bytes:
    with zipfile.ZipFile(file) as archive:
        check_size(name, sum(entry.file_size for entry in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1 or names[0].endswith(".npy"):
            return _within_limits(name, file)  # a workbook or an npz file, which is read whole
        with archive.open(names[0]) as stream:
            return _within_limits(name, stream)


def as_text(name: str, data: bytes, encoding: str | None) -> str:
    """With every line ended by a line feed."""
    import chardet  # slow to import

    options: Any = {"include_encodings": _ENCODINGS, "max_bytes": len(data) + 1}
    if not (encoding := encoding or chardet.detect(data, **options)["encoding"]):
        raise InputError(
            f"{name}: it is not text, or has many control characters. Save it as CSV or xlsx, or "
            "if it is text name its encoding with encoding= (--encoding)."
        )
    try:
        return io.TextIOWrapper(io.BytesIO(data), encoding).read().replace("\ufeff", "")
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not known. Give one such as cp1250.") from None
    except UnicodeError:
        raise InputError(
            f"{name}: it is not valid {encoding.lower()}. Name its encoding with encoding= "
            "(--encoding), or save it as UTF-8."
        ) from None
