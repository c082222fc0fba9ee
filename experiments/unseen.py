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
_MOST = 1530  # events, which are padded to 1,536


def events_of(design, ratio, seed):
    rng = np.random.default_rng([seed, list(RIGHT).index(design), int(10 * ratio)])
    times = simulated.events(rng, design, ratio)[:_MOST]
    events = jh.Events(times, end=1000.0 if len(times) < _MOST else times[-1])
    # With one padded size, each family is compiled once.
    return events._replace(_data=events._data.resized(1536))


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


def of_the_approximation(rate, decay, replicates, paired):
    """1,000 bins of width 1. A baseline of one piece is the same model, and is never exact."""

    def counted(seed):
        rng = np.random.default_rng([seed, 1])
        times = simulated.with_children(
            rng, simulated.steady(rng, rate / 2, 1000), 0.5, decay, 1000
        )
        return jh.Counts(np.histogram(times, np.arange(1001))[0], 1.0, before=0)

    data = list(map(counted, range(replicates)))
    start = jh.Hawkes(
        jh.PiecewiseBaseline([0, 1000], [rate / 2]), jh.Exponential(jump=0.3, decay=1.0)
    )
    fits = [jh.fit(counts, start) for counts in data]
    assert all(fit.approximate for fit in fits)
    speed = np.median([fit.params["kernel.decay"] for fit in fits])
    print(f"{rate} in a bin, decay {decay}: decay {speed:.3f}, ratio's {summary(fits, 0.5)}")
    pairs = [(fit, jh.fit(fit.events)) for fit in fits[:paired]]
    apart = [
        (fit.params["branching_ratio"] - exact.params["branching_ratio"])
        / exact.stderr["branching_ratio"]
        for fit, exact in pairs
        if not exact.approximate
    ]
    if apart:
        spread = np.sqrt(np.mean(np.square(apart)))
        print(f"  {len(apart)} exact fits: {spread:.3f} errors away, {np.mean(apart):+.3f} in mean")


def of_auto(design, ratio, replicates):
    data = [events_of(design, ratio, 30_000 + seed) for seed in range(replicates)]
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
    sizes = [*map(int, sys.argv[1:]), *[300, 100][len(sys.argv) - 1 :]]
    for rate, decay in ((1, 1.0), (1, 3.0), (30, 0.2), (30, 1.0), (30, 3.0)):
        of_the_approximation(rate, decay, sizes[0] // 3, 6 * (rate == 1))
    for days in (364, 28):
        of_counts(sizes[0], days)
    for design in ("drift", "switching", "shocks"):
        of_one_family(design, sizes[0])
    for design in RIGHT:
        for ratio in (0.0, 0.3):
            of_auto(design, ratio, sizes[1])
