"""`jhawkes demo`."""

from pathlib import Path
from typing import Annotated

import jax
from typer import Option

import jhawkes as jh
from jhawkes.cli._options import Seed
from jhawkes.cli._writing import check_figure_file, write_diagnostics


def demo(
    figure: Annotated[Path, Option(help="Where to write the figure.")] = Path("jhawkes-demo.png"),
    seed: Seed = 0,
) -> None:
    """Simulate a process, fit it, test the fit and draw it."""
    check_figure_file(figure, None)
    simulation_key, test_key = jax.random.split(jax.random.key(seed))
    model = jh.Hawkes(baseline=0.5, kernel=jh.Exponential(jump=2.0, decay=2.5))
    print(f"Simulating {model}.\nEach step is compiled on its first call.\n", flush=True)
    fit = jh.fit(jh.simulate(simulation_key, model, end=1000.0))
    print(fit, end="\n\n", flush=True)
    print(jh.goodness_of_fit(test_key, fit), end="\n\n", flush=True)
    write_diagnostics(fit, figure)
