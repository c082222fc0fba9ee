"""How often a fit is called confounded: of true Hawkes paths, and of independent events that drift.

python experiments/confounding.py [REPLICATES]
"""

import itertools
import sys
import warnings

import branching
import numpy as np

import jhawkes as jh

SIZES, RATIOS = (300, 3000, 30_000), (0.2, 0.5, 0.9)
KERNELS = {"exponential": branching.exponential(2.0), "power-law": branching.power_law(0.1, 1.5)}
SLOW = "exponential, 1/30 of window"
DRIFTS = {
    "rate doubles halfway": lambda x: 1 + (x > 0.5),
    "rate triples steadily": lambda x: 1 + 2 * x,
    "20 waves of ±80%": lambda x: 1 + 0.8 * np.sin(40 * np.pi * x),
    "20 sessions of 6.5 in 24": lambda x: 1.0 * (20 * x % 1 < 6.5 / 24),
}


def shares(case):
    """Of the fits that are confounded, and of those whose status is "ok"."""
    seed, (name, ratio, size), replicates = case
    rng, statuses = np.random.default_rng([2026, seed]), []
    warnings.simplefilter("ignore", jh.ConvergenceWarning)
    kernel = KERNELS.get(name, branching.exponential(30 / size))
    for _ in range(replicates):
        times = branching.path(rng, 1 - ratio, ratio, kernel, size, DRIFTS.get(name))
        family = name if name in KERNELS else "exponential"
        statuses.append(jh.fit(jh.Events(times, start=0, end=size), family).status)
    return np.mean([(status.startswith("confounded"), status == "ok") for status in statuses], 0)


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    designs = [*itertools.product(KERNELS, RATIOS), *itertools.product(DRIFTS, [0])]
    designs = [(*design, size) for size in SIZES for design in designs]
    designs += [(SLOW, 0.6, size) for size in SIZES]
    cases = [(seed, design, replicates) for seed, design in enumerate(designs)]
    print(f"{'paths':28}ratio  events  confounded      ok")
    for (name, ratio, size), found in zip(
        designs, branching.in_processes(shares, cases), strict=True
    ):
        print(f"{name:28}{ratio:5}{size:8}{found[0]:12.1%}{found[1]:8.1%}", flush=True)
