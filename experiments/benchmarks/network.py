"""A sparse network of 1,000 types and 2e6 simulated events: the fit, and what is done with it.

Each type has five parents, of ratio 0.1, and the decay is 2. It runs in a process of its own, for
the sake of the peak memory. Arguments: the number of types, and the baseline of each.
"""

import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import sampler
from matplotlib.figure import Figure
from timing import peak_gigabytes, timed

import jhawkes as jh

PARENTS, RATIO, EVENTS_OF_A_TYPE = 5, 0.1, 2000


def run(size: int, baseline: float) -> None:
    rng, ratios = np.random.default_rng(0), np.zeros((size, size))
    for of_target in ratios:
        of_target[rng.choice(size, PARENTS, replace=False)] = RATIO
    end = EVENTS_OF_A_TYPE * (1 - PARENTS * RATIO) / baseline
    times, types = sampler.network(np.full(size, baseline), ratios, end)
    events = jh.Events(times, types=types, end=end)
    seconds, _, fit = timed(jh.fit, events, penalty="l1")
    found, true = fit.params["kernel.jump"] > 0, ratios > 0
    f1, peak = 2 * (found & true).sum() / (found.sum() + true.sum()), peak_gigabytes()
    met = seconds < 600 and peak < 4 and f1 >= 0.9 and fit.converged
    print(
        f"\nA network of {size:,} types and {events.count:,} events, baseline {baseline:g}\n"
        f"fit {seconds:.0f} s, {peak:.2f} GB, F1 {f1:.4f}, decay {fit.params['kernel.decay']:.3f}; "
        f"the targets of 600 s, 4 GB and 0.9 are {'met' if met else 'MISSED'}",
        flush=True,
    )
    truth = jh.Hawkes(np.full(size, baseline), jh.Exponential(jump=2 * ratios, decay=2.0))
    with tempfile.TemporaryDirectory() as folder:
        figure, file = Figure(), Path(folder, "fit")
        verbs = {
            "summary": lambda: repr(fit),
            "plot": lambda: (
                jh.plot.branching_matrix(fit, ax=figure.subplots()),
                figure.savefig(Path(folder, "matrix.png")),
            ),
            "save": lambda: jh.save(fit, file),
            "load": lambda: jh.load(file),
            "log-likelihood": lambda: jh.log_likelihood(fit.model, events),
            "simulate": lambda: jh.simulate(jax.random.key(0), truth, end=end),
        }
        print(", ".join(f"{name} {timed(verb)[0]:.1f} s" for name, verb in verbs.items()), end="; ")
    print(f"{peak_gigabytes():.2f} GB in all", flush=True)


if __name__ == "__main__":
    run(int(sys.argv[1]), float(sys.argv[2]))
