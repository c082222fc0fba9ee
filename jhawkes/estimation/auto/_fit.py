"""Fitting the candidates, and the interval that covers those that fit about as well."""

import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jhawkes._backend._parallel import map_threads
from jhawkes._util._errors import ConvergenceWarning, DataWarning, InputError
from jhawkes._util._progress import progress_bar
from jhawkes._util._tracing import under_transformation
from jhawkes.estimation._design import check_no_shocks
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._ranking import COLUMNS, QUANTILES, Rivals
from jhawkes.estimation._refusals import check_kind_of_data
from jhawkes.estimation._result import Fit
from jhawkes.estimation._settings import Options
from jhawkes.estimation.auto._candidates import Candidate, first_round, second_round
from jhawkes.events import Events
from jhawkes.events._binned import binned
from jhawkes.events._counts import Counts, room_for_bins
from jhawkes.likelihood._evaluate import degree_suffices
from jhawkes.likelihood.counts._checked import needs_times, of_binned
from jhawkes.likelihood.counts._likelihood import may_be_exact

Fitter = Callable[[Any, Any, Options], Fit]

_MOST_STEPS = 60
_WITHIN_REACH = 12.0  # of the criterion; a fit further behind is in no interval below 99.9%
_SPEEDS = (0.25, 1.0, 4.0)
_SLOWEST = 50  # time scales in the window. A slower kernel is a trend by another name.


def fit_auto(events: Events | Counts, options: Options, fitter: Fitter) -> Fit:
    _check(events, options)
    if isinstance(events, Counts) and np.any(events._data.history == 0):
        events = events.window(events.start + events.width)  # as discrete time takes it
    contest, candidates = _Contest(events, options, fitter), first_round(events)
    with progress_bar("Families", len(candidates) + 1) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table says so
        warnings.simplefilter("ignore", DataWarning)
        contest.enter(candidates[:1], advance)
        contest.enter(candidates[1:], advance)
        contest.enter(second_round(candidates, contest.score), lambda _: None)
        return contest.winner()


def _check(events: Events | Counts, options: Options) -> None:
    check_kind_of_data(events, options)
    check_no_shocks(events, "auto")
    if under_transformation(events):
        raise InputError(
            "model: 'auto' chooses among models of different shapes, so it takes one data set, "
            "outside jit and vmap. Fit each in a plain loop."
        )
    given = options.fixed, options.tied, options.per_path, options.optimizer, options.penalty
    if any(given) or options.method != "mle" or options.width is not None:
        raise InputError(
            "model: 'auto' compares plain likelihoods, and takes only stationary, max_steps and "
            "errors. Leave the other options out, or name a family."
        )


