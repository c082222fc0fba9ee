"""What the commands print, on streams that may be full or closed, and how they end."""

import contextlib
import dataclasses
import io
import json
import sys
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from jhawkes._util._errors import InputError

BAD_INPUT = 2
NO_CONVERGENCE = 3
_READER_LEFT = 1


@dataclasses.dataclass
class Run:
    """The command that is running."""

    command: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)


RUN = Run()


def print_json(record: dict[str, object]) -> None:
    print(json.dumps(_jsonable(record), indent=2, allow_nan=False))


def _jsonable(value: object) -> object:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _jsonable(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def tell(message: str) -> None:
    """Write to standard error. If that fails, nowhere is left to say so."""
    if sys.stderr is None or sys.stderr.closed:  # `print` would take standard output instead
        return
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    """Make a failure to print an error of the command, even if it shows only at the end."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    output = _CheckedOutput(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            yield
        finally:
            output.flush()


class _CheckedOutput:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        if name == "buffer":  # or typer might write past the check
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if text == "":  # typer probes a stream so, and ignores what that raises
            return 0
        if self._stream is None:
            raise InputError("standard output: it is closed. Send it to a file or a pipe.")
        with self._errors_named(self._stream):
            return int(self._stream.write(text))

    def flush(self) -> None:
        if self._stream is not None:
            with self._errors_named(self._stream):
                self._stream.flush()

    @contextlib.contextmanager
    def _errors_named(self, stream: TextIO) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            _abandon(stream)
            self._stream = None
            if isinstance(error, BrokenPipeError):  # `head` has all that it wants
                sys.exit(_READER_LEFT)
            raise InputError(
                f"standard output: cannot be written ({error.strerror or error}). Send it "
                "elsewhere."
            ) from error


def _abandon(stream: TextIO) -> None:
    """Python would try again to flush an open stream as it exits, and complain."""
    with contextlib.suppress(OSError):
        stream.close()
