"""The size and the power of the bootstrap tests, over a grid of models and windows."""

import numpy as np
from harness import Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
replicates, draws, ends = experiment.size((200, 39, [50.0, 150.0, 450.0]), (32, 19, [140.0, 150.0]))

null = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
# Sums of two terms share their programs. The first is the null itself.
truths = {
    "the true model": jh.Hawkes(1.0, jh.SumExponential([0.5, 0.5], [2.0, 2.0])),
    "decays of 1 and 5": jh.Hawkes(1.0, jh.SumExponential([0.25, 1.25], [1.0, 5.0])),
    "decays of 1 and 50": jh.Hawkes(1.0, jh.SumExponential([0.25, 12.5], [1.0, 50.0])),
}
sizes = {"end": ends, "replicates": replicates, "draws": draws}
table = jh.studies.power(experiment.key(), truths, null, fitted=True, **sizes)
table = table[table.pvalues == "bootstrap"].dropna(subset="rejected")
experiment.figure.set_size_inches(11, 8)
jh.plot.study(table, figure=experiment.figure)

rejected = table.pivot(index=["model", "test"], columns="end", values="rejected")
margin = 4 * np.sqrt(0.05 * 0.95 / replicates)
experiment.finish(
    table,
    {
        "at every window the truth is rejected 5% of the time, within 4 standard errors": (
            (abs(rejected.loc["the true model"] - 0.05) < margin).all(axis=None)
        ),
        "at the longest, Anderson-Darling sees the distant time scales in over a fifth": (
            rejected.loc["decays of 1 and 50", "anderson-darling"].iloc[-1] > 0.2
        ),
    },
)
