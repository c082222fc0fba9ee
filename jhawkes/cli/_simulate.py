"""`jhawkes simulate`."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import jax
from typer import Option

import jhawkes as jh
from jhawkes._errors import check_choice
from jhawkes._files import replacing
from jhawkes.cli._options import Family, Seed, assignments

KERNELS: dict[str, Any] = {
    "poisson": None,
    "exponential": jh.Exponential,
    "sum-exponential": jh.SumExponential,
    "power-law": jh.PowerLaw,
    "etas": jh.PowerLaw,
    "etas-exponential": jh.Exponential,
}


def simulate(
    model: Family = "exponential",
    values: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="A parameter, as in kernel.decay=2. Repeatable."
        ),
    ] = None,
    end: Annotated[float | None, Option(help="Simulate from 0 to this time.")] = None,
    count: Annotated[int | None, Option(help="Or simulate this many events.")] = None,
    paths: Annotated[int | None, Option(help="Draw this many, numbered in a column.")] = None,
    method: Annotated[str, Option(help="auto, exact, thinning, cluster or inversion.")] = "auto",
    seed: Seed = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The CSV file; by default standard output.")
    ] = None,
) -> None:
    """Simulate a model and write the events as CSV."""
    process = _built(model, assignments("--set", values))
    events = jh.simulate(
        jax.random.key(seed), process, end=end, count=count, paths=paths, method=method
    )
    table = events.to_frame().drop(columns="scored")
    if output is None:
        table.to_csv(sys.stdout, index=False)
        return
    with replacing(output) as temporary:
        table.to_csv(temporary, index=False)
    print(f"Wrote {len(table):,} simulated events to {output}.", file=sys.stderr)


def _built(family: str, values: dict[str, Any]) -> jh.Process:
    check_choice("--model", family, KERNELS)
    parts: dict[str, Callable[..., Any]] = {"kernel": KERNELS[family]} if KERNELS[family] else {}
    if family.startswith("etas"):
        parts["marks"] = jh.Magnitudes
    needed = {"baseline" if parts else "rate": True}
    for part, build in parts.items():
        for name, entry in inspect.signature(build).parameters.items():
            if name != "direct":
                needed[f"{part}.{name}"] = entry.default is entry.empty or name == "rate"
    missing = [name for name in needed if needed[name] and name not in values]
    unknown = [name for name in values if name not in needed]
    if missing or unknown:
        fault = f"has no {', '.join(unknown)}" if unknown else f"needs {', '.join(missing)}"
        raise jh.InputError(
            f"--set: the {family} model {fault}. Give --set NAME=VALUE for {', '.join(needed)}."
        )
    if not parts:
        return jh.Poisson(values["rate"])

    def arguments(part: str) -> dict[str, Any]:
        return {n.split(".")[1]: value for n, value in values.items() if n.startswith(f"{part}.")}

    return jh.Hawkes(values["baseline"], **{p: build(**arguments(p)) for p, build in parts.items()})
