"""The residuals, which are a unit Poisson process if the model is right."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from scipy import special

from jhawkes._backend._stale import up_to_date
from jhawkes._util._errors import InputError, check_level, type_number
from jhawkes._util._promotion import usual_promotion
from jhawkes.diagnostics._statistics import rescaled
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core, _evaluate
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members
from jhawkes.plot._common import (
    BLUE,
    GREY,
    MOST_POINTS,
    RED,
    axes,
    model_and_batch,
    scored,
    shade_gaps,
    spaced,
    time_label,
    with_headroom,
    with_legend,
)
from jhawkes.plot._paths import staircase

_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.2, "linewidth": 0}
_AGES = 64
_rescaled = up_to_date(jax.jit(rescaled))


@up_to_date
@jax.jit
def _at_ages(model: Process, batch: Padded, ages: jax.Array) -> jax.Array:
    def of_member(own: Process, data: Padded) -> jax.Array:
        return _core.compensator(own, data, jnp.minimum(data.start + ages, data.end)).sum(axis=1)

    return over_members(model, of_member, batch).sum(axis=0)


@usual_promotion
def compensator(
    model: Process | Fit, events: Events | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the compensator Λ(t) beside the count N(t), over all types.

    Under the model the two stay close. A batch is summed by the time since each member's start.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.compensator(model, events).get_ylabel()
        'events so far'
    """
    model, events = model_and_batch(model, events)
    if events._data.batched:
        return _summed(model, events, ax)
    ax = axes(ax, xlabel=time_label(events), ylabel="events so far")
    t = np.linspace(events.start, events.end, MOST_POINTS)
    staircase(ax, scored(events)[0], events, color=BLUE, label="observed, N(t)")
    ax.plot(t, _total(model, events, t), "--", color=RED, label="compensator, Λ(t)")
    shade_gaps(ax, events)
    return with_legend(ax)


def _summed(model: Process, batch: Events, ax: Axes | None) -> Axes:
    unit = f" ({batch.unit})" if batch.unit else ""
    ax = axes(ax, xlabel=f"time since a path's start{unit}", ylabel="events so far, in all paths")
    data = batch._data
    ages = np.sort(data.on_host("times", history=False) - np.repeat(batch.start, batch.count))
    # Events may crowd into the first moments, as those of cascades do.
    grid = np.linspace(0, np.max(batch.end - batch.start), _AGES)
    grid = np.sort(
        np.append(grid, np.quantile(ages if len(ages) else grid, grid / (grid[-1] or 1)))
    )
    ax.plot(grid, np.searchsorted(ages, grid, side="right"), color=BLUE, label="observed, N(t)")
    ax.plot(
        grid, _at_ages(unannotated(model), data, grid), "--", color=RED, label="compensator, Λ(t)"
    )
    return with_legend(ax)


