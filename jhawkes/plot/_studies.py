"""The figure of a ready-made study."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jhawkes._util._errors import InputError
from jhawkes.plot._common import GREY, colour, type_names

_COLUMNS = 3
_PANEL = 3.7, 2.7  # inches
_LINES = ("-", "--", ":", "-.")


def study(table: Any, *, figure: Figure | None = None) -> Figure:
    """Plot the table of `studies.power`, `studies.estimator` or `studies.moments`.

    Each test, parameter or moment has a panel, in which each model has a line over the windows or
    the times. The bars are two Monte Carlo standard errors. Grey lines mark the level of the tests
    or of the intervals, a bias of 0, and theory.

    Args:
        table: the study's table, or some of its rows.
        figure: an empty Matplotlib figure to draw on. By default a new one is made.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: if the table is of no such study.

    Examples:
        >>> import jax, jhawkes as jh
        >>> table = jh.studies.estimator(jax.random.key(0), jh.Poisson(2.0), end=[20.0, 25.0])
        >>> [ax.get_ylabel() for ax in jh.plot.study(table).axes]
        ['bias', 'coverage']
    """
    columns = set(getattr(table, "columns", ())) if len(np.shape(table)) and len(table) else ()
    panels: list[tuple[Any, ...]] = []
    if "rejected" in columns:
        table = table.dropna(subset="rejected")
        panels = [(n, rows, "rejected", "stderr", rows.level) for (n,), rows in _by(table, "test")]
    elif "coverage" in columns:
        panels = [
            panel
            for (name,), rows in _by(table, "parameter")
            for panel in _of_a_parameter(name, rows)
        ]
    elif "theory" in columns:
        panels = [(n, rows, "simulated", "stderr", None) for (n,), rows in _by(table, "quantity")]
    if not panels:
        raise InputError(
            "table: give rows of jh.studies.power, estimator or moments, with results."
        )
    across = min(len(panels), 4 if "coverage" in columns else _COLUMNS)
    down = math.ceil(len(panels) / across)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(
            figsize=(_PANEL[0] * across, _PANEL[1] * down + 0.5), layout="constrained"
        )
    apart = [
        c for c in ("model", "pvalues", "level", "type") if c in table and table[c].nunique() > 1
    ]
    lines = [name for name, _ in _by(table, *apart)]
    for number, (title, rows, quantity, error, marked) in enumerate(panels, start=1):
        ax = figure.add_subplot(down, across, number, title=title, ylabel=quantity)
        for value in () if marked is None else np.unique(marked):
            ax.axhline(value, color=GREY, linewidth=1)
        for name, own in _by(rows, *apart):
            _line(ax, own, quantity, error, lines, name)
    found = {
        n: h for ax in figure.axes for h, n in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if len(found) > 1:
        figure.legend(
            found.values(), found, loc="outside lower center", ncols=across, frameon=False
        )
    return figure


def _by(table: Any, *columns: str) -> list[tuple[Any, Any]]:
    """The rows under each tuple of those columns' values."""
    return list(table.groupby(list(columns), sort=False)) if columns else [((), table)]


def _of_a_parameter(name: str, rows: Any) -> list[tuple[Any, ...]]:
    if rows.truth.isna().all():
        return [(name, rows, "median", None, None)]
    return [
        (name, rows, "bias", "bias_stderr", 0),
        (name, rows, "coverage", "coverage_stderr", rows.level),
    ]


def _line(
    ax: Axes, rows: Any, quantity: str, error: str | None, lines: list[Any], name: Any
) -> None:
    """The first part of its name sets the colour, and the rest the dashes."""
    firsts, rests = (list(dict.fromkeys(n[part] for n in lines)) for part in (np.s_[:1], np.s_[1:]))
    along = next((column for column in ("end", "t") if column in rows), None)
    x = rows[along] if along else np.full(len(rows), lines.index(name))
    [label] = type_names(1, (", ".join(map(str, name)) or "all",))
    style: dict[str, Any] = {
        "color": colour(firsts.index(name[:1])),
        "linestyle": _LINES[rests.index(name[1:]) % len(_LINES)],
    }
    ax.errorbar(
        x, rows[quantity], error and 2 * rows[error], marker="o", markersize=3, label=label, **style
    )
    if "theory" in rows:
        ax.plot(x, rows.theory, "_", color=GREY, markersize=14, zorder=1)
    if along == "end":
        ax.set_xscale("log")
        ax.set_xticks(list(x), [f"{end:g}" for end in x])
        ax.set_xticks([], minor=True)
    if along is None:
        ax.set_xticks([])
    ax.set_xlabel({"end": "window", "t": "time", None: ""}[along])
