"""From the arguments of `fit` to a checked problem."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jhawkes._backend._optax import optax
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    counted,
    warn,
    whole_number,
)
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation import _integrated
from jhawkes.estimation._binning import binning
from jhawkes.estimation._design import check_no_shocks, check_windows, with_implied
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import L1, Nuclear, Penalty, as_penalty
from jhawkes.estimation._per_path import with_own
from jhawkes.estimation._problem import METHODS, Controls, Settings, takes_counts
from jhawkes.estimation._ties import Leaders, leaders_of, with_followers_held
from jhawkes.estimation.objectives._known_shape import MOST_FEATURES
from jhawkes.estimation.solvers._first_order import check_optimizer
from jhawkes.estimation.starts._families import (
    MOST_DENSE_TYPES,
    check_types,
    rough_model,
    too_dense,
)
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood._features import feature_count
from jhawkes.likelihood._matching import as_designed, check_unit
from jhawkes.models.processes._base import Process, check_model, refuse_space
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._hawkes import Hawkes

MOST_DENSE_ENTRIES = 50_000  # one Hessian then takes 20 GB

_NEWTON_STEPS = 200
_FIRST_ORDER_STEPS = 10_000
_MOST_TYPES_FROM_COUNTS = 10
# A network's weights, up to which its Hessian is formed: for Newton's method, and beside optax.
_MOST_WEIGHTS_FOR_NEWTON, _MOST_WEIGHTS_FOR_ERRORS = 200, 16


class Options(NamedTuple):
    method: str
    fixed: Mapping[str, Numbers] | None
    optimizer: "optax.GradientTransformation | None"
    penalty: Penalty | str | None
    stationary: bool
    width: float | None
    search: bool
    max_steps: int | None
    tied: Mapping[str, Numbers] | None = None
    per_path: Iterable[str] | None = None
    pooled: bool = True
    errors: str = "hessian"


def plan(
    events: Events | Counts, model: Process | str, options: Options
) -> tuple[Any, Process, Settings, Controls]:
    """The events, the start, and what is asked. The strength is NaN if it is yet to be chosen."""
    method, penalty = options.method, as_penalty(options.penalty)
    check_choice("method", method, METHODS)
    _check_kind_of_data(events, options)
    start_was_given = not isinstance(model, str)
    if not start_was_given:
        check_no_shocks(events, model)
    model = rough_model(events, model) if isinstance(model, str) else model
    if isinstance(model, Process) and model._per_path and not model._batched:
        options = options._replace(per_path=options.per_path or model._per_path)
        model = model.of_path(0)
    check_model(model)
    if start_was_given:
        events = _for_the_start(events, model)
    if isinstance(events, Events):
        check_windows(model, events)
        events = as_designed(model, events)
    if isinstance(events, Events) and events.region:  # a start may be of another region
        model = model._placed(events._data)
    model = model._bare
    _check_design(events, model, options)
    _check_data(events, model)
    if wanted := METHODS[method].refusal(model):
        raise InputError(f"model: method={method!r} needs {wanted}. Use method='mle'.")
    if takes_counts(method) and model.n_types > _MOST_TYPES_FROM_COUNTS:
        raise InputError(
            f"method: {method!r} takes at most {_MOST_TYPES_FROM_COUNTS} types, since a step costs "
            f"the fifth power of their number. Merge some of the {model.n_types}."
        )
    most = _MOST_WEIGHTS_FOR_NEWTON if options.optimizer is None else _MOST_WEIGHTS_FOR_ERRORS
    hessian_free = bool(Layout(model).weights.sum() > most)
    _check_restraints(model, options, penalty, hessian_free)
    if model._estimates_its_map and (options.optimizer or hessian_free):
        raise InputError(
            "optimizer: a SmoothedBackground is fitted by Newton's method alone. Leave it out, and "
            "any large network, or give the map as a GridBackground."
        )
    sparse = _is_sparse(events, model, options, penalty)
    feasible = start_was_given and (hessian_free or Layout(model).size <= MOST_DENSE_ENTRIES)
    if model.n_types > MOST_DENSE_TYPES and not (sparse or feasible):
        raise too_dense(model.n_types)

    model, fixed, leaders = _constrained(model, events, options)
    bins, width = binning(events, method, options.width, options.pooled)
    first_order = options.optimizer is not None or method == "em" or hessian_free
    steps = (_FIRST_ORDER_STEPS if first_order else _NEWTON_STEPS, options.max_steps)
    strength = 0.0 if penalty is None else np.nan if penalty.strength is None else penalty.strength
    values: list[Any] = [
        fixed,
        np.int32(whole_number("max_steps", steps[options.max_steps is not None], 1, 2**31 - 1)),
        np.bool_(start_was_given),
        jnp.asarray(strength, float) if is_traced(strength) else float_type().type(strength),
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
        hessian_free=hessian_free or sparse,
        leaders=leaders,
        refitted=penalty is not None and penalty._selects and penalty.strength is None,
        integrated=_is_integrated(model, events, options),
    )
    settings = settings._replace(robust=_is_robust(settings, model, options.errors))
    settings = with_known_shape(settings, model, events, fixed, options.pooled)
    return events, model, settings, Controls(*values)


def _constrained(
    model: Process, events: Events | Counts, options: Options
) -> tuple[Process, Plain, Leaders | None]:
    """The model with any axis over the paths, its fixed values, and the leaders of one path's."""
    layout = Layout(model)
    fixed = with_implied(layout, layout.fixed_vector(options.fixed), events)
    fixed = with_followers_held(layout, fixed, leaders := leaders_of(layout, options.tied))
    if not options.per_path:
        return model, fixed, leaders
    model = with_own(model, options.per_path, len(events))
    entries = np.zeros(Layout(model).size, int)
    entries[Layout(model).by_path] = np.arange(layout.size)
    return model, fixed[entries], leaders


