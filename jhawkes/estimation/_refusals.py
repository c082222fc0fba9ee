"""What `fit` refuses, and why."""

import numpy as np

from jhawkes._util._errors import (
    ConvergenceWarning,
    InputError,
    counted,
    warn,
)
from jhawkes._util._tracing import is_traced
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import Nuclear, Penalty, as_penalty
from jhawkes.estimation._settings import Options
from jhawkes.estimation.objectives._choice import takes_counts
from jhawkes.estimation.solvers._first_order import check_optimizer
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import check_events
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_data, check_formulas
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._space_time import SpaceTimeHawkes


def check_kind_of_data(events: Events | Counts, options: Options) -> None:
    if not isinstance(events, Counts):
        check_events(events)
    elif not takes_counts(options.method):
        raise InputError(
            f"method: {options.method!r} needs the events' times. For counts choose 'whittle' or "
            "'moments' (--method)."
        )
    if options.width is not None and (
        isinstance(events, Counts) or not takes_counts(options.method)
    ):
        raise InputError(
            "width: it is for events that the methods 'whittle' and 'moments' bin. Leave it out."
        )


def check_design(events: Events | Counts, model: Process, options: Options) -> None:
    method = options.method
    has_gaps = isinstance(events, Events) and events._data.gaps is not None
    for refused, reason in (
        (has_gaps and takes_counts(method), "needs an unbroken series, and gaps break it"),
        (model._is_cascade and takes_counts(method), "needs a stationary process, not a cascade"),
        (
            model._spread is not None and method != "mle",
            "has no formula for places, or for the edges of a region",
        ),
        (options.tied and method == "em", "has no closed M-step for tied entries"),
        (
            options.per_path and method != "mle",
            "pools the paths' statistics, so they cannot differ",
        ),
    ):
        if refused:
            raise InputError(f"method: {method!r} {reason}. Use method='mle'.")
    if options.tied and isinstance(as_penalty(options.penalty), Nuclear):
        raise InputError(
            "tied: the nuclear norm shrinks singular values, which would part tied entries. Use "
            "another penalty."
        )
    if not options.per_path:
        return
    if events._data.size.ndim != 1:
        raise InputError(
            "per_path: it needs a batch. Read one with sequence= (--sequence), or use Events.stack."
        )
    if model._estimates_its_map:
        raise InputError(
            "per_path: a SmoothedBackground is smoothed from all paths under one model. Give the "
            "map as a GridBackground."
        )


def check_events_and_model(events: Events | Counts, model: Process) -> None:
    if isinstance(events, Counts):
        if events.n_types != model.n_types:
            raise InputError(
                f"counts: they have {counted(events.n_types, 'type')}, but the model has "
                f"{model.n_types}. Give a column for each."
            )
        return
    check_data(model, events._data)
    model._check_side_data(events._data)
    if not model._estimates_its_map:
        model._check_ready()
    if not is_traced(events) and np.any(events.truncated):
        raise InputError(
            f"events: {np.sum(events.truncated):,} path(s) are truncated, and a fit would be "
            "biased. Simulate them again with a larger max_events."
        )


def check_regularisers(
    model: Process, options: Options, penalty: Penalty | None, hessian_free: bool
) -> None:
    optimizer = options.optimizer
    unchosen = penalty is not None and penalty.strength is None
    needs_hessian = options.stationary or options.per_path or isinstance(penalty, Nuclear)
    if hessian_free and (needs_hessian or unchosen):
        raise InputError(
            "model: stationary=True, per_path, the nuclear norm and choosing a penalty's strength "
            "need the Hessian, which is not formed for a network this large. Leave them out."
        )
    if optimizer is not None:
        check_optimizer(optimizer, Layout(model).size)
    if options.method == "em" and (optimizer is not None or penalty or options.stationary):
        raise InputError(
            "method: 'em' takes no optimizer, penalty or stationary=True, since its closed M-step "
            "maximises the plain likelihood. Use method='mle'."
        )
    if optimizer is not None and (options.stationary or isinstance(penalty, Nuclear)):
        raise InputError(
            "optimizer: stationary=True and the nuclear norm need Newton's method, since the one "
            "is infinite past its barrier and the other has no gradient. Leave it out."
        )
    if penalty and not (
        isinstance(model, Hawkes | SpaceTimeHawkes) and Layout(model).has_amplitudes
    ):
        raise InputError(
            "penalty: it acts on the amplitudes of a linear Hawkes process, and this model "
            "has none, or a kernel with several fields of them. Declare one with "
            "jh.parameter('amplitude'), in each term of a sum."
        )
    resamples = model._marks is not None and model._marks._resamples
    if options.stationary and not resamples and (reason := model._without_branching):
        raise InputError(f"stationary: the model has no branching ratio: {reason}.")


def check_estimate(model: Process, data: Padded, converged: bool = True) -> None:
    """A user's formulas may hold at the start, as with an effect of 0, and fail at the estimate."""
    try:
        check_formulas(model.of_path(0), data)
    except InputError as error:
        if converged:
            raise InputError(f"{error} This is at the estimate, {model!r:.200}.") from None
        warn(f"{error} This is where the fit stopped, and may be why.", ConvergenceWarning)
