"""The exponential model's likelihood over every time scale in the data.

With the decay given the problem is concave, and at its maximum each type's compensator equals its
count. What is left to find is the share of each type's events that were triggered, and by whom.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import varying_like
from jhawkes.estimation._coordinates import Totals
from jhawkes.likelihood._recursion import Step, by_group, sweep
from jhawkes.likelihood._rows import Row, Rows, reset_interval
from jhawkes.models.processes._hawkes import Hawkes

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


def profile(model: Hawkes, rows: Rows, totals: Totals, own_rates: bool = False) -> Profile:
    """With `own_rates`, each path's excitation is measured against its own mean."""

    def shorter(shortest: Array, row: Row) -> tuple[Array, None]:
        return jnp.minimum(shortest, jnp.where(row.scored & (row.dt > 0), row.dt, jnp.inf)), None

    shortest = rows.scan(shorter, jnp.full_like(rows.at(0).dt, rows.longest_window))[0].min()
    # In units of the slowest time scale, so that any unit of time stays within float32's range.
    unit = 2 * rows.longest_window
    span = jnp.maximum(jnp.log(unit / shortest), _SPACING)
    spacing = jnp.maximum(_SPACING, span / (_MOST_POINTS - 1))
    decays = jnp.exp(spacing * jnp.arange(_MOST_POINTS))
    points = jnp.minimum(jnp.round(span / spacing) + 1, _MOST_POINTS).astype(jnp.int32)

    def coarse(_: None, row: Row) -> tuple[None, PyTree]:
        weights = model.marks and model.marks._weights(row.mark).astype(_COARSE)
        return None, (jnp.minimum(row.dt / unit, reset_interval(_COARSE)).astype(_COARSE), weights)

    dt, weights = rows.scan(coarse, None)[1]
    group = rows.columns.group if own_rates else None
    columns = rows.columns._replace(dt=dt, mark=weights, time=None, group=group)
    scaled = eqx.tree_at(lambda rows: rows.columns, rows, columns)

    def fill(point: Array, table: Profile) -> Profile:
        best = _best_at(decays[point], scaled, totals.counts, unit)
        return jax.tree.map(lambda column, row: column.at[point].set(row), table, best)

    by_type, by_pair = (jnp.zeros((_MOST_POINTS, *[rows.n_types] * axes)) for axes in (1, 2))
    table = Profile(decays / unit, by_type - jnp.inf, by_pair, by_type, by_pair)
    return lax.fori_loop(0, points, fill, varying_like(table, rows, weights))


def _best_at(decay: Array, rows: Rows, counts: Array, unit: Array) -> Profile:
    n_types, (sums, per_mean, exposure) = rows.n_types, _sums_and_means(decay, rows, unit)

    def summed(terms: Any, share: Array, split: Array) -> list[Array]:
        """By target, of `terms(share, excess, odds)`: an event's excess over the Poisson rate if
        all were triggered, and the odds of its sources."""

        def of_rows(row: Row, sums: Array) -> list[Array]:
            # Each source's excitation, as a multiple of its mean over time.
            relative = sums * per_mean[0 if row.group is None else row.group]
            if row.type is None:
                return terms(share, jnp.where(row.scored, relative[:, 0] - 1, 0), None)  # type: ignore[no-any-return]
            own, by_source = share[row.type], split[row.type] * relative
            excess = by_source.sum(axis=1) - 1
            found = terms(own, excess, by_source * (own / (1 + own * excess))[:, None])
            targets = jnp.where(row.scored, row.type, n_types)
            return [jax.ops.segment_sum(term, targets, n_types) for term in found]

        # With one type the rows stay apart to the last, since XLA does not vectorise what it sums.
        return [
            x @ jnp.ones((len(x), 1), _COARSE) if n_types == 1 else x
            for x in rows.sum(of_rows, sums)
        ]

    def slopes(share: Array, excess: Array, odds: Array | None) -> list[Array]:
        ratio = excess / (1 + share * excess)
        return [ratio, ratio**2] + ([] if odds is None else [odds])

    def gains(share: Array, excess: Array, odds: Array | None) -> list[Array]:
        """Also what would be lost without a pair, less its part in the compensator."""
        evidence = [] if odds is None else [-jnp.log(jnp.maximum(1 - odds, 1e-6)) - odds]
        return [jnp.log(1 + share * excess), *evidence]  # not log1p, which is not vectorised

    def improve(_: int, carried: PyTree) -> PyTree:
        (share, split), (slope, curvature, *by_source) = carried, summed(slopes, *carried)
        for children in by_source:  # a step of EM
            split = children / (children.sum(axis=1, keepdims=True) + 1e-30)
        return _better_share(share, slope, curvature), split

    even = jnp.full(n_types, _FIRST_SHARE, _COARSE), jnp.full((n_types,) * 2, 1 / n_types, _COARSE)
    rounds = _ROUNDS_ONE_TYPE if n_types == 1 else _ROUNDS_MANY_TYPES
    share, split = lax.fori_loop(0, rounds, improve, varying_like(even, sums))
    gain, *evidence = summed(gains, share, split)
    mass = (share * counts)[:, None] * split * jnp.where(exposure > 0, 1 / exposure, 0) / decay
    best = (
        decay / unit,
        gain,
        (*evidence, gain[None])[0],
        (1 - share) * counts / rows.duration,
        mass,
    )
    return Profile(*(jnp.asarray(leaf, float) for leaf in best))


def _better_share(share: Array, slope: Array, curvature: Array) -> Array:
    """Newton's step, shortened so that the share of triggered events stays between 0 and 1."""
    room = jnp.where(slope > 0, 1 - share, share)
    share += slope * room / (curvature * room + jnp.abs(slope) + 1e-30)
    return jnp.clip(share, 1e-12, 1 - 1e-6)


def _sums_and_means(decay: Array, rows: Rows, unit: Array) -> tuple[Array, Array, Array]:
    """Each source's decayed sum at every row; one over its mean in each group; and its integral."""

    def read(step: Step) -> tuple[Array, Array]:
        return by_group(step.integrals()[0][0, 0, 0], step.row, rows.groups), step.left_limit[0][
            0, 0, 0
        ].T

    weights = None if rows.columns.mark is None else lambda row: row.mark[None]
    decay = decay.astype(_COARSE)
    exposures, sums = sweep(decay.reshape(1, 1, 1), rows, read, weights, slowest=decay)
    durations = rows.duration[None] if rows.columns.group is None else rows.windows.duration  # type: ignore[union-attr]
    exposures = exposures.reshape(rows.n_types, len(durations), -1).sum(axis=-1).T
    per_mean = jnp.where(exposures > 0, durations[:, None] / unit / exposures, 0).astype(_COARSE)
    if rows.columns.group is not None:
        per_mean = per_mean.repeat(rows.groups // len(durations), axis=0)
    return sums, per_mean, exposures.sum(axis=0)