def _is_integrated(model: Process, events: Events | Counts, options: Options) -> bool:
    if not model._per_path or {*model._per_path} & {*(options.fixed or ()), *(options.tied or ())}:
        return False
    return isinstance(events, Events) and _integrated.suits(model, events._data)


def _is_robust(settings: Settings, model: Process, errors: str) -> bool:
    """The estimators that are no likelihood have a sandwich of their own."""
    check_choice("errors", errors, ("hessian", "robust"))
    if errors == "robust" and (settings.shrinks or settings.hessian_free or model._per_path):
        raise InputError(
            "errors: 'robust' does not go with per_path, a large network or a penalty that shrinks "
            "the estimates. Leave it out, and use jh.bootstrap."
        )
    return errors == "robust" and settings.method in ("mle", "em")


def _check_design(events: Events | Counts, model: Process, options: Options) -> None:
    method = options.method
    has_gaps = isinstance(events, Events) and events._data.gaps is not None
    for refused, reason in (
        (has_gaps and takes_counts(method), "needs an unbroken series, and gaps break it"),
        (model._is_cascade and takes_counts(method), "needs a stationary process, not a cascade"),
        (model._spread is not None and method != "mle", "is for models in time alone"),
        (options.tied and method == "em", "has no closed M-step for tied entries"),
        (options.per_path and method != "mle", "has no per-path parameters"),
    ):
        if refused:
            raise InputError(f"method: {method!r} {reason}. Use method='mle'.")
    if options.tied and isinstance(as_penalty(options.penalty), Nuclear):
        raise InputError("tied: the nuclear norm takes no tied entries. Use another penalty.")
    if not options.per_path:
        return
    if events._data.size.ndim != 1:
        raise InputError(
            "per_path: it needs a batch. Read one with sequence= (--sequence), or use Events.stack."
        )
    is_large = Layout(model).weights.sum() > _MOST_WEIGHTS_FOR_NEWTON
    if options.optimizer or options.penalty or options.stationary or is_large:
        raise InputError(
            "per_path: it is fitted by Newton's method alone. Leave out optimizer, penalty and "
            "stationary=True, and any large network."
        )
    if isinstance(model, DynamicContagion) or model._spread is not None:
        kind = "dynamic contagion" if model._spread is None else "a model in space"
        raise InputError(f"per_path: {kind} does not take it. Use jh.fit_each.")


def is_sparse_network(settings: Settings, model: Process) -> bool:
    """Whether the fit goes through `networks/`."""
    return settings.hessian_free and not Layout(model).weights.any()


def for_refits(settings: Settings, model: Process) -> Settings:
    """Refits are compiled whole, and so need the Hessian."""
    if not is_sparse_network(settings, model):
        return settings
    if Layout(model).size > MOST_DENSE_ENTRIES:
        raise InputError(
            f"fit: this would fit a network of {model.n_types:,} types again and again. Fit an "
            "earlier window, and give its model to jh.held_out_score."
        )
    return settings._replace(hessian_free=False)


def check_estimate(model: Process, data: Padded, converged: bool = True) -> None:
    """A user's formulas may hold at the start, as with an effect of 0, and fail at the estimate."""
    try:
        model.of_path(0)._check_formulas(data)
    except InputError as error:
        if converged:
            raise InputError(f"{error} This is at the estimate, {model!r:.200}.") from None
        warn(f"{error} This is where the fit stopped, and may be why.", ConvergenceWarning)


