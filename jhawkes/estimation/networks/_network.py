"""The penalised optimum of a large network, by working sets.

The likelihood is a sum over the targets, and the penalty keeps few of each one's sources. So each
target is solved over a few candidates. One pass over the events then gives the slope of every edge
that was left out, and those that would gain join the candidates, until none would. What the targets
share, the shape and any tied entries, is sought around that, by L-BFGS-B.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jhawkes._backend._parallel import map_threads
from jhawkes._util._errors import InputError
from jhawkes.estimation.networks._streams import AGES, Streams
from jhawkes.estimation.networks._sweeps import Decayed, decayed, pair_sums
from jhawkes.estimation.networks._target import Solution, Target, solved
from jhawkes.estimation.solvers._base import rounding_error

Table = Float[np.ndarray, "targets entries"]  # each target's baseline, and then its jumps
Edges = Bool[np.ndarray, "targets sources"]

_FEWEST_ADDED = 7
_MOST_ROUNDS = 50
_MOST_FEATURES = 2**26  # of one target, with padding
_NEGLIGIBLE = 1e-6  # log-likelihood
_SETTLED = 1e-3  # likewise; what the shared entries may still have to gain
_LONGEST_STRIDE = 20.0  # in the shape's coordinates
_LEAST_BASELINE = 1e-9  # of the mean rate


class Weights(NamedTuple):
    """Of Σ n and of Σ n² / 2 in the penalty."""

    l1: float = 0.0
    l2: float = 0.0


class State(NamedTuple):
    sums: Decayed
    values: Table
    slopes: Table  # of the log-likelihood, in the entries that were solved over
    curvatures: Table
    rates: Float[np.ndarray, " rows"]
    log_likelihood: float
    shape_slopes: np.ndarray
    converged: bool
    steps: int  # the most that any target took


class Network(NamedTuple):
    streams: Streams
    fixed: Table  # NaN where an entry is free
    ties: Int[np.ndarray, "targets entries"]  # the same number for entries that are one
    max_steps: int

    @property
    def poisson(self) -> Table:
        values, totals = np.zeros_like(self.fixed), self.streams.totals
        values[:, 0] = totals.counts / totals.duration
        return np.where(np.isnan(self.fixed), self._pooled(values), self.fixed)

    def solved_over(
        self, edges: Edges, sums: Decayed, start: Table, weights: Weights, reshaped: bool = False
    ) -> State:
        """With all other free edges at 0, and unless it is `reshaped` at the shape of `sums`."""
        used = np.column_stack([np.ones(len(edges), bool), edges]) & np.isnan(self.fixed)
        tied = used & (np.bincount(self.ties.ravel())[self.ties] > 1)
        held = np.where(tied, start, np.where(used, np.nan, np.nan_to_num(self.fixed)))
        state = self._by_target(used | (held > 0), held, sums, start, weights)
        if not (state.converged and (tied.any() or (reshaped and sums.shape.free))):
            return state
        return self._with_best_shared(used, tied, held, state, weights, reshaped)

    def pulls(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's slope in each edge, and its curvature there, per child. Tied edges
        have their mean."""
        ratios, squares = pair_sums(self.streams, state.sums, state.rates)
        unit, slopes = state.sums.unit[0], ratios - state.sums.exposures[0]
        return self._pooled(unit * slopes), self._pooled(unit**2 * squares)

    def optimum(self, sums: Decayed, start: Table, weights: Weights, reshaped: bool) -> State:
        """Over all edges."""
        edges = start[:, 1:] > 0
        state, settled = self.solved_over(edges, sums, start, weights), not reshaped
        for _ in range(_MOST_ROUNDS):
            if not state.converged:
                break
            if (wanted := self._wanted(state, edges, weights)).any():
                edges, settled = wanted | (state.values[:, 1:] > 0), False
            elif settled or not reshaped:
                return state
            else:
                settled = True
            state = self.solved_over(edges, state.sums, state.values, weights, settled)
        return state._replace(converged=False)

    def _by_target(
        self, used: np.ndarray, held: Table, sums: Decayed, start: Table, weights: Weights
    ) -> State:
        streams, start = self.streams, np.where(np.isnan(held), start, held)
        by_entry, rates = np.zeros((3, *start.shape)), np.ones(len(streams.times))

        def solve(target: int) -> Solution:
            rows, entries = streams.scored_rows(target), np.flatnonzero(used[target])
            own = start[target, entries], np.isnan(held[target, entries])
            problem = self._target(target, rows, entries[1:] - 1, sums, *own, weights)
            found = jax.device_get(solved(problem, np.int32(self.max_steps)))
            by_entry[:, target, entries] = found.by_entry[:, : len(entries)]
            rates[rows] = found.rates[: len(rows)]
            return found._replace(by_entry=None, rates=None)

        found = map_threads(solve, range(streams.n_types))
        *_, reached, slopes, converged, steps = zip(*found, strict=True)
        ends = math.fsum(reached), np.sum(slopes, axis=0, dtype=float), all(converged), max(steps)
        return State(sums, *by_entry, rates, *ends)  # type: ignore[call-arg]

    def _with_best_shared(
        self,
        used: np.ndarray,
        tied: np.ndarray,
        held: Table,
        origin: State,
        weights: Weights,
        reshaped: bool,
    ) -> State:
        """Each target is at its optimum, so its own response changes nothing to first order.

        The loss is per event, and the tied entries are scaled so that its curvature is about 1.
        """
        from scipy import optimize  # slow to import

        shape, totals, latest = origin.sums.shape, self.streams.totals, origin
        count, moves = max(totals.counts.sum(), 1), len(shape.free) * reshaped
        is_jump = used & (np.arange(used.shape[1]) > 0)
        _, firsts, groups = np.unique(self.ties[tied], return_index=True, return_inverse=True)
        scales = np.sqrt(count / np.maximum(np.bincount(groups, origin.curvatures[tied]), 1e-300))

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal latest, reached
            sums = decayed(self.streams, shape.moved(point[:moves])) if moves else origin.sums
            growth = np.where(is_jump, sums.unit[0] / origin.sums.unit[0], 1)
            if (point != reached).any():
                held[tied], reached = (scales * point[moves:])[groups] * growth[tied], point.copy()
                start = latest.values * np.where(is_jump, sums.unit[0] / latest.sums.unit[0], 1)
                latest = self._by_target(used | (held > 0), held, sums, start, weights)
            children = latest.values * is_jump / sums.unit[0]
            penalty = np.vdot(children, weights.l1 + weights.l2 * children / 2)
            pulls = latest.slopes - is_jump * (weights.l1 + weights.l2 * children) / sums.unit[0]
            of_shape = latest.shape_slopes + np.vdot(children, latest.slopes) * sums.unit[1:]
            of_ties = scales * np.bincount(groups, (pulls * growth)[tied])
            slopes = np.append((of_shape + sums.of_marks[1:])[:moves], of_ties)
            return (penalty - latest.log_likelihood - sums.of_marks[0]) / count, -slopes / count

        reached = np.append(np.zeros(moves), origin.values[tied][firsts] / scales)
        least = _LEAST_BASELINE * count / totals.duration * ~is_jump[tied][firsts] / scales
        room = (np.asarray(shape.coordinates.lower) - shape.point)[list(shape.free)][:moves]
        lower = np.append(np.maximum(room, -_LONGEST_STRIDE), least)
        upper = np.append(np.full(moves, _LONGEST_STRIDE), np.full(len(least), np.inf))
        options = {
            "ftol": 0,
            "gtol": math.sqrt(_NEGLIGIBLE / count) / 10,
            "maxiter": self.max_steps,
        }
        bounds = optimize.Bounds(lower, upper)
        point = optimize.minimize(loss, reached, jac=True, bounds=bounds, options=options).x
        left = np.maximum(point - loss(point)[1], lower) - point
        noise = max(_SETTLED, float(rounding_error(shape.point, count)))
        return latest._replace(converged=latest.converged and count * left @ left / 2 < noise)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        """Each tied entry as the mean of its group; of a table, or of the edges."""
        ties = self.ties[:, -values.shape[1] :]
        return np.bincount(ties.ravel(), values.ravel())[ties] / np.bincount(ties.ravel())[ties]

    def _wanted(self, state: State, edges: Edges, weights: Weights) -> Edges:
        """The edges that would gain most; for each target at most as many as it has, or a few."""
        slopes, curvatures = self.pulls(state)
        excess = np.where(edges | ~np.isnan(self.fixed[:, 1:]), 0, slopes - weights.l1)
        gains = np.where(excess > 0, excess**2 / (2 * np.maximum(curvatures, 1e-300)), 0)
        room = np.maximum(np.count_nonzero(state.values[:, 1:], axis=1), _FEWEST_ADDED)
        worthwhile = gains > _NEGLIGIBLE
        return self._pooled(worthwhile & among_the_highest(excess * worthwhile, room)) > 0

    def _target(
        self,
        target: int,
        rows: np.ndarray,
        sources: np.ndarray,
        sums: Decayed,
        start: np.ndarray,
        free: np.ndarray,
        weights: Weights,
    ) -> Target:
        streams, duration = self.streams, float(self.streams.totals.duration)
        width, length = _room(len(start), 16), _room(len(rows), 256)
        if width * length > _MOST_FEATURES:
            raise InputError(
                f"penalty: type {target} has {len(rows):,} events and would keep up to "
                f"{len(sources):,} sources, which is too many at once. Raise the strength, or "
                "shorten the window."
            )
        own_sums, lags = np.zeros((len(sums.decay), width, length)), np.zeros((width, length))
        latest, used = streams.latest(rows, sources), np.s_[1 : len(start), : len(rows)]
        own_sums[0, 0, : len(rows)], lags[used] = 1, latest.lags
        own_sums[:, *used] = sums.own_sums[:, latest.places] * (latest.lags < AGES)
        exposures = np.pad(sums.exposures[:, sources], [(0, 0), (1, width - len(start))])
        units = np.full(width, sums.unit[0])
        exposures[0, 0], units[0] = duration, max(len(rows), 1) / duration
        by_entry = (np.pad(x, (0, width - len(x))) for x in (start, free))
        fields: list[Any] = [sums.decay, own_sums, lags, exposures, *by_entry, units]
        return Target(*fields, *map(float, weights))  # type: ignore[call-arg]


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
