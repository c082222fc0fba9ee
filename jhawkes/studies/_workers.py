"""Running chunks on this machine's cores and devices, or on an executor's workers."""

import contextlib
import functools
import itertools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

import jax
import numpy as np

from jhawkes._errors import InputError
from jhawkes._parallel import as_caller, cores
from jhawkes.studies._program import Program

Span = tuple[int, int]  # a chunk's first number and its size
Leaves = list[np.ndarray]

_QUEUED_ON_A_CLUSTER = 2048
_IMPORTED_IN = os.getpid()


def run_chunks(
    program: Program, spans: Iterable[Span], width: int, executor: Any
) -> Iterator[tuple[int, Leaves]]:
    """Each chunk's first number and its leaves, as they finish."""
    chosen = jax.default_device.value
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)

    def here(first: int, size: int) -> Leaves:
        return program.run(first, size, width, devices[first // width % len(devices)])

    with contextlib.ExitStack() as stack:
        work: Callable[..., Leaves] = as_caller(here)
        queued = _QUEUED_ON_A_CLUSTER
        if executor is None:
            threads = max(cores(), len(devices))
            executor, queued = stack.enter_context(futures.ThreadPoolExecutor(threads)), 2 * threads
        elif hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, futures.ThreadPoolExecutor):
            work = functools.partial(_elsewhere, _packed(program, width))
        yield from _as_finished(executor, work, iter(spans), queued)


def _as_finished(
    executor: Any, work: Callable[..., Leaves], spans: Iterator[Span], queued: int
) -> Iterator[tuple[int, Leaves]]:
    pending: dict[futures.Future[Leaves], int] = {}
    try:
        while True:
            for span in itertools.islice(spans, queued - len(pending)):
                pending[executor.submit(work, *span)] = span[0]
            if not pending:
                return
            done = futures.wait(pending, return_when=futures.FIRST_COMPLETED).done
            # Those that worked come first, so that they are saved before another one raises.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def _packed(program: Program, width: int) -> bytes:
    import cloudpickle  # unlike pickle, it takes lambdas and closures

    key = np.asarray(jax.random.key_data(program.key)), str(jax.random.key_impl(program.key))
    try:
        return cloudpickle.dumps((program.function, key, width, jax.enable_x64.value))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"replicate: it cannot be sent to the executor's workers ({error}). Let it refer only "
            "to models, arrays and functions."
        ) from error


@functools.lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Callable[[int, int], Leaves]:
    """Kept, so that a worker compiles a study once."""
    replicate, (key_data, kind), width, x64 = pickle.loads(packed)
    with jax.enable_x64(x64):
        program = Program(replicate, jax.random.wrap_key_data(key_data, impl=kind))
        return as_caller(functools.partial(program.run, width=width))


def _elsewhere(packed: bytes, first: int, size: int) -> Leaves:
    if os.getpid() == _IMPORTED_IN:
        return _unpacked(packed)(first, size)
    # JAX hangs in a forked process, which is what ProcessPoolExecutor makes by default on Linux.
    child = _fresh_interpreter()
    pickle.dump((packed, first, size), child.stdin)
    child.stdin.flush()
    outcome = pickle.load(child.stdout)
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
    """Run chunks for a forked worker, until that one ends."""
    requests, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the study prints must not get among the answers
    while requests.peek(1):
        try:
            outcome: Any = _elsewhere(*pickle.load(requests))
        except Exception as error:
            outcome = error
        pickle.dump(outcome, answers)
        answers.flush()
