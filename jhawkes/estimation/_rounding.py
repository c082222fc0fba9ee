"""Whether a coarse clock or coarse coordinates change a fit."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._plan import plan
from jhawkes.estimation._settings import Options
from jhawkes.events import Events
from jhawkes.events._resolution import coarse_tick, tied_share
from jhawkes.events._surfaces import KM_PER_DEGREE
from jhawkes.models.spreads._base import Spread

_HARMLESS_CHANGE = 0.02  # of the branching ratio
_HARMLESS_TICK = 0.5  # of the time scale, which it then lengthens by under 5%
_HARMLESS_REPEATS = 0.001  # so few leave the sound maximum where it is
_HARMLESS_STEP = 0.5  # of the children's median distance, which it then lengthens by 3%
_MOST_TICKS = 2**19  # for the likelihood, which passes over all at every step
_FEWEST_REPEATS = 20  # to read a step off


def for_a_coarse_clock(
    events: Events,
    estimate: Estimate,
    estimated: Callable[[Events], Estimate],
    options: Options,
) -> Options | None:
    """The options of a fit to the counts in each tick, if the times themselves will not do."""
    if options.counts(events):
        return None
    _check_reading_of_ticks(events, estimate, estimated)
    if not _hides_the_kernel(events, estimate):
        return None
    ticks = np.sum(events.end - events.start) / events.resolution * events.n_types**2
    is_quick = ticks <= _MOST_TICKS or not estimate.model._baseline._is_constant
    method = "mle" if is_quick and options.errors != "robust" else "whittle"
    by_counts = options._replace(method=method, width=events.resolution)
    model = (
        estimate.model if options.pooled else jax.tree.map(operator.itemgetter(0), estimate.model)
    )
    try:
        plan(events, model, by_counts)
    except InputError as error:
        if _is_roughly_right(events, estimate):
            return None
        raise InputError(
            f"events: their resolution, {events.resolution:.6g}, is about as coarse as the kernel, "
            f"so only a fit of the counts would be right, and that is refused ({error}) To accept "
            "a time scale that is too long, use events.jitter(key, tick) in place of resolution=."
        ) from None
    return by_counts


def _check_reading_of_ticks(
    events: Events, estimate: Estimate, estimated: Callable[[Events], Estimate]
) -> None:
    """Where nothing was said of times that lie on a grid, both readings must agree."""
    if events._stated.resolution is not None or estimate.model._kernel is None:
        return
    if not (tick := coarse_tick(events._data)):
        return
    spread = events._replace(_completeness=None)._within_ticks(tick)
    both = estimate, estimated(spread)
    exact, rounded = (_ratio(each) for each in both)
    error = np.median(np.nan_to_num(estimate.uncertainty.ratio_stderr))
    if abs(exact - rounded) > max(_HARMLESS_CHANGE, error) or _hides_the_kernel(spread, both[1]):
        tied = tied_share(events._data)
        raise InputError(
            f"events: their times are multiples of {tick:.6g} apart, and {tied:.0%} are tied. If "
            f"they are rounded, give resolution={tick:.6g} (--resolution) where they are built or "
            "read. If they are exact, give ties='strict' (--ties) there. That changes the fit: its "
            f"branching ratio is about {rounded:.2f} in the first case, and else {exact:.2f}."
        )


def check_repeated_places(events: Events, estimate: Estimate) -> None:
    """They give the likelihood a pole at a spread of 0, and the fit must have kept clear of it."""
    data, spread = events._data, estimate.model.of_path(0)._spread
    assert data.places is not None
    x, y = (data.on_host(f"places.{axis}", history=False) for axis in "xy")
    places, counts = np.unique(x + 1j * y, return_counts=True)
    if (repeats := len(x) - len(places)) <= _HARMLESS_REPEATS * len(x):
        return
    # Part of a catalogue may be finer, so the step is read off the places that repeat.
    places = places[counts > 1] if (counts > 1).sum() >= _FEWEST_REPEATS else places
    step = min(np.diff(np.unique(own)).min(initial=np.inf) for own in (places.real, places.imag))
    reach = step / _HARMLESS_STEP * (KM_PER_DEGREE if data.places.geographic else 1)
    mark = 0.0 if data.marks is None else np.median(data.on_host("marks"))
    if not _share_within(spread, reach, mark) < 0.5:
        raise InputError(
            f"locations: {repeats:,} of {len(x):,} events lie exactly where an earlier one did, "
            f"and the fitted spread is too narrow to tell from their step of {step:.3g}. If they "
            "are rounded, use events.jitter_locations(key, step) (--jitter STEP). If they are "
            "exact, as addresses are, fix spread.width (--fix)."
        )


def _hides_the_kernel(events: Events, estimate: Estimate) -> bool:
    """Whether spreading the times over their ticks biases the time scale beyond its error."""
    ticks, count = _tick_over_scale(events, estimate), np.mean(events.count)
    # It lengthens the scale by a share of 0.2 · ticks², and the error is about 4.5 / √count.
    return bool(ticks**2 * np.sqrt(count if estimate.converged.ndim else np.sum(events.count)) > 8)


def _is_roughly_right(events: Events, estimate: Estimate) -> bool:
    return _tick_over_scale(events, estimate) <= _HARMLESS_TICK


def _tick_over_scale(events: Events, estimate: Estimate) -> float:
    """The tick over the fitted time scale, which is 0 where there is no triggering to have one."""
    if not events.resolution or (models := estimate.model)._kernel is None or not _ratio(estimate):
        return 0.0
    if not estimate.converged.ndim:
        models = jax.tree.map(lambda leaf: leaf[None], models.of_path(0))
    return events.resolution / float(np.median(_time_scales(models, np.max(events.duration))))


def _ratio(estimate: Estimate) -> float:
    """0 for a chance peak. Of several, the median."""
    ratio, like_poisson = np.asarray(estimate.uncertainty.ratio), estimate.uncertainty.like_poisson
    return float(np.median(np.where(like_poisson, 0, np.minimum(np.nan_to_num(ratio, nan=1), 1))))


@jit_with(QUICK_TO_COMPILE)
def _time_scales(models: Any, window: Array) -> Array:
    return jax.vmap(lambda model: model._kernel._time_scale(window))(models)


@jit_with(QUICK_TO_COMPILE)
def _share_within(spread: Spread, distance: Array, mark: Array) -> Array:
    return spread._each("integral", distance, mark)
