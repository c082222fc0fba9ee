"""Tests of a fitted model, with p-values that allow for the fitting."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jhawkes._padded import Padded
from jhawkes.diagnostics._draws import check_fit, over_draws, rank_pvalue, refitter
from jhawkes.diagnostics._residual_tests import pooled_statistics
from jhawkes.diagnostics._results import FitTests
from jhawkes.diagnostics._statistics import NAMES
from jhawkes.estimation._result import Fit
from jhawkes.models._process import Process

_PINNED = 0.05  # standard deviations of the count
_DRAWS_IN_CACHE = 16


def goodness_of_fit(
    key: Array, fit: Fit, draws: int = 999, *, progress: bool | None = None
) -> FitTests:
    """The nine tests of `residual_tests`, calibrated by a parametric bootstrap.

    A fit bends the model towards the data, so the usual p-values are far too large. This simulates
    from the fit on the same window and history, refits every draw, and ranks the data's statistic
    among the draws'. `count` and `endpoint` are NaN where the fit forces Λ(end) = N.

    Args:
        progress: show a bar; by default only if it is slow, in a terminal or a notebook.
    """
    check_fit(fit)
    refit = refitter(fit, from_itself=True)

    def work(data: Padded) -> tuple[Array, Any]:
        maxima = refit(data)
        return maxima.optimum.converged, _of_each_draw(maxima.model, data)

    (drawn, nominal), failed = over_draws(key, fit.model, fit, draws, work, progress)
    statistics, observed = map(np.array, pooled_statistics(fit.model, fit.events._data))
    # The nominal p-value orders the draws, and allows for their different numbers of events.
    pvalues = rank_pvalue(nominal <= observed, (~np.isnan(nominal)).sum(axis=0))
    pvalues[np.isnan(observed)] = np.nan
    free_to_vary = (np.abs(drawn[..., NAMES.index("endpoint")]) > _PINNED).mean(axis=0) > 0.5
    for name in ("count", "endpoint"):
        statistics[~free_to_vary, NAMES.index(name)] = np.nan
        pvalues[~free_to_vary, NAMES.index(name)] = np.nan
    columns = jax.device_put((statistics, pvalues))
    return FitTests(columns[0], columns[1], fit.events.labels, len(drawn), failed)


@jax.jit
def _of_each_draw(models: Process, draws: Padded) -> tuple[Array, Array]:
    at_once = min(_DRAWS_IN_CACHE, len(draws.times))
    return jax.lax.map(lambda draw: pooled_statistics(*draw), (models, draws), batch_size=at_once)
