"""Warnings for fits that converge and yet would mislead."""

import numpy as np

from jhawkes._util._errors import DataWarning, warn
from jhawkes.events import Events
from jhawkes.events._resolution import resolution
from jhawkes.models.processes._base import Process

_FEWEST_EVENTS = 20
_MOST_TIES = 0.1
_FEWEST_TICKS = 4.0  # in a time scale; rounding lengthens the estimate to a few ticks


def warn_of_an_early_start(events: Events) -> None:
    if events._data.batched or events.count < _FEWEST_EVENTS or int(events._data.first):
        return
    first = events.times[0]
    if first - events.start > 2 * (events.end - first):
        warn(
            f"the window starts at {events.start:.10g}, long before the first event at "
            f"{first:.10g}. That empty stretch makes all events look triggered. Set start to "
            "when observation began.",
            DataWarning,
        )


def warn_of_a_coarse_clock(events: Events, model: Process, like_poisson: bool) -> None:
    if model._kernel is None or not (tick := resolution(events._data)):
        return
    times = events._data.on_host("times", history=False)
    tied = np.mean(times[1:] == times[:-1])
    scale = float(model._kernel._time_scale(np.max(events.end - events.start)))
    if scale < _FEWEST_TICKS * tick and not like_poisson and np.any(model._kernel._mass()):
        cause = f"the fitted time scale, {scale:.3g}, is too fine for that resolution"
    elif tied > _MOST_TIES:  # the fit then finds a longer time scale than the true one, or none
        cause = f"{tied:.0%} of them are tied, so excitation finer than that resolution is lost"
    else:
        return
    warn(
        f"the times are rounded to {tick:.3g}, and {cause}. The estimates may be biased: fit the "
        "counts with method='whittle' or 'moments' (--method), or use Events.jitter.",
        DataWarning,
    )
