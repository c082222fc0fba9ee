"""What one source adds to the intensity: by the recursion if it is a mixture, else directly."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded
from jhawkes.likelihood import _direct, _recursion
from jhawkes.likelihood._lanes import out_of_lanes
from jhawkes.likelihood._recursion import decayed_sums, mixed
from jhawkes.models.kernels._base import mass_up_to, on_every_target
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.processes._base import Source

_ROWS_AT_ONCE = 2**14


def at_events(source: Source) -> Array:
    """`[rows]`: the excitation of each scored event's own type just before it."""
    if (mixture := mixture_of(source)) is None:
        return _direct.at_events(source)
    return _recursion.excitation(mixture, source.data, source.weights)


def integral_at_events(source: Source) -> Array:
    """`[rows, types]`: the excitation integrated from the start to each event."""
    data = source.data
    if (mixture := mixture_of(source)) is None:
        return _direct.at_times(source, jnp.maximum(data.times, data.start), integrated=True)
    return _recursion.compensator(mixture, data, source.weights)


def at_times(source: Source, t: Array, integrated: bool = False) -> Array:
    """`[times, types]`: the excitation just before `t`, or its integral from the start."""
    if (mixture := mixture_of(source, t)) is None:
        return _direct.at_times(source, t, integrated)
    merged, weights, rows = _merged(source, t)
    if integrated:
        return _recursion.compensator(mixture, merged, weights)[rows]
    sums = decayed_sums(mixture.decays, merged, weights, lambda s: mixed(mixture.jumps, s.arrived))
    return out_of_lanes(sums.outputs)[rows]


def following(source: Source, t: Array, last: Array) -> Callable[[Array], Array]:
    """waits ↦ the excitation at `t + waits` ≤ `last`, from the events up to and including `t`."""
    if (mixture := mixture_of(source, last)) is None:
        newest = jnp.searchsorted(source.data.times, t, side="right")
        return lambda waits: _direct.at_times(source, t + waits, False, newest)
    merged, weights, rows = _merged(source, t, after_ties=True)
    swept = decayed_sums(mixture.decays, merged.replace(ordered=True), weights, lambda s: s.arrived)
    sums = jnp.moveaxis(out_of_lanes(swept.outputs)[rows], 0, -1)
    return lambda waits: mixed(mixture.jumps, sums * jnp.exp(-mixture.decays[..., None] * waits)).T


def integral_between(source: Source, start: Array, end: Array) -> Array:
    """`[types]`: the excitation integrated from `start` to `end`."""
    kernel, data, _ = source

    def of_rows(rows: tuple[Array, Array | None, Array]) -> Array:
        times, types, weights = rows
        masses = on_every_target(kernel, mass_up_to, end - times, types)
        masses -= on_every_target(kernel, mass_up_to, start - times, types)
        return (weights[:, None] * masses).sum(axis=0)

    rows = data.times, data.types, source.live_weights
    if data.capacity <= _ROWS_AT_ONCE:
        return of_rows(rows)
    # A Hessian would otherwise hold a hundred arrays as long as the events.
    width = math.gcd(data.capacity, _ROWS_AT_ONCE)
    chunks = jax.tree.map(lambda column: column.reshape(-1, width), rows)
    return jax.lax.map(jax.checkpoint(of_rows, prevent_cse=False), chunks).sum(axis=0)


def mixture_of(source: Source, t: Array | None = None) -> Mixture | None:
    data = source.data
    last = data.end if t is None else jnp.maximum(data.end, t.max())
    return source.kernel._mixture(last - data.times[0])


def _merged(source: Source, t: Array, after_ties: bool = False) -> tuple[Padded, Array, Array]:
    """Add the times `t` as rows of no weight, before or after the events that they tie with."""
    data = source.data
    sides = ("left", "right") if after_ties else ("right", "left")
    order = jnp.argsort(t)
    event_rows = jnp.arange(data.capacity) + jnp.searchsorted(t[order], data.times, side=sides[0])
    time_rows = jnp.arange(len(t)) + jnp.searchsorted(data.times, t[order], side=sides[1])
    capacity = data.capacity + len(t)
    capacity += -capacity % min(256, 1 << (capacity.bit_length() // 2))

    def placed(column: Array, fill: Array | int) -> Array:
        return jnp.full(capacity, fill, column.dtype).at[event_rows].set(column)

    last = jax.lax.stop_gradient(jnp.maximum(data.end, t.max()))
    merged = data.replace(
        times=placed(data.times, last).at[time_rows].set(t[order]),
        types=None if data.types is None else placed(data.types, 0),
        marks=None,
        size=jnp.int32(capacity),
        waits=None,
    )
    return (
        merged,
        placed(source.live_weights, 0),
        jnp.zeros_like(time_rows).at[order].set(time_rows),
    )
