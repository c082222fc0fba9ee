"""The residual analysis of 1,000 events of (0.5, 2, 2.1), through every test."""

import pandas as pd
from harness import Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes = experiment.panels(2, 3)

model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.1))
events = jh.simulate(experiment.key(), model, count=1000)
jh.plot.intensity(model, events, ax=axes[0], expected=False).set_title("Intensity")
for ax, draw, title in [
    (axes[1], jh.plot.compensator, "Compensator"),
    (axes[2], jh.plot.qq, "Rescaled gaps"),
    (axes[3], jh.plot.gaps, "Successive gaps"),
    (axes[4], jh.plot.band, "Band test"),
    (axes[5], jh.plot.brownian, "Arcsine and endpoint tests"),
]:
    draw(model, events, ax=ax).set_title(title)

results = {
    "true": jh.residual_tests(model, events),
    "poisson": jh.residual_tests(jh.Poisson(events.count / events.end), events),
}
table = pd.DataFrame(
    {"test": name, "statistic": results["true"][name].statistic}
    | {f"p_{kind}": tests[name].pvalue for kind, tests in results.items()}
    for name in results["true"]
)
experiment.finish(
    table,
    {
        "the true model passes all nine tests, at the 0.5% level": (table.p_true > 0.005).all(),
        "a Poisson process fails five or more at that level": (table.p_poisson < 0.005).sum() >= 5,
    },
)
