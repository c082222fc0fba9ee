"""Warnings for fits that converge and yet would mislead."""

import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import DataWarning, warn
from jhawkes.estimation._magnitudes import stable_threshold
from jhawkes.estimation._optimise import Estimate
from jhawkes.events import Events
from jhawkes.events._resolution import resolution
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._magnitudes import rounding_step
from jhawkes.models.processes._base import Process

_FEWEST_EVENTS = 20
_MOST_TIES = 0.1
_FEWEST_TICKS = 4.0  # in a time scale; rounding lengthens the estimate to a few ticks
_MOST_ROWS = 2**15  # that are looked at
_FEWEST_STRETCHES, _FEWEST_PATHS = 3, 10
_SHORT_PATH = 100  # events, for which a rate is 1% off
_QUANTILES = 256
_HARMLESS_REPEATS = 0.001  # so few leave the sound maximum where it is
_PERIOD, _MOST_PERIODS = 200, 8  # events, in which a threshold is looked for
_CLEAR_Z = 4.0
_ROOM_ABOVE = 3.0  # of magnitude; a nearer maximum makes the b-value rise as missing events do
_NOTABLE_RISE = 0.15  # of magnitude
_HARMLESS_DISTANCE = 0.05  # between two distribution functions, beyond what chance gives


def warn_of_doubts(events: Events, estimate: Estimate, by_counts: bool) -> None:
    model = estimate.model.of_path(0)
    events = events._in_time_only()
    _warn_of_an_early_start(events)
    _warn_of_windows_set_by_events(events, model)
    if model._baseline._is_constant and not model._is_cascade and events._data.gaps is None:
        _warn_of_regular_gaps(events)
    if not by_counts:
        _warn_of_a_coarse_clock(events, model, bool(estimate.uncertainty.like_poisson))
    if model._marks is not None and events.completeness is None:
        has_ratio = bool(estimate.converged) and not estimate.model._has_ratios_per_path
        _warn_of_the_marks(events, model._marks, has_ratio)


def _warn_of_the_marks(events: Events, marks: Marks, has_ratio: bool) -> None:
    """Missing events look like a wrong distribution, so one warning gives both remedies."""
    misfit = _misfit_of_marks(events, marks) if has_ratio else None
    doubts = [doubt for doubt in (misfit, _missing_events(events, marks)) if doubt]
    if doubts:
        warn(" If the marks are magnitudes, there is a likelier cause: ".join(doubts), DataWarning)


def warn_of_repeated_places(events: Events) -> None:
    """Before the fit, which may run away because of them."""
    x, y = (events._data.on_host(f"places.{axis}", history=False) for axis in "xy")
    places, counts = np.unique(x + 1j * y, return_counts=True)
    if (repeats := len(x) - len(places)) <= _HARMLESS_REPEATS * len(x):
        return
    # Part of a catalogue may be finer, so the step is read off the places that repeat.
    places = places[counts > 1] if (counts > 1).sum() >= _FEWEST_EVENTS else places
    step = min(np.diff(np.unique(own)).min(initial=np.inf) for own in (places.real, places.imag))
    warn(
        f"{repeats:,} of {len(x):,} events lie exactly where an earlier one did, so the likelihood "
        "grows without bound as the spread narrows. The fit may end at a width near 0, or at one "
        f"that is too small. If the coordinates are rounded (their step seems to be {step:.3g}), "
        "use events.jitter_locations(key, step) (--jitter STEP). Or fix spread.width.",
        DataWarning,
    )


def _missing_events(events: Events, marks: Marks) -> str | None:
    """A doubt if the magnitudes show a threshold above the catalogue's, or one that changes."""
    if not marks._allows_for_missing:
        return None
    times, sizes = (events._data.on_host(name, history=False) for name in ("times", "marks"))
    times, sizes = (column[:: 1 + len(column) // _MOST_ROWS] for column in (times, sizes))
    if (getattr(marks, "maximum", None) or np.inf) < sizes.min() + _ROOM_ABOVE:
        return None
    step, ordered = rounding_step(sizes), sizes[np.argsort(times, kind="stable")]
    parts = np.array_split(ordered, int(np.clip(len(sizes) // _PERIOD, 1, _MOST_PERIODS)))
    found = [stable_threshold(part, step, _CLEAR_Z) for part in (sizes, *parts)]
    highest = max((level for level in found if level is not None), default=-np.inf)
    if highest < sizes.min() + _NOTABLE_RISE:
        return None
    periods = [f"{level:.3g}" if level is not None else "unknown" for level in found[1:]]
    by_period = f" (over equal numbers of events: {', '.join(periods)})" * (len(set(periods)) > 1)
    return (
        f"the fit goes down to magnitude {sizes.min():.3g}, but the catalogue seems complete only "
        f"from {highest:.3g}{by_period}. Missing events bias the kernel, the b-value and the "
        "branching ratio. Find the threshold with jh.estimate_completeness, and apply it with "
        "events.complete_above (--completeness), or raise min_mark= (--min-mark)."
    )


def _warn_of_an_early_start(events: Events) -> None:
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


def _warn_of_a_coarse_clock(events: Events, model: Process, like_poisson: bool) -> None:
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


def _warn_of_windows_set_by_events(events: Events, model: Process) -> None:
    data = events._data
    if not data.batched or len(events) < _FEWEST_PATHS or np.mean(events.count) > _SHORT_PATH:
        return
    times, first, size = map(np.asarray, (data.times, data.first, data.size))
    last = times[np.arange(len(size)), np.maximum(size - 1, 0)]
    if ((size > first) & (times[:, 0] == events.start) & (first == 0)).all():
        warn(
            "every path has an event at the very start of its window, which the fit puts down to "
            "the baseline. If that event set off the others, fit the family 'cascade' (--model). "
            "If not, set start to when observation began.",
            DataWarning,
        )
    # Paths that were followed for a given number of events do end there.
    if (last == events.end).all() and np.ptp(size):
        warn(
            "every path's window ends at its last event, which hides the quiet time after it. In "
            "paths this short, that makes the "
            f"{'branching ratio' if model._is_cascade else 'rates'} too high. Set end (--end) to "
            "when observation stopped.",
            DataWarning,
        )


def _warn_of_regular_gaps(events: Events) -> None:
    """The longest waits stand clear of the others, and recur at multiples of one period."""
    times = (events[int(np.argmax(events.count))] if events._data.batched else events).times
    times = np.unique(times[:: 1 + len(times) // _MOST_ROWS])
    if (most := len(times) // 4) < _FEWEST_STRETCHES + 2:
        return
    waits = np.diff(times)
    order = np.argsort(-waits)[: most + 1]
    drops = (waits[order[:-1]] / waits[order[1:]])[_FEWEST_STRETCHES - 1 :]
    longest = np.sort(order[: drops.argmax() + _FEWEST_STRETCHES])
    spacings = np.diff(times[longest + 1])
    period = np.sort(spacings)[(len(spacings) - 1) // 2]
    regular = np.abs(spacings / period - np.maximum(np.round(spacings / period), 1)) < 0.1
    share = waits[longest].sum() / waits.sum()
    if drops.max() >= 2 and regular.mean() >= 0.8 and share > 0.1:
        warn(
            f"{len(longest):,} empty stretches recur about every {float(f'{period:.3g}'):,g} "
            f"{events.unit or 'units of time'} and fill {share:.0%} of the window, which makes the "
            "events between them look triggered. If nothing was observed then, give them as gaps=, "
            "or read the events with hours= (--hours). If the rate is just low then, fit a "
            "periodic baseline (--season).",
            DataWarning,
        )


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
