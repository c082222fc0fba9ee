"""Tests of a fitted model, with p-values that allow for the fitting."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._backend._shapes import shapes
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import constant, host_if_possible, is_traced, on_device
from jhawkes.diagnostics._count_statistics import names_of
from jhawkes.diagnostics._draws import check_fit, over_draws, rank_pvalue, refitter, simulable
from jhawkes.diagnostics._residual_tests import pooled_statistics
from jhawkes.diagnostics._results import FitTests
from jhawkes.estimation._optimise import is_fitted_alone, side_by_side
from jhawkes.estimation._result import Fit
from jhawkes.events._padded import Padded
from jhawkes.models.processes._base import Process, in_time_alone

_PINNED = 0.05  # standard deviations of the count


@usual_promotion
def goodness_of_fit(
    key: Array,
    fit: Fit,
    draws: int = 999,
    *,
    progress: bool | None = None,
    max_events: int | None = None,
) -> FitTests:
    """Goodness-of-fit tests of a fitted model, with p-values from a parametric bootstrap.

    The tests are those of `residual_tests`.

    A fit bends the model towards the data, so the usual p-values are far too large. This simulates
    from the fit on the same window and history, refits every draw, and ranks the data's statistic
    among the draws'. `count` and `endpoint` are NaN where the fit forces Λ(end) = N. If the
    marks' distribution gives infinitely many children, the draws resample the observed marks.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        fit: a converged fit.
        draws: the number of simulated data sets. The smallest possible p-value is 1 / (draws + 1).
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.
        max_events: the most events in a draw, with its history. Under `jit` or `vmap` it is by
            default twice the room of the events. A longer draw then fails, and if over a tenth
            fail, or the fit did not converge, the results are NaN.

    Returns:
        `FitTests`. A small p-value is evidence against the model.

    Raises:
        InputError: if the fit did not converge, or cannot be simulated.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> tests = jh.goodness_of_fit(jax.random.key(1), jh.fit(events))
        >>> round(tests["ks"].pvalue, 1), tests.draws
        (0.2, 999)
    """
    check_fit(fit)
    refit = refitter(fit, from_itself=True)
    compile_refit = refitter(fit, from_itself=True, call=side_by_side.ahead)
    pooled_statistics.ahead(fit._estimate.model, fit.events._data)

    def work(data: Padded) -> tuple[Array, PyTree]:
        if not is_fitted_alone(data) and (shapes := compile_refit(data)):
            _of_each_draw.ahead(shapes.model, data)
        maxima = refit(data)
        return maxima.optimum.converged, _of_each_draw(maxima.model, data)

    truth, note = simulable(fit)
    drawn, used, failed = over_draws(key, truth, [fit], draws, work, progress, max_events)
    observed = pooled_statistics(*constant(fit._estimate.model, fit.events._data))
    statistics, pvalues = on_device(ranked(jax.tree.map(host_if_possible, observed), drawn))
    return FitTests(statistics, pvalues, fit.events.labels, used, failed, note)


def ranked(observed: tuple[Any, Any], drawn: tuple[Any, Any]) -> tuple[Any, Any]:
    """The statistics and their calibrated p-values, from the data's and the draws' nominal ones.
    The nominal p-value orders the draws, and allows for their different numbers of events."""
    xp: Any = jnp if is_traced(observed, drawn) else np
    pvalues = rank_pvalue(drawn[1] <= observed[1], (~xp.isnan(drawn[1])).sum(axis=0))
    names = names_of(pvalues.shape[-1])
    ends = xp.abs(drawn[0][..., names.index("endpoint" if "endpoint" in names else "count")])
    free_to_vary = (ends > _PINNED).sum(axis=0) > (ends <= _PINNED).sum(axis=0)
    pinned = ~free_to_vary[:, None] & np.isin(names, ("count", "endpoint"))
    return xp.where(pinned, np.nan, observed[0]), xp.where(
        pinned | xp.isnan(observed[1]), np.nan, pvalues
    )


@jit_with(QUICK_TO_COMPILE, when=in_time_alone)
def _of_each_draw(models: Process, draws: Padded) -> tuple[Array, Array]:
    at_once = min(shapes().paths_in_a_chunk // 16, len(draws.size))
    return jax.lax.map(lambda draw: pooled_statistics(*draw), (models, draws), batch_size=at_once)
