"""The moments of (1, 5, 7) against simulation, without and with shocks, and the normal limit."""

import numpy as np
import pandas as pd
from harness import BLUE, GREY, RED, Experiment
from scipy import stats

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, paths = experiment.panels(2, 3), experiment.size(100_000, 8000)

hawkes = jh.Hawkes(1.0, jh.Exponential(jump=5.0, decay=7.0))
contagion = jh.DynamicContagion(1.0, decay=7.0, self_jump=5.0, shock_rate=0.5, shock_jump=25.0)
t, tables = np.linspace(0.2, 2, 10), []
for name, model, colour in (("no shocks", hawkes, BLUE), ("with shocks", contagion, RED)):
    table = jh.studies.moments(experiment.key(), model, t, replicates=paths)
    tables.append(table.assign(model=name))
    for ax, (quantity, rows) in zip(axes, table.groupby("quantity", sort=False), strict=False):
        ax.plot(rows.t, rows.theory, color=colour, linewidth=1)
        ax.errorbar(rows.t, rows.simulated, 2 * rows.stderr, fmt=".", color=colour, label=name)
        ax.set(title=quantity, xlabel="time")
axes[0].legend(title="lines: theory", fontsize="small")

distances = []
for end, colour in ((10.0, RED), (1000.0, BLUE)):
    limit = jh.theory.normal_limit(hawkes, end)
    counts = jh.simulate(experiment.key(), hawkes, end=end, paths=paths // 10).count
    scores = (counts - float(limit.mean)) / np.sqrt(float(limit.variance))
    distances.append(stats.kstest(scores, "norm").statistic)
    axes[5].hist(
        scores, 24, range=(-4, 4), density=True, histtype="step", color=colour, label=f"t = {end:g}"
    )
x = np.linspace(-4, 4, 200)
axes[5].plot(x, stats.norm.pdf(x), "--", color=GREY)
axes[5].set(title="The normal limit", xlabel="standardised count")
axes[5].legend(fontsize="small")

table = pd.concat(tables)
experiment.finish(
    table,
    {
        "all 100 moments lie within 4 standard errors of theory": (table.z.abs() < 4).all(),
        "the count is closer to normal at t = 1000 than at t = 10": distances[1] < distances[0] / 2,
    },
)
