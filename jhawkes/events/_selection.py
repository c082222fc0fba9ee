"""Leaving rows out: those outside the region, or below the threshold of completeness."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes.events._completeness import Completeness, Threshold
from jhawkes.events._padded import Padded, compacted, per_member


def kept(data: Padded, chosen: Any) -> Padded:
    """Only the chosen rows; on the host where possible."""
    xp: Any = jnp if is_traced(data, chosen) else np
    data, rows = data if xp is jnp else jax.device_get(data), xp.arange(data.capacity)
    chosen = xp.asarray(chosen) & (rows < data.size[..., None])
    order, size = xp.argsort(~chosen, axis=-1, stable=True), chosen.sum(axis=-1, dtype=np.int32)
    first = (chosen & (rows < data.first[..., None])).sum(axis=-1, dtype=np.int32)
    moved = data.with_columns(lambda column: xp.take_along_axis(column, order, axis=-1))
    times = xp.where(rows < size[..., None], moved.times, data.end[..., None])
    moved = moved.replace(times=times, first=first, size=size)
    if xp is jnp:
        return moved
    with jax.ensure_compile_time_eval():  # data that a jit closes over stay concrete
        return jax.device_put(compacted(moved))


def in_time_only(data: Padded) -> Padded:
    """What a model without space sees: the events in the region, without their places."""
    if data.places is None:
        return data
    bare = data.replace(places=None)
    return bare if data.places.region is None else kept(bare, data.places.inside)


def complete_above(
    data: Padded,
    completeness: Completeness,
    unit: str | None,
    least: Callable[[Any], Any] = lambda levels: levels,
) -> Padded:
    """Without the events below the threshold, and with that. `least` is the mark that just reaches
    a level, for marks that are yet to be rounded."""
    batch, by_rule = data.size.shape, completeness.after_shocks is not None
    if is_traced(data) and by_rule:
        raise InputError(
            "threshold: the rule after large shocks has to see the events, and these are traced. "
            "Apply it outside jit and vmap, or give steps alone."
        )
    threshold = _of_members(data, completeness, unit) if by_rule else _shared(completeness, batch)
    applied = threshold._replace(levels=least(threshold.levels))
    if is_traced(data):
        with_it = data.replace(threshold=jax.tree.map(jnp.asarray, applied))
        chosen = per_member(lambda one: one.threshold.admits(one.times, one.marks), with_it)  # type: ignore[union-attr]
    else:
        times, marks = np.asarray(data.times), np.asarray(data.marks)
        members = (Threshold(*(leaf[at] for leaf in applied)) for at in np.ndindex(batch))
        pairs = zip(members, np.ndindex(batch), strict=True)
        chosen = np.reshape([own.admits(times[at], marks[at]) for own, at in pairs], times.shape)
    varies = by_rule or len(set(completeness.thresholds)) > 1
    return kept(data.replace(threshold=threshold if varies else None), chosen)


def _shared(completeness: Completeness, batch: tuple[int, ...]) -> Threshold:
    steps = completeness._steps(np.zeros(0), np.zeros(0), None)
    padded = steps.with_room(len(steps.edges))
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, batch + leaf.shape), padded)


def _of_members(data: Padded, completeness: Completeness, unit: str | None) -> Threshold:
    times, marks, size = (np.asarray(column) for column in (data.times, data.marks, data.size))
    members = [
        completeness._steps(times[at][: size[at]], marks[at][: size[at]], unit)
        for at in np.ndindex(size.shape)
    ]
    room = max(len(member.edges) for member in members)
    padded = [member.with_room(room) for member in members]
    return jax.tree.map(lambda *leaves: np.reshape(leaves, (*size.shape, -1)), *padded)
