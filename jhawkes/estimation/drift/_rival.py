"""A fit against its rival, in which the baseline drifts.

Counts in bins show cheaply whether there is any drift. Only then is a kernel of free shape fitted
with and without it. Neither side is the user's kernel, so a wrong shape does not pass for a drift.
"""

import itertools
from typing import Any

import numpy as np

from jhawkes._util._table import printable
from jhawkes.estimation.drift._series import Series, series_of_counts, series_of_times
from jhawkes.estimation.drift._shapes import Drift, drifts_in
from jhawkes.estimation.drift._stand_in import Maximum
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.models.kernels._scales import time_scale
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates, may_grow, mixture_terms

_FEWEST_EVENTS = 30
# The rival must gain a little over its cost. But a kernel that is slow beside the window mimics a
# trend almost exactly, so as far as the triggering is that slow, the rival has the benefit of the
# doubt. These were set on simulated paths, other than those of experiments/confounding.py.
_MARGIN_OF_COST, _MARGIN = 1.15, 2.0
_SLOW, _BENEFIT = 1 / 16, 16.0  # of the window; in log-likelihood
_NOTABLE_SHARE, _NOTABLE_DROP = 0.1, 0.03  # of the triggering; of the events
_LITTLE = 0.05
_MISSED_MEAN, _FINEST_SCALE = 0.1, 0.05  # of the mean; of a bin

_OF_A_SLOW_CHANGE = (
    "Fit a smooth baseline, as by initial_model(trend=True) (--trend), or the family 'auto'."
)
_OF_AN_OUTBREAK = (
    " If you know the baseline to be steady, as in an outbreak, fit varying_ratio=True "
    "(--varying-ratio), which takes it so."
)
_WORDS = {
    "closed": (
        "a closure about every {}",
        "Give the closed times as gaps=, or read the events with hours= (--hours).",
    ),
    "rhythm": (
        "a period of {}",
        "Fit a baseline with that period, as by initial_model(season=) (--season).",
    ),
    "trend": ("a trend", _OF_A_SLOW_CHANGE),
    "steps": (
        "steps",
        "If the rate changed at once, fit a PiecewiseBaseline or the family 'switching'; if "
        "gradually, initial_model(trend=True) (--trend). The family 'auto' tries both.",
    ),
}


def confounder(model: Process, events: Events | Counts, by_spectrum: bool = False) -> str:
    """What explains the triggering of one fit away, and the remedy; or nothing."""
    if model._kernel is None or model._without_branching or model._is_cascade:
        return ""
    if model._HIDDEN or model._change is not None or np.sum(events.count) < _FEWEST_EVENTS:
        return ""
    series_of: Any = series_of_counts if isinstance(events, Counts) else series_of_times
    has_a_trend = model._baseline._trend is not None
    untrended = series_of(_untrended(model), events) if has_a_trend else itertools.repeat(None)
    for series, without in zip(series_of(model, events), untrended, strict=False):
        if series.counts.sum() < _FEWEST_EVENTS:
            continue
        drifts = drifts_in(series.counts, series.exposures)
        if without is not None:  # a trend's errors allow for any smooth change
            drifts = [drift for drift in drifts if drift.period] or _steps_instead(series, without)
        if drifts and (left := _triggering_left(model, events, series, drifts)) is not None:
            grows = may_grow(model) and np.max(model.branching_ratio) >= 1
            return _in_words(events, series, drifts, left) + _OF_AN_OUTBREAK * bool(grows)
    if not isinstance(events, Counts) or model._is_discrete:
        return ""
    return (by_spectrum and _missed_mean(model, events)) or _within_a_bin(model, events)


def _untrended(model: Any) -> Process:
    trend = model._baseline._trend
    flat = trend._with(
        waves=0 * trend.waves, slope=None if trend.slope is None else 0 * trend.slope
    )
    return model._with(**{model._BASELINE: model._baseline._with(trend=flat)})


def _steps_instead(series: Series, untrended: Series) -> list[Drift]:
    """A smooth trend misses the edge of a step, and a slow kernel would make up for it."""
    with np.errstate(invalid="ignore"):
        undone = np.nan_to_num(untrended.exposures / series.exposures)
    found = drifts_in(untrended.counts, untrended.exposures)
    return [each._replace(factors=each.factors * undone) for each in found if each.kind == "steps"]


