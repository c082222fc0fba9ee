"""Counts in bins, and how far each is from what the earlier ones predict."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jhawkes._util._errors import InputError
from jhawkes.events._counts import Counts
from jhawkes.likelihood.counts._checked import checked_counts, moments
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.plot._common import BLUE, GREY, RED, axes, time_label, with_headroom

_MOST_BINS, _LAGS = 1500, 21


def counts(given: Counts, model: Process | None, ax: Axes | None) -> Axes:
    """Of all types together. Very many bins are joined."""
    if given._data.batched:
        raise InputError("events: this figure is of one series. Take one, as counts[0].")
    data = (given if model is None else checked_counts(model, given))._data
    first, size = int(data.history), int(data.size)
    joined = -(-size // _MOST_BINS)

    def drawn(values: Any, first: int, **style: Any) -> None:
        starts = np.arange(-(-first // joined) * joined, size, joined)
        means = np.add.reduceat(np.asarray(values)[:size], starts) / np.diff(starts, append=size)
        panel.stairs(means, data.time_of(np.append(starts, size)), **style)

    panel = axes(
        ax,
        xlabel=time_label(given),
        ylabel="events in a bin" + f" (mean of {joined})" * (joined > 1),
    )
    drawn(np.sum(data.counts, axis=1), 0, fill=True, color=GREY, alpha=0.4, label="observed")
    if model is not None:
        mean = moments(unannotated(model), data).mean[:, 0]
        drawn(mean, first, baseline=None, color=BLUE, linewidth=1, label="predicted")
    panel.set_ylim(bottom=0)
    return with_headroom(panel)


def checks(model: Process, given: Counts, figure: Figure) -> Axes:
    """Four panels, of a batch's longest series. It returns a fifth, which is empty."""
    given = given[int(np.argmax(given.count))] if given._data.batched else given
    data = checked_counts(model, given)._data
    scored = slice(int(data.history), int(data.size))
    seen, mean, variance, _ = (np.asarray(x)[scored, 0] for x in moments(unannotated(model), data))
    panels = figure.subplot_mosaic("AAB;CDE")
    counts(given, model, panels["A"]).set_title("Counts, and their predictions one bin ahead")
    residuals, t = (
        (seen - mean) / np.sqrt(variance),
        data.time_of(np.arange(scored.stop)[scored] + 1),
    )

    ax = axes(panels["C"], xlabel="predicted count", ylabel="Pearson residual")
    shown = slice(None, None, -(-len(t) // _MOST_BINS))
    ax.plot(mean[shown], residuals[shown], ".", color=BLUE, markersize=3, alpha=0.6)
    _limits(ax, 1.96, "Is their spread right?")

    lags, centred = np.arange(1, min(_LAGS, len(t) // 2) + 1), residuals - residuals.mean()
    ax = axes(panels["D"], xlabel="lag in bins", ylabel="correlation of residuals")
    ax.bar(lags, [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags], color=BLUE)
    ax.locator_params(axis="x", integer=True)
    _limits(ax, 1.96 / np.sqrt(len(t)), "Are they independent?")

    ax = axes(panels["E"], xlabel=time_label(given), ylabel="events more than predicted")
    ax.plot(t[shown], np.cumsum(seen - mean)[shown], color=BLUE, linewidth=1)
    _limits(ax, 1.36 * np.sqrt(variance.sum()), "Is the rate right throughout?")
    return panels["B"]


def _limits(ax: Axes, limit: float, title: str) -> None:
    ax.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0, zorder=0)
    ax.axhline(0, color=RED, linewidth=0.6)
    ax.set_title(title)
