"""`jhawkes simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
from typer import Argument, Option

import jhawkes as jh
from jhawkes._errors import check_choice
from jhawkes._files import check_writable, replacing
from jhawkes._table import printable
from jhawkes.cli._options import Seed, assignments
from jhawkes.io._labels import as_text_in_a_spreadsheet
from jhawkes.io._model_record import model_from
from jhawkes.models._process import check_model

_FAMILIES: dict[str, dict[str, str]] = {
    "poisson": {"type": "Poisson"},
    "exponential": {"kernel.type": "Exponential"},
    "sum-exponential": {"kernel.type": "SumExponential"},
    "power-law": {"kernel.type": "PowerLaw"},
    "etas": {"kernel.type": "PowerLaw", "marks.type": "Magnitudes"},
    "etas-exponential": {"kernel.type": "Exponential", "marks.type": "Magnitudes"},
    "piecewise-constant": {"kernel.type": "PiecewiseConstant"},
}


def simulate(
    file: Annotated[
        str | None, Argument(help="A saved fit or model, or one written as JSON. Or use --set.")
    ] = None,
    model: Annotated[str | None, Option(metavar="FAMILY", help=", ".join(_FAMILIES))] = None,
    values: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="A parameter, as in kernel.decay=2. Repeatable."
        ),
    ] = None,
    end: Annotated[
        float | None, Option(help="Simulate from 0 to this time; for a fit, its window by default.")
    ] = None,
    count: Annotated[int | None, Option(help="Or simulate this many events.")] = None,
    paths: Annotated[int | None, Option(help="Draw this many, numbered in a column.")] = None,
    method: Annotated[str, Option(help="auto, exact, thinning, cluster or inversion.")] = "auto",
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "--out",
            "-o",
            help="CSV, or .json or .npz, which keep the window; by default standard output.",
        ),
    ] = None,
) -> None:
    """Simulate a model and write the events."""
    if output is not None:
        check_writable(output, file)
    source = _source(file, model, assignments("--set", values))
    fitted = source.events if isinstance(source, jh.Fit) else None
    if fitted is not None and end is count is None:
        end = np.max(fitted.end - fitted.start)
    process = source if fitted is None else source.model
    check_model(process)
    events = jh.simulate(
        jax.random.key(seed), process, end=end, count=count, paths=paths, method=method
    )
    labels = fitted and fitted.labels
    if output is not None and output.suffix.lower() in (".json", ".npz"):
        jh.save(events._replace(_labels=labels), output)
    else:
        labels = labels and tuple(as_text_in_a_spreadsheet(printable(label)) for label in labels)
        table = events._replace(_labels=labels).to_frame().drop(columns="scored")
        if output is None:
            table.to_csv(sys.stdout, index=False)
            return
        with replacing(output) as temporary:
            table.to_csv(temporary, index=False)
    window = f"from 0 to {np.max(events.end):.10g}"
    print(
        f"Wrote {np.sum(events.count):,} simulated events, {window}, to {output}.", file=sys.stderr
    )


def _source(file: str | None, family: str | None, values: dict[str, Any]) -> Any:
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