def _triggering_left(
    model: Process, events: Events | Counts, series: Series, drifts: list[Drift]
) -> float | None:
    """The rival's share of triggered events, if it wins and that is notably less than the fit's."""
    regression, bins, baseline = series.rows()
    models, factors = [regression.with_baseline(baseline)], np.ones(len(series.counts))
    for drift in drifts:
        factors = factors * drift.factors
        factors *= series.exposures.sum() / (series.exposures @ factors)
        models.append(models[-1].with_baseline(baseline * factors[bins]))
    maxima, dispersions = [each.maximum() for each in models], [1.0, 1.0]
    if isinstance(events, Counts):  # what is triggered within a bin shows as dispersion
        dispersions = [models[at].dispersion_at(maxima[at]) for at in (0, -1)]
    fitted = _triggered_share(model, events, series.target)
    slowness = _slowness(model, series.width * len(series.counts))
    # The last drifts may be plain though the first are not.
    if not any(
        (maxima[-1].log_likelihood - without.log_likelihood) / dispersions[1]
        > _gain_needed(without, drifts[at:], fitted >= 1, slowness)
        for at, without in enumerate(maxima[:-1])
    ):
        return None
    pruned = models[-1].pruned(maxima[-1], dispersions[1])
    before, left = 1 - (1 - np.array([maxima[0].triggered, pruned.triggered])) / np.sqrt(
        dispersions
    )
    before = min(before, fitted)
    return left if before - left > max(_NOTABLE_SHARE * before, _NOTABLE_DROP) else None


def _slowness(model: Process, window: float) -> float:
    """From 0 for an instant kernel to 1 for one that can pass for any trend."""
    return min(float(time_scale(model.of_path(0)._kernel, window)) / (_SLOW * window), 1.0)


def _gain_needed(
    without: Maximum, drifts: list[Drift], is_supercritical: bool, slowness: float
) -> float:
    late = without.events[without.decays < without.decays.min() / _SLOW].sum()
    slowness = slowness // 1 if is_supercritical else slowness
    slow = max(slowness, late / max(without.triggered * without.events.sum(), 1e-9))
    needed = _MARGIN_OF_COST * sum(drift.cost for drift in drifts) + _MARGIN - _BENEFIT * slow**2
    return needed + is_supercritical * _BENEFIT * (1 - slow**2)  # such a process grows of itself


def _triggered_share(model: Process, events: Events | Counts, target: int | None) -> float:
    counts = np.reshape(events.count_by_type, (-1, events.n_types)).sum(axis=0)
    matrix = np.minimum(model.branching_matrix, 1e9).reshape(-1, len(counts), len(counts))
    chosen = slice(None) if target is None else target
    return float((matrix.mean(axis=0) @ counts)[chosen].sum() / counts[chosen].sum())


def _in_words(events: Events | Counts, series: Series, drifts: list[Drift], left: float) -> str:
    def described(drift: Drift) -> str:
        period = float(f"{(drift.period or 0) * series.width:.3g}")
        return _WORDS[drift.kind][0].format(f"{period:,g} {events.unit or 'units of time'}")

    whose, ratio = "", "branching ratio" if events.n_types == 1 else "share of triggered events"
    if series.target is not None:
        names = events.labels or range(events.n_types)
        whose = f" for type {printable(str(names[series.target]))}"
    kinds = (
        d.kind.replace("closed", "rhythm") if isinstance(events, Counts) else d.kind for d in drifts
    )
    remedy = " ".join(dict.fromkeys(_WORDS[kind][1] for kind in kinds))
    return (
        f"a baseline with {' and '.join(map(described, drifts))}{whose} explains "
        f"{'the' if left < _LITTLE else 'some of the'} triggering away. With it the data need a "
        f"{ratio} of only {left:.2f}. {remedy}"
    )


def _missed_mean(model: Process, counts: Counts) -> str:
    """A stationary spectrum may mimic what it cannot describe."""
    duration = np.sum(counts.duration)
    matrix, totals = model.branching_matrix, counts.count_by_type.reshape(-1, model.n_types).sum(0)
    gains = np.linalg.inv(np.eye(len(totals)) - matrix)
    implied = gains @ np.ravel(constant_rates(model)) * duration
    # Of chance alone, a near-critical series misses its mean by much.
    errors = np.sqrt(gains**2 @ totals)
    if (missed := np.abs(implied - totals) > np.maximum(_MISSED_MEAN * totals, errors)).any():
        at = missed.argmax()
        return (
            f"the model's mean rate is {implied[at] / duration:.3g}, and that of the counts "
            f"{totals[at] / duration:.3g}, so they are not stationary. {_OF_A_SLOW_CHANGE}"
        )
    return ""


def _within_a_bin(model: Process, counts: Counts) -> str:
    scale = float(time_scale(model._kernel, np.sum(counts.duration)))
    is_fine = scale < _FINEST_SCALE * np.max(counts.width) and mixture_terms(model) == 1
    if not (is_fine and model.branching_matrix.max() > _NOTABLE_DROP):
        return ""
    return (
        f"the time scale, {scale:.3g}, is far below a bin. All that the fit sees is that the "
        "counts vary more than Poisson ones, as any change in the rate makes them. Use narrower "
        "bins, or the family 'discrete', which allows for that."
    )
