"""The one recursion behind every mixture of exponentials, and the compensator that it gives.

S = Σ weight · exp(−decay · lag), over the earlier events of each type, decays between events and
jumps at them. So one `lax.scan` over the events gives it at all of them. `_lanes.py` runs that scan
on many stretches side by side, which is why every array here has the lanes as its last axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, PyTree

from jhawkes.events._padded import Padded
from jhawkes.likelihood._lanes import Swept, out_of_lanes, scan_in_lanes
from jhawkes.models.kernels._mixture import Mixture

Sums = Float[Array, "#targets sources terms lanes"]


class Memory(NamedTuple):
    sums: list[Sums]  # S, and as many of its derivatives in the decay as are asked for
    pending: Float[Array, "sources lanes"]  # waits until time moves on, so that ties do not excite


class Step(NamedTuple):
    """What a reader sees at one row of every lane."""

    number: Int[Array, " lanes"]
    type: Int[Array, " lanes"] | None
    extra: PyTree
    gap: Float[Array, " lanes"]
    departed: Sums  # S just after the row before
    arrived: Sums  # S just before this row
    slopes: list[Sums]  # the derivatives of `arrived` in the decay


def no_memory(decays: Float[Array, "#targets #sources terms"], sources: int, order: int) -> Memory:
    """For one lane, without its axis."""
    nothing = jnp.zeros((len(decays), sources, decays.shape[2]), decays.dtype)
    return Memory([nothing] * (order + 1), nothing[0, :, 0])


def waited(memory: Memory, gap: Array, retained: Sums, tied: Array | bool) -> tuple[Sums, Memory]:
    """S as the gap begins, and the memory at its end. `retained` is exp(−decay · gap)."""
    released = jnp.where(tied, 0, memory.pending)
    departed = memory.sums[0] + released[:, None]
    sums = [retained * aged for aged in _aged([departed, *memory.sums[1:]], gap)]
    return departed, Memory(sums, memory.pending - released)


def sweep(
    decays: Float[Array, "#targets #sources terms"],
    data: Padded,
    weights: Float[Array, " rows"] | None,
    read: Callable[[PyTree, Step], tuple[PyTree, PyTree]],
    extra: PyTree = None,
    *,
    totals: Callable[[int], PyTree] = lambda lanes: None,
    order: int = 0,
    forgetting: Array | None = None,
) -> Swept:
    """Scan `read(totals, step) -> (totals, output)` over the rows, which carry `extra` columns."""

    def wait(memory: Memory, gap: Array, tied: Array | bool) -> tuple[Sums, Memory]:
        return waited(memory, gap, jnp.exp(-decays[..., None] * gap), tied)

    def step(memory: Memory, number: Array, gap: Array, row: PyTree) -> tuple[Memory, Step]:
        types, weights, extra = row
        departed, (sums, pending) = wait(memory, gap, not data.ordered and gap <= 0)
        counts = (number < data.size) & (True if types is None else one_hot(types, data.n_types))
        pending += jnp.where(counts, 1 if weights is None else weights, 0).astype(decays.dtype)
        return Memory(sums, pending), Step(number, types, extra, gap, departed, sums[0], sums[1:])

    def idle(memory: Memory, gap: Array, for_good: bool) -> Memory:
        return wait(memory, gap, not (data.ordered or for_good) and gap <= 0)[1]

    empty, columns = no_memory(decays, data.n_types, order), (data.types, weights, extra)
    swept = scan_in_lanes(step, idle, empty, data, columns, read, totals, forgetting)
    return swept._replace(at_end=swept.at_end.sums)


def compensator(
    mixture: Mixture, data: Padded, weights: Array | None
) -> Float[Array, "rows types"]:
    """Every type's excitation, integrated from the window's start to each row."""
    decays = mixture.decays[..., None]

    def over_the_gap(step: Step) -> Array:
        inside = jnp.clip(step.extra, 0, step.gap)  # the part of the gap that is in the window
        entering = jnp.exp(-decays * (step.gap - inside))
        return mixed(
            mixture.jumps, step.departed * entering * -jnp.expm1(-decays * inside) / decays
        )

    pieces = decayed_sums(mixture.decays, data, weights, over_the_gap, data.times - data.start)
    return jnp.cumsum(out_of_lanes(pieces.outputs), axis=0)


def excitation(mixture: Mixture, data: Padded, weights: Array | None) -> Float[Array, " rows"]:
    """The excitation of each event's own type just before it."""

    def of_own_type(step: Step) -> Array:
        by_target = mixed(mixture.jumps, step.arrived)
        if step.type is None:
            return by_target[0]
        return jnp.where(one_hot(step.type, data.n_types), by_target, 0).sum(axis=0)

    return out_of_lanes(decayed_sums(mixture.decays, data, weights, of_own_type).outputs)


def decayed_sums(
    decays: Array,
    data: Padded,
    weights: Array | None,
    read: Callable[[Step], PyTree],
    extra: PyTree = None,
    forgetting: Array | None = None,
) -> Swept:
    """`sweep`, for a reader that keeps no totals."""
    return sweep(
        decays, data, weights, lambda _, step: (None, read(step)), extra, forgetting=forgetting
    )


def mixed(
    jumps: Float[Array, "targets sources terms"], sums: Sums
) -> Float[Array, "targets lanes"]:
    if sums.shape[0] == 1 and jumps.size > 1:
        return jnp.tensordot(jumps, sums[0], 2)
    return (jumps[..., None] * sums).sum(axis=(1, 2))


def one_hot(types: Int[Array, " lanes"], n_types: int) -> Bool[Array, "types lanes"]:
    return types == jnp.arange(n_types, dtype=types.dtype)[:, None]


def _aged(sums: list[Sums], gap: Array) -> list[Sums]:
    """The n-th derivative is Σ (−lag)ⁿ exp(−decay · lag), and every lag grows by the gap."""
    aged = sums[:1]
    if len(sums) > 1:
        aged.append(sums[1] - gap * sums[0])
    if len(sums) > 2:
        aged.append(sums[2] - gap * (sums[1] + aged[1]))
    return aged
