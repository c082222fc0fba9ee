"""What a sampler is asked for, and what it gives back."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jhawkes.events._gaps import Gaps
from jhawkes.events._local import LocalTime
from jhawkes.events._padded import Padded
from jhawkes.events._places import Places
from jhawkes.models.processes._base import Process

UNLIMITED = 2**31 - 1


class Request(NamedTuple):
    """Simulate one path from `start` until `end` or for `wanted` events, after the rows `past`."""

    start: Array
    end: Array
    wanted: Array
    began: Array
    past: Padded | None
    gaps: Gaps | None = None  # in which no event happens
    local: LocalTime | None = None


class Draw(NamedTuple):
    """The new events of one path, padded at `end`."""

    times: Array
    types: Array | None
    marks: Array | None
    size: Array
    end: Array
    overflowed: Array  # the capacity was reached first; `end` is then the last event's time
    fault: Array  # 0, or a Fault
    extras: PyTree = None
    places: Places | None = None


class Fault(enum.IntEnum):
    DIED_OUT = 1
    NEGATIVE = 2
    ABOVE_BOUND = 3
    EXPLODED = 4
    INVALID = 5  # only under a transformation; from Python the input is refused beforehand
    UNPLACED = 6
    MERGED = 7


FAULTS = {
    Fault.DIED_OUT: "count: the process died out before it had that many events. Give end instead.",
    Fault.NEGATIVE: "model: its intensity became negative or NaN. Check its baseline and its link.",
    Fault.ABOVE_BOUND: (
        "model: the intensity exceeded the thinning bound. Raise the bound= of a baseline, "
        "check that a link never falls, or use method='cluster' for a kernel with narrow peaks."
    ),
    Fault.UNPLACED: (
        "background: next to none of it lies in the region, so no place could be drawn. Give a map "
        "with more weight there, or a less thin region."
    ),
    Fault.MERGED: (
        "simulate: in 32-bit mode the times are too coarse this far from 0, and events would "
        "merge. Unset JAX_ENABLE_X64, shorten the window, or count time from a later origin."
    ),
    Fault.EXPLODED: (
        "model: its intensity has no bound, so time stood still. Weaken the excitation, or use "
        "method='cluster' for a kernel that is infinite at lag 0."
    ),
}


def counted(model: Process, types: Array | None, among: Array) -> Array:
    """Which of these rows count towards the number of events wanted."""
    return among if types is None else among & (types < model._counted_types)


def finished(columns: PyTree, model: Process, request: Request) -> Draw:
    """Cut sorted (times, types, marks), with unused times infinite, at the end or the count."""
    times, types, marks = columns
    capacity, by_count = len(times), jnp.isinf(request.end)
    # Where the end is infinite, so are the unused times, and those must not count.
    last_possible = jnp.minimum(request.end, jnp.finfo(times.dtype).max)
    found = jnp.searchsorted(times, last_possible, side="right").astype(jnp.int32)
    size, short = jnp.minimum(found, request.wanted), found < request.wanted
    if model._counted_types < model.n_types:
        inside = jnp.arange(capacity) < found
        counts = counted(model, types, inside)
        short = counts.sum() < request.wanted
        size = (inside & (jnp.cumsum(counts) - counts < request.wanted)).sum(dtype=jnp.int32)
    overflowed = (size == capacity) & short
    last = jnp.where(size > 0, times[size - 1], request.start)
    end = jnp.where(by_count | overflowed, last, request.end)
    live = jnp.arange(capacity) < size
    return Draw(
        times=jnp.where(live, times, end),
        types=None if types is None else jnp.where(live, types, 0),
        marks=None if marks is None else jnp.where(live, marks, 0),
        size=size,
        end=end,
        overflowed=overflowed,
        fault=jnp.where(by_count & short & ~overflowed, Fault.DIED_OUT.value, 0),
    )


def as_rows(draw: Draw, request: Request, n_types: int, capacity: int) -> Padded:
    """The history followed by the new events, in `capacity` rows."""
    past = request.past
    first = jnp.int32(0) if past is None else past.size
    row = jnp.arange(capacity)

    def column(name: str, fill: Any) -> Any:
        def joined(new: Array, old: Array | None = None) -> Array:
            values = jnp.roll(jnp.resize(new, (capacity,)), first)
            if old is not None:
                values = jnp.where(row < first, jnp.resize(old, (capacity,)), values)
            return jnp.where(row < first + draw.size, values, fill)

        new, old = getattr(draw, name), getattr(past, name, None)
        return None if new is None else jax.tree.map(joined, new, *[old] * (old is not None))

    return Padded(
        times=column("times", draw.end),
        types=column("types", 0),
        marks=column("marks", 0),
        first=first,
        size=first + draw.size,
        start=request.start,
        end=draw.end,
        began=request.began,
        n_types=n_types,
        ordered=past is not None and past.ordered,
        gaps=request.gaps,
        local=request.local,
        places=column("places", False),
    )
