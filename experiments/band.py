"""The textbook band test accepts too often; and compensated paths approach Brownian motion."""

import numpy as np
import pandas as pd
from harness import BLUE, GREEN, GREY, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, size = experiment.panels(2, 2), experiment.size(20_000, 1000)

unit = jh.Poisson(1.0)
paths = jh.simulate(experiment.key(), unit, end=1000.0, paths=size)
tests, textbook = jh.residual_tests(unit, paths), jh.residual_tests(unit, paths, band="normal")
nominal, rows = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]), []
for name, outcome, colour in [
    ("band, textbook", textbook["band"], RED),
    ("band, corrected", tests["band"], BLUE),
    ("arcsine", tests["arcsine"], GREEN),
]:
    accepted = (outcome.pvalue[:, None] > 1 - nominal).mean(axis=0)
    axes[0].plot(nominal, accepted, ".-", color=colour, label=name)
    rows.append(pd.DataFrame({"test": name, "nominal": nominal, "accepted": accepted}))
axes[0].plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
axes[0].set(title="A true model", xlabel="nominal acceptance", ylabel="share accepted")
axes[0].legend(fontsize="small")

x = np.linspace(0, 1, 500)
for ax, length in zip(axes[1:], (10, 100, 10_000), strict=True):
    counts = jh.simulate(experiment.key(), unit, end=length, paths=3).count_at(x * length)
    ax.fill_between(x, -1.96 * np.sqrt(x), 1.96 * np.sqrt(x), color=GREY, alpha=0.2, linewidth=0)
    ax.set_prop_cycle(color=[BLUE, RED, GREEN])
    ax.plot(x, ((counts - x * length) / np.sqrt(length)).T, linewidth=0.8)
    ax.set(title=f"L = {length:,}", xlabel="x", ylabel="(N(xL) − xL) / √L")

table = pd.concat(rows).assign(stderr=lambda t: np.sqrt(t.nominal * (1 - t.nominal) / size))
usual = table[table.nominal == 0.95].set_index("test")
honest = (abs(usual.accepted - 0.95) < 4 * usual.stderr)[["band, corrected", "arcsine"]].all()
experiment.finish(
    table,
    {
        "the textbook band accepts over 99% at a nominal 95%": usual.accepted.iloc[0] > 0.99,
        "the other two accept 95%, within 4 standard errors": honest,
    },
)
