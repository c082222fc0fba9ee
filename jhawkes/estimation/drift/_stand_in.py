"""A kernel of free shape, which stands in for any model's: exponentials at every time scale.

Their decays are given, so the likelihood is concave and a fit is quick. Nothing is compiled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jhawkes.events._padded import Padded

# What a search of the time scales gains in 1% of Poisson paths, in log-likelihood.
_CHANCE_GAIN = 4.9

_SPACING = 1.25  # of log decay
_MOST_DECAYS = 20
_FEWEST_EVENTS, _NOTABLE = 30, 0.05  # the latter as a share of them
_FORGOTTEN = 40.0  # time scales


class Regression(NamedTuple):
    """A rate that is linear in its features, at the rows where events are counted."""

    counts: np.ndarray
    features: np.ndarray  # [features, rows], each divided by its integral
    decays: np.ndarray  # of each feature; infinite for a baseline

    def with_baseline(self, density: np.ndarray) -> "Regression":
        features, decays = np.vstack([density, self.features]), np.append(np.inf, self.decays)
        return self._replace(features=features, decays=decays)

    def maximum(self, slowest: float = 0.0) -> "Maximum":
        """Over the features that decay no slower than this, by projected Newton steps."""
        from scipy import optimize  # slow to import

        used = np.flatnonzero((self.decays >= slowest) & self.features.any(axis=1))
        features, counts, roots = self.features[used], self.counts, np.sqrt(self.counts)

        def value(events: np.ndarray) -> float:
            return counts @ np.log(np.maximum(events @ features, 1e-300)) - events.sum()

        reached = value(events := np.full(len(used), counts.sum() / len(used)))
        for _ in range(50):
            scaled = features * (roots / np.maximum(events @ features, 1e-300))
            curvature = scaled @ scaled.T
            scale = np.diag(curvature) ** -0.5
            root = np.linalg.cholesky(scale[:, None] * curvature * scale + 1e-9 * np.eye(len(used)))
            target = np.linalg.solve(root, scale * (2 * scaled @ roots - 1))
            step = scale * optimize.nnls(root.T, target, maxiter=1000)[0] - events
            # Short of the bounds, where some event's rate might be next to 0.
            for share in 0.95 * 0.5 ** np.arange(20):
                if (gain := value(events + share * step) - reached) > 0:
                    break
            events, reached = events + share * step, reached + gain
            if gain < 0.01:
                break
        explained = np.zeros(len(self.decays))
        explained[used] = events
        return Maximum(reached, explained, self.decays)

    def dispersion_at(self, maximum: "Maximum") -> float:
        """Of counts in bins: their variance over their mean."""
        means = maximum.events @ self.features
        return max(((self.counts - means) ** 2).sum() / means.sum(), 1)

    def pruned(self, whole: "Maximum", dispersion: float = 1.0) -> "Maximum":
        """Without the slowest terms that together gain no more than chance."""
        kept = whole
        while math.isfinite(kept.slowest):
            fewer = self.maximum(1.01 * kept.slowest)
            if fewer.log_likelihood < whole.log_likelihood - _CHANCE_GAIN * dispersion:
                break
            kept = fewer
        return kept


class Maximum(NamedTuple):
    log_likelihood: float
    events: np.ndarray  # that each feature explains
    decays: np.ndarray

    @property
    def triggered(self) -> float:
        """The share of the events."""
        return float(self.events[np.isfinite(self.decays)].sum() / self.events.sum())

    @property
    def slowest(self) -> float:
        """The least decay in use."""
        return float(self.decays[self.events > 1e-3 * self.events.sum()].min())


class Edges(NamedTuple):
    """Where observation begins (+1) and stops (−1) in each path."""

    paths: np.ndarray
    times: np.ndarray
    changes: np.ndarray

    @classmethod
    def of(cls, data: Padded) -> "Edges":
        start, end = (
            np.reshape(np.asarray(edge, float), (-1, 1)) for edge in (data.start, data.end)
        )
        gaps = start[:, :0] if data.gaps is None else np.asarray(data.gaps).reshape(len(start), -1)
        times = np.hstack([start, np.clip(gaps, start, end), end])
        paths, places = np.indices(times.shape)
        return cls(paths.ravel(), times.ravel(), 1 - 2 * (places.ravel() % 2))


def of_times(
    data: Padded, target: int | None = None, weights: np.ndarray | None = None
) -> tuple[Regression, np.ndarray]:
    """For all events, or for one type with its own and the others' as two sources. It also gives
    which of the events it counts."""
    edges, times, sizes = Edges.of(data), data.on_host("times"), np.ravel(data.size)
    paths = np.repeat(np.arange(len(sizes)), sizes)
    counted = np.arange(len(paths)) >= (np.cumsum(sizes) - sizes + np.ravel(data.first))[paths]
    sources = [np.ones(len(paths)) if weights is None else weights]
    if target is not None:
        is_own = data.on_host("types") == target
        sources, counted = [sources[0] * is_own, sources[0] * ~is_own], counted & is_own
    order = np.lexsort((np.append(times, edges.times), np.append(paths, edges.paths)))

    def column(of_events: Any, of_edges: Any) -> np.ndarray:
        pairs = (of_events, times), (of_edges, edges.times)
        return np.concatenate([np.broadcast_to(x, len(like)) for x, like in pairs])[order]

    dts = np.diff(column(times, edges.times), prepend=0)
    dts[np.diff(column(paths, edges.paths), prepend=-1) != 0] = np.inf
    observed = np.cumsum(column(0, edges.changes))[:-1] > 0
    # Tied events do not excite each other, so each reads the sum before the first of them.
    heads = np.maximum.accumulate(np.where(dts > 0, np.arange(len(dts)), 0))[column(counted, False)]
    waits, longest = dts[(dts > 0) & np.isfinite(dts)], np.max(np.subtract(data.end, data.start))
    decays, features = _decays(longest, np.quantile(waits, 0.01)), []
    for source in sources:
        for decay in decays:
            fading = np.minimum(decay * dts, _FORGOTTEN)
            sums = _decayed_sums(fading, column(source, 0.0))
            integral = -(sums[:-1] * np.expm1(-fading[1:])) @ observed / decay
            features.append(sums[heads - 1] * np.exp(-fading[heads]) / max(integral, 1e-300))
    decays = np.tile(decays, len(sources))
    return Regression(np.ones(len(heads)), np.array(features), decays), counted


def time_scales(data: Padded, longest: float) -> tuple[float, float]:
    """The fastest and the slowest at which the events cluster, up to `longest`."""
    if np.sum(data.count) < _FEWEST_EVENTS:
        return math.inf, 0.0
    regression = of_times(data)[0]
    regression = regression.with_baseline(regression.counts / np.sum(data.duration))
    found = regression.pruned(regression.maximum(1 / longest))
    notable = np.isfinite(found.decays) & (found.events > _NOTABLE * found.events.sum())
    return 1 / found.decays[notable].max(initial=1e-300), 1 / found.slowest


def of_counts(bins: np.ndarray, sources: np.ndarray, counts: np.ndarray) -> Regression:
    """`bins` start from 0 with each series. A feature is a mean of the counts before, since the
    series did not start empty."""
    decays, features = _decays(bins.max(), 1 / 3), []
    for weights in sources:
        for decay in decays:
            fading = np.where(bins == 0, _FORGOTTEN, decay)
            means = _decayed_sums(fading, weights) / _decayed_sums(fading, np.ones(len(bins)))
            before = np.where(bins == 0, weights.mean(), np.roll(means, 1))
            features.append(before / max(before.sum(), 1e-300))
    return Regression(counts, np.array(features), np.tile(decays, len(sources)))


def _decays(longest: float, shortest: float) -> np.ndarray:
    span = math.log(max(longest / shortest, 2))
    return np.exp(np.linspace(0, span, min(2 + int(span / _SPACING), _MOST_DECAYS))) / longest


def _decayed_sums(fading: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """S[i] = exp(−fading[i]) · S[i − 1] + weights[i]."""
    faded = np.cumsum(fading)
    with np.errstate(divide="ignore"):
        return np.exp(np.logaddexp.accumulate(faded + np.log(weights)) - faded)
