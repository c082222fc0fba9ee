"""Counting, cutting and jittering padded rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import with_own_keys
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import choose, is_traced, plain
from jhawkes._util._types import Plain, RandomKey, Scalar
from jhawkes.events._clock import Elapsed
from jhawkes.events._gaps import last_edges
from jhawkes.events._outline import Outline
from jhawkes.events._padded import Padded, per_member
from jhawkes.events._places import Places
from jhawkes.events._rows import check_window, is_window


def count_by_type(data: Padded) -> Plain:
    """On the host where possible, so that nothing is compiled."""
    if is_traced(data):
        return data.count_by_type()
    counts = np.asarray(data.count, int)
    if data.types is None:
        return counts[..., None]
    if not data.batched:
        return np.bincount(data.on_host("types", history=False), minlength=data.n_types)
    cells = np.repeat(np.arange(counts.size) * data.n_types, counts.ravel())
    cells += data.on_host("types", history=False)
    return np.bincount(cells, minlength=counts.size * data.n_types).reshape(*counts.shape, -1)


@jit_with()
def count_at(data: Padded, t: Float[Array, "..."]) -> Int[Array, "..."]:
    def count(member: Padded) -> Array:
        reached = jnp.searchsorted(member.times, t, side="right")
        if member.places is not None:
            return jnp.append(0, jnp.cumsum(member.scored))[reached]
        return (jnp.clip(reached, member.first, member.size) - member.first).astype(int)

    return per_member(count, data)


def count_by_type_at(data: Padded, t: Float[Array, " times"]) -> Int[Array, "times types"]:
    """The counting process of each type, for one realisation."""
    if data.types is None:
        return count_at(data, t)[:, None]
    of_type = data.scored[:, None] & (data.types[:, None] == jnp.arange(data.n_types))
    running = jnp.pad(jnp.cumsum(of_type, axis=0), ((1, 0), (0, 0)))
    return running[jnp.searchsorted(data.times, t, side="right")]


def check_observed(data: Padded, start: Elapsed, end: Elapsed) -> None:
    """Refuse a window that reaches beyond what was observed."""
    check_window(start, end)
    if np.any(end > plain(data.end)):
        raise InputError(
            f"end: {end} lies after the observed end, {np.min(plain(data.end))}. "
            "Nothing is known there. Lower it, or build new Events."
        )
    if np.any(start < np.minimum(data.began, np.asarray(data.times)[..., 0])):
        raise InputError(
            f"start: {start} lies before observation began, at {np.max(data.began)}. "
            "Raise it, or build new Events."
        )


def is_observed(data: Padded, start: Elapsed, end: Elapsed) -> Bool[Array, "*batch"]:
    """What `check_observed` raises on, as a flag under a transformation."""
    began = jnp.minimum(data.began, data.times[..., 0])
    return is_window(start, end) & (end <= data.end) & (start >= began)


@jit_with(static_argnums=3)
def narrowed(data: Padded, start: Array, end: Array, include_start: bool) -> Padded:
    start, end = (jnp.broadcast_to(edge, data.end.shape).astype(float) for edge in (start, end))
    kept = data.live & (data.times <= end[..., None])
    earlier = data.times < start[..., None] if include_start else data.times <= start[..., None]
    # An unmoved start must not score history that lies exactly on it.
    first = (kept & earlier).sum(axis=-1, dtype=jnp.int32)
    return data.replace(
        times=jnp.where(kept, data.times, end[..., None]),
        first=jnp.where(start == data.start, jnp.maximum(first, data.first), first),
        size=kept.sum(axis=-1, dtype=jnp.int32),
        start=start,
        end=end,
        began=jnp.minimum(data.began, start),
        shocks=data.shocks and narrowed(data.shocks, start, end, include_start),
    )


@jit_with()
def jittered(key: RandomKey, data: Padded, resolution: Scalar) -> Padded:
    if data.batched:
        members = jnp.arange(len(data.times))
        return with_own_keys(lambda key, one: jittered(key, one, resolution), key, members, data)
    at_the_end = (data.in_window & (data.times == data.end)).any()
    data = data.replace(end=data.end + jnp.where(at_the_end, resolution, 0))
    low = data.times
    high = jnp.minimum(low + resolution, jnp.where(data.in_window, data.end, data.start))
    if data.gaps is not None:
        high = jnp.minimum(high, last_edges(data.gaps, low)[1])
    moved = low + (high - low) * jax.random.uniform(key, data.times.shape)
    moved = jnp.where(data.live, moved, data.end)
    order = jnp.argsort(moved, stable=True)
    return data.replace(times=moved).with_columns(lambda column: column[order])


@jit_with()
def scattered(key: RandomKey, data: Padded, resolution: Scalar, outline: Outline | None) -> Padded:
    """With each coordinate jittered. An event that would cross the boundary moves the other way,
    or failing that stays."""
    if data.batched:
        members = jnp.arange(len(data.times))
        return with_own_keys(lambda *own: scattered(*own, resolution, outline), key, members, data)
    places = data.places
    assert places is not None
    steps, moved = resolution * (jax.random.uniform(key, (2, data.capacity)) - 0.5), places
    for east, north in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        x, y = places.x + east * steps[0], places.y + north * steps[1]
        tried = Places.of(x, y, outline, places.geographic)
        moved = choose(tried.usable & (tried.inside == places.inside), tried, moved)
    return data.replace(places=moved)


def closed_up(data: Padded) -> Padded:
    """One realisation with its gaps cut out of time."""
    if data.gaps is None:
        return data
    edges = jnp.clip(data.gaps, data.start, data.end)
    lost = jnp.cumsum(jnp.append(0, edges[:, 1] - edges[:, 0]))
    end = data.end - lost[-1]
    times = jax.lax.cummax(data.times - lost[jnp.searchsorted(edges[:, 0], data.times)])
    times = jnp.where(data.live, jnp.minimum(times, end), end)
    return data.replace(times=times, end=end, gaps=None)


def from_the_first_event(data: Padded) -> Padded:
    """Each member without history has its first event as that, and its window starts there."""
    xp = jnp if is_traced(data) else np
    times, first, size = map(xp.asarray, (data.times, data.first, data.size))
    fresh, root = (first == 0) & (size > 0), times[..., 0]
    if xp is np and not fresh.any():
        return data
    # Unless ties are ordered, nothing could have caused an event at the root's own time either.
    roots = 1 if data.ordered else xp.minimum((times == root[..., None]).sum(axis=-1), size)
    first, start = xp.where(fresh, roots, first).astype(np.int32), xp.where(fresh, root, data.start)
    if xp is jnp:
        return data.replace(first=first, start=start)
    with jax.ensure_compile_time_eval():  # data that a jit closes over stay concrete
        return data.replace(first=jax.device_put(first), start=jax.device_put(start))
