"""A progress bar that appears only if the work turns out to be slow, and someone is watching."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 2.0  # seconds


@contextlib.contextmanager
def progress_bar(
    title: str, total: int, show: bool | None = None
) -> Iterator[Callable[[int], Any]]:
    """Give a function to call with each amount done. `show=None` decides by the terminal."""
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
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
