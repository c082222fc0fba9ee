"""What a hidden cause probably did, given all the events."""

from typing import Any

import numpy as np
from jax import Array

from jhawkes._util import _arrays
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import at_times, check_events
from jhawkes.likelihood.hidden import _smoothing
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._switching import SwitchingHawkes


@usual_promotion
def state_probabilities(model: SwitchingHawkes, events: Events, t: Numbers) -> Array:
    """The probability of each hidden state at `t`, given all the events, earlier and later.

    Args:
        model: a `SwitchingHawkes`, such as the `model` of a `Fit`.
        events: the observed events: one realisation, or a batch.
        t: a time or a date within the window, or an array of them.

    Returns:
        The probabilities, in the shape of `t`, after an axis for a batch and before one for the
        states.

    Raises:
        InputError: if the model does not switch, or a time lies outside the window.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> kernel = jh.Exponential(jump=0.5, decay=1.0)
        >>> model = jh.SwitchingHawkes([0.2, 1.5], [[0, 0.1], [0.3, 0]], kernel)
        >>> print(np.round(jh.state_probabilities(model, jh.Events([1, 2, 4], end=5), 3.0), 2))
        [0.5 0.5]
    """
    _check(model, SwitchingHawkes, events, t)
    return at_times(_smoothing.states, model, events, t, axes=model.rates.shape[-1:])  # type: ignore[arg-type]


@usual_promotion
def expected_shocks(model: DynamicContagion, events: Events, t: Numbers) -> Array:
    """The expected number of hidden shocks from the window's start to `t`, given all the events.

    It rises by about 1 where a shock is certain, and slowly where there may have been one that
    caused nothing.

    Args:
        model: a `DynamicContagion`, such as the `model` of a `Fit`.
        events: the observed events, without shocks: one realisation, or a batch.
        t: a time or a date within the window, or an array of them.

    Returns:
        The numbers, in the shape of `t`, after an axis for a batch.

    Raises:
        InputError: if there are no hidden shocks, or a time lies outside the window.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> model = jh.DynamicContagion(0.1, shock_rate=0.05, shock_jump=25, shock_decay=5)
        >>> events = jh.Events([4.1, 4.2, 4.25, 4.4, 4.5], end=10)
        >>> print(np.round(jh.expected_shocks(model, events, [3.0, 5.0]), 1))
        [0. 1.]
    """
    _check(model, DynamicContagion, events, t)
    if events.shocks is not None:
        raise InputError("events: their shocks are known. Read them from events.shocks.")
    return at_times(_smoothing.shocks, model, events, t, axes=())  # type: ignore[arg-type]


def _check(model: Any, kind: type, events: Events, t: Numbers) -> None:
    if not isinstance(model, kind):
        raise InputError(f"model: got {model!r:.60}. Give a jh.{kind.__name__}.")
    check_events(events)
    t = events._read_time("t", _arrays.unlisted("t", t))
    if is_traced(t, events) or not t.size:
        return
    if not np.max(events.start) <= t.min() <= t.max() <= np.min(events.end):
        raise InputError(
            f"t: it runs from {t.min():.10g} to {t.max():.10g}. Give times within the window, from "
            f"{np.max(events.start):.10g} to {np.min(events.end):.10g}."
        )
