"""Figures. Each function draws on the matplotlib `ax` that it is given, or on a new one, and
returns it. No global style is changed.

Where a function takes a model and events, a `Fit` may stand for both.
"""

from jhawkes.plot._checks import band, brownian, compensator, gaps, qq
from jhawkes.plot._courses import baseline, hidden, ratio
from jhawkes.plot._maps import background_map, event_map, rate_map, spatial_residuals
from jhawkes.plot._model import branching_matrix, kernel, spectrum
from jhawkes.plot._panel import diagnostics
from jhawkes.plot._paths import counts, intensity, raster
from jhawkes.plot._prices import prices, signature
from jhawkes.plot._simulation import backtest, forecast, next_event, thinning, trees
from jhawkes.plot._studies import study

__all__ = [
    "background_map",
    "backtest",
    "band",
    "baseline",
    "branching_matrix",
    "brownian",
    "compensator",
    "counts",
    "diagnostics",
    "event_map",
    "forecast",
    "gaps",
    "hidden",
    "intensity",
    "kernel",
    "next_event",
    "prices",
    "qq",
    "raster",
    "rate_map",
    "ratio",
    "signature",
    "spatial_residuals",
    "spectrum",
    "study",
    "thinning",
    "trees",
]
