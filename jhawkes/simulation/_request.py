"""What a sampler is asked for, and what it gives back."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jhawkes._padded import Padded

UNLIMITED = 2**31 - 1


class Request(NamedTuple):
    """Simulate one path from `start` until `end` or for `wanted` events, after the rows `past`."""

    start: Array
    end: Array
    wanted: Array
    began: Array
    past: Padded | None


class Draw(NamedTuple):
    """The new events of one path, padded at `end`."""

    times: Array
    types: Array | None
    marks: Array | None
    size: Array
    end: Array
    overflowed: Array  # the capacity was reached first; `end` is then the last event's time
    fault: Array  # 0, or a key of FAULTS
    extras: Any = None


DIED_OUT = 1
FAULTS = {
    DIED_OUT: "count: the process died out before it had that many events. Give end instead.",
}


def finished(times: Array, types: Array | None, marks: Array | None, request: Request) -> Draw:
    """Cut sorted rows, whose unused times are infinite, at the request's end or count."""
    capacity = len(times)
    by_count = jnp.isinf(request.end)
    inside = (times <= request.end) & jnp.isfinite(times)
    size = jnp.minimum(inside.sum(dtype=jnp.int32), request.wanted)
    overflowed = (size == capacity) & (size < request.wanted)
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
        fault=jnp.where(by_count & (size < request.wanted) & ~overflowed, DIED_OUT, 0),
    )


def as_rows(draw: Draw, request: Request, n_types: int, capacity: int) -> Padded:
    """The history followed by the new events, in `capacity` rows."""
    past = request.past
    first = jnp.int32(0) if past is None else past.size
    row = jnp.arange(capacity)

    def column(name: str, fill: Any) -> Array | None:
        if (new := getattr(draw, name)) is None:
            return None
        values = jnp.roll(jnp.resize(new, (capacity,)), first)
        if past is not None:
            values = jnp.where(row < first, jnp.resize(getattr(past, name), (capacity,)), values)
        return jnp.where(row < first + draw.size, values, fill)

    return Padded(
        times=column("times", draw.end),  # type: ignore[arg-type]
        types=column("types", 0),
        marks=column("marks", 0),
        first=first,
        size=first + draw.size,
        start=request.start,
        end=draw.end,
        began=request.began,
        n_types=n_types,
        ordered=past is not None and past.ordered,
    )
