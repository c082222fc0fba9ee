"""The drift that counts in bins show: closed hours, a rhythm, a trend or steps.

A slow drift moves the rate of a Hawkes process in proportion, so its shape can be read off the
counts without a kernel. Each shape has a cost: the log-likelihood that so free a search seldom
gains in noise. Clustering makes the noise larger, so gains are divided by the dispersion.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_CELLS, _CELLS_OF_A_PERIOD = 512, 336  # half-hours, for a week
_COST_OF_A_SEARCH, _COST_OF_A_TERM = 4.0, 1.5
_HIGHEST_DEGREE, _MOST_HARMONICS, _MOST_STEPS = 8, 6, 32
_FEWEST_CYCLES, _FEWEST_CLOSURES = 4, 5
_MULTIPLES = (1, 2, 3, 7)  # of the highest peak's period, which may be that of a harmonic


class Drift(NamedTuple):
    factors: np.ndarray  # of the rate in each bin
    cost: float
    kind: str
    period: float | None = None  # in bins
    merit: float = 0.0  # its gain, less its cost


def drifts_in(counts: np.ndarray, exposures: np.ndarray) -> list[Drift]:
    """Those worth their cost, each on top of the ones before. `exposures` may be in any unit."""
    found = []
    for search in (_closed_hours, _rhythm, _slow_change):
        if drift := search(counts, exposures * (counts.sum() / exposures.sum())):
            found.append(drift)
            exposures = exposures * drift.factors
    return found


def _closed_hours(counts: np.ndarray, expected: np.ndarray) -> Drift | None:
    """The longest empty stretches stand clear of the others, and end at multiples of one period.

    Unlike a rhythm, this allows for weekends and holidays.
    """
    busy = np.flatnonzero(counts)
    if (most := len(busy) // 4) <= _FEWEST_CLOSURES:
        return None
    waits = np.diff(busy)
    ranked = np.sort(waits)[::-1][_FEWEST_CLOSURES - 1 : most + 1]
    drops = ranked[:-1] / (ranked[1:] + 1)
    if drops.max() < 2:
        return None
    longest = np.flatnonzero(waits >= ranked[drops.argmax()])
    spacings = np.diff(busy[longest + 1])
    period = np.sort(spacings)[(len(spacings) - 1) // 2]
    regular = np.abs(spacings / period - np.maximum(np.round(spacings / period), 1)) < 0.1
    period = spacings.sum() / np.maximum(np.round(spacings / period), 1).sum()
    changes = np.zeros(len(counts))
    changes[busy[longest] + 1], changes[busy[longest + 1]] = -1, 1
    factors = 1 + np.cumsum(changes)
    factors[: busy[0]] = factors[busy[-1] + 1 :] = 0
    if regular.mean() < 0.8 or factors @ expected > 0.9 * expected.sum():
        return None
    return Drift(factors, _COST_OF_A_SEARCH + 2 * _COST_OF_A_TERM * len(longest), "closed", period)


def _rhythm(counts: np.ndarray, expected: np.ndarray) -> Drift | None:
    """A line in the periodogram that stands above its neighbours, and the shape of its period."""
    size, excess = len(counts), counts - expected
    power = np.abs(np.fft.rfft(excess, 2 * size)) ** 2 / counts.sum()
    halves = np.arange(2 * _FEWEST_CYCLES, len(power))  # of a cycle in the window
    reach, running = np.maximum(halves // 8, 24), np.append(0, np.cumsum(power))
    low, high = np.maximum(halves - reach, 2), np.minimum(halves + reach, len(power))
    near = np.minimum(halves + 4, len(power))
    around = running[high] - running[low] - running[near] + running[halves - 3]
    dispersion = np.maximum(around / (high - low - near + halves - 3), 1)
    costs = _COST_OF_A_SEARCH + 1.5 * np.log(halves / 2)
    if not (stands_out := power[halves] / dispersion > costs + 1).any():
        return None
    peak, bins = np.where(stands_out, power[halves], 0).argmax(), np.arange(size)
    cycles = halves[peak] / 2 + np.linspace(-0.3, 0.3, 31)
    lines = [abs(excess @ np.exp(-2j * np.pi * turns / size * bins)) for turns in cycles]
    base = size / cycles[np.argmax(lines)]

    def folded(period: float) -> Drift | None:
        whole = abs(period - round(period)) * size / period**2 < 0.2 and period < _CELLS_OF_A_PERIOD
        period, cells = (round(period),) * 2 if whole else (period, _CELLS_OF_A_PERIOD)
        cell = ((bins + 0.5) % period / period * cells).astype(int)
        harmonics = np.arange(1, min(_MOST_HARMONICS, int(cells) // 2) + 1)
        angles = 2 * np.pi * np.outer(np.arange(cells) / cells, harmonics)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(angles), -1)
        shape = _best_shape(counts, expected, cell, waves, 2, dispersion[peak])
        cost = costs[peak] + 1 - 2 * _COST_OF_A_TERM  # the first wave is the peak itself
        return shape and Drift(shape.factors, shape.cost + cost, "rhythm", period, shape.merit)

    return _best(folded(base * times) for times in _MULTIPLES if 2 * base * times <= size)


def _slow_change(counts: np.ndarray, expected: np.ndarray) -> Drift | None:
    cells = min(_CELLS, len(counts))
    cell = np.arange(len(counts)) * cells // len(counts)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, cells), _HIGHEST_DEGREE)[:, 1:]
    dispersion = _dispersion(counts, expected)
    shape = _best_shape(counts, expected, cell, powers, 1, dispersion, _COST_OF_A_SEARCH)
    return shape if shape and shape.merit > 0 else None


def _dispersion(counts: np.ndarray, expected: np.ndarray) -> float:
    """From differences between neighbours among 64 stretches, which a slow change hardly moves.

    Without the largest three, which may be steps, it is a quarter low. That only lets more through.
    """
    stretch = np.minimum(64 * np.cumsum(expected) / expected.sum(), 63).astype(int)
    seen, due = (np.bincount(stretch, values) for values in (counts, expected))
    seen, due = seen[due > 0], due[due > 0]
    ratios = seen / due
    variances = (1 / due[1:] + 1 / due[:-1]) * (ratios[1:] + ratios[:-1] + 1 / due[1:]) / 2
    squares = np.sort(np.diff(ratios) ** 2 / variances)[:-3]
    return max(squares.sum() / max(len(squares), 1), 1)


def _best_shape(
    counts: np.ndarray,
    expected: np.ndarray,
    cell: np.ndarray,
    basis: np.ndarray,
    stride: int,
    dispersion: float,
    cost_of_a_curve: float = 0.0,
) -> Drift | None:
    """Steps in the bins' cells, or a curve whose log has the first columns of `basis`."""
    seen, due = (np.bincount(cell, x, len(basis)) / dispersion for x in (counts, expected))
    shape = _best([_steps(seen, due), _curve(seen, due, basis, stride, cost_of_a_curve)])
    return shape and shape._replace(factors=shape.factors[cell])


