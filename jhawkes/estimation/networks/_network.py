"""A large network over a few of its edges: a small convex problem for each target."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from jhawkes._backend._parallel import map_threads
from jhawkes._util._errors import InputError
from jhawkes.estimation.networks._shared import Entries, Shared, State, Table, Weights
from jhawkes.estimation.networks._streams import Streams
from jhawkes.estimation.networks._sweeps import Decayed, pair_ratios
from jhawkes.estimation.networks._target import Solution, Target, solved

Edges = Bool[np.ndarray, "targets sources"]

_MOST_FEATURES = 2**26  # of one target, with padding


class Network(NamedTuple):
    streams: Streams
    fixed: Table  # NaN where an entry is free
    ties: Int[np.ndarray, "targets entries"]  # the same number for entries that are one
    max_steps: int

    @property
    def poisson(self) -> Table:
        values, totals = np.zeros_like(self.fixed), self.streams.totals
        values[:, 0] = totals.counts / totals.duration
        return np.where(np.isnan(self.fixed), self.pooled(values), self.fixed)

    def solved_over(
        self, edges: Edges, sums: Decayed, start: Table, weights: Weights, reshaped: bool = False
    ) -> State:
        """With all other free edges at 0, and unless it is `reshaped` at the shape of `sums`."""
        used = np.column_stack([np.ones(len(edges), bool), edges]) & np.isnan(self.fixed)
        tied = used & (np.bincount(self.ties.ravel())[self.ties] > 1)

        def solved_at(sums: Decayed, start: Table) -> State:
            free = used & ~tied
            return self._by_target(used | (self.fixed > 0), free, sums, start, weights)

        state = solved_at(sums, np.where(used, start, np.nan_to_num(self.fixed)))
        if not (state.converged and (tied.any() or (reshaped and sums.shape.free))):
            return state
        shared = Shared(
            self.streams, state, solved_at, used, np.where(tied, self.ties, -1), weights, reshaped
        )
        return shared.optimum(self.max_steps)

    def edge_slopes(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's slope in each edge, per child; and the least that its curvature
        can be, by Cauchy and Schwarz. Tied edges have their mean."""
        sums, counts = state.sums, np.maximum(self.streams.totals.counts, 1)[:, None]
        ratios = sums.unit[0] * np.asarray(pair_ratios(self.streams.rows, sums.shape, state.values))
        return self.pooled(ratios - sums.unit[0] * sums.exposures[0]), self.pooled(
            ratios**2 / counts
        )

    def _by_target(
        self, used: Entries, free: Entries, sums: Decayed, start: Table, weights: Weights
    ) -> State:
        streams = self.streams
        by_entry = np.zeros((3, *start.shape))

        def solve(target: int) -> Solution:
            rows, entries = streams.scored_rows(target), np.flatnonzero(used[target])
            own = start[target, entries], free[target, entries]
            problem = self._target(target, rows, entries[1:] - 1, sums, *own, weights)
            found = jax.device_get(solved(problem, np.int32(self.max_steps)))
            by_entry[:, target, entries] = found.by_entry[:, : len(entries)]
            return found._replace(by_entry=None)

        found = map_threads(solve, range(streams.n_types))
        *_, reached, slopes, converged, steps = zip(*found, strict=True)
        ends = math.fsum(reached), np.sum(slopes, axis=0, dtype=float), all(converged), max(steps)
        return State(sums, *by_entry, *ends)  # type: ignore[call-arg]

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Each tied entry as the mean of its group; of a table, or of the edges."""
        ties = self.ties[:, -values.shape[1] :]
        return np.bincount(ties.ravel(), values.ravel())[ties] / np.bincount(ties.ravel())[ties]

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
        own_sums[:, *used] = sums.own_sums[:, latest.places] * (latest.lags < streams.never)
        exposures = np.pad(sums.exposures[:, sources], [(0, 0), (1, width - len(start))])
        units = np.full(width, sums.unit[0])
        exposures[0, 0], units[0] = duration, max(len(rows), 1) / duration
        by_entry = (np.pad(x, (0, width - len(x))) for x in (start, free))
        fields: list[Any] = [sums.decay, own_sums, lags, exposures, *by_entry, units]
        return Target(*fields, *map(float, weights))  # type: ignore[call-arg]


def _room(needed: int, room: int) -> int:
    """Few sizes, since each is compiled."""
    while room < needed:
        room *= 4
    return room
