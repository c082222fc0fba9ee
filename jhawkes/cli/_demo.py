"""`jhawkes demo`."""

from pathlib import Path
from typing import Annotated

import jax
import numpy as np
from typer import Option

import jhawkes as jh
from jhawkes.cli._options import Seed
from jhawkes.io._files import replacing


def demo(
    figure: Annotated[Path, Option(help="Where to write the figure.")] = Path("jhawkes-demo.png"),
    seed: Seed = 0,
) -> None:
    """Simulate a process, fit it, check the fit and draw it."""
    from matplotlib.figure import Figure

    model = jh.Hawkes(baseline=0.5, kernel=jh.Exponential(jump=2.0, decay=2.5))
    events = jh.simulate(jax.random.key(seed), model, end=1000.0)
    print(f"Simulated {model}\n")
    fit = jh.fit(events)
    print(fit)
    gaps = np.sort(jh.residuals(fit.model, events))
    print(f"\nRescaled gaps: mean {gaps.mean():.3f}, variance {gaps.var():.3f} (both should be 1).")

    canvas = Figure(figsize=(10, 4), layout="constrained")
    left, right = canvas.subplots(1, 2)
    t = np.linspace(0, 50, 2000)
    left.plot(t, jh.intensity(fit.model, events, t))
    left.set(xlabel="time", ylabel="fitted intensity")
    right.plot(-np.log1p(-(np.arange(len(gaps)) + 0.5) / len(gaps)), gaps, ".")
    right.axline((0, 0), slope=1, color="grey")
    right.set(xlabel="Exp(1) quantile", ylabel="rescaled gap")
    with replacing(figure) as temporary:
        canvas.savefig(temporary)
    print(f"Wrote {figure}")
