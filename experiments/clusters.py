"""Clusters: their generations, the Borel distribution of their sizes, and the critical ratio."""

import numpy as np
import pandas as pd
from harness import BLUE, GREEN, GREY, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, paths = experiment.panels(2, 2), experiment.size(20_000, 2000)


def hawkes(baseline, jump, decay):
    return jh.Hawkes(baseline, jh.Exponential(jump=jump, decay=decay))


def row(name, samples, expected):
    error = np.std(samples) / np.sqrt(len(samples))
    return {"quantity": name, "theory": float(expected), "mean": np.mean(samples), "stderr": error}


explosive = hawkes(1.0, 2.0, 1.2)
trees = jh.simulate_trees(experiment.key(), explosive, end=3.0, paths=paths)
one = jh.simulate_trees(experiment.key(), explosive, end=3.0)
jh.plot.trees(one, ax=axes[0]).set_title("Clusters of (1, 2, 1.2)")

t = np.linspace(0.1, 3, 30)
early = [
    times[depth <= 1] for times, depth in zip(trees.events.times, trees.generation, strict=True)
]
early_counts = np.array([np.searchsorted(times, t) for times in early])
two_generations = t + 2 / 1.2 * (t + np.expm1(-1.2 * t) / 1.2)
every_generation = jh.theory.moments(explosive, t).mean_count
axes[1].plot(t, trees.events.count_at(t).mean(axis=0), ".", color=BLUE, label="every generation")
axes[1].plot(t, early_counts.mean(axis=0), ".", color=RED, label="roots and their children")
axes[1].plot(t, np.c_[every_generation, two_generations], color=GREY, linewidth=1)
axes[1].set(title="One generation against all", xlabel="time", ylabel="mean count")
rows = [
    row("count by 3, every generation", trees.events.count, every_generation[-1]),
    row("count by 3, one generation", early_counts[:, -1], two_generations[-1]),
]

# Clusters whose root comes in the first time unit have all but surely ended by time 12.
calm = hawkes(1.0, 5.0, 7.0)
trees = jh.simulate_trees(experiment.key(), calm, end=12.0, paths=paths)
members = zip(trees.events.times, trees.family, strict=True)
sizes = np.concatenate([np.unique(f[times[f] < 1], return_counts=True)[1] for times, f in members])
k = np.arange(1, 21)
borel = jh.theory.family_size_pmf(calm, k)
axes[2].bar(k, (sizes[:, None] == k).mean(axis=0), color=BLUE, alpha=0.5, label="simulated")
axes[2].plot(k, borel, "o", color=RED, markersize=4, label="Borel")
axes[2].set(title="Cluster sizes of (1, 5, 7)", xlabel="size", ylabel="share", yscale="log")
axes[2].set_xticks([1, 5, 10, 15, 20])
rows += [row(f"share of size {size}", sizes == size, borel[size - 1]) for size in (1, 2, 3)]

t = np.linspace(0, 15, 200)
for ratio, colour in ((0.7, BLUE), (1.0, GREEN), (1.3, RED)):
    model = hawkes(1.0, ratio, 1.0)
    counts = jh.simulate(experiment.key(), model, end=15.0, paths=8).count_at(t)
    lines = axes[3].plot(t, np.where(counts > 0, counts, np.nan).T, color=colour, linewidth=0.8)
    lines[0].set_label(f"{jh.theory.criticality(model)}, {ratio}")
axes[3].set(title="Paths by branching ratio", xlabel="time", ylabel="count", yscale="log")
for ax in axes[1:]:
    ax.legend(fontsize="small")

table = pd.DataFrame(rows)
close = abs(table["mean"] - table.theory) < 4 * table.stderr
experiment.finish(
    table,
    {
        "counts and cluster sizes match theory, within 4 standard errors": close.all(),
        "one generation misses over half of the events": table["mean"][1] < table["mean"][0] / 2,
    },
)
