"""The spectrum, covariance density and binned moments, estimated from events. A batch is pooled."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import InputError, whole_number
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events
from jhawkes.theory._linear import checked_values
from jhawkes.theory._second_order import MOST_LAGS, BinnedMoments

_MOST_BINS = 10**8
_TAYLOR_TERMS = 12


class Periodogram(NamedTuple):
    frequency: np.ndarray  # angular
    power: np.ndarray


class CovarianceEstimate(NamedTuple):
    lag: np.ndarray  # the middle of each bin
    density: np.ndarray


def periodogram(
    events: Events, max_frequency: float | None = None, *, segments: int = 1
) -> Periodogram:
    """Bartlett's periodogram |Σ exp(−iωt_k)|² / (2πT) at ω = 2πj / T, which estimates `spectrum`.

    Args:
        events: one realisation, or a batch with windows of one length, which is averaged.
        max_frequency: the highest angular frequency ω, in radians per unit of time. By default it
            is π times the mean rate.
        segments: the number of equal parts of each window to average over. T is their length, so
            more give less noise and a coarser grid.

    Returns:
        A pair of the frequencies and the power at each. With D types the power is a complex matrix
        `(D, D)`.

    Raises:
        InputError: if the windows differ in length, or too many frequencies are asked for.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> events = jh.Events(np.random.default_rng(0).uniform(0, 1000, 2000), end=1000)
        >>> frequency, power = jh.theory.periodogram(events)
        >>> print(f"{2 * np.pi * power.mean():.1f}")  # a Poisson process is flat at its rate
        2.0

    References:
        Bartlett (1963). The spectral analysis of point processes. Journal of the Royal Statistical
            Society B 25.
    """
    from scipy import fft  # slow to import

    members, segments = list(_members(events)), whole_number("segments", segments)
    durations = np.array([duration for *_, duration in members])
    if not np.allclose(durations, durations[0]):
        raise InputError("events: the windows differ in length. Cut them alike with Events.window.")
    length = durations[0] / segments
    if max_frequency is None:
        max_frequency = np.pi * np.sum(events.count) / durations.sum()
    harmonics = int(checked_values("max_frequency", max_frequency) * length / (2 * np.pi))
    _check_bins("max_frequency", 4 * harmonics * segments * events.n_types)
    _check_bins("max_frequency", harmonics * events.n_types**2)
    bins = fft.next_fast_len(4 * harmonics, real=True)
    shape = segments, events.n_types, bins
    frequency = 2 * np.pi * np.arange(1, harmonics + 1) / length

    power = np.zeros((harmonics, events.n_types, events.n_types), complex)
    for times, types, _ in members:
        place = times / length * bins
        cell = np.minimum(place.astype(int), segments * bins - 1)
        index = np.ravel_multi_index((cell // bins, types, cell % bins), shape)
        offset, terms = place - cell - 0.5, np.ones(len(times))
        # Each time's offset within its cell enters by Taylor's series, so that FFTs do the sum.
        sums = np.zeros((*shape[:2], harmonics), complex)
        for order in range(_TAYLOR_TERMS):
            binned = np.bincount(index, terms, math.prod(shape)).reshape(shape)
            sums += (
                fft.rfft(binned)[..., 1 : harmonics + 1]
                * (-1j * frequency * length / bins) ** order
            )
            terms = terms * offset / (order + 1)
        power += np.einsum("sik,sjk->kij", sums, sums.conj())
    power /= 2 * np.pi * durations.sum()
    return Periodogram(frequency, power if events.n_types > 1 else power[:, 0, 0].real)


def covariance_estimate(events: Events, max_lag: float, *, bins: int = 50) -> CovarianceEstimate:
    """Estimate `covariance_density` from the number of pairs of events at each lag.

    Args:
        events: one realisation, or a batch, which is pooled.
        max_lag: the longest lag, which must be shorter than the window.
        bins: the number of equal bins of the lag.

    Returns:
        A pair of the bins' centres and the density in each. With D types the density is a matrix
        `(D, D)`.

    Raises:
        InputError: if `max_lag` is not shorter than the window.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> lags, density = jh.theory.covariance_estimate(events, max_lag=4.0, bins=2)
        >>> print(lags, density.round(1))
        [1. 3.] [10.2  4.1]
    """
    members, n_types = list(_members(events)), events.n_types
    max_lag = float(checked_values("max_lag", max_lag, "positive"))
    bins = whole_number("bins", bins, maximum=MOST_LAGS)
    _check_bins("bins", bins * n_types**2)
    edges = np.linspace(0, max_lag, bins + 1)
    lags, durations = (edges[1:] + edges[:-1]) / 2, np.array([member[2] for member in members])
    if max_lag >= durations.max():
        raise InputError(f"max_lag: {max_lag} is not shorter than the window. Lower it.")
    within = np.zeros((len(edges), n_types, n_types))
    for times, types, _ in members:
        for target in range(n_types):
            later = times[types == target]
            for at, edge in enumerate(edges):
                reached = np.searchsorted(later, times + edge, side="right")
                within[at, target] += np.bincount(types, reached, n_types)
    exposure = np.maximum(durations - lags[:, None], 0).sum(axis=1) * edges[1]
    rates = events.count_by_type.reshape(-1, n_types).sum(axis=0) / durations.sum()
    density = np.diff(within, axis=0) / exposure[:, None, None] - np.outer(rates, rates)
    return CovarianceEstimate(lags, density if n_types > 1 else density[:, 0, 0])


def binned_estimate(events: Events, width: float, lags: int = 10) -> BinnedMoments:
    """Estimate `binned_moments` from the whole bins that fit in the window.

    Args:
        events: one realisation, or a batch, which is pooled.
        width: the width of a bin, in the events' unit of time.
        lags: the greatest lag of the autocovariance, in bins.

    Returns:
        The mean, the variance and the autocovariance of the counts, as from `binned_moments`.

    Raises:
        InputError: if the window holds no more than `lags` bins.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> found = jh.theory.binned_estimate(events, width=1.0)
        >>> print(f"{found.mean:.1f} {found.variance:.1f}")
        2.7 16.7
    """
    check_events(events)
    width = float(checked_values("width", width, "positive"))
    lags = whole_number("lags", lags, 0, MOST_LAGS)
    _check_bins("lags", (lags + 1) * events.n_types**2)
    _check_bins("width", max(int(np.sum(events.duration) / width), 1) * events.n_types)
    series = []
    for times, types, duration in _members(events):
        bins = int(duration / width + 1e-9)
        index = (times / width).astype(int) * events.n_types + types
        counts = np.bincount(index, minlength=bins * events.n_types)[: bins * events.n_types]
        series.append(counts.reshape(bins, events.n_types))
    if max(map(len, series)) <= lags:
        raise InputError(
            f"width: fewer than {lags + 1} bins fit in the window. Lower width or lags."
        )
    mean = np.concatenate(series).mean(axis=0)
    centred = [counts - mean for counts in series]
    products = np.array(
        [
            sum(c[lag:].T @ c[: len(c[lag:])] for c in centred) / sum(len(c[lag:]) for c in centred)
            for lag in range(lags + 1)
        ]
    )
    if events.n_types == 1:
        return BinnedMoments(mean[0], products[0, 0, 0], products[:, 0, 0])
    return BinnedMoments(mean, np.diag(products[0]), products)


def _members(events: Events) -> Iterator[tuple[Any, Any, float]]:
    """Each unbroken stretch's scored times from its start, their types, and its length."""
    check_events(events)
    events = events._in_time_only()
    for member in events if events._data.batched else [events]:
        first = len(member.times) - member.count
        times, types = member.times[first:], member.types[first:]
        edges = np.concatenate([[member.start], member.gaps.ravel(), [member.end]])
        for start, end in np.clip(edges, member.start, member.end).reshape(-1, 2):
            rows = slice(np.searchsorted(times, start), np.searchsorted(times, end, side="right"))
            if start < end or not len(member.gaps):
                yield times[rows] - start, types[rows], end - start


def _check_bins(name: str, bins: int) -> None:
    if not 0 < bins <= _MOST_BINS:
        raise InputError(
            f"{name}: it makes {bins:,} bins, and 1 to {_MOST_BINS:,} are possible. Choose another."
        )
