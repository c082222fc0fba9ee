"""Compare, test and draw exponential and ETAS fits to the earthquakes of Japan, 2015 to 2025.

python experiments/japan.py CATALOGUE.csv [FOLDER]

The catalogue is a CSV export from the USGS ComCat search. The figures are written to FOLDER.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt

import jhawkes as jh

catalogue, folder = sys.argv[1], Path(sys.argv[2] if len(sys.argv) > 2 else ".")
key = jax.random.key(0)
events = jh.read_events(
    catalogue,
    where={"type": ["earthquake", "nuclear explosion"]},
    min_mark=4.5,
    unit="days",
    start="2015-01-01",
    end="2026-01-01",
)
fits = {
    "exponential": jh.fit(events),
    "etas": jh.fit(events, jh.initial_model(events, "etas", maximum=9.5)),
}
print(jh.compare(fits))
for name, fit in fits.items():
    print(fit, jh.goodness_of_fit(key, fit, draws=199), sep="\n\n", end="\n\n", flush=True)
    jh.plot.diagnostics(fit).savefig(folder / f"japan-{name}.png", dpi=72)
    plt.close()

etas = fits["etas"].model
print(f"Background events: {jh.decluster(etas, events).background.mean():.0%}")
print(jh.forecast(key, fits["etas"], until="2026-01-31").above(6.0))

start, early = jh.initial_model(events, "etas", maximum=9.5), events.window(end="2020-01-01")
fit = jh.fit(early, start)
for source in (fit.model, fit):
    print(jh.forecast(key, source, early, until="2026-01-01", paths=2000).above(7.0))
print(f"There were {(events.marks[early.count :] >= 7).sum()} of magnitude 7 or more.")
print(past := jh.backtest(key, events, start, after="2020-01-01", horizon=30))
jh.plot.backtest(past).figure.savefig(folder / "japan-backtest.png", dpi=90)
