"""JAX hangs in a forked process, so such a worker hands its calls to an interpreter of its own."""

import contextlib
import functools
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

_IMPORTED_IN = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # among the flags of a Linux process
_one_call_at_a_time = threading.Lock()


def is_forked() -> bool:
    """Whether this process was forked, before or after it imported jhawkes."""
    if os.getpid() != _IMPORTED_IN:
        return True
    started_by = multiprocessing.get_start_method(allow_none=True)
    if multiprocessing.parent_process() is not None and started_by in ("fork", "forkserver"):
        return True
    with contextlib.suppress(OSError):
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        return bool(int(flags) & _FORKED_WITHOUT_EXEC)
    return False


def in_fresh_interpreter(function: Callable[..., Result], *arguments: Any) -> Result:
    with _one_call_at_a_time:
        child = _fresh_interpreter()
        try:
            pickle.dump((function, arguments), child.stdin)
            child.stdin.flush()
            outcome = pickle.load(child.stdout)
        except (EOFError, BrokenPipeError) as error:
            _fresh_interpreter.cache_clear()
            raise RuntimeError(f"A worker's interpreter ended with code {child.wait()}.") from error
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@functools.cache
def _fresh_interpreter() -> Any:
    return subprocess.Popen(
        [sys.executable, "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


def serve() -> None:
    """Make the calls of a forked worker, until that one ends."""
    requests, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the study prints must not get among the answers
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        try:
            outcome = function(*arguments)
        except Exception as error:
            outcome = error
        pickle.dump(outcome, answers)
        answers.flush()
