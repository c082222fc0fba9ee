"""Colours, labels and thinning that all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import ScalarFormatter

from jhawkes._util._errors import InputError
from jhawkes._util._table import printable
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events, checked_events

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#666666"
MOST_POINTS = 3000
_MOST_IN_A_LEGEND = 10


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def axes(ax: Axes | None, **labels: Any) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-4, 5))  # longer numbers run into each other
    ax.set(**labels)
    return ax


def with_legend(ax: Axes, loc: Any = "upper left") -> Axes:
    if 1 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_A_LEGEND:
        ax.legend(loc=loc, fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def with_headroom(ax: Axes) -> Axes:
    """A legend in a row of its own, above what is drawn."""
    low, high = ax.get_ylim()
    if 1 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_A_LEGEND:
        ax.set_ylim(low, high + 0.15 * (high - low))
        tight: dict[str, Any] = {"columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.3}
        ax.legend(loc="upper left", ncols=4, fontsize="small", frameon=False, **tight)
    return ax


def single(events: Events | None) -> Events:
    check_events(events)
    assert events is not None
    if events._data.batched:
        raise InputError("events: this figure is of one realisation. Take one, as events[0].")
    return events


def with_its_events(model: Any, events: Any) -> tuple[Any, Any]:
    if isinstance(model, Fit):
        return model.model, model.events if events is None else events
    return model, events


def model_and_events(model: Any, events: Events | None) -> tuple[Any, Events]:
    model, events = with_its_events(model, events)
    return model, checked_events(model, single(events))


def model_and_batch(model: Any, events: Events | None) -> tuple[Any, Events]:
    """For a figure that pools the members of a batch."""
    model, events = with_its_events(model, events)
    check_events(events)
    assert events is not None
    return model, checked_events(model, events)


def shade_gaps(ax: Axes, events: Events) -> None:
    gaps = np.clip(events.gaps, events.start, events.end)
    if len(gaps := gaps[gaps[:, 0] < gaps[:, 1]]):
        style: dict[str, Any] = {"color": GREY, "alpha": 0.15, "linewidth": 0, "zorder": 0}
        corners = [[(a, 0), (b, 0), (b, 1), (a, 1)] for a, b in gaps]
        shades = PolyCollection(
            corners, transform=ax.get_xaxis_transform(), label="not observed", **style
        )
        ax.add_collection(shades, autolim=False)


def scored(events: Events) -> tuple[np.ndarray, np.ndarray]:
    events = events._in_time_only()
    first = len(events.times) - events.count
    return events.times[first:], events.types[first:]


def time_label(events: Any) -> str:
    origin = events.origin if np.ndim(events.origin) == 0 else None
    # On a line of its own, or it runs into the axis's power of ten.
    zone = " UTC" * bool(getattr(events, "zone", None))
    since = f"\nfrom {str(origin).partition('.')[0]}{zone}" if origin else ""
    return f"time ({events.unit}){since}" if events.unit else "time"


def type_names(n_types: int, labels: tuple[str, ...] | None) -> list[str]:
    """Text only: a dollar sign would start a formula, and an underscore hide a legend's entry."""
    names = labels or [f"type {number}" for number in range(n_types)]
    names = [printable(name).replace("$", r"\$") for name in names]
    return [f" {name}" if name.startswith("_") else name for name in names]


def spaced(size: int, most: int = MOST_POINTS) -> np.ndarray:
    """At most `most` evenly spaced positions, the first and the last among them."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))
