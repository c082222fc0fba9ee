"""Running a sampler for many paths: traced at a fixed capacity, or on the host with growth."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._capacity import aligned_empty, padded_size
from jhawkes._errors import InputError
from jhawkes._parallel import chunk_width, chunks, filled, map_threads
from jhawkes.models._process import Process
from jhawkes.simulation import _size
from jhawkes.simulation._blocks import Budget
from jhawkes.simulation._noise import Noise
from jhawkes.simulation._request import FAULTS, Draw, Fault, Request

Sampler = Callable[[Noise, Process, Request, Budget], Draw]

_WIDEST_CHUNK = 256
_ROWS_IN_A_CHUNK = 2**22
_GROWTH = 4


def request_axes(request: Request) -> Request | None:
    """The axis of each field that runs over paths, where each path has its own history."""
    if np.ndim(request.start) == 0:
        return None
    return Request(start=0, end=0, wanted=None, began=0, past=0)  # type: ignore[arg-type]


@functools.partial(jax.jit, static_argnums=(0, 5))
def draw_paths(
    sampler: Sampler, key: Array, model: Process, request: Request, paths: Array, capacity: int
) -> Draw:
    """The paths with the given numbers."""
    axes = request_axes(request)
    budget = Budget(capacity, len(paths))

    def draw(path: Array) -> Draw:
        own = request
        if axes is not None:
            own = jax.tree.map(lambda leaf: leaf[path] if leaf.ndim else leaf, request)
        return sampler(Noise.of_path(key, path), model, own, budget)

    if len(paths) == 1:  # scalar loops compile to tighter code than a batch of one
        return jax.tree.map(lambda leaf: leaf[None], draw(paths[0]))
    return jax.vmap(draw)(paths)


def draw_all(
    sampler: Sampler,
    key: Array,
    model: Process,
    request: Request,
    paths: int,
    capacity: int,
    max_events: int | None,
) -> Draw:
    """Draw in chunks on all cores. A path that overflows is drawn again with more room."""
    pending, parts = np.arange(paths, dtype=np.int32), []
    capacity = padded_size(min(capacity, max_events + 1) if max_events else capacity)
    while True:
        width = chunk_width(len(pending), min(_WIDEST_CHUNK, _ROWS_IN_A_CHUNK // capacity))
        # A few paths side by side run slower than one after another.
        width = width if width >= 8 else 1
        work = functools.partial(_draw_chunk, sampler, key, model, request, capacity, width)
        drawn = map_threads(work, chunks(pending, width))
        _check(drawn, max_events)
        parts += drawn
        pending = np.concatenate([numbers[draw.overflowed] for numbers, draw in drawn])
        if not len(pending):
            return _gathered(parts, paths)
        _size.check_rows(capacity + 1, paths)
        capacity = padded_size(min(_GROWTH * capacity, _size.MOST_ROWS // paths + 1))


def _draw_chunk(
    sampler: Sampler,
    key: Array,
    model: Process,
    request: Request,
    capacity: int,
    width: int,
    numbers: np.ndarray,
) -> tuple[np.ndarray, Draw]:
    draw = draw_paths(sampler, key, model, request, filled(numbers, width), capacity)
    return numbers, jax.tree.map(lambda leaf: np.asarray(leaf)[: len(numbers)], draw)


def _check(drawn: list[tuple[np.ndarray, Draw]], max_events: int | None) -> None:
    for numbers, draw in drawn:
        if fault := int(draw.fault.max()):
            raise InputError(FAULTS[Fault(fault)])
        if max_events and draw.size.max() > max_events:
            raise InputError(
                f"max_events: path {numbers[draw.size.argmax()]} has more than {max_events:,} "
                "events. Raise it, or leave it out: from Python the capacity grows by itself."
            )


def _gathered(parts: list[tuple[np.ndarray, Draw]], paths: int) -> Draw:
    """One batch, as narrow as its longest path allows. A later part replaces an earlier."""
    capacity = padded_size(max(int(draw.size.max()) for _, draw in parts))
    if len(parts) == 1 and parts[0][1].times.shape[1] == capacity:
        return parts[0][1]

    def empty(leaf: Any) -> np.ndarray:
        return aligned_empty((paths, capacity)[: leaf.ndim], leaf.dtype)

    def copy(part: tuple[np.ndarray, Draw]) -> None:
        numbers, draw = part
        for target, leaf in zip(jax.tree.leaves(batch), jax.tree.leaves(draw), strict=True):
            if leaf.ndim == 1:
                target[numbers] = leaf
                continue
            kept = min(capacity, leaf.shape[1])
            target[numbers, :kept] = leaf[:, :kept]
            target[numbers, kept:] = draw.end[:, None] if target is batch.times else 0

    batch = jax.tree.map(empty, parts[0][1])
    for width in sorted({draw.times.shape[1] for _, draw in parts}):
        map_threads(copy, [part for part in parts if part[1].times.shape[1] == width])
    return batch


def cut_to(draw: Draw, max_events: int) -> Draw:
    """End each path that has more than `max_events` at its last event kept, and flag it."""
    overflowed = draw.overflowed | (draw.size > max_events)
    end = jnp.where(overflowed, draw.times[:, max_events - 1], draw.end)
    return draw._replace(size=jnp.minimum(draw.size, max_events), end=end, overflowed=overflowed)
