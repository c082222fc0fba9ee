"""Spreading chunks of a batch over the cores, or each chunk over the devices."""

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
from jhawkes._backend._shapes import devices, on_cpu, shaped
from jhawkes._util._tracing import is_traced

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


def _uses_threads() -> bool:
    """XLA runs a scan on one core. Devices share one chunk at a time, and wait for each other."""
    return on_cpu() and len(devices()) == 1


def chunk_width(members: int, widest: int) -> int:
    """For each device a power of two, so that few widths are compiled, that leaves none idle."""
    share = -(-members // (cores() if _uses_threads() else len(devices())))
    return len(devices()) * min(1 << (share - 1).bit_length(), 1 << max(widest, 1).bit_length() - 1)


def sharded(chunk: Any) -> Any:
    """With its first axis split between the devices."""
    if len(devices()) == 1:
        return chunk
    mesh = jax.sharding.Mesh(np.array(devices()), ("members",))
    return jax.device_put(chunk, jax.NamedSharding(mesh, jax.P("members")))


def uncommitted(tree: Any) -> Any:
    """What a user has placed on one device could not meet a chunk that lies on all."""

    def freed(leaf: Any) -> Any:
        if is_traced(leaf) or not getattr(leaf, "committed", False):
            return leaf
        if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return jax.random.wrap_key_data(
                freed(jax.random.key_data(leaf)), impl=jax.random.key_impl(leaf)
            )
        return jax.device_put(np.asarray(leaf))

    return tree if len(devices()) == 1 else jax.tree.map(freed, tree)


def chunks(members: np.ndarray, width: int) -> list[np.ndarray]:
    return [members[at : at + width] for at in range(0, len(members), width)]


def filled(chunk: np.ndarray, width: int) -> np.ndarray:
    """Repeat members of a short last chunk, so that it has the shape of the others."""
    return np.resize(chunk, width)


def as_caller(work: Callable[..., Result]) -> Callable[..., Result]:
    """`work` under the settings that can be local to the calling thread."""
    settings, shapes = thread_settings(), shaped.value

    def under_settings(*arguments: Any) -> Result:
        with applied(settings), shaped(shapes):
            return work(*arguments)

    return under_settings


@contextlib.contextmanager
def _in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Iterator[Result]]:
    """The results in order. XLA releases the GIL while it runs."""
    if min(len(items), threads) <= 1:
        yield map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map(as_caller(work), items)
    finally:
        pool.shutdown(cancel_futures=True)


def over_chunks(
    work: Callable[[Item], Result], items: Sequence[Item], per_core: int = 1
) -> contextlib.AbstractContextManager[Iterator[Result]]:
    """For work that is `sharded`."""
    return _in_threads(work, items, per_core * cores() if _uses_threads() else 1)


def map_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with _in_threads(work, items, cores()) as results:
        return list(results)


def map_members(
    work: Callable[[Any], Any], batch: Any, widest: int, done: Callable[[int], Any] | None = None
) -> Any:
    """Apply `work` to chunks of a pytree's leading axis, in parallel, and join the results."""
    batch = jax.device_get(batch)
    members = np.arange(len(jax.tree.leaves(batch)[0]))
    width = chunk_width(len(members), widest)

    def on_chunk(chunk: np.ndarray) -> Any:
        results = work(sharded(jax.tree.map(lambda leaf: leaf[filled(chunk, width)], batch)))
        results = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(chunk)], results)
        if done is not None:
            done(len(chunk))
        return results

    with over_chunks(on_chunk, chunks(members, width)) as parts:
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