def with_known_shape(
    settings: Settings, model: Process, events: Events | Counts, fixed: Plain, pooled: bool = True
) -> Settings:
    """For one exponential kernel the recursion is as quick as stored features."""
    by_likelihood = settings.method in ("mle", "em")
    if isinstance(events, Counts) or not by_likelihood or is_traced(fixed) or settings.hessian_free:
        return settings
    has_gaps = events._data.gaps is not None and not model._has_exact_mixture
    if has_gaps or settings.leaders or model._per_path or model._spread:
        return settings
    layout, features = Layout(model), feature_count(model)
    if not features or (model.n_types > 1 and (layout.owners[layout.linear] < 0).any()):
        return settings
    known = not np.isnan(fixed)[~layout.linear].any() and (model.n_types > 1 or layout.linear.all())
    rows = events._data.times.size if pooled else events._data.capacity
    return settings._replace(known_shape=bool(known and features * rows <= MOST_FEATURES))


def _is_sparse(
    events: Events | Counts, model: Process, options: Options, penalty: Penalty | None
) -> bool:
    if model.n_types <= MOST_DENSE_TYPES or not (isinstance(penalty, L1) and penalty._selects):
        return False
    check_types(model.n_types)
    size = model.n_types
    shapes = [index.shape for index in Layout(model).indices.values()]
    return (
        model._is_plain_exponential
        and not model._has_users_code
        and shapes == [(size,), (size, size), ()]
        and (options.method, options.optimizer, options.stationary) == ("mle", None, False)
        and options.pooled
        and not (options.tied or options.per_path or model._is_cascade)
        and getattr(events._data, "gaps", None) is None
        and not under_transformation(events, model, options.fixed, penalty.strength)
    )


def _check_kind_of_data(events: Events | Counts, options: Options) -> None:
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


def _for_the_start(events: Events | Counts, model: Process) -> Events | Counts:
    """A fit of other events may serve as a start, and the result is in the new events' order.

    Its grids and periods keep their unit, and it keeps the types that the new events lack.
    """
    if model._has_own_times:
        check_unit(model, events)
    if (
        isinstance(events, Events)
        and events.labels
        and model.labels
        and {*events.labels} < {*model.labels}
    ):
        return events._relabelled(model.labels)
    return events


def _check_data(events: Events | Counts, model: Process) -> None:
    if isinstance(events, Counts):
        if events.n_types != model.n_types:
            raise InputError(
                f"counts: they have {counted(events.n_types, 'type')}, but the model has "
                f"{model.n_types}. Give a column for each."
            )
        return
    model._check_data(events._data)
    model._check_side_data(events._data)
    if not model._estimates_its_map:
        model._check_ready()
    if not is_traced(events) and np.any(events.truncated):
        raise InputError(
            f"events: {np.sum(events.truncated):,} path(s) are truncated, and a fit would be "
            "biased. Simulate them again with a larger max_events."
        )


def _check_restraints(
    model: Process, options: Options, penalty: Penalty | None, hessian_free: bool
) -> None:
    optimizer = options.optimizer
    unchosen = penalty is not None and penalty.strength is None
    if hessian_free and (options.stationary or isinstance(penalty, Nuclear) or unchosen):
        raise InputError(
            "model: stationary=True, the nuclear norm and choosing a penalty's strength need the "
            "Hessian, which is not formed for a network this large. Leave them out."
        )
    if optimizer is not None:
        check_optimizer(optimizer, Layout(model).size)
    if options.method == "em" and (optimizer is not None or penalty or options.stationary):
        raise InputError(
            "method: 'em' takes no optimizer, penalty or stationary=True. Use method='mle'."
        )
    if optimizer is not None and (options.stationary or isinstance(penalty, Nuclear)):
        raise InputError(
            "optimizer: stationary=True and the nuclear norm need Newton's method. Leave it out."
        )
    if penalty:
        refuse_space(model, "a penalty is for networks of several types. Leave it out.")
    if penalty and not (isinstance(model, Hawkes) and Layout(model).has_one_amplitude):
        raise InputError(
            "penalty: it acts on the amplitudes of a linear Hawkes process in time, and this model "
            "has none, or several fields of them, as a sum of kernels has. Declare one with "
            "jh.parameter('amplitude'), or use SumExponential for a sum of exponentials."
        )
    resamples = model._marks is not None and model._marks._resamples
    if options.stationary and not resamples and (reason := model._without_branching):
        raise InputError(f"stationary: the model has no branching ratio: {reason}.")
