"""Every estimator on the same paths of (1, 1, 2): bias, RMSE, coverage and time."""

import time

import jax
import numpy as np
import pandas as pd
from harness import BLUE, GREY, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes = experiment.panels(2, 2)
size, end = experiment.size((512, 2500.0), (48, 500.0))
model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
paths, rows = jh.simulate(experiment.key(), model, end=end, paths=size), []


def record(name, estimate, timed=None):
    """`estimate()` gives the branching ratios, their intervals, and which fits converged."""
    ratios, (low, high), converged = estimate()
    seconds = np.nan
    if not experiment.quick:  # again, now that it is compiled
        began = time.perf_counter()
        done = len((timed or estimate)()[0])
        seconds = (time.perf_counter() - began) / done
    errors, covered = ratios[converged] - 0.5, ((low <= 0.5) & (high >= 0.5))[converged]
    rows.append(
        {
            "method": name,
            "bias": errors.mean(),
            "bias_stderr": errors.std() / np.sqrt(len(errors)),
            "rmse": np.sqrt((errors**2).mean()),
            "coverage": covered.mean(),
            "ms": 1000 * seconds,
            "used": len(errors),
            "unconverged": (~converged).sum(),
        }
    )


def fitted(family="exponential", count=size, **options):
    fits = jh.fit_each(paths[:count], family, **options)
    return fits.params["branching_ratio"], fits.interval()["branching_ratio"], fits.converged


def one_by_one(summary, count):
    ratios, low, high, converged = map(np.array, zip(*map(summary, range(count)), strict=True))
    return ratios, (low, high), converged


def profiled(number):
    fit = jh.fit(paths[number])
    return fit.params["branching_ratio"], *fit.profile_interval(), fit.converged


def sampled(number):
    found = jh.posterior(jax.random.key(number), paths[number], chains=2, warmup=200, draws=500)
    return found.mean["branching_ratio"], *found.interval()["branching_ratio"], found.converged


for method in experiment.size(
    ("mle", "em", "least-squares", "whittle", "moments"), ("mle", "whittle", "moments")
):
    record(method, lambda method=method: fitted(method=method))
if not experiment.quick:
    steps = jh.initial_model(paths[0], "piecewise-constant")
    record("em, nonparametric", lambda: fitted(steps, 64, method="em"))
    record("profile interval", lambda: one_by_one(profiled, 128), lambda: one_by_one(profiled, 10))
    record("posterior", lambda: one_by_one(sampled, 64), lambda: one_by_one(sampled, 5))

table = pd.DataFrame(rows)
titles = "Bias of the branching ratio", "Its RMSE", "Coverage of 95% intervals", "ms for each path"
for ax, column, title in zip(axes, ("bias", "rmse", "coverage", "ms"), titles, strict=True):
    ax.plot(table[column], table.method, "o", color=BLUE)
    ax.set(title=title, ylim=(len(table) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y", linewidth=0.4)
for ax, mark in zip(axes, (0, 0, 0.95), strict=False):
    ax.axvline(mark, color=GREY, linestyle="--", linewidth=1)
axes[3].set_xscale("linear" if experiment.quick else "log")

parametric = table[table.method != "em, nonparametric"]
experiment.finish(
    table,
    {
        "no estimator's bias reaches two thirds of its RMSE": (
            abs(table.bias) < table.rmse / 1.5
        ).all(),
        "no parametric one has twice the RMSE of maximum likelihood": (
            parametric.rmse.max() < 2 * table.rmse[0]
        ),
        "their intervals cover 95%, within 4 standard errors": (
            (abs(parametric.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / parametric.used)).all()
        ),
    },
)
