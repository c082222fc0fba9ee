"""Why a fitted branching ratio is 1 or more."""

from typing import Any

import numpy as np

from jhawkes.models.marks._base import Magnitudes
from jhawkes.models.processes._base import Process


def why_supercritical(model: Process, events: Any, index: tuple[int, ...]) -> str:
    """`index` is the fit's place in a batch of fits, to which `events` all belong."""
    kernel, marks, causes = model._kernel, model._marks, []
    assert kernel is not None
    if endless_tail := bool(np.isinf(kernel._mass()).any()):
        causes.append(
            "The kernel's power is 1 or less, so its tail holds infinitely many children. That is "
            "common in aftershock sequences, and does no harm on a finite window."
        )
    if isinstance(marks, Magnitudes) and marks.sensitivity >= marks.rate:
        limit = "no maximum" if marks.maximum is None else f"a maximum of {marks.maximum:g}"
        causes.append(
            f"The marks' sensitivity, {marks.sensitivity:.3g}, is not below their rate, "
            f"{marks.rate:.3g}, and they have {limit}, so the largest possible events decide the "
            "ratio."
        )
        if not endless_tail:
            data = (events[index] if index else events)._data
            causes.append(_by_maximum(model, marks, float(data.on_host("marks").max())))
        causes.append("Give the largest possible magnitude as maximum= (--max-mark).")
    return " ".join(causes) or "A drifting baseline can do this."


def _by_maximum(model: Process, marks: Magnitudes, largest: float) -> str:
    maxima = largest + np.arange(3)
    ratios = [model._with(marks=marks._with(maximum=top)).branching_ratio for top in maxima]
    return (
        f"It is {ratios[0]:.3g} with a maximum of {maxima[0]:.3g}, the largest seen, "
        f"{ratios[1]:.3g} with {maxima[1]:.3g}, and {ratios[2]:.3g} with {maxima[2]:.3g}."
    )
