"""From the arguments of `fit` to a checked problem."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError, check_choice, whole_number
from jhawkes._util._tracing import is_traced
from jhawkes.estimation import _refusals
from jhawkes.estimation._binning import binning
from jhawkes.estimation._constraints import constrained
from jhawkes.estimation._design import check_no_shocks, check_windows
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import as_penalty
from jhawkes.estimation._settings import Controls, Options, Settings
from jhawkes.estimation._structure import (
    MOST_DENSE_ENTRIES,
    for_the_data,
    is_integrated,
    is_sparse,
    with_known_shape,
)
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.estimation.starts._families import MOST_DENSE_TYPES, rough_model, too_dense
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.likelihood._matching import as_designed, check_unit
from jhawkes.likelihood.counts._checked import in_its_order, on_its_clock, scored_by
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.models.processes._per_path import is_batched

_NEWTON_STEPS = 200
_FIRST_ORDER_STEPS = 10_000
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
    _refusals.check_method(events, model, options)
    most = _MOST_WEIGHTS_FOR_NEWTON if options.optimizer is None else _MOST_WEIGHTS_FOR_ERRORS
    hessian_free = bool(Layout(model).weights.sum() > most)
    _refusals.check_regularisers(model, options, penalty, hessian_free)
    sparse = is_sparse(events, model, options, penalty)
    feasible = start_was_given and (hessian_free or Layout(model).size <= MOST_DENSE_ENTRIES)
    if model.n_types > MOST_DENSE_TYPES and not (sparse or feasible):
        raise too_dense(model.n_types)

    model, fixed, leaders = constrained(model, events, options)
    _refusals.check_per_path_penalty(model, penalty)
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
        integrated=is_integrated(model, events, options),
    )
    settings = for_the_data(settings, model, events)
    settings = settings._replace(robust=_is_robust(settings, model, options.errors))
    if settings.robust and options.width is not None:
        raise InputError("errors: for robust ones give jh.Counts.from_events(events, width).")
    settings = with_known_shape(settings, model, events, fixed, options.pooled)
    return events, model, settings, Controls(*values)


def _is_robust(settings: Settings, model: Process, errors: str) -> bool:
    """The estimators that are no likelihood have a sandwich of their own."""
    check_choice("errors", errors, ("hessian", "robust"))
    if errors == "robust" and (settings.shrinks or settings.hessian_free or model._per_path):
        raise InputError(
            "errors: 'robust' does not go with per_path, a large network or a penalty that shrinks "
            "the estimates. A sandwich needs unbiased estimates, and more sums of scores than "
            "parameters. Leave it out, and use jh.bootstrap."
        )
    return errors == "robust" and settings.method in ("mle", "em")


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
