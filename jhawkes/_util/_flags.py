"""Lets a study see the flags that are raised inside it, even if its function drops them."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

from jax.extend.core import get_opaque_trace_state

KINDS = ("truncated", "unconverged")

_listener: contextvars.ContextVar[Any] = contextvars.ContextVar("listener", default=None)


@contextlib.contextmanager
def listening() -> Iterator[dict[str, list[Any]]]:
    heard: dict[str, list[Any]] = {kind: [] for kind in KINDS}
    token = _listener.set((get_opaque_trace_state(), heard))
    try:
        yield heard
    finally:
        _listener.reset(token)


def announce(kind: str, flags: Any) -> None:
    listener = _listener.get()
    # A value cannot leave an inner jit, vmap or loop except as one of its results.
    if listener is not None and listener[0] == get_opaque_trace_state():
        listener[1][kind].append(flags)
