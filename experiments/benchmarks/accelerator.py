"""The main verbs on the default device beside the CPU, for the answer and for the time.

`python experiments/benchmarks/accelerator.py [--steps] [PART OF A NAME ...]` needs only jhawkes.
With no accelerator, the CPU takes an accelerator's shapes, which checks the answers and not the
time. `--steps` counts the sequential steps in those shapes instead. The data are simulated.
"""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from steps import steps_of

import jhawkes as jh
from jhawkes._backend._parallel import cores
from jhawkes._backend._shapes import ACCELERATOR, shaped
from jhawkes.estimation.networks._streams import Streams
from jhawkes.estimation.networks._sweeps import Shape, pair_ratios

MODEL = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
HEAVY = jh.Hawkes(1.0, jh.PowerLaw(0.05, 0.1, 2.0))
KERNEL, SPREAD = jh.PowerLaw(0.0225, 0.01, 1.2), jh.PowerLawSpread(1.0, 0.8, 0.7)
IN_SPACE = jh.SpaceTimeHawkes(1.0, KERNEL, SPREAD, jh.Magnitudes(1.0, 0.0, 2.3))
TOLERANCE = 1e-6


class Work(NamedTuple):
    prepared: Callable[[], Callable[[], object]]  # puts the data on the present device
    most_steps: int | None = None


def key():
    return jax.random.key(0)


def on(data, verb):
    """The data are made once, and each device gets its own copy."""

    @functools.cache
    def once():
        with shaped(None), jax.default_device(jax.devices("cpu")[0]):
            return jax.device_get(data())

    return lambda: functools.partial(verb, jax.device_put(once()))


def long():
    return jh.simulate(key(), MODEL, count=10**6)


def in_space():
    return jh.simulate(key(), IN_SPACE, end=5600.0, region=jh.Region.box(0, 100, 0, 100))


def replicate(key):
    return jh.fit(jh.simulate(key, MODEL, end=500.0, max_events=1535), MODEL).log_likelihood


@jax.jit
def counts(key):
    return jh.simulate(key, MODEL, end=500.0, paths=10_000, max_events=1535).count


def of_types(count):
    """One pass over 1e6 events, with three decays."""

    def data():
        random, decays = np.random.default_rng(0), np.array([0.1, 1.0, 10.0])
        jumps = random.uniform(0, 0.4 / count, (count, count, 3)) * decays
        times, types = np.cumsum(random.exponential(1.0, 10**6)), random.integers(0, count, 10**6)
        model = jh.Hawkes(np.full(count, 0.4 / count), jh.SumExponential(jumps, decays))
        return model, jh.Events(times, types=types, end=times[-1])

    return Work(on(data, lambda both: jh.log_likelihood(*both)))


def network():
    random, rows = np.random.default_rng(0), 2 * 10**6
    times, types = np.cumsum(random.exponential(0.1, rows)), random.integers(0, 128, rows)
    streams = Streams(jh.Events(times, types=types, end=times[-1])._data)
    shape = Shape.of(MODEL, np.array([2.0]), np.array([0]), streams.totals)
    return functools.partial(pair_ratios, streams.rows, shape, random.random((128, 129)))


def estimates(fit):
    return fit.log_likelihood, fit.params["branching_ratio"]


WORKS = {
    "log_likelihood, 1e6 events": Work(on(long, lambda x: jh.log_likelihood(MODEL, x)), 500),
    "that of a power law": Work(on(long, lambda x: jh.log_likelihood(HEAVY, x)), 500),
    "fit, 1e6 events": Work(on(long, lambda x: estimates(jh.fit(x))), 3000),
    "fit_each, 1,000 x 1,000": Work(
        on(
            lambda: jh.simulate(key(), MODEL, end=500.0, paths=1000),
            lambda x: estimates(jh.fit_each(x)),
        ),
        5000,
    ),
    "simulate, one path of 1e6": Work(lambda: lambda: long().times, 10_000),
    "simulate, 10,000 x 1,000": Work(
        lambda: lambda: jh.simulate(key(), MODEL, end=500.0, paths=10_000).count, 4000
    ),
    "monte_carlo, 10,000 x (simulate and fit 1,000)": Work(
        lambda: functools.partial(jh.monte_carlo, key(), jax.tree_util.Partial(replicate), 10_000),
        15_000,
    ),
    "goodness_of_fit, 999 x 1,000": Work(
        on(
            lambda: jh.fit(jh.simulate(key(), MODEL, end=500.0)),
            lambda fit: jh.goodness_of_fit(key(), fit)["ks"],
        ),
        10_000,
    ),
    "a fit in space, 10,000 events": Work(
        on(in_space, lambda x: estimates(jh.fit(x, "space-time-etas"))), 3000
    ),
    "a sweep of a network, 2e6 events": Work(network, 10_000),
    "fit, 1,000 events": Work(
        on(lambda: jh.simulate(key(), MODEL, end=500.0), lambda x: estimates(jh.fit(x)))
    ),
    "simulate, 10,000 x 1,000, under jit": Work(lambda: lambda: counts(key())),
    "one pass, 1e6 events of 125 types": of_types(125),
    "one pass, 1e6 events of 1,000 types": of_types(1000),
}


def answer_and_seconds(work, again):
    """The time of the first call, and the median of five more, or of as many as fill a second."""
    call, seconds = work.prepared(), []
    jax.clear_caches()  # of programs that an earlier work shares
    while len(seconds) < (6 if again else 1) and sum(seconds[1:]) < 1:
        begun = time.perf_counter()
        answer = jax.device_get(call())
        seconds.append(time.perf_counter() - begun)
    flat = np.hstack([np.ravel(x) for x in jax.tree.leaves(answer)])
    return flat, (seconds[0], np.median(seconds[1:] or seconds))


def compare(works):
    device = jax.devices()[0]
    is_real = device.platform != "cpu"
    if is_real:
        print(f"{device.device_kind} beside {cores()} cores, with jax {jax.__version__}.")
        print(f"{'':48}{'difference':>11}{'CPU: first, again':>20}{'device: first, again':>22}")
    else:
        print("No accelerator was found. The CPU checks the answers in an accelerator's shapes.")
        print(f"{'':48}{'difference':>11}")
    differences = []
    for name, work in works.items():
        with jax.default_device(jax.devices("cpu")[0]):
            expected, on_cpu = answer_and_seconds(work, is_real)
        with contextlib.nullcontext() if is_real else shaped(ACCELERATOR):
            found, on_device = answer_and_seconds(work, is_real)
        differences.append(np.max(np.abs(found - expected) / np.maximum(np.abs(expected), 1)))
        times = "{:10.1f} s{:8.3f}{:12.1f} s{:8.3f}".format(*on_cpu, *on_device) * is_real
        print(f"{name:48}{differences[-1]:11.0e}{times}", flush=True)
    return all(difference < TOLERANCE for difference in differences)


def count(works):
    print(f"{'':48}{'steps':>8}{'target':>8}")
    met = []
    for name, work in works.items():
        if work.most_steps:
            with shaped(ACCELERATOR):
                met.append((steps := steps_of(work.prepared())) <= work.most_steps)
            print(f"{name:48}{steps:8,}{work.most_steps:8,}", flush=True)
    return all(met)


if __name__ == "__main__":
    os.environ["JHAWKES_CACHE"] = ""  # so that a first call compiles
    parts = [argument for argument in sys.argv[1:] if argument != "--steps"] or [""]
    chosen = {name: work for name, work in WORKS.items() if any(part in name for part in parts)}
    sys.exit(not (count if "--steps" in sys.argv else compare)(chosen))
