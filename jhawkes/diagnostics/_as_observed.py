"""Draws of a model on the windows, gaps, history and threshold of the data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util import _flags
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import host_if_possible, is_traced, take, under_transformation
from jhawkes.events import Events
from jhawkes.events._binned import Binned, binned
from jhawkes.events._capacity import padded_size
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded, compacted
from jhawkes.events._selection import complete_above, kept
from jhawkes.likelihood.counts._arrivals import UNDER_WAY, arrivals
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.simulation._counts import drawn, for_each
from jhawkes.simulation._job import Job, as_past, checked_job
from jhawkes.simulation._simulate import simulate
from jhawkes.simulation.samplers._cluster import sample_inside

_FEW_IN_A_BIN = 20


def simulated(
    key: Array,
    truth: Process,
    events: Events | Counts,
    draws: int,
    max_events: int | None = None,
    method: str = "mle",
) -> tuple[Any, Any]:
    """`[draws, rows]`, or for pooled realisations `[draws, members, rows]`; and which are cut."""
    with _flags.listening():  # a draw that is cut is left out, and is no fault of a study
        if isinstance(events, Counts):
            return _of_counts(key, truth, events, draws, max_events, method != "mle")
        paths = _complete(key, truth, events, draws, max_events)
    data, cut = paths._data, host_if_possible(paths._truncated)
    if is_traced(data) and max_events is not None:  # a history brings all its padding along
        data = data.resized(min(data.capacity, padded_size(max_events + 1)))
        data, cut = (
            data.replace(size=jnp.minimum(data.size, data.capacity)),
            cut | (data.size > data.capacity),
        )
    if shape := events._data.size.shape:
        data = jax.tree.map(
            lambda x: host_if_possible(x).reshape(draws, *shape, *x.shape[1:]), data
        )
    if (completeness := events.completeness) is not None:
        assert truth._marks is not None
        data = complete_above(data, completeness, events.unit, truth._marks._least_recorded)
    return data, cut.reshape(draws, -1).any(axis=1)


def _of_counts(
    key: Array, truth: Process, counts: Counts, draws: int, most: int | None, stationary: bool
) -> tuple[Binned, Any]:
    data, batch = counts._data, counts._data.size.shape
    on_host = not under_transformation(key, truth, counts)
    if stationary and not on_host:
        raise InputError(
            "fit: the draws for 'whittle' and 'moments' start from the stationary state, whose "
            "lead-in is not known under jit or vmap. Fit by 'mle', or bootstrap in a plain loop."
        )
    if stationary or (on_host and _are_few_from_nothing(truth, data)):
        ends = np.tile(counts.bins * counts.width, draws)
        options: dict[str, Any] = {"stationary": stationary, "max_events": most}
        paths = simulate(key, truth, end=ends.max(), paths=len(ends), **options).window(end=ends)
        found: Any = binned(paths._data, data.width.max(), data.capacity).counts
        found = np.reshape(found, (draws, *data.counts.shape))
    elif batch:
        members = (
            _after_its_history(jax.random.fold_in(key, at), truth, counts[at]._data, draws)
            for at in range(batch[0])
        )
        found = jnp.stack(list(members), axis=1)
    else:
        found = _after_its_history(key, truth, data, draws)
    cut = host_if_possible(found != found).reshape(draws, -1).any(axis=1)
    return for_each(data, found), cut


def _are_few_from_nothing(truth: Process, data: Binned) -> bool:
    """Whether the events themselves can be drawn, which is exact."""
    if truth._is_discrete or not (data.first is data.began is data.local is None):
        return False
    counts = np.asarray(data.counts)
    was_empty = (
        counts[..., 0, :].sum(axis=-1) < UNDER_WAY if data.before is None else data.before == 0
    )
    return bool(np.all(was_empty) and counts.sum() <= _FEW_IN_A_BIN * np.sum(data.size))


@jit_with(QUICK_TO_COMPILE)
def _history(truth: Process, data: Binned) -> Binned:
    history = jnp.where(data.scored[:, None], 0, data.counts)
    return data.replace(counts=history, size=data.history, before=arrivals(truth, data).before)


def _after_its_history(key: Array, truth: Process, data: Binned, draws: int) -> Array:
    history = _history(unannotated(truth), data)
    new = drawn(key, truth, history, data.size - data.history, draws, room=data.capacity)
    return history.counts + jnp.roll(new, data.history, axis=1)


def _complete(key: Array, truth: Process, events: Events, draws: int, most: int | None) -> Events:
    data = events._data if is_traced(events) else jax.device_get(events._data)
    is_bare = data.shocks is data.gaps is data.local is data.places is None
    is_bare = is_bare and not (truth._is_cascade or data.batched or is_traced(data))
    if is_bare and data.first == 0 and data.began == data.start:
        paths = simulate(
            key, truth, start=events.start, end=events.end, paths=draws, max_events=most
        )
        return paths._replace(_data=paths._data.replace(shocks=None))
    history = events._replace(_data=compacted(_before_start(data)))
    members = np.tile(np.arange(len(events)), draws) if data.batched else None
    options: dict[str, Any] = {"end": events.end, "paths": draws, "history": history}
    if members is not None:
        options = {"end": events.end[members], "history": history[members]}
    if data.places is None:
        return simulate(key, truth, **options, max_events=most)
    return _beside_those_outside(checked_job(key, truth, **options, max_events=most), data, members)


def _beside_those_outside(job: Job, data: Padded, members: np.ndarray | None) -> Events:
    """The likelihood takes the events outside the region as given, so every draw has them too."""
    given = as_past(kept(data, ~host_if_possible(data.scored))).replace(end=data.start)
    given = given if members is None else jax.tree.map(lambda leaf: take(leaf, members), given)
    job.sampler("cluster")
    job = job._replace(request=job.request._replace(past=given))
    events = job.events(job.draw(sample_inside))
    xp: Any = jnp if is_traced(events) else np
    paths = jax.tree.map(host_if_possible, events._data)
    order = xp.argsort(paths.times, axis=-1, stable=True)
    paths = paths.with_columns(lambda column: xp.take_along_axis(column, order, axis=-1))
    return events._replace(
        _data=paths.replace(first=xp.broadcast_to(given.first, paths.size.shape))
    )


def _before_start(data: Padded) -> Padded:
    xp: Any = jnp if is_traced(data) else np
    return data.replace(
        times=xp.minimum(data.times, data.start[..., None]),
        size=data.first,
        end=data.start,
        shocks=data.shocks and _before_start(data.shocks),
    )
