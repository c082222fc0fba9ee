"""How events came about, and what may come next."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes.diagnostics._backtest import Backtest
from jhawkes.likelihood._evaluate import intensity
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.plot._common import (
    BLUE,
    COLOURS,
    GREY,
    MOST_POINTS,
    RED,
    axes,
    shade_gaps,
    single,
    spaced,
    time_label,
    with_headroom,
    with_legend,
)
from jhawkes.simulation._futures import Forecast
from jhawkes.simulation._next_event import NextEvent
from jhawkes.simulation._simulate import Thinning
from jhawkes.simulation._trees import FamilyTrees

_FAN_TIMES = 41


@usual_promotion
def thinning(model: Process, run: Thinning, *, ax: Axes | None = None) -> Axes:
    """Plot the candidates of `simulate_thinning` under their bound, with the total intensity.

    Args:
        model: the process that was simulated.
        run: the result of `simulate_thinning`, for one path.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the run is a batch.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=1.0))
        >>> run = jh.simulate_thinning(jax.random.key(0), model, end=10.0)
        >>> jh.plot.thinning(model, run).get_ylabel()
        'intensity'
    """
    events = single(run.events)
    ax = axes(ax, xlabel=time_label(events), ylabel="intensity")
    shown = _first_few(ax, len(run.times), "candidates")
    times, heights, accepted = run.times[shown], run.heights[shown], run.accepted[shown]
    end = events.end if len(times) == len(run.times) else times[-1]
    t = np.sort(
        [*np.linspace(events.start, end, MOST_POINTS), *times, *np.nextafter(times, np.inf)]
    )
    total = np.reshape(intensity(model, events, t), (len(t), -1)).sum(axis=1)
    shocks = model.shock_rate if isinstance(model, DynamicContagion) else 0
    ax.plot(t, total + shocks, color=BLUE, linewidth=1.2, label="intensity")
    if len(times):
        edges = [events.start, *times]
        ax.stairs(
            run.bounds[shown], edges, baseline=None, color=GREY, linestyle="--", label="bound"
        )
    ax.plot(times[accepted], heights[accepted], "o", color=BLUE, markersize=4, label="accepted")
    ax.plot(times[~accepted], heights[~accepted], "x", color=RED, markersize=5, label="rejected")
    ax.set_ylim(bottom=0)
    return with_headroom(ax)


@usual_promotion
def trees(trees: FamilyTrees, *, ax: Axes | None = None) -> Axes:
    """Draw each event at its time and generation, joined to its parent and coloured by cluster.

    Args:
        trees: `FamilyTrees` of one path, from `simulate_trees` or `Declustering.sample`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the trees are a batch.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=1.0))
        >>> trees = jh.simulate_trees(jax.random.key(0), model, end=4.0)
        >>> jh.plot.trees(trees).get_ylabel()
        'generation'
    """
    events = single(trees.events)
    ax = axes(ax, xlabel=time_label(events), ylabel="generation")
    shown = _first_few(ax, len(events.times), "events")
    points = np.column_stack([events.times[shown], trees.generation[shown]])
    parents, clusters = trees.parent[shown], np.unique(trees.family[shown], return_inverse=True)[1]
    colours, children = np.array(COLOURS)[clusters % len(COLOURS)], parents >= 0
    links = np.stack([points[parents[children]], points[children]], axis=1)
    ax.add_collection(LineCollection(list(links), colors=list(colours[children]), linewidths=0.7))
    for marker, size, chosen in (("s", 30, ~children), ("o", 12, children)):
        ax.scatter(
            points[chosen, 0],
            points[chosen, 1],
            c=list(colours[chosen]),
            s=size,
            marker=marker,
            zorder=2,
        )
    ax.locator_params(axis="y", integer=True)
    return ax


@usual_promotion
def forecast(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """Draw a fan chart of the number of events to come.

    Args:
        forecast: a `Forecast` from one realisation.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the forecast is of a batch.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> ahead = jh.forecast(jax.random.key(0), model, events, until=7)
        >>> jh.plot.forecast(ahead).get_ylabel()
        'events since the forecast'
    """
    futures = forecast.paths
    if futures._data.size.ndim > 1:
        raise InputError("forecast: it is of a batch. Take one member's, as forecast[0].")
    ax = axes(ax, xlabel=time_label(futures), ylabel="events since the forecast")
    start, end = futures.start[0], futures.end[0]
    if forecast._is_final:  # until nearly all that will come has come
        times = futures._data.on_host("times")
        end = np.quantile(times, 0.98) if len(times) else start + 1
    t = np.linspace(start, end, _FAN_TIMES)
    if hasattr(futures, "bins"):
        t = start + futures.width[0] * spaced(futures.bins[0] + 1, _FAN_TIMES)
    if forecast._is_final and len(times) and end - start > 100 * (np.median(times) - start):
        t = start + np.geomspace(np.quantile(times, 0.02) - start, end - start, _FAN_TIMES)
        ax.set_xscale("log")
    counts = forecast.counts_at(t)
    for level, alpha in ((0.95, 0.2), (0.5, 0.45)):
        ends = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(
            t, *ends, color=BLUE, alpha=alpha, linewidth=0, label=f"central {level:.0%}"
        )
    ax.plot(t, np.median(counts, axis=0), color=BLUE, label="median")
    ax.plot(t, counts.mean(axis=0), "--", color=RED, label="mean")
    if not forecast._is_final and hasattr(futures, "gaps"):
        shade_gaps(ax, futures[0])
    return with_legend(ax)


@usual_promotion
def backtest(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw each window's forecast, and the number of events that came.

    Args:
        backtest: the result of `backtest`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if it is given anything else.

    Examples:
        >>> import jax, jhawkes as jh
        >>> events = jh.simulate(jax.random.key(0), jh.Poisson(2.0), end=100.0)
        >>> past = jh.backtest(jax.random.key(1), events, "poisson", after=60, horizon=9, paths=200)
        >>> jh.plot.backtest(past).get_ylabel()
        'events in each window'
    """
    if not isinstance(backtest, Backtest):
        raise InputError(f"backtest: got a {type(backtest).__name__}. Give that of jh.backtest.")
    ax = axes(ax, xlabel=time_label(backtest.events), ylabel="events in each window")
    edges, came = backtest.edges, backtest.observed
    for level, alpha in ((0.5, 0.45), (0.95, 0.2)):
        low, high = backtest._interval(level)
        ax.stairs(
            high, edges, baseline=low, fill=True, color=BLUE, alpha=alpha, label=f"{level:.0%}"
        )
    centres, inside = (edges[1:] + edges[:-1]) / 2, (low <= came) & (came <= high)
    ax.plot(centres[inside], came[inside], "o", color="black", markersize=3, label="came")
    ax.plot(centres[~inside], came[~inside], "x", color=RED, label="outside")
    ax.set_ylim(bottom=0)
    return with_headroom(ax)


