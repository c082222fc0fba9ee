"""How far back the clusters of a stationary process have their roots."""

import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._base import Process
from jhawkes.simulation import _size
from jhawkes.theory._linear import memory

# Near the critical point a lead-in is many times its mean, and far longer than any window.
_MOST_IN_A_LEAD_IN = 5_000_000


def lead_time(model: Process, paths: int) -> Array:
    """Roots older than this account for under 1e-4 of the rate (Møller and Rasmussen 2006)."""
    baseline = model._baseline
    for refused, reason in (
        (model._without_branching, model._without_branching),
        (model._change is not None, model._without_formulas),
        (_exogenous.transient(model) is not None, "it has an initial intensity"),
        (
            not (baseline._is_constant or baseline._period),
            "its baseline is neither constant nor periodic",
        ),
    ):
        if refused:
            _refuse(reason)
    lead = memory(model)
    if not is_traced(lead):
        ratio = model.branching_ratio
        if ratio >= 1:
            _refuse(f"its branching ratio is {ratio:.4g}, and it must be below 1")
        events = float(lead) * np.sum(baseline._bound()) / (1 - ratio)
        if not events <= min(_MOST_IN_A_LEAD_IN, _size.MOST_EVENTS / paths):
            _refuse(
                f"its memory is so long that the lead-in would take {events * paths:.3g} events"
            )
    # Under a transformation, a lead-in without end overflows and so flags the path.
    return lead


def _refuse(reason: str | None) -> None:
    raise InputError(
        f"stationary: the model has no stationary start: {reason}. For a lead-in of your own, "
        "simulate with an earlier start= and cut it off with Events.window."
    )
