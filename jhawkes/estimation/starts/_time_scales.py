"""The exponential model's likelihood over every time scale in the data.

With the decay given the problem is concave, and at its maximum each type's compensator equals its
count. What is left to find is the share of each type's events that were triggered, and by whom.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max
from jhawkes.estimation._coordinates import Totals
from jhawkes.events._blocks import Block, Blocks
from jhawkes.events._padded import Padded
from jhawkes.likelihood._blockwise import Decays, at_lane_heads, through
from jhawkes.likelihood._lanes import in_lanes
from jhawkes.likelihood._recursion import Step, decayed_sums

_SPACING = 1.4  # of log decay; a peak half-way between two points loses about a tenth of its gain
_MOST_POINTS = 32
_FIRST_SHARE = 0.4
_ROUNDS_ONE_TYPE = 4
_ROUNDS_MANY_TYPES = 8
_COARSE = jnp.float32  # enough to rank starting points, and twice as fast


class Profile(NamedTuple):
    """The best fit at each decay of a grid, along the first axis."""

    decay: Array
    gain: Array  # [targets]: log-likelihood above the Poisson process's; -inf off the grid
    evidence: Array  # [targets, sources]: roughly each pair's part in that gain
    baseline: Array
    mass: Array  # [targets, sources]: jump / decay


def profile(data: Padded, weights: Array | None, own_rates: bool = False) -> Profile:
    """`data` is a batch, which is pooled, with its waits laid out."""
    assert data.waits is not None
    longest, gaps = (data.end - data.start).max(), jnp.diff(data.times, axis=1)
    shortest = jnp.where((gaps > 0) & data.scored[:, 1:], gaps, jnp.inf).min()

    lanes = data.waits.shape[-1]
    scored, types = jax.tree.map(
        lambda column: jax.vmap(lambda member: in_lanes(member, lanes))(column).ravel(),
        (data.scored, data.types),
    )

    # In units of the slowest time scale, so that any unit of time stays within float32's range.
    unit = 2 * longest
    scaled = {name: getattr(data, name) / unit for name in ("times", "start", "end")}
    coarse = data.replace(waits=(data.waits / unit).astype(_COARSE), **scaled)

    def at(decay: Array, _: None) -> tuple[Profile, None]:
        best = _best_at(decay * unit, coarse, weights, scored, types, own_rates)
        return best._replace(decay=decay, baseline=best.baseline / unit), None

    return _on_the_grid(at, None, data.n_types, longest, shortest)


def profile_of_blocks(
    blocks: Blocks, totals: Totals, weights_of: Callable[[Block], Array]
) -> Profile:
    """`profile`, for one type. The excitation at each row is kept from one round to the next."""
    count, duration, unit = totals.counts[0], totals.duration, 2 * blocks.longest_window
    # Sums keep a block's shape to the last, since XLA does not vectorise what it reduces.
    no_sums = jnp.zeros(blocks.columns.gaps.shape[1:], _COARSE)

    def streams(block: Block) -> Array:
        return jnp.where(block.live, weights_of(block), 0).astype(_COARSE)[:, None]

    def at(decay: Array, kept: Array) -> tuple[Profile, Array]:
        def excite(carried: PyTree, number: Array, block: Block) -> PyTree:
            (memory, exposure, kept), weights = carried, streams(block)
            memory, _, sums = through(
                decays, blocks, block, weights, memory, lambda _, sums, __: (None, sums[0][0, 0])
            )
            entering = 1 if block.to_start is None else retained(block.to_start)
            exposure += weights[:, 0] * (entering - retained(block.to_end))
            return memory, exposure, kept.at[number].set(jnp.where(block.scored, sums, -1))

        def retained(lags: Array) -> Array:
            return jnp.exp((-decay * lags).astype(_COARSE))

        def summed(terms: Callable[[Array], list[Array]], number_of_terms: int) -> Array:
            def add(totals: list[Array], number: Array, _: Block) -> list[Array]:
                excess = jnp.where(kept[number] < 0, 0, kept[number] * scale - 1)
                return list(map(jnp.add, totals, terms(excess)))

            return jnp.array(blocks.fold(add, [no_sums] * number_of_terms)).sum(axis=(1, 2))

        def improve(_: int, share: Array) -> Array:
            def terms(excess: Array) -> list[Array]:
                ratio = excess / (1 + share * excess)
                return [ratio, ratio**2]

            return _better_share(share, *summed(terms, 2))

        decays = Decays(jnp.full(1, decay * unit, _COARSE), unit)
        memory = at_lane_heads(decays, blocks, streams, 0, decay)
        _, exposure, kept = blocks.fold(excite, (memory, no_sums, kept))
        per_exposure = jnp.where(exposure.sum() > 0, decay / exposure.sum(), 0)
        scale = (duration * per_exposure).astype(_COARSE)
        share = lax.fori_loop(0, _ROUNDS_ONE_TYPE, improve, _COARSE(_FIRST_SHARE))
        gain = summed(lambda excess: [jnp.log(1 + share * excess)], 1).astype(float)
        rate, mass = (1 - share) * count / duration, share * count * per_exposure / decay
        return Profile(decay, gain, gain[None], rate[None], mass[None, None]), kept

    kept = jnp.zeros(blocks.columns.gaps.shape, _COARSE)
    return _on_the_grid(at, kept, 1, blocks.longest_window, blocks.shortest_gap)


def _on_the_grid(
    at: Callable[[Array, PyTree], tuple[Profile, PyTree]],
    scratch: PyTree,
    n_types: int,
    longest_window: Array,
    shortest_gap: Array,
) -> Profile:
    slowest = -jnp.log(2 * longest_window)
    span = jnp.maximum(-jnp.log(shortest_gap) - slowest, _SPACING)
    spacing = jnp.maximum(_SPACING, span / (_MOST_POINTS - 1))
    decays = jnp.exp(slowest + spacing * jnp.arange(_MOST_POINTS))
    points = jnp.minimum(jnp.round(span / spacing) + 1, _MOST_POINTS).astype(jnp.int32)

    def fill(point: Array, carried: PyTree) -> PyTree:
        best, scratch = at(decays[point], carried[1])
        table = jax.tree.map(lambda column, row: column.at[point].set(row), carried[0], best)
        return table, scratch

    by_type, by_pair = (jnp.zeros((_MOST_POINTS, *[n_types] * axes)) for axes in (1, 2))
    table = Profile(decays, by_type - jnp.inf, by_pair, by_type, by_pair)
    return lax.fori_loop(0, points, fill, (table, scratch))[0]


def _better_share(share: Array, slope: Array, curvature: Array) -> Array:
    """Newton's step, shortened so that the share of triggered events stays between 0 and 1."""
    room = jnp.where(slope > 0, 1 - share, share)
    share += slope * room / (curvature * room + jnp.abs(slope) + 1e-30)
    return jnp.clip(share, 1e-12, 1 - 1e-6)


