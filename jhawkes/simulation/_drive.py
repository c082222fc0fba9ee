"""Running a sampler for many paths: traced at a fixed capacity, or on the host with growth."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._parallel import (
    chunk_width,
    chunks,
    filled,
    over_chunks,
    sharded,
    uncommitted,
)
from jhawkes._backend._shapes import devices, shapes
from jhawkes._backend._xla import QUICK_TO_COMPILE, WIDE_VECTORS
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes.events._capacity import padded_size
from jhawkes.models._parameters import leaves
from jhawkes.models.kernels._evaluation import FOREVER
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count
from jhawkes.models.processes._traits import distinct_decays
from jhawkes.simulation import _size
from jhawkes.simulation._explosion import check_growth
from jhawkes.simulation._gathered import Gathered
from jhawkes.simulation.samplers import _exact
from jhawkes.simulation.samplers._base import FAULTS, Draw, Fault, Request
from jhawkes.simulation.samplers._blocks import Budget
from jhawkes.simulation.samplers._noise import Noise

Sampler = Callable[[Noise, Process, Request, Budget], Draw]

_CHUNKS_TO_A_CORE = 2  # a chunk is so brief that a core would idle while the next is handed over
_GROWTH = 4
_MOST_DRAWS = 640
_MOST_MERGED = 0.01  # of a path's times
_LIGHT = 2**15  # rows, which take far longer to compile than to draw


class Drawn(NamedTuple):
    """Draws of a model's parameters. Path i has number i // `sharing`."""

    values: dict[str, Array]  # by name, with the draws along a first axis
    sharing: int

    def model(self, like: Process, draw: Array) -> Process:
        own = {name: jnp.asarray(values)[draw] for name, values in self.values.items()}
        return jax.tree.structure(like).unflatten([own.get(e.name, e.value) for e in leaves(like)])  # type: ignore[attr-defined, no-any-return]


def sharing(paths: int) -> int:
    """How many paths in a row share one draw of the parameters, and its pass over the history."""
    return 1 << ((paths - 1) // _MOST_DRAWS).bit_length()


def request_axes(request: Request) -> Request | None:
    """The axis of each field that runs over paths, where each path has its own history."""
    if np.ndim(request.start) == 0:
        return None
    return Request(start=0, end=0, wanted=None, began=0, past=0, gaps=0, local=0)  # type: ignore[arg-type]


def _draw_paths(
    sampler: Sampler,
    key: Array,
    model: Process,
    request: Request,
    paths: Array,
    capacity: int,
    drawn: Drawn | None = None,
) -> Draw:
    """The paths with the given numbers. With `drawn` those are in rows, each with one draw."""
    if drawn is not None:

        def of_row(row: Array) -> Draw:
            own = drawn.model(model, row[0] // drawn.sharing)
            return _draw_paths(sampler, key, own, request, row, capacity)

        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), jax.vmap(of_row)(paths))
    axes = request_axes(request)
    budget = Budget(capacity, len(paths))

    def draw(path: Array) -> Draw:
        own = request
        if axes is not None:
            own = jax.tree.map(lambda leaf: leaf[path] if leaf.ndim else leaf, request)
        its = model.of_path(path % path_count(model)) if model._per_path else model
        return sampler(Noise.of_path(key, path), on_clock(its, own.local), own, budget)

    if len(paths) == 1:  # scalar loops compile to tighter code than a batch of one
        new = jax.tree.map(lambda leaf: leaf[None], draw(paths[0]))
    else:
        new = jax.vmap(draw)(paths)
    return new if float_type() == np.float64 else _with_merging_flagged(new)


def _with_merging_flagged(drawn: Draw) -> Draw:
    """A few times merge in any long path, and do no harm. A cascade's far tail is not judged."""
    compared = jnp.arange(1, drawn.times.shape[1]) < drawn.size[:, None]
    merged = (compared & (jnp.diff(drawn.times) == 0)).sum(axis=1)
    harmful = (merged > 2 + _MOST_MERGED * drawn.size) & (drawn.end < FOREVER)
    return drawn._replace(
        fault=jnp.where(harmful & (drawn.fault == 0), Fault.MERGED.value, drawn.fault)
    )


