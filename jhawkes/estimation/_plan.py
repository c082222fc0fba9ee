"""From the arguments of `fit` to a checked problem."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jhawkes._arrays import float_type, is_traced, padded_size
from jhawkes._counts import Counts, checked_width, room_for_bins
from jhawkes._errors import InputError, check_choice, counted, whole_number
from jhawkes._resolution import resolution
from jhawkes.estimation._families import initial_model, rough_model
from jhawkes.estimation._known_shape import MOST_FEATURES
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._maximise import METHODS, takes_counts
from jhawkes.estimation._penalties import Nuclear, Penalty, as_penalty
from jhawkes.estimation._problem import Controls, Settings
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events, checked_data
from jhawkes.likelihood._features import has_features
from jhawkes.models._hawkes import Hawkes
from jhawkes.models._process import Process, check_model

_NEWTON_STEPS = 200
_FIRST_ORDER_STEPS = 10_000
_FEWEST_BINS = 64
_MOST_TYPES_FROM_COUNTS = 10
_MOST_CHOSEN_BINS = 2**21
_WIDTH_IN_TIME_SCALES = {"whittle": 0.25, "moments": 0.4}


class Options(NamedTuple):
    method: str
    fixed: Mapping[str, Any] | None
    optimizer: Any
    penalty: Any
    stationary: bool
    width: float | None
    search: bool
    max_steps: int | None
    pooled: bool = True


def plan(
    events: Events | Counts, model: Process | str, options: Options
) -> tuple[Process, Settings, Controls]:
    """The strength is NaN if it is yet to be chosen."""
    method, penalty = options.method, as_penalty(options.penalty)
    check_choice("method", method, METHODS)
    _check_kind_of_data(events, options)
    start_was_given = not isinstance(model, str)
    model = rough_model(events, model) if isinstance(model, str) else model
    _check_data(events, model)
    if wanted := METHODS[method].refusal(model):
        raise InputError(f"model: method={method!r} needs {wanted}. Use method='mle'.")
    if takes_counts(method) and model.n_types > _MOST_TYPES_FROM_COUNTS:
        raise InputError(
            f"method: {method!r} takes at most {_MOST_TYPES_FROM_COUNTS} types, since a step costs "
            f"the fifth power of their number. Merge some of the {model.n_types}."
        )
    _check_restraints(model, options, penalty)

    fixed, (bins, width) = Layout(model).fixed_vector(options.fixed), _binning(events, options)
    first_order = options.optimizer is not None or method == "em"
    steps = (_FIRST_ORDER_STEPS if first_order else _NEWTON_STEPS, options.max_steps)
    strength = 0.0 if penalty is None else penalty.strength
    values: list[Any] = [
        fixed,
        np.int32(whole_number("max_steps", steps[options.max_steps is not None])),
        np.bool_(start_was_given),
        float_type().type(np.nan if strength is None else strength),
        width,
        float_type().type(0),
    ]
    settings = Settings(
        optimizer=options.optimizer,
        search=bool(options.search),
        method=method,
        penalty=penalty and dataclasses.replace(penalty, strength=None),
        stationary=bool(options.stationary),
        bins=bins,
    )
    return (
        model,
        with_known_shape(settings, model, events, fixed, options.pooled),
        Controls(*values),
    )


def with_known_shape(
    settings: Settings, model: Process, events: Any, fixed: Any, pooled: bool = True
) -> Settings:
    """For one exponential kernel the recursion is as quick as stored features."""
    if settings.method not in ("mle", "em") or is_traced(fixed) or not has_features(model):
        return settings
    layout = Layout(model)
    features = layout.linear.sum() // model.n_types
    known = not np.isnan(fixed)[~layout.linear].any() and (model.n_types > 1 or layout.linear.all())
    rows = events._data.times.size if pooled else events._data.capacity
    return settings._replace(known_shape=bool(known and features * rows <= MOST_FEATURES))


def _check_kind_of_data(events: Any, options: Options) -> None:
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


def _check_data(events: Events | Counts, model: Process) -> None:
    if isinstance(events, Counts):
        check_model(model)
        if events.n_types != model.n_types:
            raise InputError(
                f"counts: they have {counted(events.n_types, 'type')}, but the model has "
                f"{model.n_types}. Give a column for each."
            )
        return
    data = checked_data(model, events)
    model._check_side_data(data)
    if not is_traced(events) and np.any(events.truncated):
        raise InputError(
            f"events: {np.sum(events.truncated):,} path(s) are truncated, and a fit would be "
            "biased. Simulate them again with a larger max_events."
        )


def _check_restraints(model: Process, options: Options, penalty: Penalty | None) -> None:
    optimizer = options.optimizer
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(
            f"optimizer: got {optimizer!r:.60}. Give an optax transformation, such as "
            "optax.adam(0.05) or optax.lbfgs()."
        )
    if options.method == "em" and (optimizer is not None or penalty or options.stationary):
        raise InputError(
            "method: 'em' takes no optimizer, penalty or stationary=True. Use method='mle'."
        )
    if optimizer is not None and (options.stationary or isinstance(penalty, Nuclear)):
        raise InputError(
            "optimizer: stationary=True and the nuclear norm need Newton's method. Leave it out."
        )
    if penalty and not (isinstance(model, Hawkes) and Layout(model).has_one_amplitude):
        raise InputError(
            "penalty: it acts on the amplitudes of a linear Hawkes process, and this model has "
            "none, or more than one kind. Declare one with jh.parameter('amplitude')."
        )
    if options.stationary and (reason := model._without_branching):
        raise InputError(f"stationary: the model has no branching ratio: {reason}.")


def _binning(events: Events | Counts, options: Options) -> tuple[int | None, Any]:
    """The room for the bins, and their width."""
    real = float_type().type
    if not takes_counts(options.method):
        return None, real(0)
    if isinstance(events, Counts):
        bins, width = events._data.capacity, events._data.width.max()
    elif is_traced(events):
        # The window is not known here, so the room goes by the number of events.
        bins, duration = padded_size(4 * events._data.capacity), (events.end - events.start).max()
        if options.width is not None:
            raise InputError("width: under jit or vmap pass jh.Counts(counts, width) instead.")
        return bins, duration / bins
    else:
        given, members = options.width, np.size(events.end) if options.pooled else 1
        width = real(
            _chosen_width(events, options.method, members)
            if given is None
            else checked_width(given)
        )
        bins = room_for_bins(events, width, members)
    if not is_traced(events):
        if (found := np.max(events.end - events.start) / width) < _FEWEST_BINS - 1e-6:
            raise InputError(
                f"counts: there are {int(found + 1e-6)} bins, and at least {_FEWEST_BINS} are "
                "needed. Use narrower bins or a longer window."
            )
        if not (totals := events.count_by_type.reshape(-1, events.n_types).sum(axis=0)).all():
            raise InputError(f"counts: type {totals.argmin()} has no events. Leave it out.")
    return bins, width


def _chosen_width(events: Events, method: str, members: int) -> float:
    """A share of the time scale at which the events cluster most, in whole ticks of their clock."""
    start: Any = initial_model(events)
    duration, series = np.max(events.end - events.start), members * events.n_types
    width = _WIDTH_IN_TIME_SCALES[method] / float(start.kernel.decay)
    width = min(max(width, duration * series / _MOST_CHOSEN_BINS), duration / (4 * _FEWEST_BINS))
    tick = resolution(events._data)
    return tick * max(round(width / tick), 1) if tick else width
