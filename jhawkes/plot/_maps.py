"""Maps, in true proportions and with a scale; and the residuals of the places."""

import math
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.diagnostics import _spatial_residuals
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._cells import CellMap
from jhawkes.events._region import Region
from jhawkes.events._surfaces import KM_PER_DEGREE, wrapped
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.models.processes._traits import constant_rates
from jhawkes.plot._common import BLUE, GREY, axes, colour, model_and_batch, single, with_legend
from jhawkes.simulation._futures import Forecast

_MARGIN = 0.06  # of the region's extent, on each side
_WIDEST_RANGE = 1e4  # of the colours
_BINS = 10


@usual_promotion
def event_map(events: Events, *, ax: Axes | None = None) -> Axes:
    """Draw a map of the events in the window, each the larger the greater its mark.

    The map shows the region and a margin. Events outside the region are grey.

    Args:
        events: one realisation with locations.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the events have no locations, or are a batch.

    Examples:
        >>> import jhawkes as jh
        >>> events = jh.Events([1, 2], end=5, locations=[(0.5, 0.5), (0.5, 0.6)])
        >>> jh.plot.event_map(events).get_aspect()
        1.0
    """
    events = single(events)
    if (places := events._data.places) is None:
        raise events._lacking("locations")
    shown = np.arange(int(events._data.first), len(events.times))
    x, y = events.locations[shown].T
    frame = events.region or _around(x, y, places.geographic)
    ax, x = _map_axes(ax, frame), frame._near(x)
    # Events beyond the margin must not set the sizes of the others.
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    visible = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    shown, x, y = shown[visible], x[visible], y[visible]
    sizes = np.full(len(x), np.clip(3000 / max(len(x), 1), 1.5, 12))
    if events.marks is not None and len(x) and np.ptp(marks := events.marks[shown]):
        sizes *= (90 / sizes[0]) ** ((marks - marks.min()) / np.ptp(marks))
        for end in (marks.argmin(), marks.argmax()):
            ax.scatter([], [], sizes[end], BLUE, linewidths=0, label=f"mark {marks[end]:.3g}")
    order = np.argsort(-sizes)
    colours = np.where(events.inside[shown], BLUE, GREY)[order]
    ax.scatter(x[order], y[order], sizes[order], colours, alpha=0.5, linewidths=0)
    if events.region is not None:
        _outline(ax, frame)
    if ax.get_legend_handles_labels()[1]:  # in the margin, beside the scale
        tight: dict[str, Any] = {"columnspacing": 0.4, "handletextpad": 0, "borderaxespad": 0.1}
        ax.legend(loc="lower right", ncols=2, fontsize="small", edgecolor="none", **tight)
    return ax


@usual_promotion
def background_map(
    model: Process | Fit, *, cells: int | tuple[Numbers, Numbers] = 200, ax: Axes | None = None
) -> Axes:
    """Draw a map of the rate of background events per unit of area.

    If the baseline varies in time, the map shows each place's share of the background.

    Args:
        model: a `SpaceTimeHawkes` with a region, or its fit.
        cells: the number of grid cells along the region's longer side, or the cells' edges as
            `(x, y)`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model is not one in space, or has no region.

    Examples:
        >>> import jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> jh.plot.background_map(model, cells=4).get_xlabel()
        'x'
    """
    process = model.model if isinstance(model, Fit) else model
    if not isinstance(process, SpaceTimeHawkes):
        raise InputError("model: it has no space, and so no map. Fit one such as 'space-time'.")
    found = process.background_map(cells)
    if not process._baseline._is_constant:
        return _cells(ax, found, 1.0, f"share of the background per {_area_unit(found.region)}")
    label = f"background events per {_rate_unit(found.region, process.unit)}"
    return _cells(ax, found, float(constant_rates(process).sum()), label)


@usual_promotion
def rate_map(
    forecast: Forecast, *, cells: int | tuple[Numbers, Numbers] = 50, ax: Axes | None = None
) -> Axes:
    """Draw a map of a forecast's expected events per unit of area and of time.

    A cell that no simulated future reached is blank.

    Args:
        forecast: a `Forecast` from a model in space.
        cells: the number of grid cells along the region's longer side, or the cells' edges as
            `(x, y)`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the forecast has no places, or is of a batch.

    Examples:
        >>> import jax, jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> events = jh.simulate(jax.random.key(0), model, end=500.0)
        >>> ahead = jh.forecast(jax.random.key(1), model, events, until=510.0, paths=64)
        >>> jh.plot.rate_map(ahead, cells=10).get_xlabel()
        'x'
    """
    found = forecast.rate_map(cells)
    label = f"expected events per {_rate_unit(found.region, forecast.paths.unit)}"
    return _cells(ax, found, 1.0, label)


