"""Warnings for fits that converge and yet would mislead."""

import numpy as np

from jhawkes._errors import DataWarning, warn
from jhawkes._resolution import resolution
from jhawkes.events import Events
from jhawkes.models._process import Process

_FEWEST_EVENTS = 20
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


def warn_of_a_coarse_clock(events: Events, model: Process) -> None:
    if model._kernel is None or not (tick := resolution(events._data)):
        return
    scale = float(model._kernel._time_scale(events._data.end.max() - events._data.start.min()))
    if scale < _FEWEST_TICKS * tick and np.isfinite(scale):
        warn(
            f"the times are rounded to {tick:.3g}, and the fitted time scale, {scale:.3g}, is "
            "too fine for that clock's resolution, so the estimates are biased. Fit the "
            "counts with method='whittle' or 'moments' (--method), or use Events.jitter.",
            DataWarning,
        )
