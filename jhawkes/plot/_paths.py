"""Events and their intensity over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jhawkes import theory
from jhawkes._util._promotion import usual_promotion
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._gaps import in_a_gap, observed_length
from jhawkes.likelihood import _evaluate
from jhawkes.likelihood._matching import matched
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import checked_sample
from jhawkes.plot import _binned
from jhawkes.plot._common import (
    GREY,
    MOST_POINTS,
    axes,
    colour,
    model_and_events,
    scored,
    shade_gaps,
    spaced,
    time_label,
    type_names,
    with_headroom,
    with_its_events,
    with_legend,
)

_MOST_PATHS = 50
_MOST_SPIKES = 400
_AVERAGED_BINS = 500


@usual_promotion
def counts(
    events: Events | Counts, model: Process | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the counting process N(t), or those of a batch's first 50 members.

    `Counts` are drawn bin by bin, with what a model predicts of each from the earlier ones.

    Args:
        events: the observed events: one realisation, or a batch. Or one series of `Counts`.
        model: a linear process, whose expected count is drawn too if the events have no history.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> jh.plot.counts(jh.Events([1, 2, 4], end=5)).get_ylabel()
        'events so far'
    """
    if isinstance(events, Counts):
        return _binned.counts(events, model, ax)
    _evaluate.check_events(events)
    if model is not None:
        events = matched(checked_sample(model), events)
    members = _members(events)
    ax = axes(ax, xlabel=time_label(events), ylabel="events so far")
    names = type_names(events.n_types, events.labels) if events.n_types > 1 else ["N(t)"]
    for position, member in enumerate(members):
        times, types = scored(member)
        for kind, name in enumerate(names):
            style = {"alpha": 0.4, "linewidth": 0.8} if len(members) > 1 else {}
            label = name if position == 0 else None
            staircase(ax, times[types == kind], member, color=colour(kind), label=label, **style)
    if model is not None:
        _expectation(ax, theory.mean_count, model, members[0], "E N(t)")
    if len(members) == 1:
        shade_gaps(ax, members[0])
    return with_legend(ax)


@usual_promotion
def intensity(
    model: Process | Fit,
    events: Events | None = None,
    *,
    ax: Axes | None = None,
    expected: bool = True,
) -> Axes:
    """Plot the intensity λ(t), or with many events its mean over short bins.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or `Counts`, which are drawn as by `counts`. A `Fit` needs none.
        ax: the Matplotlib axes to draw on. By default a new figure is made.
        expected: whether to draw E λ(t) too, for a linear model and events without history.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.intensity(model, events, expected=False).get_ylabel()
        'intensity'
    """
    if isinstance((both := with_its_events(model, events))[1], Counts):
        return _binned.counts(both[1], both[0], ax)
    model, events = model_and_events(model, events)
    times = scored(events)[0]
    if len(times) <= _MOST_SPIKES:
        grid = np.linspace(events.start, events.end, MOST_POINTS)
        t = np.sort(np.concatenate([grid, times, np.nextafter(times[times > 0], np.inf)]))
        rates, label = np.asarray(_evaluate.intensity(model, events, t)), "intensity"
        seen = np.ones(len(t)) if (gaps := events._data.gaps) is None else 1.0 - in_a_gap(gaps, t)
    else:
        edges = np.linspace(events.start, events.end, _AVERAGED_BINS + 1)
        width = edges[1] - edges[0]
        rates = np.diff(_evaluate.compensator(model, events, edges), axis=0) / width
        seen = observed_length(events._data.gaps, edges[:-1], edges[1:]) / width
        t, label = edges[1:] - width / 2, f"intensity (mean over bins of {width:.3g})"
    ax = axes(ax, xlabel=time_label(events), ylabel=label)
    names = type_names(events.n_types, events.labels) if events.n_types > 1 else ["λ(t)"]
    rates = rates.reshape(len(t), -1) / np.where(seen > 1e-6, seen, np.nan)[:, None]
    shade_gaps(ax, events)
    for kind, name in enumerate(names):
        ax.plot(t, rates[:, kind], color=colour(kind), linewidth=1, label=name)
    if expected:
        _expectation(ax, theory.mean_intensity, model, events, "E λ(t)")
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)
    return with_headroom(ax)


@usual_promotion
def raster(events: Events, *, ax: Axes | None = None) -> Axes:
    """Draw a tick for each event, in a row for each type or for each of a batch's first 50 members.

    Args:
        events: the observed events: one realisation, or a batch.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if `events` is not `Events`.

    Examples:
        >>> import jhawkes as jh
        >>> ax = jh.plot.raster(jh.Events([1, 2, 4], types=["buy", "sell", "buy"], end=5))
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['buy', 'sell']
    """
    _evaluate.check_events(events)
    batched = events._data.batched
    ax = axes(ax, xlabel=time_label(events), ylabel="path" if batched else "type")
    for position, member in enumerate(_members(events)):
        times, types = scored(member)
        for kind in range(events.n_types):
            own, row = times[types == kind], position if batched else kind
            if len(own) > MOST_POINTS:  # ticks closer than this would fall on one pixel
                cells = ((own - member.start) / (member.end - member.start) * MOST_POINTS).astype(
                    int
                )
                own = own[np.diff(cells, prepend=-1) > 0]
            ax.vlines(own, row - 0.4, row + 0.4, color=colour(kind), linewidth=0.6)
    if not batched:
        shade_gaps(ax, events)
        ax.set_yticks(range(events.n_types), type_names(events.n_types, events.labels))
    return ax


def staircase(ax: Axes, times: np.ndarray, window: Events, **style: Any) -> None:
    shown = spaced(len(times))
    t, reached = [window.start, *times[shown], window.end], [0, *(shown + 1), len(times)]
    ax.step(t, reached, where="post", **style)


def _members(events: Events) -> list[Events]:
    return list(events[:_MOST_PATHS]) if events._data.batched else [events]


def _expectation(ax: Axes, mean: Any, model: Process, events: Events, label: str) -> None:
    """The formulas are for a linear process that starts empty, at time 0 if its baseline varies."""
    data = events._data
    starts_afresh = bool(data.first == 0 and data.began == data.start)
    starts_afresh = starts_afresh and data.gaps is data.local is None and not model._per_path
    has_formulas = not (model._without_branching or model._without_formulas or model._spread)
    if data.threshold or not (has_formulas and starts_afresh):
        return
    if events.start == 0 or model._baseline._is_constant:
        ages = (events.end - events.start) * np.linspace(0, 1, 128) ** 1.5
        lines = ax.plot(events.start + ages, mean(model, ages, cells=256), "--", color=GREY)
        lines[0].set_label(label)
        for kind, line in enumerate(lines if len(lines) > 1 else []):
            line.set_color(colour(kind))