def _best(drifts: Iterable[Drift | None]) -> Drift | None:
    return max(filter(None, drifts), key=lambda drift: drift.merit, default=None)


def _steps(seen: np.ndarray, due: np.ndarray) -> Drift | None:
    """By binary segmentation. A short burst takes two cuts, so the first need not pay."""
    totals, dues = (np.append(0, np.cumsum(values)) for values in (seen, due))

    def best_cut(first: int, last: int) -> tuple[float, int, int, int]:
        before = totals[first:last] - totals[first], dues[first:last] - dues[first]
        after = totals[last] - totals[first:last], dues[last] - dues[first:last]
        gains = _gain(*before) + _gain(*after)
        return gains.max() - gains[0], first, first + int(gains.argmax()), last

    price, pieces, merits = math.log(len(seen)) + 2, [best_cut(0, len(seen))], [0.0]
    cuts: list[int] = []
    while len(cuts) < min(_MOST_STEPS, int(np.argmax(merits)) + 2) and max(pieces)[0] > 0:
        gain, first, cut, last = pieces.pop(pieces.index(max(pieces)))
        pieces += [best_cut(first, cut), best_cut(cut, last)]
        cuts.append(cut)
        merits.append(merits[-1] + gain - price)
    if not (kept := int(np.argmax(merits))):
        return None
    edges = np.sort([0, *cuts[:kept], len(seen)])
    levels = np.diff(totals[edges]) / np.maximum(np.diff(dues[edges]), 1e-300)
    return Drift(np.repeat(levels, np.diff(edges)), kept * price, "steps", merit=merits[kept])


def _gain(seen: np.ndarray, due: np.ndarray) -> np.ndarray:
    return seen * np.log(np.maximum(seen, 1e-9) / np.maximum(due, 1e-9))


def _curve(
    seen: np.ndarray, due: np.ndarray, basis: np.ndarray, stride: int, cost: float
) -> Drift | None:
    """Poisson regression by Newton's method, with ever more columns until two more gain nothing."""
    logs, found = np.zeros(len(seen)), list[Drift]()
    basis = np.column_stack([np.ones(len(seen)), basis])
    for terms in range(stride, basis.shape[1], stride):
        columns = basis[:, : terms + 1]
        for _ in range(20):
            means = due * np.exp(logs)
            slope, curvature = columns.T @ (seen - means), (columns.T * means) @ columns
            step = np.linalg.solve(curvature + 1e-6 * np.eye(terms + 1), slope)
            logs = logs + columns @ step / max(np.abs(columns @ step).max() / 2, 1)
            if slope @ step < 1:
                break
        price = cost + terms * _COST_OF_A_TERM
        factors = np.exp(logs) * (seen.sum() / (due @ np.exp(logs)))
        merit = seen @ np.log(np.maximum(factors, 1e-300)) - price
        found.append(Drift(factors, price, "trend", merit=merit))
        if len(found) > np.argmax([drift.merit for drift in found]) + 2:
            break
    return _best(found)
