"""Excitation through a mixture of exponentials, in O(N)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded
from jhawkes.likelihood._lanes import out_of_lanes
from jhawkes.likelihood._recursion import Recursion, Step, Swept, sweep
from jhawkes.models.kernels._base import Mixture

Reader = Callable[[Step], Array]


def decayed_sums(
    decays: Array,
    data: Padded,
    weights: Array | None,
    read: Reader,
    extra: Any = None,
    forgetting: Array | None = None,
) -> Swept:
    """Apply `read` at every row to Σ weight · exp(−decay · lag) over earlier rows, by their type.

    The sums are `[targets or 1, sources, terms, lanes]`; a row is `(type, weight, extra)`.
    """
    sources = data.n_types

    def kick(index: Array, row: Any) -> Array:
        types, weights, _ = row
        weights = jnp.where(index < data.size, 1.0 if weights is None else weights, 0.0)
        weights = weights.astype(decays.dtype)
        return weights[None] if types is None else jnp.where(one_hot(types, sources), weights, 0)

    empty = jnp.zeros((decays.shape[0], sources, decays.shape[2]), decays.dtype)
    recursion = Recursion(
        empty=(empty, empty[0, :, 0]),
        absorb=lambda sums, pending: sums + pending[:, None],
        decay=lambda sums, gap: sums * jnp.exp(-decays[..., None] * gap),
        kick=kick,
        forgetting=forgetting,
    )
    columns = data.types, weights, extra
    return sweep(recursion, data, columns, lambda _, step: (None, read(step)))


def one_hot(types: Array, n_types: int) -> Array:
    return types == jnp.arange(n_types, dtype=types.dtype)[:, None]


def at_events(mixture: Mixture, data: Padded, weights: Array | None) -> Array:
    """The excitation of each event's own type just before it."""

    def read(step: Step) -> Array:
        by_target, types = _mixed(mixture.jumps, step.arrived), step.row[0]
        if types is None:
            return by_target[0]
        return jnp.where(one_hot(types, data.n_types), by_target, 0).sum(axis=0)

    return out_of_lanes(decayed_sums(mixture.decays, data, weights, read).outputs)


def integral_at_events(mixture: Mixture, data: Padded, weights: Array | None) -> Array:
    """Every type's excitation, integrated from the start to each row."""
    decays = mixture.decays[..., None]

    def read(step: Step) -> Array:
        inside = jnp.clip(step.row[2], 0, step.gap)
        share = jnp.exp(-decays * (step.gap - inside)) * -jnp.expm1(-decays * inside) / decays
        return _mixed(mixture.jumps, step.departed * share)

    pieces = decayed_sums(mixture.decays, data, weights, read, data.times - data.start)
    return jnp.cumsum(out_of_lanes(pieces.outputs), axis=0)


def at_times(
    mixture: Mixture, data: Padded, weights: Array | None, t: Array, integrated: bool
) -> Array:
    """Every type's excitation just before each of `t`, or its integral from the start."""
    merged, weights, rows = _merged(data, weights, t)
    if integrated:
        return integral_at_events(mixture, merged, weights)[rows]
    sums = decayed_sums(mixture.decays, merged, weights, lambda s: _mixed(mixture.jumps, s.arrived))
    return out_of_lanes(sums.outputs)[rows]


def following(
    mixture: Mixture, data: Padded, weights: Array | None, t: Array
) -> Callable[[Array], Array]:
    """waits ↦ every type's excitation at `t + waits`, from the events up to and including `t`."""
    merged, weights, rows = _merged(data, weights, t, after_ties=True)
    swept = decayed_sums(mixture.decays, merged.replace(ordered=True), weights, lambda s: s.arrived)
    sums = jnp.moveaxis(out_of_lanes(swept.outputs)[rows], 0, -1)
    return lambda waits: _mixed(mixture.jumps, sums * jnp.exp(-mixture.decays[..., None] * waits)).T


def _mixed(jumps: Array, sums: Array) -> Array:
    """`[targets, lanes]` from `jumps[targets, sources, terms]` and the decayed sums."""
    if sums.shape[0] == 1 and jumps.size > 1:
        return jnp.tensordot(jumps, sums[0], 2)
    return (jumps[..., None] * sums).sum(axis=(1, 2))


def _merged(
    data: Padded, weights: Array | None, t: Array, after_ties: bool = False
) -> tuple[Padded, Array, Array]:
    """Add the times `t` as rows of no weight, before or after the events that they tie with."""
    sides = ("left", "right") if after_ties else ("right", "left")
    order = jnp.argsort(t)
    event_rows = jnp.arange(data.capacity) + jnp.searchsorted(t[order], data.times, side=sides[0])
    time_rows = jnp.arange(len(t)) + jnp.searchsorted(data.times, t[order], side=sides[1])
    capacity = data.capacity + len(t)
    capacity += -capacity % min(256, 1 << (capacity.bit_length() // 2))

    def placed(column: Array, fill: Any) -> Array:
        return jnp.full(capacity, fill, column.dtype).at[event_rows].set(column)

    last = jax.lax.stop_gradient(jnp.maximum(data.end, t.max()))
    merged = data.replace(
        times=placed(data.times, last).at[time_rows].set(t[order]),
        types=None if data.types is None else placed(data.types, 0),
        marks=None,
        size=jnp.int32(capacity),
        gaps=None,
    )
    weights = jnp.where(data.live, 1.0 if weights is None else weights, 0.0)
    return merged, placed(weights, 0), jnp.zeros_like(time_rows).at[order].set(time_rows)
