"""A warning for marks that do not follow the distribution that the user chose."""

import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import DataWarning, warn
from jhawkes.estimation._optimise import Estimate
from jhawkes.events import Events
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._magnitudes import rounding_step
from jhawkes.models.processes._per_path import has_ratios_per_path

_MOST_ROWS = 2**15  # that are looked at
_QUANTILES = 256
_HARMLESS_DISTANCE = 0.05  # between two distribution functions, beyond what chance gives


def warn_of_the_marks(events: Events, estimate: Estimate) -> None:
    model, marks = estimate.model, estimate.model.of_path(0)._marks
    if marks is None or events.completeness or has_ratios_per_path(model) or not estimate.converged:
        return
    if misfit := _misfit_of_marks(events._in_time_only(), marks):
        warn(misfit, DataWarning)


def _misfit_of_marks(events: Events, marks: Marks) -> str | None:
    """By Kolmogorov's distance, at the 1% level. A rounded mark stands for its whole step."""
    if marks._resamples or not marks._can_be_drawn:
        return None
    observed = events._data.on_host("marks", history=False)
    observed = np.sort(observed[:: 1 + len(observed) // _MOST_ROWS])
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    quantiles, reach = np.asarray(_quantiles(marks, shares)), rounding_step(observed) / 2
    below = np.searchsorted(observed, quantiles - reach) / len(observed)
    up_to = np.searchsorted(observed, quantiles + reach, side="right") / len(observed)
    distances = np.maximum(below - shares, shares - up_to)
    if not distances.max() > _HARMLESS_DISTANCE + 1.63 / np.sqrt(len(observed)):
        return None
    at = distances.argmax()
    return (
        f"the marks do not follow the distribution of {type(marks).__name__}: it puts "
        f"{shares[at]:.0%} of them below {quantiles[at]:.4g}, and there are "
        f"{(below if below[at] > shares[at] else up_to)[at]:.0%}. The branching ratio, "
        f"forecasts and tests rest on it. {marks._other_distributions}"
    )


@jit_with(QUICK_TO_COMPILE)
def _quantiles(marks: Marks, shares: Array) -> Array:
    return marks._drawn(shares)[:, 0]
