"""Where maximum likelihood alone misleads: few events, rounded times, and a drifting baseline."""

import numpy as np
import pandas as pd
from harness import BLUE, GREEN, GREY, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, paths = experiment.panels(2, 2), experiment.size(2000, 128)
model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))

studies = []
for end in experiment.size((25, 50, 100, 250, 500, 1000), (25, 200)):
    room = experiment.size(None, 767)  # one size is compiled once
    table = jh.studies.estimator(
        experiment.key(), model, end=end, replicates=paths, max_events=room
    )
    studies.append(table.assign(study="window", setting=end))
studies = pd.concat(studies)
for name, colour in (("baseline", GREEN), ("kernel.decay", RED), ("branching_ratio", BLUE)):
    rows = studies[studies.parameter == name]
    axes[0].plot(2 * rows.setting, rows["median"] / rows.truth - 1, "o-", color=colour, label=name)
    axes[1].errorbar(
        2 * rows.setting, rows.coverage, 2 * rows.coverage_stderr, fmt="o-", color=colour
    )
axes[0].set(title="Bias", xlabel="expected events", ylabel="median / truth − 1", xscale="log")
axes[1].set(title="95% intervals", xlabel="expected events", ylabel="coverage", xscale="log")


def median_ratio(study, setting, events):
    fits = jh.fit_each(events)
    median = np.median(fits.params["branching_ratio"][fits.converged])
    row = {"study": study, "setting": setting, "parameter": "branching_ratio", "median": median}
    return row | {"used": fits.converged.sum(), "unconverged": (~fits.converged).sum()}


rows, few = [], paths // 8
for decay in experiment.size((0.1, 0.3, 1.0, 3.0, 10.0), (10.0,)):
    truth = jh.Hawkes(0.1, jh.Exponential.from_branching(ratio=0.5, decay=decay))
    exact = jh.simulate(experiment.key(), truth, count=1000, paths=few)
    rounded = jh.Events.stack(
        jh.Events(np.floor(path.times), end=path.end, ties="strict") for path in exact
    )
    jittered = rounded.jitter(experiment.key(), 1.0)
    for study, events in (("exact", exact), ("rounded", rounded), ("jittered", jittered)):
        rows.append(median_ratio(study, decay, events))
for swing in experiment.size((0.1, 0.25, 0.5, 0.75, 1.0, 1.5), (1.5,)):
    drifting = jh.Poisson(jh.FourierBaseline(1.0, [0.0], [swing], period=1000.0))
    events = jh.simulate(experiment.key(), drifting, end=1000.0, paths=few)
    rows.append(median_ratio("drift", swing, events))
ratios = pd.DataFrame(rows).set_index("study")
for study, colour in (("exact", GREEN), ("rounded", RED), ("jittered", BLUE)):
    axes[2].plot("setting", "median", "o-", data=ratios.loc[[study]], color=colour, label=study)
axes[2].set(title="Times to the second", xlabel="decay per second", xscale="log")
axes[3].plot("setting", "median", "o-", data=ratios.loc[["drift"]], color=BLUE)
axes[3].set(title="No excitation, rate exp(s sin(2πt / 1000))", xlabel="swing, s")
for ax, truth in zip(axes, (0, 0.95, 0.5, 0), strict=True):
    ax.axhline(truth, color=GREY, linestyle="--", linewidth=1)
for ax in axes[2:]:
    ax.set_ylabel("median fitted branching ratio")
for ax in axes[::2]:
    ax.legend(fontsize="small")

ratio = studies[studies.parameter == "branching_ratio"]
shortest, longest, last = ratio.iloc[0], ratio.iloc[-1], ratios.groupby("study")["median"].last()
experiment.finish(
    pd.concat([studies, ratios.reset_index()]),
    {
        "on short windows the branching ratio comes out too low": shortest["median"] < 0.48,
        "on long ones its intervals cover 95%, within 4 standard errors": (
            abs(longest.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / longest.used)
        ),
        "rounding hides a kernel that is faster than the clock": last["rounded"] < 0.25,
        "jittering gives its branching ratio back to within 0.1": abs(last["jittered"] - 0.5) < 0.1,
        "a drifting baseline alone gives a ratio above 0.9": last["drift"] > 0.9,
    },
)
