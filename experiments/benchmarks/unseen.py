"""Counts and hidden causes: `python experiments/benchmarks/unseen.py [FOLDER]`.

FOLDER has the weekly counts of measles in Tokyo. Without it they are left out.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import jhawkes as jh

sys.path.append(str(Path(__file__).parents[1]))
import unseen_samplers


def timed(what, data, family):
    seconds = []
    for _ in range(2):
        begun = time.perf_counter()
        fit = jh.fit(data, family)
        status = fit.status
        seconds.append(time.perf_counter() - begun)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{what}: first {seconds[0]:.1f} s, again {seconds[1]:.2f} s, peak so far {peak:.2f} GB; "
        f"ratio {fit.params['branching_ratio']:.3f}, {status}",
        flush=True,
    )


def simulated(design, count):
    end = count / 1.5
    return jh.Events(unseen_samplers.events(np.random.default_rng(0), design, 0.3, end), end=end)


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        counts = jh.read_counts(Path(folder) / "tokyo_measles_weekly.csv", unit="weeks")
        timed("measles", counts, "exponential")
    for count in (25_000, 100_000):
        for design, family in (("switching", "switching"), ("shocks", "contagion")):
            timed(f"{design}, {count:,} events", simulated(design, count), family)
