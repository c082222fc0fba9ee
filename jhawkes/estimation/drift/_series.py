"""A fit's data as counts in equal bins, with the way to their regression should that be needed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes.estimation.drift import _stand_in
from jhawkes.estimation.drift._stand_in import Edges, Regression
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._local import LocalTime
from jhawkes.events._padded import Padded
from jhawkes.events._resolution import coarse_tick
from jhawkes.models.marks._base import Marks
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock, unannotated
from jhawkes.models.processes._base import Process

_FEWEST_BINS, _MOST_BINS = 2**9, 2**16
_MOST_TYPES_APART = 8

# The stand-in without a baseline; each row's bin; and the fit's baseline there, as a density.
Rows = tuple[Regression, np.ndarray, np.ndarray]


class Series(NamedTuple):
    target: int | None  # a type, or None for all
    counts: np.ndarray
    exposures: np.ndarray  # in proportion to what the fit's baseline gives each bin
    width: float
    rows: Callable[[], Rows]


def series_of_counts(model: Process, counts: Counts) -> Iterator[Series]:
    data = jax.device_get(counts._data)
    live = np.arange(data.capacity) < data.size[..., None]
    bins, table = np.nonzero(live)[-1], np.asarray(data.counts[live], float)
    joined, totals = -(-(bins.max() + 1) // _MOST_BINS), table.sum(axis=1)
    baselines = np.ones((bins.max() + 1, 1))
    if not model._baseline._is_constant:
        first = jax.tree.map(lambda leaf: leaf[0], data.as_batch())
        edges = first.time_of(np.arange(bins.max() + 2))
        baselines = np.diff(_integrals(unannotated(model), first.local, edges, edges[0]), axis=0)

    def rows(own: np.ndarray, baseline: np.ndarray) -> Rows:
        sources = np.array([own] if data.n_types == 1 else [own, totals - own])
        return _stand_in.of_counts(bins, sources, own), bins // joined, baseline / baseline.sum()

    for target in _targets(data.n_types):
        own = totals if target is None else table[:, target]
        is_its_own = target is not None and baselines.shape[1] > 1
        baseline = (baselines[:, target] if is_its_own else baselines.sum(axis=1))[bins]
        baseline = np.maximum(baseline, 1e-6 * baseline.max() or 1)
        summed = np.bincount(bins // joined, own), np.bincount(bins // joined, baseline)
        width = joined * np.max(data.width)
        yield Series(target, *summed, width, functools.partial(rows, own, baseline))


def series_of_times(model: Process, events: Events) -> Iterator[Series]:
    events = events._in_time_only()
    if events.completeness is not None:  # above the highest threshold, its changes are no drift
        bare = events._replace(_completeness=None, _data=events._data.replace(threshold=None))
        events = bare.complete_above(max(events.completeness.thresholds))
    if tick := coarse_tick(events._data):  # which would beat against the bins, as a rhythm
        events = events._replace(_completeness=None)._within_ticks(tick)
    for shifts in _time_axes(model, events):
        binned = _Binned(model, jax.device_get(events._data), shifts)
        yield from map(binned.series, _targets(events.n_types))


class _Binned:
    """All paths on one axis of time, to which each is moved by its shift."""

    def __init__(self, model: Process, data: Padded, shifts: np.ndarray) -> None:
        self.model, self.data, self.shifts = model.of_path(0), data, shifts
        self.edges, self.sizes = Edges.of(data), np.ravel(data.size - data.first)
        self.rates = np.ones(len(self.sizes))
        if any(name.startswith(model._BASELINE) for name in model._per_path):
            self.rates = self.sizes / np.maximum(data.duration, 1e-30)
        ends = self.edges.times + shifts[self.edges.paths]
        bins = np.clip(1 << int(2 * self.sizes.sum()).bit_length(), _FEWEST_BINS, _MOST_BINS)
        self.grid, self.width = np.linspace(ends.min(), ends.max(), bins + 1, retstep=True)
        changes = self.edges.changes * self.rates[self.edges.paths]
        self.observed = _observed(ends, changes, self.grid)
        self.baselines = _baselines(self.model, data, self.grid - shifts[0])

    def series(self, target: int | None) -> Series:
        data, times = self.data, self.data.on_host("times", history=False)
        own = slice(None) if target is None else data.on_host("types", history=False) == target
        if data.batched:
            bins = self._bin_of(times + np.repeat(self.shifts, self.sizes))
            counts = np.bincount(bins[own], minlength=len(self.observed))
        else:  # which takes no pass over the events
            before = np.searchsorted(times[own], self.grid[1:-1] - self.shifts[0])
            counts = np.diff(before, prepend=0, append=len(times[own]))
        baseline = self.baselines.sum(axis=1) if target is None else self.baselines[:, target]
        # No event may lie where nothing is expected, as one on the edge of a gap would.
        baseline = np.maximum(baseline, 1e-6 * baseline.max() or 1)
        exposures = baseline * np.maximum(self.observed, 1e-3 * self.observed.mean() * (counts > 0))
        rows = functools.partial(self._rows, target, baseline / exposures.sum())
        return Series(target, 1.0 * counts, exposures, float(self.width), rows)

    def _rows(self, target: int | None, density: np.ndarray) -> Rows:
        data, marks = self.data, self.model._marks
        weights = None
        if marks is not None and data.marks is not None:
            weights = data.real_rows(_impacts(marks, data.marks), history=True)
        regression, counted = _stand_in.of_times(data, target, weights)
        paths = np.repeat(np.arange(len(self.sizes)), np.ravel(data.size))[counted]
        bins = self._bin_of(data.on_host("times")[counted] + self.shifts[paths])
        return regression, bins, density[bins] * self.rates[paths]

    def _bin_of(self, t: np.ndarray) -> np.ndarray:
        return np.minimum(((t - self.grid[0]) / self.width).astype(int), len(self.observed) - 1)


def _targets(n_types: int) -> list[Any]:
    return list(range(n_types)) if 1 < n_types <= _MOST_TYPES_APART else [None]


def _time_axes(model: Process, events: Events) -> list[np.ndarray]:
    """What to add to each path's times. Dated paths may drift with their age, or with the date."""
    data, origins = events._data, [clock.origin for clock in events._clocks]
    if data.local is not None:
        return [np.ravel(np.asarray(data.local.shift, float))]
    axes = [np.zeros(np.size(data.size))]
    are_dates = all(isinstance(origin, str) for origin in origins)
    if are_dates and len(set(origins)) > 1 and model._baseline._is_constant:
        axes.append(np.asarray(events._clocks[0].read("origin", np.array(origins, "M8[us]"))))
    return axes


