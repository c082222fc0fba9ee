"""The power of every test after a fit, with plain and with bootstrapped p-values."""

import numpy as np
import pandas as pd
from harness import BLUE, GREY, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes = experiment.panels(2, 3)
replicates, draws, end = experiment.size((400, 99, 500.0), (32, 19, 150.0))

model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
heavy_tail = jh.Hawkes(0.6, jh.PowerLaw(scale=0.04, offset=0.005, power=1.3))
steps = jh.PiecewiseBaseline(np.linspace(0, end, 11), np.linspace(0.4, 1.6, 10))


def fixing(jump=np.nan, decay=np.nan):
    return {"kernel.jump": jump, "kernel.decay": decay}


cases = {
    "The true model": (model, model, fixing()),
    "Decay fixed at 10, not 2": (model, model, fixing(decay=10.0)),
    "Branching ratio fixed at 0.3, not 0.5": (model, model, fixing(0.6, 2.0)),
    "A Poisson fit": (model, model, fixing(0.0, 2.0)),
    "The truth is a power law": (heavy_tail, model, fixing()),
    "The true baseline drifts": (jh.Hawkes(steps, model.kernel), model, fixing()),
}
sizes = {"end": end, "replicates": replicates, "draws": draws, "max_events": int(5 * end)}
tables = []
for ax, (name, (truth, null, fixed)) in zip(axes, cases.items(), strict=True):
    table = jh.studies.power(experiment.key(), truth, null, fitted=True, fixed=fixed, **sizes)
    tables.append(table.assign(case=name))
    for kind, shift, colour in (("plain", -0.2, RED), ("bootstrap", 0.2, BLUE)):
        rows = table[table.pvalues == kind]
        ax.barh(
            np.arange(9) + shift, rows.rejected, 0.4, xerr=rows.stderr, color=colour, label=kind
        )
    ax.axvline(0.05, color=GREY, linestyle="--", linewidth=1)
    ax.set_yticks(range(9), rows.test)
    ax.set(title=name, xlabel="share rejected at 5%", xlim=(0, 1), ylim=(8.6, -0.6))
axes[0].legend()

table = pd.concat(tables)
rejected = table.pivot(index=["case", "test"], columns="pvalues", values="rejected").dropna()
size, gain = rejected.loc["The true model"], rejected.bootstrap - rejected.plain
margin = 4 * np.sqrt(0.05 * 0.95 / replicates)
experiment.finish(
    table,
    {
        "bootstrapped tests reject the truth 5% of the time, within 4 standard errors": (
            (abs(size.bootstrap - 0.05) < margin).all()
        ),
        "the plain KS test rejects it less than 1% of the time": size.plain["ks"] < 0.01,
        "the bootstrap raises the power of KS against the power law": (
            gain["The truth is a power law", "ks"] > 0.1
        ),
        "and that of the arcsine test against the drift": (
            gain["The true baseline drifts", "arcsine"] > 0.1
        ),
    },
)
