"""`jhawkes forecast`."""

from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
from typer import Option

import jhawkes as jh
from jhawkes._util._progress import progress_bar
from jhawkes._util._table import Table
from jhawkes.cli._fitting import Fitting, with_fitting_options
from jhawkes.cli._writing import wrote
from jhawkes.estimation._forecast import of_members
from jhawkes.io.reading._times import number_or_text
from jhawkes.simulation._futures import by_path

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@with_fitting_options
def forecast(
    fitting: Fitting,
    until: Annotated[
        str | None, Option(help="Forecast up to this time or date; inf for a cascade's final size.")
    ] = None,
    horizon: Annotated[
        float | None, Option(help="Forecast this long past the end of the window.")
    ] = None,
    above: Annotated[
        list[float] | None,
        Option(metavar="MARK", help="Also count the events with at least this mark. Repeatable."),
    ] = None,
    paths: Annotated[int, Option(help="The number of simulated futures.")] = 10_000,
    next_event: Annotated[
        bool, Option("--next", help="Give the distribution of the next event's time and type.")
    ] = False,
    csep: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the simulated catalogues for pyCSEP.")
    ] = None,
) -> None:
    """Fit a model to a file, and forecast the events after its window."""
    if (until is None) == (horizon is None) and not (next_event and until is None):
        raise jh.InputError(
            "forecast: give either --until, a time, or --horizon, a length. Or give --next."
        )
    if csep is not None:
        fitting.check_writable(csep)
        has_marks = "etas" in fitting.model if fitting.impact is None else fitting.impact != "none"
        if not (fitting.is_in_space and has_marks) or fitting.sequence or until is horizon is None:
            raise jh.InputError(
                "--csep: it needs one catalogue, --until or --horizon, and a model with "
                "locations and magnitudes, such as --model space-time-etas."
            )
    if next_event and fitting.is_in_space:
        raise jh.InputError("--next: a model in space has no exact next event. Use --horizon.")
    fitting.has_a_horizon = True
    fit, tables = fitting.converged_fit(), []
    reported: tuple[Any, ...] = ()
    record: dict[str, object] = {}
    if until is not None or horizon is not None:
        end = number_or_text(until) if horizon is None else fit.events.end + horizon
        result, table, record = _counts(jax.random.key(fitting.seed), fit, end, above or [], paths)
        tables.append(table.as_text())
        reported = result, table
        if csep is not None and result is not None:
            result.to_csep(csep)
            wrote(csep)
    if next_event:
        coming = jh.next_event(fit.model, fit.events)
        tables.append(repr(coming))
        fields = ("mean_wait", "mean_wait_if_any", "type_probabilities", "probability_of_none")
        waits = dict(zip(map(str, _QUANTILES), coming.quantile(_QUANTILES).T, strict=True))
        record["next_event"] = {name: getattr(coming, name) for name in fields} | {
            "quantiles": waits
        }
    fitting.show(fit, tables, record, reported)


def _counts(
    key: jax.Array, fit: jh.Fit, end: Any, above: list[float], paths: int
) -> tuple[jh.Forecast | None, Table, dict[str, object]]:
    """The futures themselves are not kept for a batch."""

    def described(result: jh.Forecast) -> tuple[Table, dict[str, Any], float]:
        parts = result._by_type() | {f"mark >= {mark:g}": result.above(mark) for mark in above}
        record = {name: _summary(part) for name, part in ({"all": result} | parts).items()}
        if result._is_final:
            record["final_size"] = _summary(result, int(result._seen))
        return result._table(parts), record, np.inf if result._is_final else result.paths.end[0]

    if not fit.events._data.batched or isinstance(fit.events, jh.Counts):
        result = jh.forecast(key, fit, until=end, paths=paths)
        table, record, until = described(result)
        return result, table, {"until": until, "paths": paths, "forecast": record}
    found = []
    with progress_bar("Sequences", len(fit.events), None) as advance:
        for result in of_members(key, fit, fit.events, end, paths=paths):
            found.append(described(result))
            advance(1)
    tables, records, untils = zip(*found, strict=True)
    table = by_path(list(tables), fit.events.ids or range(len(tables)))
    return None, table, {"until": untils, "paths": paths, "forecast": records}


def _summary(part: jh.Forecast, seen: int = 0) -> dict[str, object]:
    return {
        "mean": seen + part.mean,
        "quantiles": dict(zip(map(str, _QUANTILES), seen + part.quantile(_QUANTILES), strict=True)),
        "probability_of_none": part.probability_of_none,
    }