@usual_promotion
def qq(
    model: Process | Fit,
    events: Events | None = None,
    *,
    type: int | str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw a Q-Q plot of the time-rescaled residuals against Exp(1), with a pointwise band.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        type: the number or the label of one type of event. By default all types are shown together.
        level: the confidence level, between 0 and 1.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.qq(model, events).get_xlabel()
        'Exp(1) quantile'
    """
    check_level(level)
    rising = np.sort(_gaps(model, events, type))
    n = len(rising)
    # The tail is where the points are far apart, so all of it is kept.
    ranks = np.union1d(spaced(n, 500), n - np.geomspace(1, n, 500).round().astype(int)) + 1
    expected = -np.log1p(-(ranks - 0.5) / n)
    low, high = (
        -np.log(special.betaincinv(n + 1 - ranks, ranks, (1 + side * level) / 2))
        for side in (1, -1)
    )
    ax = axes(ax, xlabel="Exp(1) quantile", ylabel="rescaled gap")
    ax.fill_between(expected, low, high, label=f"{level:.0%} pointwise band", **_BAND)
    ax.plot([0, expected[-1]], [0, expected[-1]], color=GREY, linewidth=1)
    ax.plot(expected, rising[ranks - 1], ".", color=BLUE, markersize=4, label="gaps")
    return with_legend(ax)


@usual_promotion
def gaps(
    model: Process | Fit,
    events: Events | None = None,
    *,
    type: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each time-rescaled residual against the next, both transformed to uniforms.

    Under the model they are independent, and fill the square evenly.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        type: the number or the label of one type of event. By default all types are shown together.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.gaps(model, events).get_xlabel()
        '1 − exp(−gap)'
    """
    uniform = -np.expm1(-_gaps(model, events, type))
    ax = axes(ax, xlabel="1 − exp(−gap)", ylabel="1 − exp(−next gap)", xlim=(0, 1), ylim=(0, 1))
    if len(uniform) <= MOST_POINTS:
        ax.plot(uniform[:-1], uniform[1:], ".", color=BLUE, markersize=2.5)
        return ax
    bins = min(int(np.sqrt(len(uniform) / 50)), 40)
    density = np.histogram2d(uniform[:-1], uniform[1:], bins, [(0, 1), (0, 1)], density=True)[0]
    spread = max(np.abs(density - 1).max(), 0.5)
    edges = np.linspace(0, 1, bins + 1)
    around_one = TwoSlopeNorm(1, max(1 - spread, 0), 1 + spread)
    mesh = ax.pcolormesh(edges, edges, density.T, cmap="RdBu_r", norm=around_one)
    ax.figure.colorbar(mesh, ax=ax, label="density")
    return ax


@usual_promotion
def band(
    model: Process | Fit,
    events: Events | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the path of the band test, with Kolmogorov's limits for known parameters.

    A path that leaves the band shows a stretch with too many or too few events.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        level: the confidence level, between 0 and 1.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.band(model, events).get_xlabel()
        'share of rescaled time, x'
    """
    check_level(level)
    x, reached, length = _rescaled_path(model, events)
    limit = special.kolmogi(1 - level)
    ax = axes(ax, xlabel="share of rescaled time, x", ylabel="√L (N(xL) / N − x)")
    ax.fill_between([0, 1], -limit, limit, label=f"{level:.0%} band, parameters known", **_BAND)
    ax.plot(
        *_extremes(x, np.sqrt(length) * (reached / reached[-1] - x)),
        color=BLUE,
        linewidth=1,
        label="path",
    )
    return with_headroom(ax)


@usual_promotion
def brownian(
    model: Process | Fit,
    events: Events | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the compensated count, which approaches Brownian motion, and the arcsine test's peak.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        level: the confidence level, between 0 and 1.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events are missing, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> jh.plot.brownian(model, events).get_ylabel()
        '(N(xL) − xL) / √L'
    """
    check_level(level)
    x, reached, length = _rescaled_path(model, events)
    path, grid = (reached - x * length) / np.sqrt(length), np.linspace(0, 1, 400)
    limit = special.ndtri((1 + level) / 2) * np.sqrt(grid)
    ax = axes(ax, xlabel="share of rescaled time, x", ylabel="(N(xL) − xL) / √L")
    ax.fill_between(grid, -limit, limit, label=f"{level:.0%} pointwise band", **_BAND)
    ax.plot(*_extremes(x, path), color=BLUE, linewidth=1, label="path")
    ax.plot(x[path.argmax()], path.max(), "o", color=RED, label="peak")
    return with_legend(ax)


def _total(model: Process, events: Events, t: np.ndarray) -> np.ndarray:
    return np.reshape(_evaluate.compensator(model, events, t), (len(t), -1)).sum(axis=1)


def _gaps(model: Process | Fit, events: Events | None, type: int | str | None) -> np.ndarray:
    model, events = model_and_batch(model, events)
    number = None if type is None else type_number(type, events.n_types, events.labels)
    if events._data.batched:
        stream = 0 if number is None or events.n_types == 1 else number + 1
        values = np.diff(_end_to_end(model, events, stream)[0], prepend=0)
    else:
        values = np.asarray(_evaluate.residuals(model, events))
        values = values if number is None else values[scored(events)[1] == number]
    _check_some(len(values))
    return values


def _rescaled_path(
    model: Process | Fit, events: Events | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """The corners of the count against its share of rescaled time, and that time's length."""
    times, length = _end_to_end(*model_and_batch(model, events), 0)
    _check_some(len(times))
    x = np.concatenate([[0], np.repeat(times, 2) / length, [1]])
    return x, np.repeat(np.arange(len(times) + 1), 2), length


def _end_to_end(model: Process, events: Events, stream: int) -> tuple[np.ndarray, float]:
    """The rescaled times that the tests see, and their length. The wait at the end of one member
    runs on into the next, or short paths would seem to have too few long gaps."""
    times, sizes, lengths = jax.device_get(_rescaled(unannotated(model), events._data.as_batch()))
    return times[stream, : sizes[stream]], float(lengths[stream])


def _check_some(count: int) -> None:
    if count == 0:
        raise InputError("events: there are none in the window, so there is nothing to draw.")


def _extremes(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Thin a long path to the lowest and the highest point of each short stretch."""
    width = len(x) // MOST_POINTS + 1
    blocks = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    places = width * np.arange(len(blocks)) + [blocks.argmin(axis=1), blocks.argmax(axis=1)]
    kept = np.union1d(places, [0, len(x) - 1])
    return x[kept], y[kept]
