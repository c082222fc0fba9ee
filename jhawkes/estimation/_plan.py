"""From the arguments of `fit` to a checked problem."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import (
    InputError,
    check_choice,
    whole_number,
)
from jhawkes._util._tracing import host_if_possible, is_traced, under_transformation
from jhawkes._util._types import Plain
from jhawkes.estimation import _refusals
from jhawkes.estimation._binning import binning
from jhawkes.estimation._design import check_no_shocks, check_windows, with_implied
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import L1, Nuclear, Penalty, as_penalty
from jhawkes.estimation._settings import Controls, Options, Settings
from jhawkes.estimation._ties import Leaders, leaders_of, with_followers_held
from jhawkes.estimation.objectives import _integrated
from jhawkes.estimation.objectives._choice import METHODS, is_spectral
from jhawkes.estimation.objectives._known_shape import MOST_FEATURES
from jhawkes.estimation.starts._families import (
    MOST_DENSE_TYPES,
    check_types,
    rough_model,
    too_dense,
)
from jhawkes.events import Events
from jhawkes.events._binned import Binned
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._features import feature_count
from jhawkes.likelihood._matching import as_designed, check_unit
from jhawkes.likelihood.counts._checked import in_its_order, on_its_clock, scored_by
from jhawkes.likelihood.counts._likelihood import may_be_exact
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._per_path import is_batched, with_own
from jhawkes.models.processes._traits import has_exact_mixture, is_plain_exponential

MOST_DENSE_ENTRIES = 50_000  # one Hessian then takes 20 GB

_NEWTON_STEPS = 200
_FIRST_ORDER_STEPS = 10_000
_MOST_TYPES_FROM_COUNTS, _MOST_ENTRIES_FROM_COUNTS = 10, 1000
# A network's weights, up to which its Hessian is formed: for Newton's method, and beside optax.
_MOST_WEIGHTS_FOR_NEWTON, _MOST_WEIGHTS_FOR_ERRORS = 200, 16


def plan(
    events: Events | Counts, model: Process | str, options: Options
) -> tuple[Any, Process, Settings, Controls]:
    """The events, the start, and what is asked. The strength is NaN if it is yet to be chosen."""
    method, penalty = options.method, as_penalty(options.penalty)
    check_choice("method", method, METHODS)
    _refusals.check_kind_of_data(events, options)
    start_was_given = not isinstance(model, str)
    if not start_was_given:
        check_no_shocks(events, model)
    model = rough_model(events, model) if isinstance(model, str) else model
    if isinstance(model, Process) and model._per_path and not is_batched(model):
        options = options._replace(per_path=options.per_path or model._per_path)
        model = model.of_path(0)
    check_model(model)
    if start_was_given:
        events = _for_the_start(events, model)
    if isinstance(events, Events):
        check_windows(model, events)
        events = as_designed(model, events)
    else:
        events = scored_by(model, on_its_clock(model, events))
    if isinstance(events, Events) and events.region:  # a start may be of another region
        model = model._placed(events._data)
    model = unannotated(model)
    _refusals.check_design(events, model, options)
    _refusals.check_events_and_model(events, model)
    if wanted := METHODS[method].refusal(model):
        raise InputError(f"model: method={method!r} needs {wanted}. Use method='mle'.")
    if is_spectral(method) and model.n_types > _MOST_TYPES_FROM_COUNTS:
        raise InputError(
            f"method: {method!r} takes at most {_MOST_TYPES_FROM_COUNTS} types, since a step costs "
            f"the fifth power of their number. Merge some of the {model.n_types}."
        )
    most = _MOST_WEIGHTS_FOR_NEWTON if options.optimizer is None else _MOST_WEIGHTS_FOR_ERRORS
    hessian_free = bool(Layout(model).weights.sum() > most)
    _refusals.check_regularisers(model, options, penalty, hessian_free)
    if model._estimates_its_map and (options.optimizer or hessian_free):
        raise InputError(
            "optimizer: a SmoothedBackground is fitted by Newton's method alone. Leave it out, and "
            "any large network, or give the map as a GridBackground."
        )
    sparse = _is_sparse(events, model, options, penalty)
    feasible = start_was_given and (hessian_free or Layout(model).size <= MOST_DENSE_ENTRIES)
    if options.counts(events) and Layout(model).size > _MOST_ENTRIES_FROM_COUNTS:
        raise InputError(
            f"counts: the model has {Layout(model).size:,} parameters, and a fit of counts takes "
            f"{_MOST_ENTRIES_FROM_COUNTS}. Merge some series, or let them be regions that share "
            "theirs, with initial_model(counts, 'discrete', neighbours=)."
        )
    if model.n_types > MOST_DENSE_TYPES and not (sparse or feasible):
        raise too_dense(model.n_types)

    model, fixed, leaders = _constrained(model, events, options)
    if (
        isinstance(penalty, Nuclear)
        and (Layout(model).named(model._per_path) & Layout(model).amplitudes).any()
    ):
        raise InputError(
            "penalty: the nuclear norm is of one branching matrix, and with per_path each path "
            "would have its own. Use another penalty, or jh.fit_each."
        )
    bins, width = binning(events, options)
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
    settings = for_the_data(settings, model, events)
    settings = settings._replace(robust=_is_robust(settings, model, options.errors))
    if settings.robust and options.width is not None:
        raise InputError("errors: for robust ones give jh.Counts.from_events(events, width).")
    settings = with_known_shape(settings, model, events, fixed, options.pooled)
    return events, model, settings, Controls(*values)


def for_the_data(settings: Settings, model: Process, events: Events | Counts) -> Settings:
    data, model = events._data, model.of_path(0)
    if settings.bins and settings.method == "mle":
        counts = data.counts if isinstance(data, Binned) else None
        return settings._replace(exact=may_be_exact(model, settings.bins, counts))
    return settings._replace(hidden=isinstance(data, Padded) and model._hides(data))


def _constrained(
    model: Process, events: Events | Counts, options: Options
) -> tuple[Process, Plain, Leaders | None]:
    """The model with any axis over the paths, its fixed values, and the leaders of one path's."""
    layout = Layout(model)
    fixed = with_implied(layout, layout.fixed_vector(options.fixed), events)
    fixed = with_followers_held(layout, fixed, leaders := leaders_of(layout, options.tied))
    if not options.per_path:
        return model, fixed, leaders
    model = _for_each_path(model, options.per_path, len(events))
    return model, fixed[Layout(model).in_one_path], leaders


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


