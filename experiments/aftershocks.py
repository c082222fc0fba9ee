"""ETAS, simulated and fitted; and fitted to the Miyagi aftershocks of 2003 where they are present.

That catalogue is the JMA's, prepared by Y. Ogata, from the R package SAPP.
"""

import numpy as np
import pandas as pd
from harness import BLUE, Experiment, real_data

import jhawkes as jh

experiment = Experiment(__file__, __doc__)

magnitudes = jh.Magnitudes(sensitivity=1.5, reference=3.0, rate=np.log(10), maximum=8.0)
truth = jh.Hawkes(0.5, jh.PowerLaw(scale=0.02, offset=0.01, power=1.2), magnitudes)
simulated = jh.simulate(experiment.key(), truth, end=experiment.size(4000.0, 500.0))
start = jh.initial_model(simulated, "etas", reference=3.0, minimum=3.0, maximum=8.0)
fits = {"Simulated": jh.fit(simulated, start)}
if path := real_data("miyagi2003.csv"):
    events = jh.read_events(path, time="time", min_mark=2.5, unit="days", start=0.01, end=18.68)
    fits["Miyagi 2003"] = jh.fit(events, jh.initial_model(events, "etas", reference=6.2))

axes, rows = experiment.panels(len(fits), 3), []
for at, (name, fit) in enumerate(fits.items()):
    left, middle, right = axes[3 * at : 3 * at + 3]
    left.plot(fit.events.times, fit.events.marks, ".", color=BLUE, markersize=2)
    left.set(title=name, xlabel="days", ylabel="magnitude")
    jh.plot.compensator(fit, ax=middle).set_title("Events and fitted compensator")
    jh.plot.kernel(fit, ax=right).set_title("Omori's law")
    rows += [
        {
            "catalogue": name,
            "parameter": parameter,
            "estimate": value,
            "stderr": fit.stderr[parameter],
        }
        for parameter, value in fit.params.items()
    ]

table = pd.DataFrame(rows)
known = [0.5, 0.02, 0.01, 1.2, 1.5, np.log(10), truth.branching_ratio]
table["truth"] = pd.Series(known)
own = table.dropna(subset="truth")
findings = {
    "the fit recovers every parameter, within 4 standard errors": (
        (abs(own.estimate - own.truth) < 4 * own.stderr).all()
    )
}
if path:
    reached = fits["Miyagi 2003"].log_likelihood
    findings["Miyagi's log-likelihood is SAPP's 1806.3088"] = abs(reached - 1806.3088) < 1e-3
experiment.finish(table, findings)
