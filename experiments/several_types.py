"""Two symmetric types, and five asymmetric ones by thinning, with a Q-Q plot for each type."""

import numpy as np
import pandas as pd
from harness import Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, end = experiment.panels(3, 3), experiment.size(2000.0, 300.0)

two = jh.Hawkes([1.0, 1.0], jh.Exponential(jump=np.full((2, 2), 2.0), decay=8.0))
ring = 0.2 * np.eye(5) + np.roll(np.diag([0.7, 0.5, 0.3, 0.6, 0.1]), 1, axis=0)
decays = np.linspace(2, 10, 5)[:, None]
five = jh.Hawkes([1, 0.3, 0.5, 0.8, 0.2], jh.Exponential.from_branching(ratio=ring, decay=decays))

rows = []
for model, method, panels in ((two, "exact", axes[:3]), (five, "thinning", axes[3:])):
    events = jh.simulate(experiment.key(), model, end=end, method=method)
    tests = jh.residual_tests(model, events)
    if model is two:
        jh.plot.intensity(model, events.window(0, 5), ax=panels[0], expected=False)
    else:
        jh.plot.branching_matrix(model, ax=panels[0])
    panels[0].set_title("2 types, whose intensities coincide" if model is two else "5 types")
    for kind, ax in enumerate(panels[1:]):
        jh.plot.qq(model, events, type=kind, ax=ax).set_title(f"type {kind} of {model.n_types}")
        pvalues = {name: tests.of_type(kind)[name].pvalue for name in ("ks", "count")}
        rows.append(
            {"of": model.n_types, "type": kind, "events": events.count_by_type[kind]} | pvalues
        )

table = pd.DataFrame(rows)
passes = (table[["ks", "count"]] > 0.001).all(axis=None)
experiment.finish(
    table, {"every type's gaps and count pass their tests, at the 0.1% level": passes}
)