def _best_at(
    decay: Array,
    data: Padded,
    weights: Array | None,
    scored: Array,
    types: Array | None,
    own_rates: bool,
) -> Profile:
    n_types = data.n_types
    counts, duration = data.count_by_type().sum(axis=0), (data.end - data.start).sum()
    sums, exposure = jax.vmap(lambda *member: _sums_and_exposure(decay, *member))(data, weights)
    of_members, exposure = exposure, exposure.sum(axis=0)
    per_exposure = jnp.where(exposure > 0, 1 / exposure, 0)
    if own_rates:  # each member's excitation is measured against its own mean
        lengths = (data.end - data.start)[:, None]
        ratios = jnp.where(of_members > 0, lengths / of_members, 0) * exposure / duration
        sums *= ratios[:, None, :, None].astype(_COARSE)
    # Each source's excitation at each event, as a multiple of its mean over time.
    relative = jnp.moveaxis(sums, 2, -1).reshape(-1, n_types)
    relative = jnp.where(scored[:, None], relative * (duration * per_exposure).astype(_COARSE), 1)

    def by_target(terms: Array) -> Array:
        if types is None:
            return terms.sum(axis=0, keepdims=True)
        return jax.ops.segment_sum(terms, jnp.where(scored, types, n_types), n_types)

    def own(values: Array) -> Array:
        return values[0] if types is None else values[types]

    def parts(share: Array, split: Array) -> tuple[Array, Array]:
        """Each event's excess over the Poisson rate if all were triggered; its sources' odds."""
        if types is None:
            return relative[:, 0] - 1, relative
        by_source = own(split) * relative
        excess = by_source.sum(axis=1) - 1
        return excess, by_source * (own(share) / (1 + own(share) * excess))[:, None]

    def improve(_: int, carried: PyTree) -> Any:
        share, split = carried
        excess, odds = parts(share, split)
        ratio = excess / (1 + own(share) * excess)
        if types is not None:  # a step of EM
            children = by_target(odds)
            split = children / (children.sum(axis=1, keepdims=True) + 1e-30)
        return _better_share(share, by_target(ratio), by_target(ratio**2)), split

    even = (
        jnp.full(n_types, _FIRST_SHARE, _COARSE),
        jnp.full((n_types, n_types), 1 / n_types, _COARSE),
    )
    rounds = _ROUNDS_ONE_TYPE if types is None else _ROUNDS_MANY_TYPES
    share, split = lax.fori_loop(0, rounds, improve, even)
    excess, odds = parts(share, split)
    # Not log1p, which is not vectorised.
    gain = by_target(jnp.log(1 + own(share) * excess))
    evidence = gain[:, None]
    if types is not None:  # what would be lost without the pair, less its part in the compensator
        evidence = by_target(-jnp.log(jnp.maximum(1 - odds, 1e-6)) - odds)
    mass = (share * counts)[:, None] * split * per_exposure / decay
    best = Profile(decay, gain, evidence, (1 - share) * counts / duration, mass)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), best)


def _sums_and_exposure(decay: Array, data: Padded, weights: Array | None) -> tuple[Array, Array]:
    """Each source's decayed sum at every row, and its integral over the window."""

    def read(step: Step) -> Array:
        return step.arrived[0, :, 0]

    def by_source(values: Array) -> Array:
        values = values * (1.0 if weights is None else weights)
        if data.types is None:
            return values.sum(keepdims=True)
        return jax.ops.segment_sum(values, data.types, data.n_types)

    def from_history() -> Array:
        retained = jnp.exp(-decay * jnp.maximum(data.start - data.times, 0))
        return by_source(jnp.where(data.live & ~data.scored, retained, 0))

    swept = decayed_sums(jnp.full((1, 1, 1), decay, _COARSE), data, weights, read, forgetting=decay)
    at_start = lax.cond(batch_max(data.first) > 0, from_history, lambda: jnp.zeros(data.n_types))
    added = by_source(data.scored.astype(float))
    return swept.outputs, (at_start + added - swept.at_end[0][0, :, 0]) / decay
