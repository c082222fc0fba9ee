"""What one source adds to the intensity: by the recursion if it is a mixture, else over pairs."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._shapes import shapes
from jhawkes._backend._tiles import in_order
from jhawkes.likelihood._pairs import Pairs, times_of
from jhawkes.likelihood._recursion import (
    Step,
    Sums,
    Weights,
    like_sums,
    mixed,
    of_own_target,
    sweep,
)
from jhawkes.likelihood._rows import Rows, lane_count, out_of_lanes, rows_of
from jhawkes.likelihood._timeline import Timeline
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.processes._sources import Source


def at_events(source: Source) -> Array:
    """`[rows]`: the excitation of each scored event's own type just before it."""
    if (mixture := mixture_of(source)) is None:
        return (pairs := Pairs(source)).excitation(pairs.targets(source.data.scored))
    return read_at(source, mixture, lambda step: _of_own_type(mixture, step, step.left_limit[0]))


def of_every_type(source: Source) -> Array:
    """`[rows, types]`: the excitation just before each event."""
    if (mixture := mixture_of(source)) is None:
        return (pairs := Pairs(source)).of_every_type(pairs.targets(source.data.live))
    return read_at(source, mixture, lambda step: mixed(mixture.jumps, step.left_limit[0]))


def at_times(source: Source, t: Array) -> Array:
    """`[times, types]`: the excitation just before `t`."""
    if (mixture := mixture_of(source, t)) is None:
        return in_order(Pairs(source).of_every_type, times_of(source.data, t), jnp.argsort(t))
    return read_at(source, mixture, lambda step: mixed(mixture.jumps, step.left_limit[0]), t)


def compensator(source: Source, t: Array | None = None) -> Array:
    """`[times, types]`: the excitation integrated from the start to `t`, or to each event."""
    if (mixture := mixture_of(source, t)) is None:
        t = jnp.maximum(source.data.times, source.data.start) if t is None else t
        t = jnp.append(t, source.data.start)
        totals = in_order(Pairs(source).integral, times_of(source.data, t), jnp.argsort(t))
        return totals[:-1] - totals[-1]

    def read(step: Step) -> tuple[None, Array]:
        return None, mixed(mixture.jumps, step.integrals()[0])

    rows, wanted = _laid_out(source, mixture, t)
    pieces = sweep(mixture.decays, rows, read, _weights(source))[1]
    return jnp.cumsum(out_of_lanes(pieces), axis=0)[wanted]


def own_compensator(source: Source) -> Array:
    """`[rows]`: `compensator` of each event's own type, at a cost that is linear in the types."""
    if (mixture := mixture_of(source)) is None or source.data.types is None:
        return source.data.own(compensator(source))

    def read(step: Step) -> tuple[Array, Array]:
        [piece] = step.integrals()
        return piece, _of_own_type(mixture, step, step.totals + piece)

    rows, wanted = _laid_out(source, mixture)
    targets, _, terms = mixture.decays.shape
    nothing = jnp.zeros((terms, 1, targets, rows.n_types, rows.lanes))
    of_lanes, within = sweep(mixture.decays, rows, read, _weights(source), totals=nothing)
    earlier = mixed(mixture.jumps, jnp.cumsum(of_lanes, axis=-1) - of_lanes)
    return out_of_lanes(within + jnp.take_along_axis(earlier, rows.columns.type, axis=0))[wanted]  # type: ignore[arg-type]


def following(source: Source, t: Array, last: Array) -> Callable[[Array], Array]:
    """waits ↦ the excitation at `t + waits` ≤ `last`, from the events up to and including `t`."""
    if (mixture := mixture_of(source, last)) is None:
        pairs = Pairs(source._replace(data=source.data.replace(end=last)))
        targets = pairs.within_reach(times_of(source.data, t, "right"))
        return lambda waits: pairs.of_every_type(targets._replace(times=t + waits))
    source = source._replace(data=source.data.replace(ordered=True))
    sums = read_at(source, mixture, lambda step: step.left_limit[0], t, after_ties=True)
    sums, decays = jnp.moveaxis(sums, 0, -1), like_sums(mixture.decays)
    return lambda waits: mixed(mixture.jumps, sums * jnp.exp(-decays * waits)).T


def read_at(
    source: Source,
    mixture: Mixture,
    read: Callable[[Step], Array],
    t: Array | None = None,
    after_ties: bool = False,
) -> Array:
    """What `read` gives at these times, or at each event, along a first axis."""
    rows, wanted = _laid_out(source, mixture, t, after_ties)
    outputs = sweep(mixture.decays, rows, lambda step: (None, read(step)), _weights(source))[1]
    return out_of_lanes(outputs)[wanted]


def integral_between(source: Source, start: Array, end: Array) -> Array:
    """`[types]`: the excitation integrated from `start` to `end`."""
    kernel, data, _ = source

    def of_rows(rows: tuple[Array, Array | None, Array]) -> Array:
        times, types, weights = rows
        masses = on_every_target(kernel, mass_up_to, end - times, types)
        masses -= on_every_target(kernel, mass_up_to, start - times, types)
        return (weights[:, None] * masses).sum(axis=0)

    rows = data.times, data.types, source.live_weights
    if data.capacity <= (at_once := 2 * shapes().numbers_in_cache):
        return of_rows(rows)
    # A Hessian would otherwise hold a hundred arrays as long as the events.
    width = math.gcd(data.capacity, at_once)
    chunks = jax.tree.map(lambda column: column.reshape(-1, width), rows)
    return jax.lax.map(jax.checkpoint(of_rows, prevent_cse=False), chunks).sum(axis=0)


def mixture_of(source: Source, t: Array | None = None) -> Mixture | None:
    data = source.data
    last = data.end if t is None else jnp.maximum(data.end, t.max())
    return source.kernel._mixture(last - data.times[0])


def _laid_out(
    source: Source, mixture: Mixture, t: Array | None = None, after_ties: bool = False
) -> tuple[Rows, Array]:
    """With the weights for marks; and which rows are the times, or the events."""
    data = source.data.replace(marks=source.weights, gaps=None, threshold=None)
    if t is None:
        wanted = (timeline := Timeline(data)).event_rows
    else:
        timeline, wanted = Timeline.with_times(data, t, after_ties)
    state_size = len(mixture.decays) * mixture.jumps[0].size
    return rows_of(timeline, lane_count(timeline, state_size)), wanted


def _weights(source: Source) -> Weights | None:
    return None if source.weights is None else lambda row: row.mark[None]  # type: ignore[index]


def _of_own_type(mixture: Mixture, step: Step, sums: Sums) -> Array:
    jumps, sums = (of_own_target(values, step.row) for values in (like_sums(mixture.jumps), sums))
    return (jumps * sums).sum(axis=(0, 1, 2))
