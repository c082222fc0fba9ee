"""A network's events on the host, arranged so that any pair of types is quick to look up."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jhawkes.estimation._coordinates import Totals
from jhawkes.events._padded import Padded

RESET_INTERVAL = 1e30  # the time before a member's first row, over which everything is forgotten


class Latest(NamedTuple):
    """For each of a target's events, the latest event of each source that excites it."""

    places: Int[np.ndarray, "sources events"]  # in the order by type
    lags: Float[np.ndarray, "sources events"]  # RESET_INTERVAL where there is none


class Ahead(NamedTuple):
    """From some times to the next stretch that is observed, between two gaps."""

    wait: Float[np.ndarray, " times"]  # 0 within it
    length: Float[np.ndarray, " times"]  # of what is left of it
    stretch: Int[np.ndarray, " times"]


class Streams:
    """The members of a batch lie end to end. Rows are numbered in that order."""

    def __init__(self, data: Padded) -> None:
        windows = jax.device_get((data.first, data.size, data.start, data.end))
        first, size, start, end = map(np.atleast_1d, windows)
        self.batch, self.totals = data.as_batch(), Totals.of(jax.device_get(data).as_batch())
        self.n_types, self.types = data.n_types, data.on_host("types")
        self.marks = None if data.marks is None else data.on_host("marks")
        self.times = data.on_host("times").astype(float)
        self.longest = float((end - start).max())
        self._heads = np.repeat(np.cumsum(size) - size, size)
        rows = np.arange(len(self.times))
        self.scored = rows >= self._heads + np.repeat(first, size)
        self.dt = np.where(rows == self._heads, RESET_INTERVAL, np.diff(self.times, prepend=0))
        self.ordered, tied = data.ordered, (self.dt == 0) & (not data.ordered)
        self._first_unseen = np.maximum.accumulate(np.where(tied, 0, rows))

        self.by_type = np.argsort(self.types, kind="stable")
        self._edges = np.searchsorted(self.types[self.by_type], np.arange(self.n_types + 1))
        self._own_times = self.times[self.by_type]
        # These lie between the events of one type, in the order by type.
        runs = np.stack([self.types, self._heads])[:, self.by_type]
        begins = np.diff(runs, prepend=-1).any(axis=0)
        self.own_dt = np.where(begins, RESET_INTERVAL, np.diff(self._own_times, prepend=0))
        ahead, self.later = _stretches(data, start, end, np.split(self.times, np.cumsum(size)[:-1]))
        self.ahead = Ahead(*(column[self.by_type] for column in ahead))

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
        return Latest(
            places, np.where(exists, self.times[rows] - self._own_times[places], RESET_INTERVAL)
        )


def _stretches(
    data: Padded, start: np.ndarray, end: np.ndarray, times: list[np.ndarray]
) -> tuple[Ahead, Ahead]:
    """What lies ahead of each member's times, and of the end of each stretch."""
    inner = np.zeros((len(end), 0)) if data.gaps is None else np.reshape(data.gaps, (len(end), -1))
    edges = np.clip(np.column_stack([start, inner, end]), start[:, None], end[:, None])
    opens, closes = edges[:, ::2].astype(float), edges[:, 1::2].astype(float)
    numbers = np.arange(opens.size).reshape(opens.shape)
    own = np.concatenate(
        [n[c.searchsorted(t)] for n, c, t in zip(numbers, closes, times, strict=True)]
    )
    since = np.maximum(opens.ravel()[own], every := np.concatenate(times))
    waits = np.column_stack([opens[:, 1:] - closes[:, :-1], np.full(len(end), RESET_INTERVAL)])
    later = waits.ravel(), np.roll(closes - opens, -1), numbers.ravel() + 1
    return Ahead(since - every, closes.ravel()[own] - since, own), Ahead(*map(np.ravel, later))
