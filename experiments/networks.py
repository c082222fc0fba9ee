"""A sparse network recovered by an L1 penalty; and 22 types of currency jumps, where present.

Those data are from the examples of hawkeslib.
"""

import numpy as np
import pandas as pd
from harness import Experiment, real_data

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
size, share = experiment.size(50, 16), 0.05
random = np.random.default_rng(0)
edges = random.permutation(size**2).reshape(size, size) < share * size**2
ratios = edges * random.uniform(0.5, 1, edges.shape)
ratios *= 0.6 / np.abs(np.linalg.eigvals(ratios)).max()
truth = jh.Hawkes(np.full(size, 0.8 / size), jh.Exponential.from_branching(ratio=ratios, decay=2.0))

events = jh.simulate(experiment.key(), truth, count=experiment.size(200_000, 20_000))
fits = {"no penalty": jh.fit(events, penalty=jh.L1(0.0)), "L1": jh.fit(events, penalty="l1")}
rows = []
for name, fit in fits.items():
    found = fit.model.branching_matrix > 0
    f1 = 2 * (found & edges).sum() / (found.sum() + edges.sum())
    rows.append({"fit": name, "strength": fit.penalty.strength, "edges": found.sum(), "f1": f1})
findings = {"the default strength finds the edges with F1 ≥ 0.9": rows[1]["f1"] >= 0.9}

drawn = {f"Simulated, {edges.sum()} edges": truth, f"L1, {rows[1]['edges']} edges": fits["L1"]}
if not experiment.quick and (path := real_data("fx_jumps.csv")):
    drawn["Currency jumps"] = fit = jh.fit(jh.read_events(path, type=0, time=1, ties="strict"))
    rows.append({"fit": "currencies", "edges": (fit.model.branching_matrix > 0).sum()})
    findings["all 22 types of currency jumps fit with the defaults"] = fit.converged
for ax, (title, model) in zip(experiment.panels(1, len(drawn)), drawn.items(), strict=True):
    jh.plot.branching_matrix(model, ax=ax).set_title(title)
experiment.finish(pd.DataFrame(rows), findings)
