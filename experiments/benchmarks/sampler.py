"""Simulated data for the benchmarks, by the cluster construction in NumPy.

It shares no code with jhawkes, so that no fit is timed on what its own sampler drew. Unless stated,
the baseline is 1 and the branching ratio 0.5, so a window of length T holds about 2T events.
"""

from collections.abc import Callable

import numpy as np

Lags = Callable[[np.random.Generator, int], np.ndarray]

DAY, HOURS = 24.0, np.arange(25.0)
DAILY_RATES = 1 + 0.6 * np.sin(2 * np.pi * HOURS[:-1] / DAY)
GUTENBERG_RICHTER, SENSITIVITY = np.log(10), 1.0


def exponential(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.exponential(0.5, size)


def two_exponentials(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.exponential(rng.choice([0.05, 2.0], size))


def power_law(rng: np.random.Generator, size: int) -> np.ndarray:
    """With offset 0.1 and power 2."""
    return 0.1 * rng.pareto(1.0, size)


def path(
    end: float, seed: int = 0, lags: Lags = exponential, marked: bool = False, daily: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and magnitudes above 0, which change the number of children if `marked`."""
    rng, top = np.random.default_rng(seed), DAILY_RATES.max() if daily else 1.0
    parents = rng.uniform(0, end, rng.poisson(top * end))
    if daily:
        parents = parents[rng.uniform(0, top, len(parents)) < DAILY_RATES[parents.astype(int) % 24]]
    times, marks = [np.zeros(0)], [np.zeros(0)]
    while len(parents):
        times.append(parents)
        marks.append(rng.exponential(1 / GUTENBERG_RICHTER, len(parents)))
        impact = np.exp(SENSITIVITY * marks[-1]) * (1 - SENSITIVITY / GUTENBERG_RICHTER)
        children = np.repeat(parents, rng.poisson(0.5 * (impact if marked else 1), len(parents)))
        children += lags(rng, len(children))
        parents = children[children < end]
    order = np.argsort(np.concatenate(times))
    return np.concatenate(times)[order], np.concatenate(marks)[order]


def network(
    baseline: np.ndarray, ratios: np.ndarray, end: float, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The times and types. `ratios[i, j]` is the mean number of children of type i of a j."""
    rng = np.random.default_rng(seed)
    kinds = np.repeat(np.arange(len(baseline)), rng.poisson(baseline * end))
    totals, line = ratios.sum(axis=0), np.cumsum(ratios.T)
    parents, times, types = rng.uniform(0, end, len(kinds)), [], []
    while len(parents):
        times.append(parents)
        types.append(kinds)
        rows = np.repeat(np.arange(len(kinds)), rng.poisson(totals[kinds]))
        # The columns lie end to end on one line, and a child falls somewhere in its parent's.
        places = (np.cumsum(totals) - totals)[kinds[rows]]
        places += totals[kinds[rows]] * rng.random(len(rows))
        kinds = np.searchsorted(line, places, side="right") % len(baseline)
        children = parents[rows] + exponential(rng, len(rows))
        parents, kinds = children[children < end], kinds[children < end]
    order = np.argsort(np.concatenate(times))
    return np.concatenate(times)[order], np.concatenate(types)[order]
