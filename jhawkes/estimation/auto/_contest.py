"""Fitting the candidates, and scoring them on one scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jhawkes._backend._parallel import map_threads
from jhawkes._util._errors import InputError
from jhawkes.estimation._optimise import with_a_higher_degree
from jhawkes.estimation._result import Fit
from jhawkes.estimation._settings import Options
from jhawkes.estimation.auto._candidates import Candidate
from jhawkes.events import Events
from jhawkes.events._binned import binned
from jhawkes.events._counts import Counts, room_for_bins
from jhawkes.likelihood.counts._checked import needs_times, of_binned
from jhawkes.likelihood.counts._likelihood import may_be_exact
from jhawkes.models.processes._base import Process

Fitter = Callable[[Any, Any, Options], Fit]

WITHIN_REACH = 12.0  # of the criterion; a fit further behind is in no interval below 99.9%
_MOST_STEPS = 60


class Contest:
    def __init__(self, events: Events | Counts, options: Options, fitter: Fitter) -> None:
        self.events, self._fitter = events, fitter
        steps = options.max_steps or _MOST_STEPS
        self.options = options._replace(max_steps=steps, raises_degree=False)
        self.price = 2 * np.log(np.log(max(np.sum(events.count), 16)))
        self.fits: dict[Candidate, Fit] = {}
        self.scores: dict[Candidate, float] = {}
        self.left_out: dict[str, str] = {}

    def enter(self, candidates: list[Candidate], advance: Callable[[int], Any]) -> None:
        def fitted(candidate: Candidate) -> Fit | None:
            fit = self._unless_refused(candidate, None)
            advance(1)
            return fit

        found = list(map_threads(fitted, candidates[::-1]))[::-1]  # the slowest first
        for candidate, fit in zip(candidates, found, strict=True):
            if fit and (fit := self._with_room(candidate, fit)):
                self.fits[candidate] = fit
                if fit.width is not None and isinstance(self.events, Events):
                    self.options = self.options._replace(width=fit.width)
        self.scores = {
            candidate: self.score(candidate, fit) if fit.converged else np.inf
            for candidate, fit in self.fits.items()
        }

    def fitted(self, start: Process, **options: Any) -> Fit:
        return self._fitter(self.events, start, self.options._replace(**options))

    def _unless_refused(self, candidate: Candidate, start: Any, **options: Any) -> Fit | None:
        """The very first one's errors are the user's to mend."""
        try:
            return self.fitted(start or candidate.start(self.events), **options)
        except InputError as error:
            if not self.fits:
                raise
            self.left_out[candidate.name] = f"it was refused ({str(error).partition('. ')[0]})"
            return None

    def _with_room(self, candidate: Candidate, fit: Fit) -> Fit | None:
        """Too low a degree gives too low a likelihood, which matters only if that comes close."""
        finer = with_a_higher_degree(fit._estimate, fit.events)
        if not finer or self.score(candidate, fit) > min(self.scores.values()) + WITHIN_REACH:
            return fit
        return self._unless_refused(candidate, finer, search=False, raises_degree=True)

    def score(self, candidate: Candidate, fit: Fit) -> float:
        """Hannan and Quinn's criterion. AIC would too often find a hidden cause where there is
        none, and BIC too often miss one."""
        return float(self.price * (fit.n_parameters + candidate.searched) - 2 * self.reached(fit))

    def reached(self, fit: Fit) -> float:
        """If the times are too coarse for any fit, all are compared by their counts."""
        if (width := self.options.width) is None:
            return float(fit.log_likelihood)
        if needs_times(model := fit._estimate.model):
            return -np.inf
        data = binned(fit.events._data, np.asarray(width), room_for_bins(fit.events, width, 1))  # type: ignore[arg-type]
        exact = may_be_exact(model, data.capacity, data.counts)
        return float(np.sum(of_binned(model, data, exact)))

    def ranking(self) -> list[Candidate]:
        """Those that count, the best first. The rest are left out, each with its reason."""
        ranked = sorted(self.scores, key=self.scores.__getitem__)
        while ranked and self.scores[last := ranked[-1]] == np.inf:
            why = "it needs finer times" if self.fits[last].converged else "it did not converge"
            self.left_out[ranked.pop().name] = why
        if not ranked:
            raise InputError("model: none of the families converged. Fit one, and see its status.")
        if not self.fits[ranked[0]].confounded:
            return ranked
        # A slow kernel mimics a drift with fewer parameters. Hidden causes have no such check.
        checked = [
            each
            for each in ranked
            if self.scores[each] < self.scores[ranked[0]] + WITHIN_REACH and not each.hides
        ]
        sound = next((each for each in checked if not self.fits[each].confounded), ranked[0])
        for each in ranked[: ranked.index(sound)]:
            self.left_out[each.name] = "a drift explains its triggering away"
        return ranked[ranked.index(sound) :]