draw_paths = jit_with(static_argnums=(0, 5))(_draw_paths)
_draw_lightly = jit_with(QUICK_TO_COMPILE, static_argnums=(0, 5))(_draw_paths)
# For the exact sampler of one exponential, whose loop is only elementwise arithmetic.
_draw_tuned = jit_with(WIDE_VECTORS, static_argnums=(0, 5))(_draw_paths)


def draw_all(
    sampler: Sampler,
    key: Array,
    model: Process,
    request: Request,
    paths: int,
    capacity: int,
    max_events: int | None,
    parameters: Drawn | None = None,
) -> Draw:
    """Draw in chunks, in parallel. A path that overflows is drawn again with more room."""
    pending, batch = np.arange(paths, dtype=np.int32), Gathered(paths)
    device, spread = shapes(), len(devices())
    key, model, request, parameters = uncommitted((key, model, request, parameters))
    capacity = padded_size(min(capacity, max_events + 1) if max_events else capacity)

    def draw_chunk(capacity: int, width: int, together: int, numbers: np.ndarray) -> Draw:
        draw = _compiled_for(sampler, model.of_path(0), paths * capacity)
        rows = filled(numbers, width)
        rows = rows if parameters is None else rows.reshape(-1, min(together, width // spread))
        drawn = draw(sampler, key, model, request, sharded(rows), capacity, parameters)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(numbers)], drawn)

    while True:
        together, rows = 1, capacity
        if parameters is not None and request.past is not None:
            together = parameters.sharing if len(pending) == paths else 1
            rows += request.past.capacity // together
        width = chunk_width(
            len(pending), min(device.paths_in_a_chunk, device.numbers_in_memory // rows)
        )
        # On a core, a few paths side by side run slower than one after another.
        width = width if width >= 8 * spread or device.saves_steps else spread
        parts, again = chunks(pending, width), []
        work = functools.partial(draw_chunk, capacity, width, together)
        with over_chunks(work, parts, _CHUNKS_TO_A_CORE) as results:
            for numbers, drawn in zip(parts, results, strict=True):
                _check(numbers, drawn, max_events)
                if not (model._is_linear or max_events):
                    check_growth(model.of_path(0), request, numbers, drawn, paths)
                batch.place(numbers, drawn)
                again.append(numbers[drawn.overflowed])
        if not len(pending := np.concatenate(again)):
            return batch.draw
        _size.check_rows(capacity + 1, paths)
        capacity = padded_size(min(_GROWTH * capacity, _size.MOST_ROWS // paths + 1))


def _compiled_for(sampler: Sampler, model: Process, rows: int) -> Callable[..., Draw]:
    if rows <= _LIGHT:
        return _draw_lightly
    return (
        _draw_tuned
        if sampler is _exact.sample and model.n_types == distinct_decays(model) == 1
        else draw_paths
    )


def _check(numbers: np.ndarray, draw: Draw, max_events: int | None) -> None:
    if fault := int(draw.fault.max()):
        raise InputError(FAULTS[Fault(fault)])
    if max_events and draw.size.max() > max_events:
        raise InputError(
            f"max_events: path {numbers[draw.size.argmax()]} has more than {max_events:,} "
            "events. Raise it, or leave it out: outside jit the capacity grows by itself."
        )


def cut_to(draw: Draw, max_events: int) -> Draw:
    """End each path that has more than `max_events` at its last event kept, and flag it."""
    overflowed = draw.overflowed | (draw.size > max_events)
    end = jnp.where(overflowed, draw.times[:, max_events - 1], draw.end)
    return draw._replace(size=jnp.minimum(draw.size, max_events), end=end, overflowed=overflowed)