@usual_promotion
def next_event(coming: NextEvent, *, ax: Axes | None = None) -> Axes:
    """Plot the chance that the next event has come, against the wait.

    Args:
        coming: the result of `next_event`, for one realisation.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the result is of a batch.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.next_event(jh.next_event(model, events)).get_xlabel()
        'wait'
    """
    if np.ndim(ever := 1 - coming.probability_of_none):
        raise InputError("coming: it is of a batch. Give next_event one realisation.")
    unit = f" ({coming._unit})" if coming._unit else ""
    ax = axes(ax, xlabel=f"wait{unit}", ylabel="chance that it has come", ylim=(0, 1.05))
    soon, median, late = coming.quantile(ever * np.array([0.01, 0.5, 0.99])) if ever else (0, 1, 1)
    late = late if np.isfinite(late) else 1e6 * median
    is_wide = late > 100 * median
    waits = np.geomspace(soon, late, 400) if is_wide else np.linspace(0, late, 400)
    ax.plot(waits, coming.probability_within(waits), color=BLUE, label="by then")
    ax.set_xscale("log" if is_wide else "linear")
    if ever < 1:
        ax.axhline(ever, color=GREY, linestyle="--", linewidth=1, label="ever")
    return with_legend(ax, "lower right")


def _first_few(ax: Axes, size: int, what: str) -> slice:
    if size > MOST_POINTS:
        ax.set_title(f"the first {MOST_POINTS:,} of {size:,} {what}", fontsize="medium")
    return slice(MOST_POINTS)
