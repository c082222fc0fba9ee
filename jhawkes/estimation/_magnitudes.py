"""Estimates of a catalogue's threshold of completeness and its b-value."""

import dataclasses
import math
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._table import Table, Tabulated
from jhawkes._util._tracing import is_traced
from jhawkes.events import Events
from jhawkes.events._completeness import Completeness
from jhawkes.likelihood._evaluate import check_events
from jhawkes.models.marks._magnitudes import mixed_edge, placeholders, rounding_step

FEWEST = 50  # events above a threshold
_CANDIDATES, _CANDIDATE_STEP = 80, 0.1  # the step, unless magnitudes are rounded more coarsely
_DOUBTFUL_Z = 2.0
_COMPARED = (0.1, 0.2, 0.3, 0.4, 0.5)  # above a candidate
# Unasked, a shortfall is looked for in a few periods of a sample, and must be plain to count.
_MOST_ROWS, _PERIOD, _MOST_PERIODS = 2**15, 200, 8
_CLEAR_Z, _NOTABLE_RISE = 4.0, 0.15
_ROOM_ABOVE = 3.0  # of magnitude; a nearer maximum makes the b-value rise as missing events do


@dataclasses.dataclass(frozen=True, repr=False)
class CompletenessEstimate(Tabulated):
    """The result of `estimate_completeness`. It prints as a table.

    Attributes:
        completeness: the thresholds, for `Events.complete_above`.
        b_value: the slope of the Gutenberg-Richter distribution, from all events above their
            threshold. The `rate` of `Magnitudes` is b_value · ln 10.
        b_stderr: its standard error, with the thresholds taken as known.
        counts: the number of events above the threshold in each period.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> marks = 2 + np.random.default_rng(0).exponential(1 / np.log(10), 5000)
        >>> found = jh.estimate_completeness(jh.Events(np.arange(5000), end=5000, marks=marks))
        >>> round(found.b_value, 2), round(found.b_stderr, 2), found.counts
        (0.99, 0.01, (5000,))
    """

    completeness: Completeness
    b_value: float
    b_stderr: float
    counts: tuple[int, ...]

    @property
    def threshold(self) -> float:
        """The highest of the thresholds, above which the whole catalogue is complete."""
        return max(self.completeness.thresholds)

    def _table(self) -> Table:
        starts = ["the start", *map(str, self.completeness.changes)]
        periods = zip(starts, self.completeness.thresholds, self.counts, strict=True)
        return Table(
            "Threshold of completeness",
            ["from", "threshold", "events above"],
            [[start, f"{level:.4g}", f"{count:,}"] for start, level, count in periods],
            [f"b-value {self.b_value:.3f}, with standard error {self.b_stderr:.3f}."],
        )


def estimate_completeness(events: Events, *, changes: Any = ()) -> CompletenessEstimate:
    """Estimate the least magnitude from which a catalogue is complete, and its b-value.

    The threshold is the lowest at which the b-value is stable, after Cao and Gao (2002): no
    estimate from 0.1 to 0.5 higher exceeds it by over two standard errors of their difference. The
    b-value is the maximum-likelihood one, for rounded magnitudes that of Tinti and Mulargia (1987).
    The rounding may change with time. Codes for an unknown magnitude, as 0 or 9.99, are left out.

    Args:
        events: events whose marks are magnitudes. The scored ones are used, over all members of a
            batch.
        changes: times or dates at which the threshold may have changed, as when stations were
            added. Each period gets its own.

    Returns:
        A `CompletenessEstimate`.

    Raises:
        InputError: if a period has no threshold with 50 events above it.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> random = np.random.default_rng(0)
        >>> marks = (1.95 + random.exponential(1 / np.log(10), 20_000)).round(1)
        >>> seen = marks[random.random(20_000) < (marks - 1.9) / 0.7]
        >>> found = jh.estimate_completeness(jh.Events(np.arange(len(seen)), end=1e5, marks=seen))
        >>> found.threshold, round(found.b_value, 1)
        (2.6, 1.0)

    References:
        Cao and Gao (2002). Temporal variation of seismic b-values beneath northeastern Japan island
            arc. Geophysical Research Letters 29.
    """
    check_events(events)
    if events._data.marks is None:
        raise events._lacking("marks")
    if is_traced(events):
        raise InputError("events: they are traced. Estimate their threshold outside jit and vmap.")
    periods = Completeness(np.zeros(np.size(changes) + 1), changes)
    times, marks = (events._data.on_host(name, history=False) for name in ("times", "marks"))
    period = np.searchsorted(periods._on(events._clock).changes, times, side="right")
    is_known, thresholds, counts, means = ~placeholders(marks), [], [], []
    for number, since in enumerate(("the start", *periods.changes)):
        own = marks[(period == number) & is_known]
        if (threshold := stable_threshold(own)) is None:
            raise InputError(
                f"events: the {len(own):,} from {since} on have no threshold with a stable b-value "
                f"and {FEWEST} events above it. Give a longer period, or choose the threshold."
            )
        thresholds.append(threshold)
        counts.append(len(own := _from(own, threshold)))
        means.append(_mean_excess(own, threshold, _step(own)))
    b_value = float(1 / np.average(means, weights=counts) / math.log(10))
    completeness = dataclasses.replace(periods, thresholds=thresholds)
    return CompletenessEstimate(
        completeness, b_value, b_value / math.sqrt(sum(counts)), tuple(counts)
    )


