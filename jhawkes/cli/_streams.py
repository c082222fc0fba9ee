"""Standard output and error, which may be full or closed."""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

from jhawkes._util._errors import InputError

_READER_LEFT = 1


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
    output: Any = _CheckedOutput(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            yield
        finally:
            output.flush()


class _CheckedOutput:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # or typer might write past the check
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if text == "":  # typer probes a stream so, and ignores what that raises
            return 0
        if self._stream is None:
            raise InputError("standard output: it is closed. Send it to a file or a pipe.")
        with self._errors_named():
            return int(self._stream.write(text))

    def flush(self) -> None:
        if self._stream is not None:
            with self._errors_named():
                self._stream.flush()

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            _abandon(self._stream)
            self._stream = None
            if isinstance(error, BrokenPipeError):  # `head` has all that it wants
                sys.exit(_READER_LEFT)
            raise InputError(
                f"standard output: cannot be written ({error.strerror or error}). Send it "
                "elsewhere."
            ) from error


def _abandon(stream: Any) -> None:
    """Python would try again to flush an open stream as it exits, and complain."""
    with contextlib.suppress(OSError):
        stream.close()
