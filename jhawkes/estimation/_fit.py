"""`fit` and `fit_each`: check, call the core, and report."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jhawkes import _arrays, _flags
from jhawkes._errors import ConvergenceWarning, InputError, check_choice, warn, whole_number
from jhawkes._padded import Padded
from jhawkes._parallel import map_members
from jhawkes.estimation import _mle
from jhawkes.estimation._families import check_enough, rough_model
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events, checked_data
from jhawkes.models._process import Process

_NEWTON_STEPS = 200
_OPTIMIZER_STEPS = 10_000


def fit(
    events: Events,
    model: Process | str = "exponential",
    *,
    method: str = "mle",
    fixed: Mapping[str, Any] | None = None,
    optimizer: Any = None,
    search: bool = True,
    max_steps: int | None = None,
) -> Fit:
    """Fit a model by maximum likelihood. A batch is pooled into one fit.

    Args:
        model: a family (see `initial_model`), or a model to start from, whose shapes are kept.
        fixed: values to hold, by dotted name, such as `{"kernel.decay": 2.0}`. NaN in an array
            leaves that entry free.
        optimizer: any optax transformation, in place of Newton's method.
        search: look for starting values at every time scale in the data. With `False` the fit
            climbs from `model` alone, to the nearest maximum.
        max_steps: from each start; by default 200, or 10,000 for an `optimizer`.

    >>> import jax, jhawkes as jh
    >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
    >>> result = jh.fit(jh.simulate(jax.random.key(0), model, end=1000.0))
    >>> result.status, round(result.params["branching_ratio"], 1)
    ('ok', 0.8)
    """
    model, settings, controls = _plan(events, model, method, fixed, optimizer, search, max_steps)
    if not _arrays.is_traced(events, controls):
        check_enough(events, int(np.isnan(controls.fixed).sum()))
    estimate = _mle.estimate(settings, model, events._data, controls)
    return _reported(estimate, events, controls, settings, events._truncated.any())


def fit_each(
    events: Events,
    model: Process | str = "exponential",
    *,
    method: str = "mle",
    fixed: Mapping[str, Any] | None = None,
    optimizer: Any = None,
    search: bool = True,
    max_steps: int | None = None,
) -> Fit:
    """Fit every member of a batch on its own, in parallel. The arguments are those of `fit`.

    Everything in the result has a leading axis, and `result[i]` is one member's fit. A member
    with too few events is flagged as not converged.
    """
    check_events(events)
    if events._data.times.ndim != 2:
        raise InputError("events: fit_each needs a batch. Use jh.fit, or jh.Events.stack.")
    model, settings, controls = _plan(events, model, method, fixed, optimizer, search, max_steps)

    def work(data: Padded) -> _mle.Estimate:
        return _mle.estimate_each(settings, model, data, controls)

    data = events._data
    if _arrays.under_transformation(model, data, controls):
        estimate = work(data)
    else:
        estimate = jax.device_put(map_members(work, data, _mle.widest_chunk(model, data)))
    return _reported(estimate, events, controls, settings, events._truncated)


def refit(fitted: Fit, events: Events) -> Fit:
    """Fit other events in the same way, starting from the fitted model."""
    controls, settings = fitted._controls, fitted._settings
    estimate = _mle.estimate(settings, fitted.model, events._data, controls)
    return _reported(estimate, events, controls, settings, False)


def _plan(
    events: Events,
    model: Process | str,
    method: str,
    fixed: Mapping[str, Any] | None,
    optimizer: Any,
    search: bool,
    max_steps: int | None,
) -> tuple[Process, _mle.Settings, _mle.Controls]:
    check_choice("method", method, ("mle",))
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError(
            f"optimizer: got {optimizer!r:.60}. Give an optax transformation, such as "
            "optax.adam(0.05) or optax.lbfgs()."
        )
    start_was_given = not isinstance(model, str)
    model = rough_model(events, model) if isinstance(model, str) else model
    data = checked_data(model, events)
    model._check_side_data(data)
    if not _arrays.is_traced(events) and np.any(events.truncated):
        raise InputError(
            f"events: {np.sum(events.truncated):,} path(s) are truncated, and a fit would be "
            "biased. Simulate them again with a larger max_events."
        )
    if max_steps is None:
        max_steps = _NEWTON_STEPS if optimizer is None else _OPTIMIZER_STEPS
    controls: list[Any] = [
        Layout(model).fixed_vector(fixed),
        np.int32(whole_number("max_steps", max_steps)),
        np.bool_(start_was_given),
    ]
    return model, _mle.Settings(optimizer, bool(search)), _mle.Controls(*controls)


def _reported(
    estimate: _mle.Estimate,
    events: Events,
    controls: _mle.Controls,
    settings: _mle.Settings,
    truncated: Any,
) -> Fit:
    if _arrays.is_traced(truncated):
        estimate = estimate._replace(converged=estimate.converged & ~truncated)
    _flags.announce("unconverged", ~estimate.converged)
    batch_shape = estimate.converged.shape
    xp: Any = jax.numpy if _arrays.is_traced(controls) else np
    controls = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, batch_shape + leaf.shape), controls)
    result = Fit(events, estimate, controls, settings)
    if not _arrays.is_traced(estimate) and not np.all(result.converged):
        failed = np.size(result.converged) - np.sum(result.converged)
        several = f"{failed:,} of {np.size(result.converged):,} fits did not converge. See .status."
        warn(several if batch_shape else result.status, ConvergenceWarning)
    return result
