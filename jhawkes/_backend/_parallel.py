"""Spreading chunks of a batch over the cores."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jhawkes._backend._jax_settings import applied, thread_settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _quota(_CGROUP))


@functools.cache
def _quota(root: Path) -> int:
    """A container sees all of its host's cores, and is throttled to the time of so many."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((root / name).read_text() for name in names).split())
            if quota > 0:
                return -(-quota // period)
    return sys.maxsize


def chunk_width(members: int, widest: int) -> int:
    """A power of two, so that few widths are compiled, that leaves a chunk for every core."""
    share = -(-members // cores())
    return min(1 << (share - 1).bit_length(), 1 << (max(widest, 1).bit_length() - 1))


def chunks(members: np.ndarray, width: int) -> list[np.ndarray]:
    return [members[at : at + width] for at in range(0, len(members), width)]


def filled(chunk: np.ndarray, width: int) -> np.ndarray:
    """Repeat members of a short last chunk, so that it has the shape of the others."""
    return np.resize(chunk, width)


def as_caller(work: Callable[..., Result]) -> Callable[..., Result]:
    """`work` under the settings that can be local to the calling thread."""
    settings = thread_settings()

    def under_settings(*arguments: Any) -> Result:
        with applied(settings):
            return work(*arguments)

    return under_settings


@contextlib.contextmanager
def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], per_core: int = 1
) -> Iterator[Iterator[Result]]:
    """The results in order. XLA runs a scan on one core, and releases the GIL while it does."""
    if len(items) <= 1:
        yield map(work, items)
        return
    pool = ThreadPoolExecutor(per_core * cores())
    try:
        yield pool.map(as_caller(work), items)
    finally:
        pool.shutdown(cancel_futures=True)


def map_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with in_threads(work, items) as results:
        return list(results)


def map_members(
    work: Callable[[Any], Any], batch: Any, widest: int, done: Callable[[int], Any] | None = None
) -> Any:
    """Apply `work` to chunks of a pytree's leading axis on all cores, and join the results."""
    batch = jax.device_get(batch)
    members = np.arange(len(jax.tree.leaves(batch)[0]))
    width = chunk_width(len(members), widest)

    def on_chunk(chunk: np.ndarray) -> Any:
        results = work(jax.tree.map(lambda leaf: leaf[filled(chunk, width)], batch))
        results = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(chunk)], results)
        if done is not None:
            done(len(chunk))
        return results

    parts = map_threads(on_chunk, chunks(members, width))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
