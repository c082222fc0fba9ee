"""`forecast`, from a model or from a fit with its error."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.estimation._parameter_draws import parameter_draws
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import same_capacity
from jhawkes.likelihood._evaluate import check_events, checked, checked_events
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.marks._bent import with_fitted_tail
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.simulation._forecast import seen, simulated_futures
from jhawkes.simulation._futures import Forecast

_MOST_ROWS_OF_A_BATCH = 2 * 10**8
_PARAMETERS = 2**32 - 1  # tells their key from those of the paths


@usual_promotion
def forecast(
    key: Array,
    model: Fit | Process,
    events: Any = None,
    *,
    until: Numbers,
    paths: int = 10_000,
    max_events: int | None = None,
    gaps: Numbers = None,
) -> Forecast:
    """Forecast the events from the end of `events` up to the time `until`, by simulation.

    From a `Fit` the futures draw their parameters from its error, and their magnitudes from a
    distribution that fits the tail too. From a model, both are taken as known.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a `Fit`, or a process such as a `Hawkes`.
        events: one realisation, a batch, or one series of `Counts`, whose forecast is of whole
            bins. By default they are the fit's.
        until: the time or date at which the forecast ends. A batch takes one for all members or one
            for each. `math.inf` gives the final size of a cascade, which needs a branching ratio
            below 1.
        paths: the number of futures, for each member of a batch.
        max_events: the most events in a future. Under a transformation give it, and check
            `.truncated`.
        gaps: pairs `(from, to)` ahead in which no event happens. Without them, events that were
            read with opening hours go on with those, on the weekdays that had events.

    Returns:
        A `Forecast`. In space it counts the events in the region. After a changing threshold of
        completeness it is of all events down to the model's least magnitude, recorded or not.

    Raises:
        InputError: if `until` is not after the events' end, the fit did not converge, or the model
            cannot be simulated.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> ahead = jh.forecast(jax.random.key(0), model, events, until=7)
        >>> round(ahead.mean, 1), ahead.quantile([0.025, 0.5, 0.975])
        (1.7, array([0, 1, 6]))
    """
    if events is None and not isinstance(model, Fit):
        raise InputError("events: a model has none of its own. Give them, or the Fit in its place.")
    events = model.events if events is None else events  # type: ignore[union-attr]
    if not isinstance(events, Counts):
        check_events(events)
    options: dict[str, Any] = {"paths": paths, "max_events": max_events, "gaps": gaps}
    if events._data.batched and isinstance(events, Events):
        return _stacked(of_members(key, model, events, until, **options), events, paths)
    if not isinstance(model, Fit):
        return simulated_futures(key, model, events, until, **options)
    return _from_a_fit(key, model, model.model, 0, events, until, **options)


def of_members(
    key: Array, source: Fit | Process, events: Events, until: Numbers, **options: Any
) -> Iterator[Forecast]:
    """The forecast of each member of a batch in turn, so that none need be kept."""
    key = checked_key(key)
    if np.shape(until) not in ((), (len(events),)):
        raise InputError(
            f"until: got shape {np.shape(until)}. Give one time, or one for each path."
        )
    model = source.model if isinstance(source, Fit) else source
    is_one_each = isinstance(source, Fit) and source._batch_shape == (len(events),)
    if not is_one_each and (events := checked_events(model, events))._anchor:
        model = annotated_like(model, events)  # or a weekly baseline would start afresh with each
    for at, member in enumerate(events):
        own, end = jax.random.fold_in(key, at), until[at] if np.ndim(until) else until
        if not isinstance(source, Fit):
            yield simulated_futures(own, model.of_path(at), member, end, **options)
        elif is_one_each:
            yield forecast(own, source[at], member, until=end, **options)
        else:
            yield _from_a_fit(own, source, model.of_path(at), at, member, end, **options)


def _from_a_fit(
    key: Array, fit: Fit, model: Process, path: int, events: Events, until: Numbers, **options: Any
) -> Forecast:
    if fit._batch_shape:
        raise InputError(f"model: it holds {len(fit)} fits. Take one, or give events for each.")
    if not (is_traced(fit.converged) or fit.converged):
        raise InputError("model: the fit did not converge, so it says nothing yet. See its status.")
    checked(model, events)
    bent = with_fitted_tail(model._marks, fit.events._data)
    model = model if bent is None else model._with(marks=bent)
    if not fit._has_errors:
        result = simulated_futures(key, model, events, until, **options)
    else:
        own = jax.random.fold_in(checked_key(key), np.uint32(_PARAMETERS))
        estimated = fit._estimated(path)._replace(model=unannotated(model))

        def parameters(draws: int, ahead: Array) -> dict[str, Array]:
            return parameter_draws(fit._settings.leaders, draws, own, estimated, ahead)

        result = simulated_futures(key, model, events, until, parameters, **options)
        result = dataclasses.replace(result, _parameters="drawn from their estimated error")
    return dataclasses.replace(result, _bend=bent and bent._in_short())


def _stacked(forecasts: Iterator[Forecast], events: Events, paths: int) -> Forecast:
    if under_transformation(events):
        raise InputError("events: under jit, map jh.forecast over the batch with jax.vmap.")
    members: list[Forecast] = []
    for member in forecasts:
        members.append(member)
        rows = len(events) * whole_number("paths", paths) * member.paths._data.capacity
        if rows > _MOST_ROWS_OF_A_BATCH:
            raise InputError(
                f"paths: {paths:,} futures of each of {len(events):,} members would take "
                f"{rows:.2g} rows, and the limit is {_MOST_ROWS_OF_A_BATCH:.0e}. Lower paths, or "
                "forecast one member at a time."
            )
    padded = same_capacity([member.paths._data.replace(local=None) for member in members])
    data = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded))
    futures = Events._of(data, np.zeros(data.size.shape, bool), like=events)._replace(
        _labels=members[0].paths.labels
    )
    return dataclasses.replace(
        members[0],
        _paths=futures._replace(_ids=None, _anchor=None),
        _chosen=True if data.places is None else data.places.inside,
        _seen=seen(events),
        _ids=events.ids,
        _bend=None,
    )
