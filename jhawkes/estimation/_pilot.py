"""A start for a long sequence, from a fit to a few stretches of it.

The search of all time scales then runs on a sample, and two or three passes over the whole remain.
"""

import jax
import numpy as np

from jhawkes.estimation._layout import Layout
from jhawkes.estimation._maximum import Maximum
from jhawkes.estimation._optimise import maximise
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation._uncertainty import uncertainty
from jhawkes.events._padded import Padded
from jhawkes.likelihood._derivative_rule import can_be_expanded
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import (
    curves_of,
    distinct_decays,
    has_exact_mixture,
    is_plain_exponential,
    mixture_terms,
)

_LONG = 2**16
_STRETCHES = 8
_LONGEST_STRETCH = 2**12
_BINS_IN_A_STRETCH = 16
_MARGIN = 3.0
_CLEAR_Z = 6.0
_HIGHEST_RATIO_ALLOWED_FOR = 0.6  # beyond it the sample's ratio may hold slow changes itself


def pilot(settings: Settings, model: Process, data: Padded, controls: Controls) -> Process | None:
    """None unless the sample shows one clear peak, which no slower time scale could outdo."""
    suits = settings.search and not (settings.known_shape or settings.bins or data.batched)
    suits = suits and data.local is data.places is data.threshold is None
    suits = suits and not (model._is_cascade or curves_of(model))
    if not suits or (count := int(data.size) - int(data.first)) < _LONG // (
        4 if settings.hidden else 1
    ):
        return None
    plain = is_plain_exponential(model) and distinct_decays(model) == 1
    if not (plain or settings.hidden or _has_errors_to_judge_by(settings, model)):
        return None
    length = min(_LONGEST_STRETCH, 1 << (count // (4 * _STRETCHES)).bit_length() - 1)
    length = min(length, _LONGEST_STRETCH // 4) if settings.hidden else length
    host = jax.device_get(data)
    found = maximise(
        settings, model, _stretches(host, length, bool(model._marks or settings.hidden)), controls
    )
    converged, gain, other_starts = jax.device_get(
        (found.optimum.converged, found.statistics.gain, found.other_starts)
    )
    if settings.hidden:  # its slow changes are the model's own
        errors = uncertainty(found.optimum, found.statistics, False, False, True)
        return found.model if converged and not np.any(errors.unidentified) else None
    if not converged or other_starts:
        return None
    # Each free parameter gains something by chance alone.
    gain, dispersion = (gain - np.isnan(controls.fixed).sum(), 1) if plain else _weakest_part(found)
    slow = _slow_gain(host, length // _BINS_IN_A_STRETCH, dispersion)
    return found.model if gain / (_STRETCHES * length) > _MARGIN * slow else None


def _has_errors_to_judge_by(settings: Settings, model: Process) -> bool:
    # A sum always has several starts, and among several types some amplitude is always weak.
    if (has_exact_mixture(model) and mixture_terms(model) > 1) or model.n_types > 1:
        return False
    regularised = settings.penalty or settings.stationary
    resamples = model._marks is not None and model._marks._resamples
    by_newton = settings.method == "mle" and not (settings.optimizer or settings.hessian_free)
    return by_newton and can_be_expanded(model) and not (regularised or resamples)


def _weakest_part(found: Maximum) -> tuple[float, float]:
    """What the least certain amplitude gains, by Wald's test, or 0 if anything is in doubt; and
    the variance of a long bin's count over its mean, as far as the fit explains it."""
    errors = jax.device_get(uncertainty(found.optimum, found.statistics, False, False, False))
    layout, variances = Layout(found.model), np.diag(errors.covariance)
    values = np.concatenate([np.ravel(entry.value) for entry in layout.entries])
    judged = layout.amplitudes & (variances > 0)
    if not (judged.any() and np.isfinite(variances).all()):
        return 0.0, 1.0
    squared_z = (values[judged] ** 2 / variances[judged]).min()
    ratio = min(np.nan_to_num(errors.ratio), _HIGHEST_RATIO_ALLOWED_FOR)
    return squared_z / 2 * (squared_z > _CLEAR_Z**2), 1 / (1 - ratio) ** 2


def _stretches(data: Padded, length: int, with_marks: bool) -> Padded:
    firsts = np.linspace(data.first, data.size - length, _STRETCHES).astype(int)
    rows = firsts[:, None] + np.arange(length)
    times = data.times[rows]
    return data.replace(
        times=times,
        types=None if data.types is None else data.types[rows],
        marks=data.marks[rows] if with_marks and data.marks is not None else None,
        shocks=None,
        gaps=None if data.gaps is None else data.gaps[None].repeat(_STRETCHES, axis=0),
        first=np.zeros(_STRETCHES, np.int32),
        size=np.full(_STRETCHES, length, np.int32),
        start=times[:, 0],
        end=times[:, -1],
        began=times[:, 0],
    )


def _slow_gain(data: Padded, events_in_a_bin: int, dispersion: float) -> float:
    """Per event, what knowing each type's rate in every bin gains over a Poisson process, beyond
    what it would in noise."""
    scored = slice(int(data.first), int(data.size))
    edges = np.append(data.times[scored][::events_in_a_bin], data.end)
    edges[0], bins = data.start, len(edges) - 1
    counts = np.diff(np.minimum(events_in_a_bin * np.arange(bins + 1), data.size - data.first))[
        :, None
    ]
    if data.types is not None:
        cells = np.repeat(np.arange(bins) * data.n_types, counts[:, 0]) + data.types[scored]
        counts = np.bincount(cells, minlength=bins * data.n_types).reshape(bins, -1)
    if data.gaps is not None:  # on a clock that stops in them
        opens, closes = np.clip(data.gaps, data.start, data.end).T
        edges -= np.append(0, np.cumsum(closes - opens))[np.searchsorted(opens, edges)]
    expected = np.outer(np.diff(edges) / (edges[-1] - edges[0]), counts.sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(counts > 0, counts * np.log(counts / expected), 0).sum()
    return max(gain - dispersion * counts.size / 2, 0) / counts.sum()
