"""From a path or a stream to its bytes, uncompressed, and from those to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from typing import Any

from jhawkes._errors import InputError
from jhawkes._files import DAMAGED_ARCHIVE
from jhawkes._table import printable

MOST_BYTES = 2 * 10**9

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PIECE = 2**24


def read_bytes(source: Any) -> tuple[str, bytes]:
    """The source's name, and all that it holds."""
    if isinstance(source, str) and source == "-":
        name, source = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        name = printable(os.fsdecode(source))
    elif hasattr(source, "read"):
        name = printable(str(getattr(source, "name", "file")))
    else:
        raise InputError(f"source: got {source!r:.60}. Give a path, an open file or a DataFrame.")
    try:
        if hasattr(source, "read"):
            data = _within_limit(name, source)
        else:
            check_size(name, os.path.getsize(source))
            with open(source, "rb") as file:
                data = _within_limit(name, file)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}).") from error
    except UnicodeError as error:
        raise InputError(f"{name}: it cannot be decoded as opened. Give its path.") from error
    try:
        return name, _unpacked(name, data)
    except InputError:
        raise
    except (*DAMAGED_ARCHIVE, lzma.LZMAError) as error:
        raise InputError(f"{name}: its compression is damaged or cut short ({error}).") from error


def check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name}: it holds over {MOST_BYTES / 1e9:g} GB, which is the limit. Keep only the "
            "columns that are needed, or pass the times to jh.Events."
        )


def _within_limit(name: str, stream: Any) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(_PIECE):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        check_size(name, size := size + len(piece))
    return b"".join(pieces)


def _unpacked(name: str, data: bytes) -> bytes:
    for magic, opener in _OPENERS.items():
        if re.match(magic, data):
            with opener(io.BytesIO(data)) as stream:
                data = _within_limit(name, stream)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, sum(entry.file_size for entry in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        # A workbook and an npz file are archives too, and are read whole.
        return archive.read(names[0]) if len(names) == 1 and not names[0].endswith(".npy") else data


def encoding_of(name: str, data: bytes, given: str | None) -> tuple[str, bool]:
    """The text's encoding, and whether that is a guess at a code page."""
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    head = data[:4096]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    stated = given or marked
    for encoding in [stated] if stated else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise InputError(
                f"encoding: {given!r} is not known. Give one such as cp1250."
            ) from None
        except UnicodeError:
            continue
        if "\0" in text:
            raise InputError(f"{name}: it is not text, or is damaged. Save it as CSV or xlsx.")
        return encoding, not stated and encoding != "utf-8"
    raise InputError(
        f"{name}: it is not valid {stated}. Name its encoding with encoding= (--encoding), or save "
        "it as UTF-8."
    )
