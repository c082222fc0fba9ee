"""`jhawkes forecast`."""

from typing import Annotated

import jax
from typer import Option

import jhawkes as jh
from jhawkes.cli._fitting import Fitting, with_fitting_options
from jhawkes.io.reading._times import number_or_text

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@with_fitting_options
def forecast(
    fitting: Fitting,
    until: Annotated[str | None, Option(help="Forecast up to this time or date.")] = None,
    horizon: Annotated[float | None, Option(help="Or this long past the window's end.")] = None,
    above: Annotated[
        list[float] | None, Option(metavar="MARK", help="Count these apart too. Repeatable.")
    ] = None,
    paths: Annotated[int, Option(help="The number of simulated futures.")] = 10_000,
) -> None:
    """Fit a model to a file, and forecast the events after its window."""
    if (until is None) == (horizon is None):
        raise jh.InputError("forecast: give either --until, a time, or --horizon, a length.")
    fit = fitting.converged_fit()
    end = number_or_text(until) if horizon is None else fit.events.end + horizon
    result = jh.forecast(
        jax.random.key(fitting.seed), fit.model, fit.events, until=end, paths=paths
    )
    parts = result._by_type() | {f"mark >= {mark:g}": result.above(mark) for mark in above or []}
    record = {
        name: {
            "mean": part.mean,
            "quantiles": dict(zip(map(str, _QUANTILES), part.quantile(_QUANTILES), strict=True)),
            "probability_of_none": part.probability_of_none,
        }
        for name, part in ({"all": result} | parts).items()
    }
    more = {"until": result.paths.end[0], "paths": paths, "forecast": record}
    fitting.show(fit, [result._table(parts).as_text()], more)
