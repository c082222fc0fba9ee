"""Slow, direct NumPy versions of what the package computes fast. Nothing here imports it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Direct:
    """A linear process, from its formulas. Kernels take `(lag, target, source)`."""

    n_types: int
    background: Callable  # (t, target)
    background_integral: Callable  # (t, target), from any fixed time
    kernel: Callable
    kernel_integral: Callable
    weight: Callable = np.ones_like  # of the marks

    def _rows(self, events):
        marks = events.times if events.marks is None else events.marks
        return events.times, events.types, self.weight(marks)

    def intensity(self, events, t, target, rows=None):
        times, types, weights = self._rows(events)
        past = times < t if rows is None else rows
        excitation = weights[past] * self.kernel(t - times[past], target, types[past])
        return self.background(t, target) + excitation.sum()

    def compensator(self, events, t, target):
        times, types, weights = self._rows(events)

        def up_to(edge):
            masses = self.kernel_integral(np.maximum(edge - times, 0), target, types)
            return self.background_integral(edge, target) + (weights * masses).sum()

        unseen = np.clip(events.gaps, events.start, max(t, events.start))
        return up_to(t) - up_to(events.start) - sum(up_to(b) - up_to(a) for a, b in unseen)

    def log_likelihood(self, events, ordered=False, memory=np.inf):
        """Events more than `memory` back are left out, which makes long sequences feasible."""
        times, types, weights = self._rows(events)
        oldest = np.searchsorted(times, times - memory)
        newest = np.arange(len(times)) if ordered else np.searchsorted(times, times)
        total = 0.0
        for k in range(len(times) - events.count, len(times)):
            past = slice(oldest[k], newest[k])
            excitation = weights[past] * self.kernel(times[k] - times[past], types[k], types[past])
            total += np.log(self.background(times[k], types[k]) + excitation.sum())
        return total - sum(self.compensator(events, events.end, i) for i in range(self.n_types))

    def residuals(self, events):
        reached, gaps = np.zeros(self.n_types), []
        first = len(events.times) - events.count
        for t, target in zip(events.times[first:], events.types[first:], strict=True):
            value = self.compensator(events, t, target)
            gaps.append(value - reached[target])
            reached[target] = value
        return np.array(gaps)

    def on_grid(self, quantity, events, grid):
        values = [[quantity(events, t, i) for i in range(self.n_types)] for t in grid]
        return np.array(values).reshape((len(grid), -1) if self.n_types > 1 else len(grid))


def exponential(baseline, jump, decay, initial=None, began=0.0):
    baseline = np.atleast_1d(baseline)
    size = len(baseline)
    jump, decay = (np.broadcast_to(value, (size, size)) for value in (jump, decay))
    excess = 0 * baseline if initial is None else np.atleast_1d(initial) - baseline

    def left(t, i):
        return excess[i] * np.exp(-decay[i, i] * max(t - began, 0))

    return Direct(
        size,
        lambda t, i: baseline[i] + left(t, i),
        lambda t, i: baseline[i] * (t - began) - left(t, i) / decay[i, i],
        lambda lag, i, j: jump[i, j] * np.exp(-decay[i, j] * lag),
        lambda lag, i, j: jump[i, j] / decay[i, j] * -np.expm1(-decay[i, j] * lag),
    )


def exponential_by_recursion(events, ordered, baseline, jump, decay):
    """The log-likelihood of one type without history, event by event (Ozaki 1979)."""
    sums, total, tied = [], 0.0, 0
    dts = np.diff(events.times, prepend=events.times[0])
    for dt, factor in zip(dts.tolist(), np.exp(-decay * dts).tolist(), strict=True):
        if ordered or dt > 0:
            total, tied = factor * (total + tied), 0
        sums.append(total)
        tied += 1
    masses = jump / decay * -np.expm1(-decay * (events.end - events.times))
    return np.log(baseline + jump * np.array(sums)).sum() - baseline * events.end - masses.sum()


def gradient(function, *arguments):
    """The derivative in each entry of each argument, by a complex step, exact to rounding."""
    slopes = []
    for position, argument in enumerate(arguments):
        slope = np.zeros(np.shape(argument))
        for index in np.ndindex(slope.shape):
            moved = np.array(argument, complex)
            moved[index] += 1e-30j
            changed = (*arguments[:position], moved, *arguments[position + 1 :])
            slope[index] = function(*changed).imag / 1e-30
        slopes.append(slope)
    return slopes


def exponential_mean_count(baseline, jump, decay, t, initial=None):
    kappa, initial = decay - jump, baseline if initial is None else initial
    settled = baseline * decay / kappa
    return settled * t + (initial - settled) * -np.expm1(-kappa * t) / kappa


def clusters(rng, roots, ratio, decay, end, *, seen=None, mark=None, impact=None):
    """The roots and their descendants under an exponential kernel, generation by generation.

    An event at a time that is not `seen` does not happen. Marks are drawn by `mark(size)`.
    """
    times, marks, new = [np.zeros(0)], [np.zeros(0)], np.asarray(roots, float)
    while len(new := new[(new <= end) & (True if seen is None else seen(new))]):
        times.append(new)
        marks.append(np.ones(len(new)) if mark is None else mark(len(new)))
        new = np.repeat(
            new, rng.poisson(ratio * (marks[-1] if impact is None else impact(marks[-1])))
        )
        new = new + rng.exponential(1 / decay, len(new))
    return np.concatenate(times), np.concatenate(marks)


def uniform_times(rng, rate, start, end):
    return rng.uniform(start, end, rng.poisson(rate * (end - start)))
