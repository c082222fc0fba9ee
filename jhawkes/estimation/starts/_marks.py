"""The marks of a family's model, with starting values."""

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced
from jhawkes.estimation._magnitudes import unmet_threshold
from jhawkes.events import Events
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._magnitudes import (
    Magnitudes,
    mixed_edge,
    placeholders,
    rounding_step,
    step_above,
    unrounded,
)
from jhawkes.models.marks._power import PowerMarks

_FIRST_EXPONENT = 0.3


def starting_marks(
    events: Events,
    impact: str,
    reference: float | None,
    minimum: float | None,
    maximum: float | None,
    observed: bool,
) -> tuple[Marks, float]:
    """Also their mean impact on these events."""
    if events._data.marks is None:
        raise events._lacking("marks")
    if is_traced(events):
        raise InputError(
            "events: a start needs to see their marks. Under jit or vmap, give a model."
        )
    every, scored = events._data.on_host("marks"), events._data.on_host("marks", history=False)
    if impact == "power":
        return _sizes(events, every, reference)
    smallest, was_told = scored.min(), observed or not reference is minimum is None
    if not was_told and (level := unmet_threshold(events, maximum)) is not None:
        raise InputError(
            f"events: their magnitudes go down to {smallest:.3g}, but the catalogue seems complete "
            f"only from {level:.3g}. Missing events would bias the kernel, the b-value and the "
            f"branching ratio. Apply events.complete_above({level:.3g}), or read with min_mark=. "
            "For a threshold that changes, see jh.estimate_completeness. To fit all of them, give "
            f"complete_above({np.floor(100 * smallest + 1e-6) / 100:g}). If the marks are "
            "no magnitudes, use initial_model(observed_marks=True)."
        )
    is_floored = events._stated.complete or minimum is not None
    if (
        not observed
        and (codes := every[placeholders(every) & ((every > 0) | (not is_floored))]).size
    ):
        raise InputError(
            f"events: {counted(len(codes), 'magnitude')} of {codes[0]:g}, far from all others, may "
            "stand for unknown ones. Leave those events out, as complete_above does with low ones. "
            "If the marks are no magnitudes, use initial_model(observed_marks=True)."
        )
    if events.completeness is not None:  # under a high threshold the smallest are not seen
        smallest = min(smallest, _lowest_threshold(events.completeness.thresholds, scored))
    reference = smallest if reference is None else reference
    # Ignoring the rounding would inflate the rate.
    if minimum is None and (edge := mixed_edge(scored)) is not None:
        minimum = smallest - max(scored.min() - edge, 0)
    minimum = smallest - rounding_step(scored) / 2 if minimum is None else minimum
    if not scored.max() > max(scored.min(), minimum):
        raise InputError(
            f"marks: none is above {max(scored.min(), minimum)}, so their effect cannot be fitted."
        )
    rate = 1 / np.abs(scored - minimum).mean()
    if observed:
        marks = Magnitudes(rate / 2, reference, maximum=maximum, resampled=True)
    else:
        step = step_above(minimum, scored)
        marks = Magnitudes(rate / 2, reference, rate, minimum, maximum, step=step)
    return marks, np.exp(rate / 2 * (every - reference)).mean()


def _lowest_threshold(thresholds: tuple[float, ...], marks: np.ndarray) -> float:
    """As a mark that the catalogue could show."""
    step = rounding_step(marks)
    return unrounded(min(thresholds), step, marks.min() - step / 2) + step / 2


def _sizes(events: Events, sizes: np.ndarray, reference: float | None) -> tuple[Marks, float]:
    PowerMarks(exponent=0.0)._check_marks(events._data)
    if len(np.unique(positive := sizes[sizes > 0])) < 2:
        raise InputError(
            "marks: they do not differ, so their effect cannot be fitted. Leave them out, with "
            "mark=False (--mark none)."
        )
    reference = float(np.median(positive)) if reference is None else reference
    marks = PowerMarks(exponent=_FIRST_EXPONENT, reference=reference)
    return marks, ((sizes / reference) ** _FIRST_EXPONENT).mean()
