"""What a fit says of each time: the baseline, the branching ratio, and a hidden cause."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes.diagnostics._hidden import expected_shocks, state_probabilities
from jhawkes.estimation import _course
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._switching import SwitchingHawkes
from jhawkes.plot._common import (
    BLUE,
    GREY,
    axes,
    colour,
    model_and_events,
    time_label,
    with_headroom,
)

_POINTS, _STRETCHES = 1024, 400


@usual_promotion
def ratio(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the branching ratio over time, with its band.

    Args:
        fit: one fit, as of `initial_model(events, varying_ratio=True)`.
        level: the confidence level of the band.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if it is not one fit with a branching ratio.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> jh.plot.ratio(jh.fit(events)).get_ylabel()
        'branching ratio'
    """
    t = _times(fit)
    ax = axes(ax, xlabel=time_label(fit.events), ylabel="branching ratio")
    ax.axhline(1, color=GREY, linewidth=1)
    return _band(ax, t, *fit.ratio_at(t, level), level, shown=1)


@usual_promotion
def baseline(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the baseline of all types together over time, with its band.

    Args:
        fit: one fit, as of `initial_model(events, trend=True)`.
        level: the confidence level of the band.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if it is not one fit, or its baseline is hidden.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> jh.plot.baseline(jh.fit(events)).get_ylabel()
        'background rate'
    """
    t = _times(fit)
    if isinstance(fit.model, SwitchingHawkes):
        raise InputError("fit: its baseline is hidden. Use jh.plot.hidden.")
    ax = axes(ax, xlabel=time_label(fit.events), ylabel="background rate")
    return _band(ax, t, *_course.course(fit, _course.baseline, t, level), level)


@usual_promotion
def hidden(model: Process | Fit, events: Events | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the probability of each hidden state over time, or when hidden shocks probably came.

    Args:
        model: a `SwitchingHawkes` or a `DynamicContagion`, or its `Fit`, which brings its events.
        events: one realisation. A `Fit` needs none.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model has no hidden cause.

    Examples:
        >>> import jhawkes as jh
        >>> kernel = jh.Exponential(jump=0.5, decay=1.0)
        >>> model = jh.SwitchingHawkes([0.2, 1.5], [[0, 0.1], [0.3, 0]], kernel)
        >>> jh.plot.hidden(model, jh.Events([1, 2, 4], end=5)).get_ylabel()
        'probability'
    """
    process, events = model_and_events(model, events)
    if not process._hides(events._data):
        raise InputError("model: nothing in it is hidden. Fit 'switching' or 'contagion'.")
    ax = axes(ax, xlabel=time_label(events), xlim=(events.start, events.end))
    if isinstance(process, SwitchingHawkes):
        t = np.linspace(events.start, events.end, _POINTS)
        chances = np.asarray(state_probabilities(process, events, t)).T
        for state in reversed(range(len(chances))):
            label, top = f"rate {process.rates[state]:.3g}", chances[state:].sum(axis=0)
            style: dict[str, Any] = {"color": colour(state), "alpha": 0.9 if state else 0.2}
            ax.fill_between(t, top - chances[state], top, linewidth=0, label=label, **style)
        ax.set(ylabel="probability", ylim=(0, 1), yticks=[0, 0.5, 1])
        return with_headroom(ax)
    edges, width = np.linspace(events.start, events.end, _STRETCHES + 1, retstep=True)
    ax.stairs(np.diff(expected_shocks(process, events, edges)), edges, fill=True, color=BLUE)
    ax.set_ylabel(f"expected shocks in each {width:.3g}")
    return ax


def _times(fit: Fit) -> np.ndarray:
    if not isinstance(fit, Fit) or fit._batch_shape or fit.model._per_path:
        raise InputError("fit: give one result of jh.fit, without per_path=.")
    edges = np.linspace(np.min(fit.events.start), np.max(fit.events.end), _POINTS + 1)
    return (edges[1:] + edges[:-1]) / 2


def _band(
    ax: Axes, t: np.ndarray, estimate: Any, low: Any, high: Any, level: float, shown: float = 0
) -> Axes:
    top = 1.05 * max(np.nanmax(np.fmin(high, 2 * np.max(estimate) + 1)), shown)
    ax.plot(t, estimate, color=BLUE, linewidth=1.2, label="estimate")
    style: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "linewidth": 0}
    ax.fill_between(t, low, np.minimum(high, 2 * top), label=f"{level:.0%} band", **style)
    ax.set_ylim(0, top)
    return with_headroom(ax)
