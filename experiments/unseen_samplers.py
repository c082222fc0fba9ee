"""Simulated data with a cause that nobody recorded. NumPy alone, so they are a check of jhawkes."""

import numpy as np

DECAY = 2.0


def with_children(rng, roots, ratio, decay, end):
    generations = [roots]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], rng.poisson(ratio, len(generations[-1])))
        children = parents + rng.exponential(1 / decay, len(parents))
        generations.append(children[children < end])
    times = np.concatenate(generations)
    return np.sort(times[times < end])


def thinned(rng, rate, highest, start, end):
    times = rng.uniform(start, end, rng.poisson(highest * (end - start)))
    return times[rng.uniform(0, highest, len(times)) < rate(times)]


# Each gives the background events on [0, end], at a mean rate of about `mean`.


def steady(rng, mean, end):
    return thinned(rng, lambda t: mean, mean, 0, end)


def drift(rng, mean, end):
    """A slope and one slow wave of a random length. The rate changes about fourfold."""
    phase, cycles = rng.uniform(0, 2 * np.pi), rng.uniform(1, 2.5)

    def rate(t):
        return mean * np.exp(
            0.6 * (t / end - 0.5) + 0.5 * np.sin(2 * np.pi * cycles * t / end + phase)
        )

    return thinned(rng, rate, 2.3 * mean, 0, end)


def rhythm(rng, mean, end):
    phase = rng.uniform(0, 2 * np.pi)
    return thinned(
        rng, lambda t: mean * (1 + 0.7 * np.sin(2 * np.pi * t / 24 + phase)), 2 * mean, 0, end
    )


def switching(rng, mean, end):
    """Between two rates, one four times the other, every 10 on average."""
    edges, first = np.cumsum(rng.exponential(10, int(end / 5) + 50)), rng.integers(2)
    rates = mean * np.array([0.4, 1.6])
    return thinned(rng, lambda t: rates[(np.searchsorted(edges, t) + first) % 2], rates[1], 0, end)


def shocks(rng, mean, end):
    """Four in seven come from shocks, which cause 4 events each."""
    outside = steady(rng, mean / 7, end)
    caused = np.repeat(outside, rng.poisson(4, len(outside)))
    return np.append(
        steady(rng, 3 * mean / 7, end), caused + rng.exponential(1 / DECAY, len(caused))
    )


DESIGNS = {design.__name__: design for design in (steady, drift, rhythm, switching, shocks)}


def events(rng, design, ratio, end=1000.0, rate=1.5):
    return with_children(rng, DESIGNS[design](rng, rate * (1 - ratio), end), ratio, DECAY, end)


def daily_counts(rng, days, ratio=0.5):
    """About 20 a day, with quiet weekends and a trend. Children come after 5 days on average."""

    def rate(t):
        return 11.7 * np.where(t % 7 < 5, 1, 0.5) * np.exp(t / 364 - 0.5)

    roots = thinned(rng, rate, 11.7 * np.exp(days / 364 - 0.5), -70, days)
    return np.histogram(with_children(rng, roots, ratio, 0.2, days), np.arange(days + 1))[0]
