"""The family "auto": two rounds of candidates, and the best with the table of all."""

import warnings

import numpy as np

from jhawkes._util._errors import ConvergenceWarning, DataWarning, InputError
from jhawkes._util._progress import progress_bar
from jhawkes._util._tracing import under_transformation
from jhawkes.estimation._design import check_no_shocks
from jhawkes.estimation._refusals import check_kind_of_data
from jhawkes.estimation._result import Fit
from jhawkes.estimation._settings import Options
from jhawkes.estimation.auto._candidates import first_round, second_round
from jhawkes.estimation.auto._contest import Contest, Fitter
from jhawkes.estimation.auto._rivals import rivals_of
from jhawkes.events import Events
from jhawkes.events._counts import Counts


def fit_auto(events: Events | Counts, options: Options, fitter: Fitter) -> Fit:
    _check(events, options)
    if isinstance(events, Counts) and np.any(events._data.history == 0):
        events = events.window(events.start + events.width)  # as discrete time takes it
    contest, candidates = Contest(events, options, fitter), first_round(events)
    with progress_bar("Families", len(candidates) + 1) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table says so
        warnings.simplefilter("ignore", DataWarning)
        contest.enter(candidates[:1], advance)  # it tells if the times are coarse
        contest.enter(candidates[1:], advance)
        contest.enter(second_round(candidates, contest.scores), lambda _: None)
        ranked = contest.ranking()
        best, rivals = contest.fits[ranked[0]], rivals_of(contest, ranked)
    return Fit(best.events, best._estimate, best._controls, best._settings, rivals)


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