@usual_promotion
def spatial_residuals(
    model: Process | Fit, events: Events | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw histograms of `jh.spatial_residuals`, for key 0. Under the model each is flat at 1.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model is not one in space.

    Examples:
        >>> import jax, jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> events = jh.simulate(jax.random.key(0), model, end=500.0)
        >>> jh.plot.spatial_residuals(model, events).get_xlabel()
        'rank among simulated locations'
    """
    process, events = model_and_batch(model, events)
    found = _spatial_residuals.spatial_residuals(jax.random.key(0), process, events)
    ax = axes(ax, xlabel="rank among simulated locations", ylabel="density", xlim=(0, 1))
    fewest = []
    for number, (name, values) in enumerate(found._asdict().items()):
        values = np.concatenate(values) if isinstance(values, list) else np.asarray(values)
        if len(values := values[~np.isnan(values)]):
            heights, edges = np.histogram(values, _BINS, (0, 1), density=True)
            ax.stairs(
                heights, edges, baseline=None, color=colour(number), linewidth=1.5, label=name
            )
            fewest.append(len(values))
    margin = 1.96 * math.sqrt((_BINS - 1) / min(fewest, default=1))
    ax.axhspan(1 - margin, 1 + margin, color=GREY, alpha=0.2, linewidth=0, label="95% by chance")
    ax.set_ylim(0, max(2, 1.35 * ax.dataLim.ymax))
    return with_legend(ax, "upper right")


def _cells(ax: Axes | None, found: CellMap, factor: float, label: str) -> Axes:
    ax, values = _map_axes(ax, found.region), np.ma.masked_less_equal(factor * found.values, 0)
    # A sliver of a cell on the boundary may hold one simulated event, and must not set the scale.
    usual = values[found.areas > 0.2 * found.areas.max()].compressed()
    high = usual.max() if len(usual) else 1.0
    low = max(usual.min(initial=high), high / _WIDEST_RANGE)
    norm = LogNorm(low / 3, 3 * high) if high < 3 * low else LogNorm(low, high)
    mesh = ax.pcolormesh(found.x, found.y, values, norm=norm, cmap="YlOrRd", rasterized=True)
    mesh.set_clip_path(_outline(ax, found.region))
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    return ax


def _map_axes(ax: Axes | None, region: Region) -> Axes:
    (west, south), (east, north) = region._bounds
    squeeze = math.cos(math.radians((south + north) / 2)) if region.geographic else 1.0
    margin = _MARGIN * max((east - west) * squeeze, north - south)
    x, y = ("longitude (°)", "latitude (°)") if region.geographic else ("x", "y")
    ax = axes(ax, xlabel=x, ylabel=y, aspect=1 / squeeze)
    ax.set(
        xlim=(west - margin / squeeze, east + margin / squeeze),
        ylim=(south - 2 * margin, north + margin),
    )
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if region.geographic:
        written = FuncFormatter(lambda at, _: f"{region._as_written(at):g}".replace("-", "−"))
        ax.xaxis.set_major_formatter(written)
    per_x = KM_PER_DEGREE * squeeze if region.geographic else 1.0
    most = (east - west) * per_x / 3
    power = 10.0 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most)
    text = f"{length:g}" + " km" * region.geographic
    style: dict[str, Any] = {"frameon": False, "pad": 0, "borderpad": 0.3, "sep": 3}
    style |= {"size_vertical": margin / 10, "fontproperties": {"size": "small"}}
    ax.add_artist(AnchoredSizeBar(ax.transData, length / per_x, text, "lower left", **style))
    return ax


def _outline(ax: Axes, region: Region) -> PathPatch:
    path = Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in region._rings))
    outline = PathPatch(path, fill=False, edgecolor="black", linewidth=0.8, zorder=3)
    ax.add_artist(outline)
    return outline


def _around(x: np.ndarray, y: np.ndarray, geographic: bool) -> Region:
    """A frame for events that have no region."""
    if not len(x):
        return Region.box(0, 1, 0, 1, geographic)
    x = wrapped(x, x[0]) if geographic else x  # type: ignore[arg-type, assignment]
    room = 0.01 * max(np.ptp(x), np.ptp(y)) or 1.0
    if geographic and np.ptp(x) + 2 * room >= 180:
        raise InputError("events: they span half the globe. Choose a part, with .in_region.")
    south, north = np.clip(
        [y.min() - room, y.max() + room], *((-90, 90) if geographic else (None, None))
    )
    return Region.box(x.min() - room, x.max() + room, south, north, geographic)


def _area_unit(region: Region) -> str:
    return "km²" if region.geographic else "unit of area"


def _rate_unit(region: Region, unit: str | None) -> str:
    return f"{_area_unit(region)} and {(unit or 'unit of time').removesuffix('s')}"
