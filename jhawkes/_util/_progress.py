"""Signs of life that appear only if the work turns out to be slow, and someone is watching."""

import contextlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 2.0  # seconds
_UNBROKEN = 0.3  # seconds; waits that lie closer together feel like one
_REFRESH = 0.2  # seconds


@contextlib.contextmanager
def progress_bar(
    title: str, total: int, show: bool | None = None
) -> Iterator[Callable[[int], Any]]:
    """Give a function to call with each amount done. `show=None` decides by the terminal."""
    watched = _on_a_terminal() or "ipykernel" in sys.modules
    with _LINE.hidden():
        if not (watched if show is None else show):
            yield lambda done: None
            return
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=show is None, redirect_stdout=False)
        task = bar.add_task(title, total=total)
        timer = threading.Timer(0 if show else _PATIENCE, bar.start)
        timer.start()
        try:
            yield lambda done: bar.advance(task, done)
        finally:
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                bar.stop()


def waiting(activity: str, joins_the_last: bool = False) -> contextlib.AbstractContextManager[None]:
    """Name the activity on a terminal, after those that it is a part of.

    With `joins_the_last`, a series of short waits counts as one long one.
    """
    if not _on_a_terminal() or multiprocessing.parent_process() is not None:
        return contextlib.nullcontext()
    return _LINE.showing(activity, joins_the_last)


def _on_a_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # if there is none, or it is closed
        return False


class _StatusLine:
    """One line, which all threads share and which is wiped at the end."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._activities: list[str] = []
        self._bars: list[None] = []
        self._began = self._ended = -_UNBROKEN
        self._done = threading.Event()
        self._thread = threading.Thread()

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        """While there is a bar, or the user has asked for none."""
        self._bars.append(None)
        try:
            yield
        finally:
            self._bars.pop()

    @contextlib.contextmanager
    def showing(self, activity: str, joins_the_last: bool) -> Iterator[None]:
        with self._lock:
            if not self._activities:
                if not (joins_the_last and time.monotonic() - self._ended < _UNBROKEN):
                    self._began = time.monotonic()
                self._done = threading.Event()
                self._thread = threading.Thread(target=self._show, args=[self._done], daemon=True)
                self._thread.start()
            self._activities.append(activity)
        try:
            yield
        finally:
            with self._lock:
                self._activities.remove(activity)
                if not self._activities:
                    self._done.set()
                    self._thread.join()
                    self._ended = time.monotonic()

    def _show(self, done: threading.Event) -> None:
        if done.wait(max(self._began + _PATIENCE - time.monotonic(), _REFRESH)) or self._bars:
            return
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            while not done.is_set():
                doing = ", ".join(dict.fromkeys(self._activities[:]))
                seconds = time.monotonic() - self._began
                live.update(f"jhawkes: {doing} ({seconds:.0f} s)", refresh=True)
                done.wait(_REFRESH)


_LINE = _StatusLine()
