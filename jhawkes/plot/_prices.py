"""Prices that are driven by events."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jhawkes import finance
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes.finance._prices import PriceModel
from jhawkes.plot._common import axes, colour, spaced, with_legend

_MOST_PATHS = 20
_LEAST_READINGS = 10


@usual_promotion
def prices(prices: finance.Prices, *, ax: Axes | None = None) -> Axes:
    """Plot each asset's price, or those of a batch's first 20 paths.

    Args:
        prices: the result of `finance.simulate`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if `prices` is not `Prices`.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> prices = jh.finance.simulate(jax.random.key(0), model, end=10.0, steps=50, paths=3)
        >>> len(jh.plot.prices(prices).lines)
        3
    """
    _check(prices)
    values, shown = np.asarray(prices.values), spaced(len(prices.times))
    paths = values[:_MOST_PATHS] if prices._time_axis else values[None]
    paths = paths.reshape(len(paths), len(prices.times), -1)
    ax = axes(ax, xlabel="time", ylabel="price")
    for asset in range(paths.shape[2]):
        style: dict[str, Any] = {
            "color": colour(asset),
            "linewidth": 0.9,
            "alpha": 1 if len(paths) == 1 else 0.5,
        }
        lines = ax.plot(np.asarray(prices.times)[shown], paths[:, shown, asset].T, **style)
        lines[0].set_label(f"asset {asset}")
    return with_legend(ax)


@usual_promotion
def signature(
    prices: finance.Prices, model: PriceModel | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the volatility signature plot: realised variance against the sampling interval.

    Args:
        prices: the result of `finance.simulate`.
        model: a model of prices, whose stationary signature is drawn too.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if `prices` is not `Prices`.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> prices = jh.finance.simulate(jax.random.key(0), model, end=10.0, steps=50, paths=3)
        >>> jh.plot.signature(prices).get_xlabel()
        'sampling interval'
    """
    _check(prices)
    longest = max((len(prices.times) - 1) // _LEAST_READINGS, 1)
    intervals = float(prices.times[1]) * np.unique(np.geomspace(1, longest, 20).astype(int))
    ax = axes(ax, xlabel="sampling interval", ylabel="variance per unit of time", xscale="log")
    for source, style, label in ((prices, "o", "measured"), (model, "-", "model")):
        if source is not None:
            curves = np.reshape(finance.signature(source, intervals), (len(intervals), -1)).T
            for asset, curve in enumerate(curves):
                name = label if len(curves) == 1 else f"{label}, asset {asset}"
                ax.plot(intervals, curve, style, color=colour(asset), markersize=4, label=name)
    ax.set_ylim(0, 1.1 * ax.dataLim.ymax or 1)
    return with_legend(ax, "best")


def _check(prices: finance.Prices) -> None:
    if not isinstance(prices, finance.Prices):
        raise InputError(f"prices: got {prices!r:.60}. Give the result of jh.finance.simulate.")
