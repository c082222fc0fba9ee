"""The folder in which compiled programs are kept between runs.

It only ever saves time: whatever goes wrong here, the program is compiled afresh.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

MOST_BYTES = 2 * 10**8

_SUFFIX = ".program"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder() -> Path | None:
    """None if the store is off, cannot be made, or could hold what another user put there."""
    if (named := os.environ.get("JHAWKES_CACHE")) == "":
        return None
    try:
        caches = os.environ.get("XDG_CACHE_HOME")
        root = Path(named) if named else Path(caches or Path.home() / ".cache") / "jhawkes"
        path = root.expanduser() / "programs"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_ours_alone(path, path.stat()) else None
    except (OSError, RuntimeError):  # the latter if there is no home
        return None


def read(folder: Path, name: str) -> bytes | None:
    path = folder / (name + _SUFFIX)
    try:
        with open(path, "rb") as file:
            if not _is_ours_alone(path, os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read(MOST_BYTES)
    except OSError:
        return None
    if checksum != _checksum(name, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # so that those unused for longest go first
    return content


def write(folder: Path, name: str, content: bytes) -> None:
    """A reader sees the whole file or none. After a power cut, the checksum tells."""
    if len(content) > MOST_BYTES // 4:
        return
    with contextlib.suppress(OSError):
        _make_room(folder, _CHECKSUM_BYTES + len(content))
        # One that a killed process leaves behind has the suffix too, and so is removed in its turn.
        descriptor, temporary = tempfile.mkstemp(_SUFFIX, ".", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(temporary, folder / (name + _SUFFIX))
        except BaseException:
            os.unlink(temporary)
            raise


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_ours_alone(path: Path, status: os.stat_result) -> bool:
    """Loading an entry runs its code. Windows tells no owner, but guards each user's own folder."""
    if not hasattr(os, "geteuid"):
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _make_room(folder: Path, size: int) -> None:
    entries = []
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError):  # if another process has just removed it
            if entry.name.endswith(_SUFFIX):
                entries.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    for _, own_size, path in sorted(entries, reverse=True):
        if (size := size + own_size) > MOST_BYTES:
            Path(path).unlink(missing_ok=True)
