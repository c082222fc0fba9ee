"""Least squares and nonparametric EM against tick, on the same simulated problem."""

import numpy as np
from workloads import network, tick

import jhawkes as jh


def run_all() -> bool:
    if tick is None:
        print("\ntick is not installed, so least squares and EM are not compared with it.")
        return True
    times, types = network(3)
    events = jh.Events(times, types=types, end=times[-1])
    events = events.window(end=events.times[9999])  # tick's least squares ends at the last event
    by_type = [events.times[events.types == kind] for kind in range(3)]

    squares = tick.HawkesExpKern(
        2.0, gofit="least-squares", penalty="none", solver="agd", tol=1e-13, max_iter=1000
    )
    squares.fit(by_type)
    ours = jh.fit(events, method="least-squares", fixed={"kernel.decay": 2.0}).model
    differences = {
        "least squares": (
            ours.baseline - squares.baseline,
            ours.branching_matrix - squares.adjacency,
        )
    }

    edges = np.linspace(0, 2, 9)
    em = tick.HawkesEM(kernel_discretization=edges, tol=1e-8, max_iter=1500)
    em.fit(by_type, end_times=events.end)
    start = jh.Hawkes(np.full(3, 0.3), jh.PiecewiseConstant(edges, np.full((3, 3, 8), 0.1)))
    ours = jh.fit(events, start, method="em").model
    differences["nonparametric EM"] = ours.baseline - em.baseline, ours.kernel.values - em.kernel

    print("\nAgainst tick, 3 types and 10,000 events")
    largest = {
        name: max(np.abs(part).max() for part in parts) for name, parts in differences.items()
    }
    for name, difference in largest.items():
        print(f"{name}: the largest difference in a parameter is {difference:.1e}")
    return max(largest.values()) < 1e-3


if __name__ == "__main__":
    raise SystemExit(0 if run_all() else 1)
