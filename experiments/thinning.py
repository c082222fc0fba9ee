"""Thinning, drawn: candidates under a bound, and a planar Poisson measure under an intensity."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from harness import BLUE, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, rows = experiment.panels(2, 2), []
paths = experiment.size(20_000, 500)


def record(name, counts, expected):
    error = np.std(counts) / np.sqrt(len(counts))
    rows.append({"case": name, "expected": expected, "mean": np.mean(counts), "stderr": error})


wave = jh.Poisson(jh.BaselineFunction(lambda t: 2 + jnp.sin(t), bound=4.0))
hawkes = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=1.2))
for ax, name, model, end, expected in [
    (axes[0], "Rate 2 + sin t under the bound 4", wave, 4 * np.pi, 8 * np.pi),
    (axes[1], "Hawkes (1, 1, 1.2)", hawkes, 4.0, float(jh.theory.moments(hawkes, 4.0).mean_count)),
]:
    batch = jh.simulate(experiment.key(), model, end=end, paths=paths, method="thinning")
    record(name, batch.count, expected)
    run = jh.simulate_thinning(experiment.key(), model, end=end)
    jh.plot.thinning(model, run, ax=ax).set_title(name)


def planar(key, intensity, width, height):
    """The points of a unit Poisson measure, and which lie under intensity(t, earlier events)."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    size = rng.poisson(width * height)
    times, heights = np.sort(rng.uniform(0, width, size)), rng.uniform(0, height, size)
    kept = np.zeros(size, bool)
    for at, t in enumerate(times):
        kept[at] = heights[at] < intensity(t, times[kept])
    return times, heights, kept


def fading(t, past):
    return 5 * np.exp(-0.2 * t)


def excited(t, past):
    return 1 + 4 * np.exp(-7 * (t - past[past < t])).sum()


sharp = jh.Hawkes(1.0, jh.Exponential(jump=4.0, decay=7.0))
sharp_mean = float(jh.theory.moments(sharp, 4.0).mean_count)
for ax, name, intensity, width, height, expected in [
    (axes[2], "A planar measure under 5 exp(−0.2t)", fading, 10.0, 6.0, 25 * -np.expm1(-2)),
    (axes[3], "The same under Hawkes (1, 4, 7)", excited, 4.0, 80.0, sharp_mean),
]:
    keys = jax.random.split(experiment.key(), paths // 10)
    record(name, [planar(key, intensity, width, height)[2].sum() for key in keys], expected)
    times, heights, kept = planar(keys[0], intensity, width, height)
    grid = np.linspace(0, width, 2000)
    curve = [intensity(t, times[kept]) for t in grid]
    ax.plot(grid, curve, color=BLUE, linewidth=1.2)
    ax.plot(times[kept], heights[kept], "o", color=BLUE, markersize=4)
    ax.plot(times[~kept], heights[~kept], "x", color=RED, markersize=4)
    ax.set(title=name, xlabel="time", ylabel="height", ylim=(0, 1.2 * max(curve)))

table = pd.DataFrame(rows)
close = (abs(table["mean"] - table.expected) < 4 * table.stderr).all()
experiment.finish(
    table, {"each thinning gives the expected count, within 4 standard errors": close}
)