def unmet_threshold(events: Events, maximum: float | None) -> float | None:
    """The magnitude from which a catalogue is complete all through, if it goes on below that and no
    threshold was chosen."""
    if events._stated.complete or events.completeness is not None or not np.sum(events.count):
        return None
    times, sizes = (events._data.on_host(name, history=False) for name in ("times", "marks"))
    times, sizes = (column[:: 1 + len(column) // _MOST_ROWS] for column in (times, sizes))
    if maximum is not None and maximum < sizes.min() + _ROOM_ABOVE:
        return None
    ordered = sizes[np.argsort(times, kind="stable")]
    parts = np.array_split(ordered, int(np.clip(len(sizes) // _PERIOD, 1, _MOST_PERIODS)))
    found = []
    for part in (sizes, *parts):
        level = stable_threshold(part, _CLEAR_Z)
        if level is not None and level >= sizes.min() + _NOTABLE_RISE:
            found.append(stable_threshold(part) or level)
    return max(found, default=None)


def stable_threshold(marks: np.ndarray, doubtful_z: float = _DOUBTFUL_Z) -> float | None:
    """Missing events lower the b-value, so it rises with the threshold until that is reached."""
    if len(marks) < FEWEST:
        return None
    step = _step(marks)
    stride = step * math.ceil(_CANDIDATE_STEP / step - 1e-6) if step else _CANDIDATE_STEP
    level = marks.min() if step is not None else math.ceil(marks.min() / stride - 1e-6) * stride
    for _ in range(_CANDIDATES):
        if len(own := _from(marks, level := round(float(level), 9))) < FEWEST or not np.ptp(own):
            return None
        # Where nothing lies near the level, the events below it were strays.
        mean, rises = (
            _mean_excess(own, level, step),
            [np.inf] * int(own.min() >= level + stride - 1e-9),
        )
        for higher in {math.ceil(more / stride - 1e-6) * stride for more in _COMPARED}:
            above = _from(own, level + higher)
            if FEWEST / 2 <= len(above) < len(own) and np.ptp(above):
                # The estimates are nested, so the variance of their difference is a difference.
                error = math.sqrt(1 / len(above) - 1 / len(own))
                rises.append((1 - _mean_excess(above, level + higher, step) / mean) / error)
        if max(rises, default=0) <= doubtful_z:
            return level
        level += stride * max((own.min() - level + 1e-9) // stride, 1)
    return None


def _step(marks: np.ndarray) -> float | None:
    """None if they are rounded in more than one way."""
    return rounding_step(marks) if mixed_edge(marks) is None else None


def _from(marks: np.ndarray, level: float) -> np.ndarray:
    return marks[marks >= level - 1e-9]


def _mean_excess(marks: np.ndarray, level: float, step: float | None) -> float:
    """Of the magnitudes before they were rounded: the inverse of their rate."""
    if step is None and (edge := mixed_edge(marks)) is not None:
        return float(marks.mean() - edge)
    mean, step = float(marks.mean() - level), rounding_step(marks) if step is None else step
    return step / math.log1p(step / mean) if step else mean
