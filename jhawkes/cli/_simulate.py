"""`jhawkes simulate`."""

from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
from typer import Argument, Option

import jhawkes as jh
from jhawkes._util._errors import check_choice
from jhawkes.cli._options import Seed, assignments
from jhawkes.cli._output import tell
from jhawkes.cli._writing import check_events_file, write_counts, write_events
from jhawkes.io.saving._model_record import model_from
from jhawkes.models.processes._checks import checked_sample

_FAMILIES: dict[str, dict[str, str]] = {
    "poisson": {"type": "Poisson"},
    "exponential": {"kernel.type": "Exponential"},
    "sum-exponential": {"kernel.type": "SumExponential"},
    "power-law": {"kernel.type": "PowerLaw"},
    "etas": {"kernel.type": "PowerLaw", "marks.type": "Magnitudes"},
    "etas-exponential": {"kernel.type": "Exponential", "marks.type": "Magnitudes"},
    "piecewise-constant": {"kernel.type": "PiecewiseConstant"},
    "cascade": {"type": "Cascade", "kernel.type": "Exponential"},
    "cascade-power-law": {"type": "Cascade", "kernel.type": "PowerLaw"},
}


def simulate(
    file: Annotated[
        str | None, Argument(help="A saved fit or model, or one written as JSON. Or use --set.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="FAMILY", help=f"The model of --set: {', '.join(_FAMILIES)}.")
    ] = None,
    values: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Set a parameter, as in kernel.decay=2. Repeatable."
        ),
    ] = None,
    start: Annotated[float | None, Option(help="Simulate from this time; by default 0.")] = None,
    end: Annotated[
        float | None, Option(help="Simulate up to this time; for a fit, its window by default.")
    ] = None,
    count: Annotated[
        int | None, Option(help="Simulate this many events, in place of --end.")
    ] = None,
    paths: Annotated[
        int | None, Option(help="Simulate this many paths, numbered in a column.")
    ] = None,
    method: Annotated[
        str, Option(help="The sampler: auto, exact, thinning, cluster or inversion.")
    ] = "auto",
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "--out",
            "-o",
            help="The file to write: .csv, .tsv or .parquet; or .json or .npz, which keep the "
            "window. By default CSV goes to standard output.",
        ),
    ] = None,
) -> None:
    """Simulate a model and write the events."""
    if output is not None:
        check_events_file(output, file)
    source = _source(file, model, assignments("--set", values))
    process = source.model if isinstance(source, jh.Fit) else source
    checked_sample(process)
    fitted = _longest(source.events) if isinstance(source, jh.Fit) else None
    if process._is_discrete and start is not None:
        raise jh.InputError("--start: counts in discrete time start at 0. Leave it out.")
    if fitted is not None and end is count is None:
        start, end = fitted.start if start is None else start, fitted.end
    if process._is_discrete:
        asked: dict[str, Any] = {"end": end, "count": count, "paths": paths, "method": method}
        write_counts(jh.simulate(jax.random.key(seed), process, **asked), output)
        return
    options: dict[str, Any] = {"end": end, "count": count, "paths": paths, "method": method}
    options |= _as_observed(fitted, process, start) or {"start": start}
    events = jh.simulate(jax.random.key(seed), process, **options)
    clocks = fitted._clocks if isinstance(fitted, jh.Events) else (process._annotation.clock,)
    events = events._replace(_labels=process.labels, _clocks=clocks)
    write_events(events, output)
    if output is not None:
        total = np.sum(np.asarray(events._data.size))
        tell(f"Wrote {total:,} simulated events, {_window(events)}, to {output}.")


def _as_observed(fitted: object, model: jh.Process, start: float | None) -> dict[str, object]:
    """The gaps and the local clock of a fit, by way of a history without events."""
    if not isinstance(fitted, jh.Events) or fitted._data.gaps is fitted._data.local is None:
        return {}
    if model._is_cascade:
        return {"start": start, "gaps": fitted.gaps}
    data, edge = fitted._data, start or 0.0
    empty = jh.Events([], start=edge, end=edge, types=[], n_types=data.n_types, marks=[])._data
    shocks = data.shocks and jh.Events([], start=edge, end=edge, marks=[])._data
    places = jax.tree.map(lambda column: column[: empty.capacity], data.places)
    empty = empty.replace(gaps=data.gaps, local=data.local, shocks=shocks, places=places)
    return {"history": fitted._replace(_data=empty, _completeness=None)}


def _longest(data: jh.Events | jh.Counts) -> jh.Events | jh.Counts:
    """The path of a pooled fit whose window is the longest."""
    return data[int(np.argmax(data.end - data.start))] if data._data.batched else data


def _window(events: jh.Events) -> str:
    text = f"from {np.min(events.start):.10g} to {np.max(events.end):.10g}"
    text += f" {events.unit}" if events.unit else ""
    return text if events.origin is None else f"{text} after {events.origin}"


def _source(
    file: str | None, family: str | None, values: dict[str, np.ndarray]
) -> jh.Fit | jh.Process:
    if file is None:
        check_choice("--model", family := family or "exponential", _FAMILIES)
        try:
            return model_from({"type": "Hawkes"} | _FAMILIES[family] | values, {})
        except jh.InputError as error:
            raise jh.InputError(
                f"{error} Give each as --set NAME=VALUE, as in kernel.decay=2, or give a file."
            ) from error
    if family or values:
        raise jh.InputError("simulate: give either a file, or --model and --set.")
    source = jh.load(file)
    if isinstance(source, jh.Fit) and not np.all(source.converged):
        raise jh.InputError(f"{file}: that fit did not converge, so it gives no model to simulate.")
    return source
