"""Running a sampler for many paths: traced at a fixed capacity, or on the host with growth."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._capacity import padded_size
from jhawkes._errors import InputError
from jhawkes._parallel import chunk_width, chunks, filled, in_threads
from jhawkes._xla import wide_vectors
from jhawkes.models._process import Process
from jhawkes.simulation import _exact, _size
from jhawkes.simulation._blocks import Budget
from jhawkes.simulation._gathered import Gathered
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


def _draw_paths(
    sampler: Sampler,
    key: Array,
    model: Process,
    request: Request,
    paths: Array,
    capacity: int,
    one_kernel: bool = False,
) -> Draw:
    """The paths with the given numbers."""
    axes = request_axes(request)
    budget = Budget(capacity, len(paths), one_kernel)

    def draw(path: Array) -> Draw:
        own = request
        if axes is not None:
            own = jax.tree.map(lambda leaf: leaf[path] if leaf.ndim else leaf, request)
        return sampler(Noise.of_path(key, path), model, own, budget)

    if len(paths) == 1:  # scalar loops compile to tighter code than a batch of one
        return jax.tree.map(lambda leaf: leaf[None], draw(paths[0]))
    return jax.vmap(draw)(paths)


draw_paths = jax.jit(_draw_paths, static_argnums=(0, 5))


@functools.cache
def _tuned_draw_paths() -> Callable[..., Draw]:
    """For the exact sampler of one exponential, whose loop is only elementwise arithmetic."""
    tuned = functools.partial(_draw_paths, one_kernel=True)
    return jax.jit(tuned, static_argnums=(0, 5), compiler_options=wide_vectors())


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
    pending, batch = np.arange(paths, dtype=np.int32), Gathered(paths)
    capacity = padded_size(min(capacity, max_events + 1) if max_events else capacity)
    tuned = sampler is _exact.sample and model.n_types == model._terms == 1
    draw = functools.partial(
        _tuned_draw_paths() if tuned else draw_paths, sampler, key, model, request
    )

    def draw_chunk(capacity: int, width: int, numbers: np.ndarray) -> Draw:
        drawn = draw(filled(numbers, width), capacity)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(numbers)], drawn)

    while True:
        width = chunk_width(len(pending), min(_WIDEST_CHUNK, _ROWS_IN_A_CHUNK // capacity))
        # A few paths side by side run slower than one after another.
        width = width if width >= 8 else 1
        parts, again = chunks(pending, width), []
        with in_threads(functools.partial(draw_chunk, capacity, width), parts) as results:
            for numbers, drawn in zip(parts, results, strict=True):
                _check(numbers, drawn, max_events)
                batch.place(numbers, drawn)
                again.append(numbers[drawn.overflowed])
        if not len(pending := np.concatenate(again)):
            return batch.draw
        _size.check_rows(capacity + 1, paths)
        capacity = padded_size(min(_GROWTH * capacity, _size.MOST_ROWS // paths + 1))


def _check(numbers: np.ndarray, draw: Draw, max_events: int | None) -> None:
    if fault := int(draw.fault.max()):
        raise InputError(FAULTS[Fault(fault)])
    if max_events and draw.size.max() > max_events:
        raise InputError(
            f"max_events: path {numbers[draw.size.argmax()]} has more than {max_events:,} "
            "events. Raise it, or leave it out: from Python the capacity grows by itself."
        )


def cut_to(draw: Draw, max_events: int) -> Draw:
    """End each path that has more than `max_events` at its last event kept, and flag it."""
    overflowed = draw.overflowed | (draw.size > max_events)
    end = jnp.where(overflowed, draw.times[:, max_events - 1], draw.end)
    return draw._replace(size=jnp.minimum(draw.size, max_events), end=end, overflowed=overflowed)
