"""Writing a file whole or not at all, and telling whether one can be read back."""

import contextlib
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jhawkes._errors import InputError

# What `numpy.load` may raise on an npz file that was cut short or altered.
DAMAGED_ARCHIVE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` once the block has finished."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.{target.name}"
    try:
        yield temporary
        with open(temporary, "rb+") as file:  # or a power cut could leave an empty file in place
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error}).") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_writable(path: Path, source: str | None) -> None:
    """Refuse before the work is done, rather than after."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written. Name a file in a folder that exists.")
    if source and path.exists() and Path(source).exists() and path.samefile(source):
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
