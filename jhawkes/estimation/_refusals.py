"""What `fit` refuses, and why."""

import numpy as np

from jhawkes._util._errors import ConvergenceWarning, InputError, warn
from jhawkes._util._tracing import is_traced
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import Nuclear, Penalty, as_penalty
from jhawkes.estimation._settings import Options
from jhawkes.estimation.objectives._choice import METHODS, is_spectral
from jhawkes.estimation.solvers._first_order import check_optimizer
from jhawkes.events import Events
from jhawkes.events._counts import Counts, check_no_gaps
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood.counts._checked import needs_times
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import (
    check_data,
    check_formulas,
    check_ready,
    check_side_data,
)

_MOST_TYPES_FROM_COUNTS, _MOST_ENTRIES_FROM_COUNTS = 10, 1000


def check_kind_of_data(events: Events | Counts, options: Options) -> None:
    if not isinstance(events, Counts):
        check_events(events)
    if options.counts(events) and not (options.method == "mle" or is_spectral(options.method)):
        raise InputError(
            f"method: {options.method!r} needs the events' times. For counts choose 'mle', "
            "'whittle' or 'moments' (--method)."
        )
    if options.width is not None and isinstance(events, Counts):
        raise InputError("width: it is for events that are yet to be counted. Leave it out.")


def check_design(events: Events | Counts, model: Process, options: Options) -> None:
    method = options.method
    has_gaps = isinstance(events, Events) and events._data.gaps is not None
    has_history = isinstance(events, Counts) and events._data.first is not None
    if options.counts(events) and method == "mle":
        _check_for_counts(events, model, options)
    for refused, reason in (
        (has_gaps and is_spectral(method), "needs an unbroken series, and gaps break it"),
        (has_history and is_spectral(method), "takes all bins alike, and some are history"),
        (model._is_cascade and is_spectral(method), "needs a stationary process, not a cascade"),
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


def _check_for_counts(events: Events | Counts, model: Process, options: Options) -> None:
    if wanted := needs_times(model):
        raise InputError(f"model: a fit of counts needs {wanted}. Fit the events' times.")
    if options.per_path:
        raise InputError(
            "per_path: series that differ are types of one series. Give a column for each, or use "
            "jh.fit_each."
        )
    if isinstance(events, Events):
        check_no_gaps(events)


def check_events_and_model(events: Events | Counts, model: Process) -> None:
    if isinstance(events, Counts):
        return
    check_data(model, events._data)
    check_side_data(model, events._data)
    if not model._estimates_its_map:
        check_ready(model)
    if not is_traced(events) and np.any(events.truncated):
        raise InputError(
            f"events: {np.sum(events.truncated):,} path(s) are truncated, and a fit would be "
            "biased. Simulate them again with a larger max_events."
        )


def check_method(events: Events | Counts, model: Process, options: Options) -> None:
    method = options.method
    if wanted := METHODS[method].refusal(model):
        raise InputError(f"model: method={method!r} needs {wanted}. Use method='mle'.")
    if is_spectral(method) and model.n_types > _MOST_TYPES_FROM_COUNTS:
        raise InputError(
            f"method: {method!r} takes at most {_MOST_TYPES_FROM_COUNTS} types, since a step costs "
            f"the fifth power of their number. Merge some of the {model.n_types}."
        )
    if options.counts(events) and Layout(model).size > _MOST_ENTRIES_FROM_COUNTS:
        raise InputError(
            f"counts: the model has {Layout(model).size:,} parameters, and a fit of counts takes "
            f"{_MOST_ENTRIES_FROM_COUNTS}. Merge some series, or let them be regions that share "
            "theirs, with initial_model(counts, 'discrete', neighbours=)."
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
        model._is_linear
        and getattr(model, "kernel", None) is not None
        and Layout(model).has_amplitudes
    ):
        raise InputError(
            "penalty: it acts on the amplitudes of a linear Hawkes process, and this model "
            "has none, or a kernel with several fields of them. Declare one with "
            "jh.parameter('amplitude'), in each term of a sum."
        )
    resamples = model._marks is not None and model._marks._resamples
    if options.stationary and not resamples and (reason := model._without_branching):
        raise InputError(f"stationary: the model has no branching ratio: {reason}.")
    if model._estimates_its_map and (optimizer or hessian_free):
        raise InputError(
            "optimizer: a SmoothedBackground is fitted by Newton's method alone, since the Hessian "
            "tells when the map has settled. Leave it out, and any large network, or give the map "
            "as a GridBackground."
        )


def check_per_path_penalty(model: Process, penalty: Penalty | None) -> None:
    layout = Layout(model)
    if isinstance(penalty, Nuclear) and (layout.named(model._per_path) & layout.amplitudes).any():
        raise InputError(
            "penalty: the nuclear norm is of one branching matrix, and with per_path each path "
            "would have its own. Use another penalty, or jh.fit_each."
        )


def check_estimate(model: Process, data: Padded, converged: bool = True) -> None:
    """A user's formulas may hold at the start, as with an effect of 0, and fail at the estimate."""
    try:
        check_formulas(model.of_path(0), data)
    except InputError as error:
        if converged:
            raise InputError(f"{error} This is at the estimate, {model!r:.200}.") from None
        warn(f"{error} This is where the fit stopped, and may be why.", ConvergenceWarning)
