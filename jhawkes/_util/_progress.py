"""Signs of life that appear only if the work turns out to be slow, and someone is watching."""

import contextlib
import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 2.0  # seconds
_UNBROKEN = 0.3  # seconds; waits that lie closer together feel like one

_activities: list[str] = []  # of all threads
_bars: list[None] = []  # while there is one, or the user has asked for none, there is no line
_one_line = threading.Lock()
_wait = {"began": -math.inf, "ended": -math.inf}


@contextlib.contextmanager
def progress_bar(
    title: str, total: int, show: bool | None = None
) -> Iterator[Callable[[int], Any]]:
    """Give a function to call with each amount done. `show=None` decides by the terminal."""
    watched = _on_a_terminal() or "ipykernel" in sys.modules
    with _among(_bars, None):
        if not (watched if show is None else show):
            yield lambda done: None
            return
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=show is None, redirect_stdout=False)
        task = bar.add_task(title, total=total)
        with _after(0 if show else _PATIENCE, lambda: bar):
            yield lambda done: bar.advance(task, done)


@contextlib.contextmanager
def waiting(activity: str, joins_the_last: bool = False) -> Iterator[None]:
    """Name the activity on a terminal, after those that it is a part of.

    With `joins_the_last`, a series of short waits counts as one long one.
    """
    watched = _on_a_terminal() and multiprocessing.parent_process() is None
    with _among(_activities, activity), contextlib.ExitStack() as stack:
        if watched and _one_line.acquire(blocking=False):
            stack.callback(_one_line.release)
            stack.callback(lambda: _wait.update(ended=time.monotonic()))
            if (now := time.monotonic()) - _wait["ended"] >= _UNBROKEN * joins_the_last:
                _wait["began"] = now
            stack.enter_context(_after(max(_wait["began"] + _PATIENCE - now, _UNBROKEN), _line))
        yield


def _line() -> contextlib.AbstractContextManager[Any]:
    from rich.console import Console
    from rich.live import Live

    def text() -> str:
        doing = ", ".join(dict.fromkeys(_activities[:]))
        return f"jhawkes: {doing} ({time.monotonic() - _wait['began']:.0f} s)"

    line = Live(
        console=Console(stderr=True), get_renderable=text, transient=True, redirect_stdout=False
    )
    return contextlib.nullcontext() if _bars else line


@contextlib.contextmanager
def _after(delay: float, display: Callable[[], Any]) -> Iterator[None]:
    with contextlib.ExitStack() as shown:
        timer = threading.Timer(delay, lambda: shown.enter_context(display()))
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


@contextlib.contextmanager
def _among(entries: list[Any], entry: object) -> Iterator[None]:
    entries.append(entry)
    try:
        yield
    finally:
        entries.remove(entry)


def _on_a_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # if there is none, or it is closed
        return False
