"""How often 95% intervals hold the truth, where the textbook ones do not.

python experiments/intervals.py [REPLICATES [WORD]]

WORD takes only the studies whose names have it. A fit without an interval counts as a miss.
"""

import sys
import warnings
from functools import partial

import branching
import jax
import numpy as np

import jhawkes as jh


def covered(fit, truth):
    intervals = fit.interval()
    return {name: intervals[name][0] <= x <= intervals[name][1] for name, x in truth.items()}


def rounded(tick, end, rng):
    times = branching.path(rng, 1.0, 0.5, branching.exponential(2.0), end)
    fit = jh.fit(jh.Events(np.floor(times / tick) * tick, end=end, resolution=tick))
    return covered(fit, {"branching_ratio": 0.5, "kernel.decay": 2.0})


def per_path(spread, rng):
    rates, lags = 0.3 * rng.lognormal(-(spread**2) / 2, spread, 400), branching.exponential(1.0)
    paths = (jh.Events(branching.path(rng, rate, 0.3, lags, 25.0), end=25.0) for rate in rates)
    fit = jh.fit(jh.Events.stack(paths), per_path=["baseline"])
    return covered(fit, {"branching_ratio": 0.3, "kernel.decay": 1.0})


def forecast(ratio, decay, ahead, rng):
    times = branching.path(rng, 1.0, ratio, branching.exponential(decay), 100.0 + ahead)
    fit, key = jh.fit(jh.Events(times[times < 100], end=100.0)), jax.random.key(rng.integers(2**31))
    found = {}
    for name, source in (("from the fit", fit), ("from its model", fit.model)):
        futures = jh.forecast(key, source, fit.events, until=100.0 + ahead, paths=500)
        found[name] = futures.quantile(0.025) <= np.sum(times >= 100) <= futures.quantile(0.975)
    return found


def power_law(power, rng):
    times = branching.path(rng, 1.0, 0.5, branching.power_law(0.01, power), 1000.0)
    fit = jh.fit(jh.Events(times, end=1000.0), "power-law")
    endless = np.isinf(fit.interval()["branching_ratio"][1])
    return covered(fit, {"branching_ratio": 0.5}) | {"(without an upper end)": endless}


def weak(fixed, ratio, rng):
    times = branching.path(rng, 0.9, ratio, branching.exponential(1.0), 400.0)
    fit = jh.fit(jh.Events(times, end=400.0), fixed=fixed)
    endless = np.isinf(fit.interval()["branching_ratio"][1])
    return covered(fit, {"branching_ratio": ratio}) | {"(without an upper end)": endless}


def two_scales(rng, size):
    return rng.exponential(np.where(rng.random(size) < 3 / 7, 0.1, 2.0))


def wrong_kernel(limit, rng):
    events = jh.Events(branching.path(rng, 0.3, 0.7, two_scales, 5000.0), end=5000.0)
    found = covered(jh.fit(events, errors="robust"), limit)
    return found | {"(Hessian, decay)": covered(jh.fit(events), limit)["kernel.decay"]}


def with_its_limit(rng):
    """The value to which the fit converges is that of 5 million events."""
    times = branching.path(rng, 0.3, 0.7, two_scales, 5e6)
    params = jh.fit(jh.Events(times, end=5e6)).params
    return partial(
        wrong_kernel, {name: params[name] for name in ("branching_ratio", "kernel.decay")}
    )


STUDIES = {
    "per-path baselines, all alike": partial(per_path, 0.0),
    "per-path baselines, log-normal with σ = 0.7": partial(per_path, 0.7),
    "forecast 30 ahead, ratio 0.8": partial(forecast, 0.8, 0.5, 30.0),
    "forecast 100 ahead, ratio 0.5": partial(forecast, 0.5, 2.0, 100.0),
    "rounded to the time scale, 20,000 events": partial(rounded, 0.5, 10_000.0),
    "rounded to the time scale, 2,000 events": partial(rounded, 0.5, 1000.0),
    "rounded to a fifth of it, 2,000 events": partial(rounded, 0.1, 1000.0),
    "power law of 1.1": partial(power_law, 1.1),
    "power law of 1.3": partial(power_law, 1.3),
    "weak, ratio 0.1": partial(weak, None, 0.1),
    "weak, ratio 0.02, decay known": partial(weak, {"kernel.decay": 1.0}, 0.02),
    "robust, under a wrong kernel": with_its_limit,
}


def run(case):
    name, replicates = case
    rng, study = np.random.default_rng([2026, list(STUDIES).index(name)]), STUDIES[name]
    warnings.simplefilter("ignore", jh.ConvergenceWarning)
    study = study(rng) if study is with_its_limit else study
    results = [study(rng) for _ in range(replicates)]
    return ", ".join(f"{what} {np.mean([r[what] for r in results]):.1%}" for what in results[0])


if __name__ == "__main__":
    replicates, word = int((sys.argv[1:] or [500])[0]), "".join(sys.argv[2:])
    cases = [(name, replicates) for name in STUDIES if word in name]
    for (name, _), line in zip(cases, branching.in_processes(run, cases), strict=True):
        print(f"{name}: {line}", flush=True)
