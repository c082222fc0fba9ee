"""A network's rows, with an index on the host by which any pair of types is quick to look up."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jhawkes.estimation._coordinates import Totals
from jhawkes.events._padded import Padded
from jhawkes.likelihood._rows import lane_count, reset_interval, rows_of
from jhawkes.likelihood._timeline import Timeline


class Latest(NamedTuple):
    """For each of a target's events, the latest event of each source that excites it."""

    places: Int[np.ndarray, "sources events"]  # in the order by type
    lags: Float[np.ndarray, "sources events"]  # `Streams.never` where there is none


class Streams:
    """Its columns are those of the `Timeline`, and `by_type` has the rows of the events."""

    def __init__(self, data: Padded) -> None:
        timeline, self.n_types = Timeline(data, packed=True), data.n_types
        self.batch, self.totals = data.as_batch(), Totals.of(timeline.data)
        self.rows = jax.device_put(rows_of(timeline, lane_count(timeline, data.n_types)))
        self.never = reset_interval(data.times.dtype)
        self.dt, self.recorded, self._scored = (
            timeline.dt(self.never),
            timeline.recorded(),
            timeline.scored(),
        )
        self._times, rows = timeline.times().astype(float), np.arange(timeline.length)
        self._heads = np.maximum.accumulate(np.where(self.dt == self.never, rows, 0))
        tied = (self.dt == 0) & (not data.ordered)
        self._first_unseen = np.maximum.accumulate(np.where(tied, 0, rows))

        order = np.argsort(types := data.on_host("types"), kind="stable")
        self.by_type, self.types = rows[timeline.excites()][order], types[order]
        self.marks = None if data.marks is None else data.on_host("marks")[order]
        self._edges = np.searchsorted(self.types, np.arange(self.n_types + 1))
        self._own_times = self._times[self.by_type]
        begins = np.diff([self.types, self._heads[self.by_type]], prepend=-1).any(axis=0)
        self.own_dt = np.where(begins, self.never, np.diff(self._own_times, prepend=0))

    def scored_rows(self, target: int) -> Int[np.ndarray, " events"]:
        rows = self.by_type[self._edges[target] : self._edges[target + 1]]
        return rows[self._scored[rows]]

    def latest(self, rows: Int[np.ndarray, " events"], sources: np.ndarray) -> Latest:
        places = np.zeros((len(sources), len(rows)), int)
        unseen = self._first_unseen[rows]
        for found, source in zip(places, sources, strict=True):
            first, last = self._edges[source : source + 2]
            found[:] = first - 1 + np.searchsorted(self.by_type[first:last], unseen)
        exists = (places >= self._edges[sources, None]) & (
            self.by_type[places] >= self._heads[rows]
        )
        return Latest(
            places, np.where(exists, self._times[rows] - self._own_times[places], self.never)
        )
