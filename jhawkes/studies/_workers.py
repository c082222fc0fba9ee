"""Running chunks on this machine's cores and devices, or on an executor's workers."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from jhawkes._backend import _shapes
from jhawkes._backend._parallel import as_caller, cores
from jhawkes.studies._program import Leaves, Program
from jhawkes.studies._remote import RemoteStudy

Span = tuple[int, int]  # a chunk's first number and its size
Result = TypeVar("Result")

_QUEUED_ON_A_CLUSTER = 2048


def run_chunks(
    program: Program, spans: Iterable[Span], width: int, executor: Any
) -> Iterator[tuple[int, Leaves]]:
    """Each chunk's first number and its leaves, as they finish."""
    devices = _shapes.devices()

    def here(first: int, size: int) -> Leaves:
        return program.run(first, size, width, devices[first // width % len(devices)])

    with contextlib.ExitStack() as stack:
        queued = _QUEUED_ON_A_CLUSTER
        if executor is None:
            threads = max(cores() * _shapes.on_cpu(), len(devices))
            executor, queued = stack.enter_context(futures.ThreadPoolExecutor(threads)), 2 * threads
        elif hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if isinstance(executor, futures.ThreadPoolExecutor):
            yield from _as_finished(executor, as_caller(here), iter(spans), queued)
            return
        remote = RemoteStudy(program, width)
        answers = _as_finished(executor, remote.work, iter(spans), queued)
        for first, answer in stack.enter_context(contextlib.closing(answers)):
            yield first, remote.accepted(answer)


def _as_finished(
    executor: Any, work: Callable[..., Result], spans: Iterator[Span], queued: int
) -> Generator[tuple[int, Result]]:
    pending: dict[futures.Future[Result], int] = {}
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
