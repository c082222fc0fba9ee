"""What one source adds to the intensity: by the recursion if it is a mixture, else directly."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes.likelihood import _direct, _mixture
from jhawkes.models.kernels._base import Mixture, mass_up_to, on_every_target
from jhawkes.models.processes._base import Source

_ROWS_AT_ONCE = 2**14


def at_events(source: Source) -> Array:
    """`[rows]`: the excitation of each scored event's own type just before it."""
    if (mixture := mixture_of(source)) is None:
        return _direct.at_events(source)
    return _mixture.at_events(mixture, source.data, source.weights)


def integral_at_events(source: Source) -> Array:
    """`[rows, types]`: the excitation integrated from the start to each event."""
    data = source.data
    if (mixture := mixture_of(source)) is None:
        return _direct.at_times(source, jnp.maximum(data.times, data.start), integrated=True)
    return _mixture.integral_at_events(mixture, data, source.weights)


def at_times(source: Source, t: Array, integrated: bool = False) -> Array:
    """`[times, types]`: the excitation just before `t`, or its integral from the start."""
    if (mixture := mixture_of(source, t)) is None:
        return _direct.at_times(source, t, integrated)
    return _mixture.at_times(mixture, source.data, source.weights, t, integrated)


def following(source: Source, t: Array, last: Array) -> Callable[[Array], Array]:
    """waits ↦ the excitation at `t + waits` ≤ `last`, from the events up to and including `t`."""
    if (mixture := mixture_of(source, last)) is not None:
        return _mixture.following(mixture, source.data, source.weights, t)
    newest = jnp.searchsorted(source.data.times, t, side="right")
    return lambda waits: _direct.at_times(source, t + waits, False, newest)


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
