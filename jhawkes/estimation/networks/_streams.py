"""A network's events on the host, arranged so that any pair of types is quick to look up."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jhawkes.events._padded import Padded

AGES = 1e30  # the gap before a member's first row, over which everything is forgotten


class Latest(NamedTuple):
    """For each of a target's events, the latest event of each source that excites it."""

    places: Int[np.ndarray, "sources events"]  # in the order by type
    lags: Float[np.ndarray, "sources events"]  # AGES where there is none


class Streams:
    """The members of a batch lie end to end. Rows are numbered in that order."""

    def __init__(self, data: Padded) -> None:
        windows = jax.device_get((data.first, data.size, data.start, data.end))
        first, size, start, end = map(np.atleast_1d, windows)
        self.n_types, self.types = data.n_types, data.on_host("types")
        self.times = data.on_host("times").astype(float)
        self.durations = (end - start).astype(float)
        self._heads = np.repeat(np.cumsum(size) - size, size)
        rows = np.arange(len(self.times))
        self.scored = rows >= self._heads + np.repeat(first, size)
        self.counts = np.bincount(self.types[self.scored], minlength=self.n_types)
        self.to_start = np.maximum(np.repeat(start, size) - self.times, 0)
        self.to_end = np.repeat(end, size) - self.times
        self.gaps = np.where(rows == self._heads, AGES, np.diff(self.times, prepend=0))
        self.ordered, tied = data.ordered, (self.gaps == 0) & (not data.ordered)
        self._first_unseen = np.maximum.accumulate(np.where(tied, 0, rows))

        self.by_type = np.argsort(self.types, kind="stable")
        self._edges = np.searchsorted(self.types[self.by_type], np.arange(self.n_types + 1))
        self._own_times = self.times[self.by_type]
        # These lie between the events of one type, in the order by type.
        runs = np.stack([self.types, self._heads])[:, self.by_type]
        begins = np.diff(runs, prepend=-1).any(axis=0)
        self.own_gaps = np.where(begins, AGES, np.diff(self._own_times, prepend=0))

    def scored_rows(self, target: int) -> Int[np.ndarray, " events"]:
        rows = self.by_type[self._edges[target] : self._edges[target + 1]]
        return rows[self.scored[rows]]

    def latest(self, rows: Int[np.ndarray, " events"], sources: np.ndarray) -> Latest:
        places = np.zeros((len(sources), len(rows)), int)
        unseen = self._first_unseen[rows]
        for found, source in zip(places, sources, strict=True):
            first, last = self._edges[source : source + 2]
            found[:] = first - 1 + np.searchsorted(self.by_type[first:last], unseen)
        exists = (places >= self._edges[sources, None]) & (
            self.by_type[places] >= self._heads[rows]
        )
        return Latest(places, np.where(exists, self.times[rows] - self._own_times[places], AGES))