def with_known_shape(
    settings: Settings, model: Process, events: Events | Counts, fixed: Plain, pooled: bool = True
) -> Settings:
    """For one exponential kernel the recursion is as quick as stored features."""
    by_likelihood = settings.method in ("mle", "em")
    if (
        isinstance(events, Counts)
        or settings.bins
        or not by_likelihood
        or is_traced(fixed)
        or settings.hessian_free
    ):
        return settings
    has_gaps = events._data.gaps is not None and not has_exact_mixture(model)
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
    size, layout = model.n_types, Layout(model)
    return (
        isinstance(model, Hawkes)
        and is_plain_exponential(model._with(marks=None))
        and not (model.kernel._has_users_code or layout.weights.any())
        and [index.shape for index in layout.indices.values()][:3] == [(size,), (size, size), ()]
        and (options.method, options.optimizer, options.stationary) == ("mle", None, False)
        and options.pooled
        and not (options.per_path or model._is_cascade or options.counts(events))
        and getattr(events._data, "threshold", None) is None
        and not under_transformation(events, model, options.fixed, penalty.strength)
    )


def _for_the_start(events: Events | Counts, model: Process) -> Events | Counts:
    """A fit of other events may serve as a start, and the result is in the new events' order.

    Its grids and periods keep their unit, and it keeps the types that the new events lack.
    """
    has_grid = model._kernel is not None and len(model._kernel._breaks) > 0
    if has_grid or model._change is not None or not model._baseline._is_constant:
        check_unit(model, events)
    if (
        isinstance(events, Events)
        and events.labels
        and model.labels
        and {*events.labels} < {*model.labels}
    ):
        return events._relabelled(model.labels)
    if isinstance(events, Counts) and getattr(model, "_regions", None):  # their map is not fitted
        return in_its_order(model, events)
    return events


def _for_each_path(model: Process, names: Iterable[str], paths: int) -> Process:
    """With an axis over the paths for the parameters that these names are, or begin."""
    known = [entry.name for entry in parameters(model)]
    own: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        # A Poisson process calls its baseline its rate.
        field, dot, rest = str(name).partition(".")
        name = (model._BASELINE if field == "baseline" else field) + dot + rest
        if not (found := {k for k in known if k == name or k.startswith(f"{name}.")}):
            raise InputError(
                f"per_path: the model has no parameter {name!r}. It has {', '.join(known)}."
            )
        own |= found
    values = {e.name: host_if_possible(e.value) for e in parameters(model) if e.name in own}
    return with_own(model, {name: x[None].repeat(paths, axis=0) for name, x in values.items()})
