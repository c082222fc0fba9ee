"""Compiled code as bytes, and back."""

import contextlib
import os
import pickle
import re
import tempfile
import threading
from collections.abc import Iterator

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jhawkes._backend._linalg import link_lapack
from jhawkes._backend._shapes import devices

_CUSTOM_CALL = re.compile(r'custom_call @"?([\w.$]+)')
_IN_JAXLIB = re.compile(
    r"(lapack_|cusolver_|mhlo\.|chlo\.).*|cpu_(lgamma|digamma)_ffi|cu_lu_pivots_to_permutation"
)
# On some processors XLA takes its own tuning options for features that the host lacks, and logs
# that at every load. The store's names already cover the real features.
_FALSE_ALARM = re.compile(rb"^.*Target machine feature\s+\+prefer-no-(gather|scatter).*\n", re.M)

_loading = threading.Lock()


def as_bytes(compiled: Compiled, text: str) -> bytes | None:
    """None if another process could not run it. `text` is the program that was compiled."""
    calls = set(_CUSTOM_CALL.findall(text))
    # What came from JAX's own cache is written without its code, and fails only once it runs.
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    # Any other call, such as one back into Python, holds an address in this process.
    if not all(map(_IN_JAXLIB.fullmatch, calls)):
        return None
    try:
        serialized = serialize_executable.serialize(compiled)
    except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        return None
    return pickle.dumps((serialized, any(call.startswith("lapack_") for call in calls)))


def from_bytes(content: bytes) -> Compiled:
    (code, given, results), uses_lapack = pickle.loads(content)
    if uses_lapack:
        link_lapack()
    with _loading, _without_false_alarms():
        return serialize_executable.deserialize_and_load(code, given, results, devices()[0].client)


@contextlib.contextmanager
def _without_false_alarms() -> Iterator[None]:
    """XLA writes straight to the descriptor. All else that arrives meanwhile is passed on."""
    with contextlib.ExitStack() as stack:
        try:
            stderr = stack.enter_context(open(os.dup(2), "wb", buffering=0))
            caught = stack.enter_context(tempfile.TemporaryFile())
        except OSError:
            yield
            return
        try:
            os.dup2(caught.fileno(), 2)
            yield
        finally:
            os.dup2(stderr.fileno(), 2)
            caught.seek(0)
            with contextlib.suppress(OSError):
                stderr.write(_FALSE_ALARM.sub(b"", caught.read()))
