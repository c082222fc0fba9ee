"""Contagion between two markets against Merton's model; a mid-price with and without shocks."""

import numpy as np
import pandas as pd
from harness import BLUE, RED, Experiment

import jhawkes as jh

experiment = Experiment(__file__, __doc__)
axes, paths, rows = experiment.panels(2, 3), experiment.size(20_000, 1000), []


def record(name, quantity, samples, expected):
    error = np.std(samples) / np.sqrt(len(samples))
    row = {"theory": float(expected), "simulated": np.mean(samples), "stderr": error}
    rows.append({"model": name, "quantity": quantity} | row)


# In years. Both have 5 jumps a year in each market; the Brownian motions are independent.
contagious = jh.Hawkes([1.0, 1.0], jh.Exponential(jump=[[25, 15], [15, 25]], decay=50.0))
for ax, name, process, colour in [
    (axes[0], "Hawkes jumps", contagious, RED),
    (axes[1], "Merton", jh.Poisson([5.0, 5.0]), BLUE),
]:
    model = jh.finance.JumpDiffusion(
        process, volatility=0.15, jump_mean=-0.02, jump_std=0.02, drift=0.1
    )
    prices = jh.finance.simulate(experiment.key(), model, end=4.0, steps=1008, paths=paths)
    values, expected = np.asarray(prices.values), jh.finance.moments(model, 4.0)
    excess = values[:, -1] - np.asarray(expected.mean)
    record(name, "variance", excess[:, 0] ** 2, expected.variance[0])
    record(name, "covariance", excess.prod(axis=1), expected.covariance[0, 1])
    ax.set_prop_cycle(color=[BLUE, RED])
    ax.plot(prices.times, values[0], linewidth=0.9)
    ax.set(title=f"Two markets: {name}", xlabel="years", ylabel="log price")
    monthly = np.diff(values[:, ::21, 0]).ravel()
    axes[2].hist(
        monthly, 60, range=(-0.8, 0.3), density=True, histtype="step", color=colour, label=name
    )
axes[2].set(title="Monthly returns", xlabel="change in log price", ylabel="density", yscale="log")
axes[2].legend(fontsize="small", loc="upper left")

# In seconds. A move in one direction calls forth moves in the other.
crossed, signatures = np.array([[0.0, 0.6], [0.6, 0.0]]), []
for ax, name, process in [
    (axes[3], "no shocks", jh.Hawkes([0.2, 0.2], jh.Exponential(jump=crossed, decay=1.0))),
    (axes[4], "shocks", jh.DynamicContagion([0.2, 0.2], 1.0, crossed, 0.05, [4.0, 4.0])),
]:
    model = jh.finance.MidPrice(process, tick=0.01, initial=100.0)
    prices = jh.finance.simulate(experiment.key(), model, end=300.0, steps=3000, paths=paths // 10)
    change = np.asarray(prices.values)[:, -1] - 100
    record(f"mid-price, {name}", "variance", change**2, jh.finance.moments(model, 300.0).variance)
    signatures.append(jh.finance.signature(prices, [0.1, 30.0]))
    jh.plot.signature(prices, model, ax=ax).set_title(f"Signature plot, {name}")
    colour = RED if name == "shocks" else BLUE
    axes[5].plot(
        prices.times, np.asarray(prices.values)[0], color=colour, linewidth=0.8, label=name
    )
axes[5].set(title="Mid-price", xlabel="seconds", ylabel="price")
axes[5].legend(fontsize="small")

table = pd.DataFrame(rows)
experiment.finish(
    table,
    {
        "every moment lies within 4 standard errors of theory": (
            (abs(table.simulated - table.theory) < 4 * table.stderr).all()
        ),
        "contagion alone makes the markets covary": table.simulated[1] > 4 * table.stderr[1],
        "realised variance falls by over half from 0.1 to 30 seconds": all(
            slow < fast / 2 for fast, slow in signatures
        ),
    },
)
