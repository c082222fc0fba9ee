"""The likelihoods of what is not seen, by matrix exponentials and plain sums in NumPy."""

import numpy as np
from scipy import integrate, linalg, stats


def hidden_chain(generator, emitting, first, times, rests, end, gaps=(), in_a_gap=None):
    """The log of the chance of the events, but for the integral of the rest of the intensity.

    Rows are the states that are left. `emitting[i]` has the hidden part of event i's rate.
    """
    edges = [(t, -1) for gap in gaps for t in gap]
    state, now, total = np.array(first, float), 0.0, 0.0
    for t, row in sorted([*edges, *zip(times, range(len(times)), strict=True), (end, -1)]):
        seen = not any(low < (now + t) / 2 < high for low, high in gaps)
        state = state @ linalg.expm((generator if seen else in_a_gap) * (t - now))
        if row >= 0:
            state = rests[row] * state + state @ emitting[row]
        state, now, total = state / state.sum(), t, total + np.log(state.sum())
    return total


def switching(rates, moves, times, rests, end, gaps=()):
    free = np.transpose(moves) - np.diag(np.sum(moves, axis=0))
    first = linalg.null_space(free.T)[:, 0]
    emitting = [np.diag(rates)] * len(times)
    chain = free - np.diag(rates), emitting, first / first.sum()
    return hidden_chain(*chain, times, rests, end, gaps, free)


def shocks(rate, sizes, decay, shares, times, rests, end, gaps=(), most=90):
    """The chain counts all pending events. `sizes` is the distribution of a shock's number."""
    due = decay * np.arange(most)
    arrivals = rate * (np.triu(linalg.toeplitz(sizes.pmf(np.arange(most)))) - np.eye(most))
    leaving = np.diag(due[1:], -1)
    chain = arrivals - np.diag(due), [share * leaving for share in shares], np.eye(most)[0]
    return hidden_chain(*chain, times, rests, end, gaps, leaving - np.diag(due))


def excitation(times, kernel):
    lags = np.subtract.outer(times, times)
    return np.where(lags > 0, kernel(np.abs(lags)), 0).sum(axis=1)


def exact_counts(baseline, ratio, decay, counts, most=40):
    """Bins of width 1, from an empty start. The state is the count so far, and those pending."""
    pending, size = np.arange(most), max(counts) + 1
    children = np.triu(linalg.toeplitz(stats.poisson.pmf(pending, ratio)))
    event = baseline * children + np.diag(decay * pending[1:], -1) @ children
    quiet = -np.diag(baseline + decay * pending)
    whole = linalg.expm(np.kron(np.eye(size), quiet) + np.kron(np.eye(size, k=1), event))
    state = np.eye(most)[0]
    for count in counts:
        state = state @ whole[:most, count * most : (count + 1) * most]
    return np.log(state.sum())


def lag_weights(integral, width, lags):
    """A parent is uniform in its bin."""
    reached = [integrate.quad(integral, s * width, (s + 1) * width)[0] / width for s in range(lags)]
    return np.diff(reached, prepend=0)


def generalised_poisson(background, weights, counts, change=1.0):
    earlier = np.convolve(counts, np.append(0, weights[1:]))[: len(counts)]
    arrivals, within = background + change * earlier, change * weights[0]
    means = arrivals + within * counts
    return (stats.poisson.logpmf(counts, means) + np.log(arrivals / means)).sum()


def discrete(means, counts, dispersion):
    if not dispersion:
        return stats.poisson.logpmf(counts, means).sum()
    return stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * means)).sum()