def _observed(ends: np.ndarray, changes: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The time that all paths together were observed for in each bin."""
    order = np.argsort(ends, kind="stable")
    lengths = np.maximum(np.cumsum(changes[order])[:-1], 0) * np.diff(ends[order])
    return np.maximum(np.diff(np.interp(grid, ends[order], np.append(0, np.cumsum(lengths)))), 0)


def _baselines(model: Process, data: Padded, grid: np.ndarray) -> np.ndarray:
    """`[bins, types]`, up to a factor, on the first path's clock."""
    if model._baseline._is_constant and getattr(model, "initial_intensity", None) is None:
        return np.ones((len(grid) - 1, model.n_types))
    first = functools.partial(jax.tree.map, lambda leaf: leaf[0] if data.batched else leaf)
    integrals = _integrals(unannotated(model._in_time), first(data.local), grid, np.min(data.began))
    return np.diff(np.asarray(integrals, float), axis=0)


@jit_with(QUICK_TO_COMPILE)
def _integrals(model: Process, local: LocalTime | None, grid: Array, began: Array) -> Array:
    return _exogenous.integral(on_clock(model, local), grid[0], grid, began)


@jit_with(QUICK_TO_COMPILE)
def _impacts(marks: Marks, values: Array) -> Array:
    return marks._weights(values)