class _Contest:
    def __init__(self, events: Events | Counts, options: Options, fitter: Fitter) -> None:
        self.events, self.fitter = events, fitter
        steps = options.max_steps or _MOST_STEPS
        self.options = options._replace(max_steps=steps, raises_degree=False)
        self.price = 2 * np.log(np.log(max(np.sum(events.count), 16)))
        self.fits: dict[Candidate, Fit] = {}
        self.left_out: dict[str, str] = {}

    def enter(self, candidates: list[Candidate], advance: Callable[[int], Any]) -> None:
        """The very first one's errors are the user's to mend. It tells if the times are coarse."""

        def fitted(candidate: Candidate) -> Fit | None:
            try:
                return self.fitter(self.events, candidate.start(self.events), self.options)
            except InputError as error:
                if not self.fits:
                    raise
                self.left_out[candidate.name] = f"it was refused ({str(error).partition('. ')[0]})"
                return None
            finally:
                advance(1)

        slowest_first = candidates[::-1]
        found = dict(zip(slowest_first, map_threads(fitted, slowest_first), strict=True))
        for candidate in candidates:
            if (fit := found[candidate]) is not None:
                self.fits[candidate] = self._with_room(candidate, fit)
                if fit.width is not None and isinstance(self.events, Events):
                    self.options = self.options._replace(width=fit.width)

    def _with_room(self, candidate: Candidate, fit: Fit) -> Fit:
        """Too low a degree gives too low a likelihood, which matters only if that comes close."""
        model = fit.model
        if (
            fit.converged
            or not hasattr(model, "degree")
            or np.all(degree_suffices(model._bare, fit.events._data))
        ):
            return fit
        if self._score(candidate, fit) > min(map(self.score, self.fits)) + _WITHIN_REACH:
            return fit
        finer = model._with(degree=2 * model.degree)
        return self.fitter(self.events, finer, self.options._replace(search=False))

    def score(self, candidate: Candidate) -> float:
        fit = self.fits.get(candidate)
        return self._score(candidate, fit) if fit and fit.converged else np.inf

    def _score(self, candidate: Candidate, fit: Fit) -> float:
        """Hannan and Quinn's criterion. AIC would too often find a hidden cause where there is
        none, and BIC too often miss one."""
        return float(self.price * (fit.n_parameters + candidate.searched) - 2 * self._reached(fit))

    def _reached(self, fit: Fit) -> float:
        """If the times are too coarse for any fit, all are compared by their counts."""
        if (width := self.options.width) is None:
            return float(fit.log_likelihood)
        if needs_times(model := fit._estimate.model):
            return -np.inf
        data = binned(fit.events._data, np.asarray(width), room_for_bins(fit.events, width, 1))  # type: ignore[arg-type]
        exact = may_be_exact(model, data.capacity, data.counts)
        return float(np.sum(of_binned(model, data, exact)))

    def winner(self) -> Fit:
        scores = {candidate: self.score(candidate) for candidate in self.fits}
        ranked = sorted((each for each in scores if scores[each] < np.inf), key=scores.__getitem__)
        if not ranked:
            raise InputError("model: none of the families converged. Fit one, and see its status.")
        for candidate in scores.keys() - ranked:
            why = (
                "it needs finer times" if self.fits[candidate].converged else "it did not converge"
            )
            self.left_out[candidate.name] = why
        rows, ends, behind = {}, list[np.ndarray](), list[float]()
        for candidate in ranked:
            fit, lag = self.fits[candidate], scores[candidate] - scores[ranked[0]]
            # No triggering is one value of the ratio, and no reason to rule out those near it.
            is_nested = ranked[0].family == "poisson" and candidate.family == "exponential"
            lag = 0.0 if is_nested and candidate[1:] == ranked[0][1:] else lag
            forms = self._at_likely_scales(fit) if lag < _WITHIN_REACH else [fit]
            lags = [max(2 * (self._reached(fit) - self._reached(form)), 0) for form in forms]
            own = Rivals(
                {}, None, np.array(list(map(_ends, forms))), np.subtract(lags, min(lags)), {}
            )
            rows[candidate.name] = _row(fit, candidate, self._reached(fit), scores[candidate], own)
            ends, behind = [*ends, *own.ends], [*behind, *(lag + own.behind)]
        left_out = dict(sorted(self.left_out.items()))
        rivals, best = (
            Rivals(rows, None, np.array(ends), np.array(behind), left_out),
            self.fits[ranked[0]],
        )
        return Fit(best.events, best._estimate, best._controls, best._settings, rivals)

    def _at_likely_scales(self, fit: Fit) -> list[Fit]:
        """Triggering that may be absent has no time scale, and a slow enough one allows any ratio.
        So it is fitted again at a few around that at which the events cluster."""
        layout, plain = fit._layout, next(iter(self.fits.values()))
        is_vague = np.any(fit._estimate.uncertainty.unidentified & layout.of_kernel)
        if not is_vague or "kernel.decay" not in fit.params:
            return [fit]
        slowest = _SLOWEST / np.max(self.events.duration)
        centre = plain.params["kernel.decay"]
        if plain.unidentified or centre < slowest:
            centre = np.sum(self.events.count) / np.sum(self.events.duration)
            centre = min(centre, 0.5 / np.max(fit.width)) if fit.width else centre
        decays = np.unique(np.maximum(centre * np.array(_SPEEDS), min(slowest, centre)))
        model, options = fit.model, self.options._replace(search=False)
        mass = np.minimum(model.kernel.jump / model.kernel.decay, 0.3 / model.n_types) + 1e-3
        starts = (model._with(kernel=model.kernel._resembling(mass, decay)[0]) for decay in decays)
        forms = (
            self.fitter(
                self.events, start, options._replace(fixed={"kernel.decay": start.kernel.decay})
            )
            for start in starts
        )
        return [form for form in forms if form.converged] or [fit]


def _ends(fit: Fit) -> np.ndarray:
    """Its own interval at each of `QUANTILES`. The drifts are rivals here, and withhold none."""
    unchecked = Fit(fit.events, fit._estimate, fit._controls, fit._settings)
    vars(unchecked)["_confounders"] = np.array("", object)
    levels = [2 * statistics.NormalDist().cdf(max(z, 1e-6)) - 1 for z in QUANTILES]
    return np.array([intervals_of(unchecked, level)["branching_ratio"] for level in levels])


def _row(
    fit: Fit, candidate: Candidate, reached: float, score: float, own: Rivals
) -> dict[str, float]:
    count = fit.n_parameters + candidate.searched
    low, high = own.interval(statistics.NormalDist().inv_cdf(0.975))
    aic, bic = (price * count - 2 * reached for price in (2, np.log(fit.n_events)))
    # A kernel that ran away has a ratio that means nothing.
    ratio = fit.params["branching_ratio"]
    ratio = np.nan if fit.unidentified and ratio > min(high, 1) else ratio
    values = count, reached, aic, bic, np.nan, score, ratio, low, high
    return dict(zip(COLUMNS, map(float, values), strict=True))
