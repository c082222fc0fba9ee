"""Whether intervals for the branching ratio cover it, when a cause or the times are not seen.

python experiments/unseen.py [REPLICATES [THOSE_OF_AUTO]]
"""

import collections
import sys
import warnings

import jax
import numpy as np
import unseen_samplers as simulated

import jhawkes as jh

RIGHT = {
    "steady": ("exponential", "poisson"),
    "drift": ("trend",),
    "rhythm": ("rhythm",),
    "switching": ("switching",),
    "shocks": ("contagion",),
}
_ROOM = 2048


def events_of(design, ratio, seed):
    rng = np.random.default_rng([seed, list(RIGHT).index(design), int(10 * ratio)])
    events = jh.Events(simulated.events(rng, design, ratio), end=1000.0)
    # With one padded size, each family is compiled once.
    return events._replace(_data=events._data.resized(max(_ROOM, events._data.capacity)))


def summary(fits, truth):
    ratios = np.array([fit.params.get("branching_ratio", 0.0) for fit in fits])
    low, high = np.transpose([fit.interval()["branching_ratio"] for fit in fits])
    return (
        f"median {np.median(ratios):.3f}, covered {np.mean((low <= truth) & (truth <= high)):.1%}, "
        f"median width {np.nanmedian(high - low):.3f}, no upper end {np.mean(np.isinf(high)):.1%}, "
        f"no interval {np.mean(np.isnan(low)):.1%}"
    )


def of_one_family(design, replicates):
    def fitted(events):
        family = RIGHT[design][0]
        return jh.fit(events, jh.initial_model(events, trend=True) if family == "trend" else family)

    data = [events_of(design, 0.3, seed) for seed in range(replicates)]
    plain = np.median([jh.fit(events).model.branching_ratio for events in data])
    print(f"{design}, plain fit: median {plain:.3f}")
    print(f"{design}: {summary([fitted(events) for events in data], 0.3)}", flush=True)


def of_counts(replicates, days=364):
    fits, inside = [], []
    for seed in range(replicates):
        came = simulated.daily_counts(np.random.default_rng([seed, days]), days + 14)
        counts = jh.Counts(came[:days], 1.0, unit="days")
        fits.append(fit := jh.fit(counts, jh.initial_model(counts, season="week", trend=True)))
        if fit.converged:
            ahead = jh.forecast(jax.random.key(seed), fit, until=days + 14, paths=500)
            low, high = ahead.quantile([0.025, 0.975])
        inside.append(fit.converged and low <= came[days:].sum() <= high)
    print(f"{days} daily counts: {summary(fits, 0.5)}; forecasts covered {np.mean(inside):.1%}")


def of_auto(design, ratio, replicates, first=0):
    data = [events_of(design, ratio, 10_000 + seed) for seed in range(first, first + replicates)]
    fits = [jh.fit(events, "auto") for events in data]
    names = collections.Counter(fit.comparison.best for fit in fits)
    right = sum(names[name] for name in RIGHT[design]) / replicates
    print(
        f"auto, {design}, ratio {ratio}: {summary(fits, ratio)}; right {right:.0%}, {dict(names)}"
    )
    if design == "steady" and ratio:
        print(f"  the plain fit there: {summary([jh.fit(events) for events in data], ratio)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.ConvergenceWarning)
    sizes = [*map(int, sys.argv[1:]), *[300, 60][len(sys.argv) - 1 :]]
    for days in (364, 28):
        of_counts(sizes[0], days)
    for design in ("drift", "switching", "shocks"):
        of_one_family(design, sizes[0])
    for design in RIGHT:
        for ratio in (0.0, 0.3):
            of_auto(design, ratio, sizes[1])
