"""Fit, score, forecast and map the earthquakes of Japan, 2015 to 2025.

python experiments/japan_maps.py CATALOGUE.csv [FOLDER]

The catalogue is a CSV export from the USGS ComCat search. The files are written to FOLDER.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt

import jhawkes as jh

catalogue, folder = sys.argv[1], Path(sys.argv[2] if len(sys.argv) > 2 else ".")
region = jh.Region([(128, 30), (143, 30), (149, 45), (139, 45), (128, 35)], geographic=True)
events = jh.read_events(
    catalogue,
    region=region,
    unit="days",
    start="2016-01-01",
    end="2026-01-01",
)
# The Noto earthquake, of magnitude 7.5, was on the last day before this date.
print(found := jh.estimate_completeness(events.window(end="2024-01-02")))
events = events.complete_above(found.threshold)
known = events.window(end="2024-01-02")
print(fit := jh.fit(known, jh.initial_model(known, "space-time-etas", maximum=9.5)))
print(jh.residual_tests(fit.model, known))
score = jh.held_out_score(fit.model, events, after="2024-01-02")
print(f"Held out: {score.temporal:.3f} and {score.spatial:.3f}, gain {score.gain_per_event:.3f}")

print(forecast := jh.forecast(jax.random.key(0), fit, until="2024-02-01"))
came = events.window("2024-01-02", "2024-02-01")
print(f"There were {came.count}.")
forecast.to_csep(folder / "japan-forecast.csv")

figure, panels = plt.subplots(1, 3, figsize=(15, 4.4), layout="constrained")
jh.plot.event_map(known, ax=panels[0]).set_title("2016 to 1 January 2024")
jh.plot.background_map(fit, ax=panels[1]).set_title("Background")
jh.plot.rate_map(forecast, ax=panels[2]).set_title("Forecast for 30 days, and what came")
panels[2].plot(*came.locations[came.inside & (came.times >= came.start)].T, "k.", markersize=3)
figure.savefig(folder / "japan-maps.png", dpi=80)
