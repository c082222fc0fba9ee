"""The table of the families, and the interval that covers those that fit about as well."""

import statistics
from typing import Any

import numpy as np

from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._ranking import COLUMNS, QUANTILES, Rivals
from jhawkes.estimation._result import Fit
from jhawkes.estimation._values import FitValues
from jhawkes.estimation.auto._candidates import Candidate
from jhawkes.estimation.auto._contest import WITHIN_REACH, Contest

_SPEEDS = (0.25, 1.0, 4.0)
# Time scales in the window: of a kernel that is tried, and of one that the fit found. A slower one
# is a trend by another name.
_SLOWEST, _SLOWEST_FOUND = 50, 16
_CLEAR_Z = 6.0
_WIDER_IF_HIDDEN = 1.15  # since such a likelihood is far from quadratic


def rivals_of(contest: Contest, ranked: list[Candidate]) -> Rivals:
    rows, ends, behind = {}, list[np.ndarray](), list[float]()
    for candidate in ranked:
        lag = _lag(contest, candidate, ranked[0])
        own = _forms(contest, candidate, is_close=lag < WITHIN_REACH)
        rows[candidate.name] = _row(contest, candidate, own)
        ends, behind = [*ends, *own.ends], [*behind, *(lag + own.behind)]
    left_out = dict(sorted(contest.left_out.items()))
    return Rivals(rows, None, np.array(ends), np.array(behind), left_out)


def _lag(contest: Contest, candidate: Candidate, best: Candidate) -> float:
    """How far it is behind, for the interval."""
    score, plain = contest.scores[candidate], next(iter(contest.scores))
    # No triggering is one value of the ratio, and no reason to rule out those near it.
    if candidate == best or (best.family == "poisson" and candidate == plain):
        return 0.0
    # Any kernel may have a slow tail that the data do not show, and with it any ratio.
    without_a_tail = contest.scores.get(candidate._replace(family=plain.family), np.inf)
    if candidate.family in ("power-law", "etas") and score > without_a_tail:
        return np.inf
    # A hidden cause changes the ratio much and the likelihood little, so it is spared a parameter.
    return max(score - contest.scores[best] - contest.price * candidate.hides, 0.0)


def _forms(contest: Contest, candidate: Candidate, is_close: bool) -> Rivals:
    """One family's own interval. Triggering that may be absent has no time scale. A slow enough
    one allows any ratio, and among so many one may fit by chance."""
    fit, stretch = contest.fits[candidate], _WIDER_IF_HIDDEN if candidate.hides else 1.0
    if not (is_close and {"kernel.jump", "kernel.decay"} <= fit.params.keys()):
        return Rivals({}, None, _ends(fit, stretch)[None], np.zeros(1), {})
    kernel, errors = fit.model.kernel, fit._estimate.uncertainty
    is_vague = np.any(errors.unidentified & fit._layout.of_kernel)
    forms = (is_vague and _at_likely_scales(contest, fit)) or [fit]
    scores = [contest.score(candidate, form) for form in forms]
    if candidate.hides and not is_vague:  # a second peak may leave it less
        weaker = _with_kernel(contest, fit, kernel.jump / kernel.decay / 2, kernel.decay, "jump")
        if weaker.converged:
            held = contest.price * np.size(kernel.jump)  # it is a point of the same family
            forms, scores = [fit, weaker], [*scores, held + contest.score(candidate, weaker)]
    ends, lags = [_ends(form, stretch) for form in forms], np.subtract(scores, min(scores))
    is_clear = fit.params["branching_ratio"] > _CLEAR_Z * errors.ratio_stderr
    if not (is_vague or is_clear or candidate == Candidate()):
        without = _with_kernel(contest, fit, 0.0, kernel.decay, "jump", "decay")
        if without.converged:
            lag = max(contest.score(candidate, without) - contest.scores[candidate], 0)
            ends, lags = [*ends, np.zeros_like(ends[0])], np.append(lags, lag)
    return Rivals({}, None, np.array(ends), lags, {})


def _at_likely_scales(contest: Contest, fit: Fit) -> list[Fit]:
    """Fits at a few time scales around that at which the events cluster, and at its own."""
    events, plain, kernel = contest.events, next(iter(contest.fits.values())), fit.model.kernel
    slowest, centre = _SLOWEST / np.max(events.duration), plain.params["kernel.decay"]
    if plain.unidentified or centre < slowest:
        centre = np.sum(events.count) / np.sum(events.duration)
        centre = min(centre, 0.5 / np.max(fit.width)) if fit.width else centre
    decays = np.unique(np.maximum(centre * np.array(_SPEEDS), min(slowest, centre)))
    if kernel.decay * np.max(events.duration) > _SLOWEST_FOUND:
        decays = np.union1d(decays, kernel.decay)
    mass = np.minimum(kernel.jump / kernel.decay, 0.3 / events.n_types) + 1e-3
    forms = (_with_kernel(contest, fit, mass, decay, "decay") for decay in decays)
    return [form for form in forms if form.converged]


def _with_kernel(contest: Contest, fit: Fit, mass: Any, decay: Any, *held: str) -> Fit:
    kernel = fit.model.kernel
    kernel = kernel._resembling(mass + np.zeros(np.shape(kernel.jump)), decay)[0]
    fixed = {f"kernel.{name}": getattr(kernel, name) for name in held}
    return contest.fitted(fit.model._with(kernel=kernel), search=False, fixed=fixed)


class _Unchecked(FitValues):
    """The drifts are rivals here, and withhold no interval."""

    _confounders = np.array("", object)


def _ends(fit: Fit, stretch: float) -> np.ndarray:
    """Its own interval at each of `QUANTILES`."""
    unchecked = _Unchecked(fit.events, fit._estimate, fit._controls, fit._settings)
    levels = [2 * statistics.NormalDist().cdf(max(stretch * z, 1e-6)) - 1 for z in QUANTILES]
    return np.array([intervals_of(unchecked, level)["branching_ratio"] for level in levels])


def _row(contest: Contest, candidate: Candidate, own: Rivals) -> dict[str, float]:
    fit = contest.fits[candidate]
    count, reached = fit.n_parameters + candidate.searched, contest.reached(fit)
    low, high = own.interval(statistics.NormalDist().inv_cdf(0.975))
    aic, bic = (price * count - 2 * reached for price in (2, np.log(fit.n_events)))
    # A kernel that ran away has a ratio that means nothing.
    ratio = fit.params["branching_ratio"]
    ratio = np.nan if fit.unidentified and ratio > min(high, 1) else ratio
    values = count, reached, aic, bic, np.nan, contest.scores[candidate], ratio, low, high
    return dict(zip(COLUMNS, map(float, values), strict=True))
