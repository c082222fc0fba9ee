"""The covariance density and the spectrum of (0.5, 4, 5) against their estimates."""

import numpy as np
import pandas as pd
from harness import BLUE, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes = experiment.panels(1, 2)

model = jh.Hawkes(0.5, jh.Exponential(jump=4.0, decay=5.0))
paths = jh.simulate(experiment.key(), model, end=experiment.size(20_000.0, 2000.0), paths=32)
segments = int(paths.end[0] / 100)
covariances = [jh.theory.covariance_estimate(path, 4.0, bins=20) for path in paths]
spectra = [jh.theory.periodogram(path, 4.0, segments=segments) for path in paths]

tables = []
for ax, name, axis, estimates, formula in [
    (axes[0], "covariance density", "lag", covariances, jh.theory.covariance_density),
    (axes[1], "spectrum", "angular frequency", spectra, jh.theory.spectrum),
]:
    x, values = estimates[0][0], np.array([estimate[1] for estimate in estimates])
    mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    theory = np.asarray(formula(model, x))
    ax.plot(x, theory, color=RED, label="theory")
    ax.errorbar(x, mean, 2 * error, fmt=".", color=BLUE, label="estimate ± 2 standard errors")
    ax.set(title=name.capitalize(), xlabel=axis)
    ax.legend(fontsize="small")
    columns = {"quantity": name, "at": x, "theory": theory, "estimate": mean, "stderr": error}
    tables.append(pd.DataFrame(columns))

table = pd.concat(tables)
close = (abs(table.estimate - table.theory) < 4 * table.stderr).all()
experiment.finish(table, {"every estimate lies within 4 standard errors of theory": close})
