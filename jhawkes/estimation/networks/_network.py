"""The penalised optimum of a large network, by working sets.

The likelihood is a sum over the targets, and the penalty keeps few of each one's sources. So each
target is solved over a few candidates. One pass over the events then gives the slope of every edge
that was left out, and those that would gain join the candidates, until none would.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jhawkes._backend._parallel import map_threads
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes.estimation.networks._streams import AGES, Streams
from jhawkes.estimation.networks._sweeps import Decayed, decayed, pair_sums
from jhawkes.estimation.networks._target import Solution, Target, solved, unit_of_a_jump

Table = Float[np.ndarray, "targets entries"]  # each target's baseline, and then its jumps
Edges = Bool[np.ndarray, "targets sources"]

_FEWEST_ADDED = 7
_MOST_ROUNDS = 50
_MOST_FEATURES = 2**26  # of one target, with padding
_NEGLIGIBLE = 1e-6  # log-likelihood
_FIRST_STRIDE, _LONGEST_STRIDE, _DECAY_TOLERANCE = 0.1, 20.0, 1e-6  # of the log decay


class Weights(NamedTuple):
    """Of Σ n and of Σ n² / 2 in the penalty."""

    l1: float = 0.0
    l2: float = 0.0


class State(NamedTuple):
    sums: Decayed
    values: Table
    rates: Float[np.ndarray, " rows"]
    log_likelihood: float
    slope: float  # of the penalised loss, in the decay
    converged: bool
    steps: int  # the most that any target took


class Network(NamedTuple):
    streams: Streams
    fixed: Table  # NaN where an entry is free
    max_steps: int

    @property
    def poisson(self) -> Table:
        values = np.nan_to_num(self.fixed)
        rates = self.streams.counts / self.streams.durations.sum()
        values[:, 0] = np.where(np.isnan(self.fixed[:, 0]), rates, values[:, 0])
        return values

    def solved_over(self, edges: Edges, sums: Decayed, start: Table, weights: Weights) -> State:
        """With all other free edges at 0."""
        streams, values = self.streams, np.zeros_like(start)
        rates = np.ones(len(streams.times))
        sources = edges & np.isnan(self.fixed[:, 1:]) | (self.fixed[:, 1:] > 0)

        def solve(target: int) -> Solution:
            rows, own = streams.scored_rows(target), np.flatnonzero(sources[target])
            entries = np.append(0, own + 1)
            problem = self._target(target, rows, entries, sums, start, weights)
            found = jax.device_get(solved(problem, np.int32(self.max_steps)))
            values[target, entries] = found.values[: len(entries)]
            rates[rows] = found.rates[: len(rows)]
            return found._replace(values=None, rates=None)

        found = map_threads(solve, range(streams.n_types))
        *_, reached, slopes, converged, steps = zip(*found, strict=True)
        return State(
            sums, values, rates, math.fsum(reached), math.fsum(slopes), all(converged), max(steps)
        )

    def pulls(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's slope in each edge, and its curvature there, per child."""
        unit = unit_of_a_jump(state.sums.decay, self.streams.durations.mean())
        ratios, squares = pair_sums(self.streams, state.sums.decay, state.rates)
        return unit * (ratios - state.sums.exposures[0]), unit**2 * squares

    def optimum(self, sums: Decayed, start: Table, weights: Weights, moves_decay: bool) -> State:
        """Over all edges."""
        edges = start[:, 1:] > 0
        state, settled = self.solved_over(edges, sums, start, weights), not moves_decay
        for _ in range(_MOST_ROUNDS):
            if not state.converged:
                break
            if (wanted := self._wanted(state, edges, weights)).any():
                edges, settled = wanted | (state.values[:, 1:] > 0), not moves_decay
                state = self.solved_over(edges, state.sums, state.values, weights)
            elif settled:
                return state
            else:
                state, settled = self.with_best_decay(edges, state, weights), True
        return state._replace(converged=False)

    def with_best_decay(self, edges: Edges, state: State, weights: Weights) -> State:
        """The nearest minimum in the decay, where the slope of the profile changes its sign."""
        from scipy import optimize  # slow to import

        origin, latest = state, state

        def at(shift: float) -> State:
            nonlocal latest
            if shift and (decay := origin.sums.decay * math.exp(shift)) != latest.sums.decay:
                start = latest.values.copy()
                start[:, 1:] *= decay / latest.sums.decay
                latest = self.solved_over(edges, decayed(self.streams, decay), start, weights)
            return latest if shift else origin

        slope = functools.cache(lambda shift: at(shift).slope)
        near, far = 0.0, -math.copysign(_FIRST_STRIDE, origin.slope)
        while slope(near) * slope(far) > 0:
            if abs(far) > _LONGEST_STRIDE or not latest.converged:
                return latest._replace(converged=False)
            near, far = far, 3 * far
        tolerance = max(_DECAY_TOLERANCE, math.sqrt(np.finfo(float_type()).eps))
        return at(optimize.brentq(slope, near, far, xtol=tolerance))

    def _wanted(self, state: State, edges: Edges, weights: Weights) -> Edges:
        """The edges that would gain most; for each target at most as many as it has, or a few."""
        slopes, curvatures = self.pulls(state)
        excess = np.where(edges | ~np.isnan(self.fixed[:, 1:]), 0, slopes - weights.l1)
        gains = np.where(excess > 0, excess**2 / (2 * np.maximum(curvatures, 1e-300)), 0)
        room = np.maximum(np.count_nonzero(state.values[:, 1:], axis=1), _FEWEST_ADDED)
        worthwhile = gains > _NEGLIGIBLE
        return worthwhile & among_the_highest(excess * worthwhile, room)

    def _target(
        self,
        target: int,
        rows: np.ndarray,
        entries: np.ndarray,
        sums: Decayed,
        start: Table,
        weights: Weights,
    ) -> Target:
        streams, sources = self.streams, entries[1:] - 1
        width, length = _room(len(entries), 16), _room(len(rows), 256)
        if width * length > _MOST_FEATURES:
            raise InputError(
                f"penalty: type {target} has {len(rows):,} events and would keep up to "
                f"{len(sources):,} sources, which is too many at once. Raise the strength, or "
                "shorten the window."
            )
        own_sums, lags = np.zeros((2, width, length)), np.zeros((width, length))
        latest, used = streams.latest(rows, sources), np.s_[1 : len(entries), : len(rows)]
        own_sums[0, 0, : len(rows)], lags[used] = 1, latest.lags
        own_sums[:, *used] = sums.own_sums[:, latest.places] * (latest.lags < AGES)
        duration, fixed = streams.durations.sum(), self.fixed[target, entries]
        exposures = np.column_stack([[duration, 0], sums.exposures[:, sources]])
        by_entry = exposures, np.where(np.isnan(fixed), start[target, entries], fixed)
        spare = width - len(entries)
        fields: list[Any] = [
            sums.decay,
            own_sums,
            lags,
            *(np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, spare)]) for x in by_entry),
            np.pad(np.isnan(fixed), (0, spare)),
            *map(float, (max(len(rows), 1) / duration, streams.durations.mean(), *weights)),
        ]
        return Target(*fields)


def among_the_highest(scores: np.ndarray, number: np.ndarray | int) -> Edges:
    """In each row."""
    ranks = np.empty(scores.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(-scores, axis=1), np.arange(scores.shape[1]), axis=1)
    return ranks < np.reshape(number, (-1, 1))


def _room(needed: int, room: int) -> int:
    """Few sizes, since each is compiled."""
    while room < needed:
        room *= 4
    return room
