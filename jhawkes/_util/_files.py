"""Writing a file whole or not at all, and telling whether one can be read back."""

import contextlib
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jhawkes._util._errors import InputError

# What `numpy.load` may raise on an npz file that was cut short or altered.
DAMAGED_ARCHIVE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)
_OPEN_DESCRIPTOR = re.compile(r"/(dev|proc/self)/fd/\d+")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path whose content goes to `path` once the block has finished.

    A link is followed, and a file keeps its mode and owner. A pipe or a device is written to.
    """
    named = Path(path)
    try:
        old = _status(named)
        streamed = old is not None and _is_a_stream(named, old)
        target = Path(os.path.realpath(named))
        with tempfile.TemporaryDirectory(
            prefix=".", dir=None if streamed else target.parent, ignore_cleanup_errors=True
        ) as folder:
            # It has the name that was asked for, since archives record theirs.
            yield (temporary := Path(folder) / named.name)
            if old is not None and streamed:
                with open(temporary, "rb") as file, _stream(named, old) as stream:
                    shutil.copyfileobj(file, stream)
            else:
                _put_in_place(temporary, target, old)
    except OSError as error:
        raise InputError(f"{named}: cannot be written ({error.strerror or error}).") from error


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _put_in_place(temporary: Path, target: Path, old: os.stat_result | None) -> None:
    with open(temporary, "rb+") as file:  # or a power cut could leave an empty file in place
        os.fsync(file.fileno())
    if old is not None:
        # Only root may give a file away, and some file systems have no owners or modes.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):
                os.chown(temporary, owner, group)
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(old.st_mode))
    temporary.replace(target)


def _is_a_stream(path: Path, status: os.stat_result) -> bool:
    """Whether someone holds it open, or it is no file, so that a new file cannot stand in."""
    held = _OPEN_DESCRIPTOR.fullmatch(str(path)) or _standard_stream(status)
    return bool(held) or not stat.S_ISREG(status.st_mode)


def _standard_stream(status: os.stat_result) -> Any:
    for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
        with contextlib.suppress(OSError, ValueError):
            if os.path.samestat(status, os.fstat(stream.fileno())):
                return stream
    return None


def _stream(path: Path, status: os.stat_result) -> BinaryIO:
    """What was printed there before stays, and comes first."""
    if standard := _standard_stream(status):
        standard.flush()
        return open(standard.fileno(), "wb", closefd=False)
    return open(path, "ab")


def check_writable(path: Path, source: str | None) -> None:
    """Refuse before the work is done, rather than after."""
    try:
        nowhere = _status(path) is None and not Path(os.path.realpath(path)).parent.is_dir()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error
    if nowhere or path.is_dir():
        raise InputError(f"{path}: cannot be written. Name a file in a folder that exists.")
    if source and path.is_file() and os.path.exists(source) and path.samefile(source):
        raise InputError(f"{path}: it is the input, which would be lost. Name another file.")


def check_format(record: Any, name: str, newest: int, path: Path | str) -> dict[str, Any]:
    version = record.get("version") if isinstance(record, dict) else None
    if type(version) is not int or version < 1 or record.get("format") != name:
        raise InputError(
            f'{path}: it is damaged, or not of this kind. It should hold "format": "{name}" and a '
            '"version".'
        )
    if version > newest:
        raise InputError(
            f"{path}: it is in version {version} of its format, and this release reads up to "
            f"{newest}. Upgrade jhawkes."
        )
    return record
