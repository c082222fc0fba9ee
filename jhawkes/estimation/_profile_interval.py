"""Profile-likelihood intervals: the values that a likelihood-ratio test would not reject."""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from jhawkes._util._errors import ConvergenceWarning, InputError, check_choice, check_level, warn
from jhawkes._util._tracing import plain, under_transformation
from jhawkes._util._types import Plain
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._optimise import maximise
from jhawkes.estimation._values import FitValues
from jhawkes.likelihood._evaluate import side_log_likelihood
from jhawkes.models.processes._checks import checked_sample
from jhawkes.models.processes._traits import curves_of

_DOUBLINGS = 14
_WIDEST_LOG = 30.0


class _NoMaximumError(Exception):
    pass


def profile_interval(fit: FitValues, name: str, level: float) -> tuple[Plain, Plain]:
    check_level(level)
    _check(fit)
    checked_sample(fit.model)
    check_choice("name", name, fit.params)
    z = statistics.NormalDist().inv_cdf((1 + level) / 2)
    estimates, errors = np.asarray(fit.params[name]), np.asarray(fit.stderr[name])
    ends, leaders = np.stack([estimates, estimates]), np.arange(fit._layout.size)[fit._leaders]
    if name == "branching_ratio" and fit.model._per_path:
        raise InputError("name: with per_path= only a parameter is profiled. Use jh.bootstrap.")
    if name == "branching_ratio" and fit.confounded and not fit.supercritical:
        return math.nan, math.nan
    ends_of = functools.cache(functools.partial(_ends, fit))  # once for entries that are tied
    for index in np.ndindex(estimates.shape):
        entry = (
            None if name == "branching_ratio" else int(leaders[fit._layout.indices[name][index]])
        )
        if entry is None or np.isnan(fit._controls.fixed[entry]):
            ends[:, *index] = ends_of(entry, float(estimates[index]), float(errors[index]), z)
    if np.isnan(ends).any():
        warn(
            f"{name}: a fit along its profile did not converge, so an end is NaN.",
            ConvergenceWarning,
        )
    return plain(ends[0]), plain(ends[1])


def _check(fit: FitValues) -> None:
    if under_transformation(fit) or fit._batch_shape:
        raise InputError("fit: profile one fit at a time, as fit[i], outside jit and vmap.")
    if fit.method not in ("mle", "em") or fit.penalty is not None:
        raise InputError(
            "fit: the chi-square distribution holds only for an unpenalised likelihood. Fit with "
            "method='mle', or use jh.bootstrap."
        )
    if fit._settings.hessian_free:
        raise InputError("fit: a network's fit is too coarse for a profile. Use jh.bootstrap.")
    if not fit.converged:
        raise InputError("fit: it did not converge, so it has no profile yet. See its status.")


def _ends(
    fit: FitValues, entry: int | None, estimate: float, error: float, z: float
) -> list[float]:
    """Of an entry, or with None of the branching ratio."""
    layout, data = fit._layout, fit.events._data
    settings = fit._settings._replace(method="mle", optimizer=None, profiled=entry is None)
    settings = settings._replace(keeps_bandwidths=fit.model._estimates_its_map)
    controls = fit._controls._replace(start_was_given=np.True_, max_steps=np.int32(200))
    logarithmic = entry is not None and layout.constrained("positive")[entry]
    lowest = 0.0 if entry is None or layout.bounded[entry] else -math.inf
    if not math.isfinite(estimate):
        return [math.nan, math.inf]
    best: Any
    if settings.bins or curves_of(fit.model):
        best = maximise(settings._replace(profiled=False), fit._estimate.model, data, controls).loss
    else:
        best = -fit.log_likelihood - float(side_log_likelihood(fit.model, data).sum())
    if settings.integrated:
        own = layout.named(fit.model._per_path)
        if own[entry]:  # given what the paths share
            shared = np.where(own, controls.fixed, layout.vector(fit._estimate.model))
            settings, controls = (
                settings._replace(integrated=False),
                controls._replace(fixed=shared),
            )
        best = maximise(settings, fit._estimate.model, data, controls).loss

    def fixed_at(position: float) -> tuple[float, float]:
        """The root of the deviance less z, and the value reached. The ratio is only pulled towards
        its position, but wherever it comes to rest is a point of its profile."""
        value, fixed = math.exp(position) if logarithmic else position, np.array(controls.fixed)
        if entry is not None:
            fixed[entry] = value
        there = controls._replace(fixed=fixed, profile_ratio=fixed.dtype.type(value))
        found = maximise(settings, fit._estimate.model, data, there)
        if not found.optimum.converged and np.isfinite(found.loss):
            raise _NoMaximumError
        deviance = min(2 * np.nan_to_num(found.loss - best, nan=np.inf), 1e6)
        reached = found.model.branching_ratio if entry is None else value
        return math.sqrt(max(deviance, 0)) - z, reached

    if not error > 0:
        error = max(abs(estimate), _typical(fit, entry)) / 4
    centre, step = (math.log(estimate), error / estimate) if logarithmic else (estimate, error)
    limits = (centre - _WIDEST_LOG, centre + _WIDEST_LOG) if logarithmic else (lowest, math.inf)
    beyond = (0.0 if logarithmic else lowest), math.inf
    steps = [-z * step, z * step]
    if entry is None:  # a heavy tail makes the ratio's error far larger than its way down
        low, high = intervals_of(fit, 2 * statistics.NormalDist().cdf(z) - 1)["branching_ratio"]
        steps[0] = max(steps[0], (low - estimate) / 2) if low > 0 else steps[0]
    ends = [_crossing(fixed_at, centre, *way) for way in zip(steps, limits, beyond, strict=True)]
    if entry is None and math.isnan(ends[1]) and high == math.inf:
        ends[1] = high  # the constraint has no optimum where the ratio is about to be infinite
    return ends


def _crossing(
    fixed_at: Callable[[float], tuple[float, float]],
    centre: float,
    step: float,
    limit: float,
    otherwise: float,
) -> float:
    from scipy import optimize  # slow to import

    inner = centre
    try:
        for doubling in range(_DOUBLINGS):
            outer = (min if step > 0 else max)(centre + 1.1 * step * 2**doubling, limit)
            if fixed_at(outer)[0] > 0:
                root = optimize.brentq(
                    lambda at: fixed_at(at)[0], inner, outer, xtol=1e-5 * abs(step)
                )
                return fixed_at(root)[1]
            if (inner := outer) == limit:
                break
    except _NoMaximumError:
        return math.nan
    return otherwise


def _typical(fit: FitValues, entry: int | None) -> float:
    """A size to step by where the estimate is 0."""
    return 0.1 if entry is None else 0.1 * fit.n_events / np.sum(fit.events.duration)
