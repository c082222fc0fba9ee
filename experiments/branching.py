"""Hawkes paths in NumPy, with no code of the library's, and studies of them on all cores."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def immigrants(rng, rate, end, shape=None):
    """`shape` is a function on [0, 1], which is scaled to a mean of 1."""
    if shape is None:
        return rng.uniform(0, end, rng.poisson(rate * end))
    grid = shape(np.linspace(0, 1, 100_001))
    times = immigrants(rng, rate * grid.max() / grid.mean(), end)
    return times[rng.uniform(0, grid.max(), len(times)) < shape(times / end)]


def with_descendants(rng, roots, ratio, lags, end):
    """`lags(rng, size)` draws the times from a parent to its children."""
    times = [roots]
    while len(times[-1]):
        parents = np.repeat(times[-1], rng.poisson(ratio, len(times[-1])))
        children = parents + lags(rng, len(parents))
        times.append(children[children < end])
    return np.sort(np.concatenate(times))


def exponential(decay):
    return lambda rng, size: rng.exponential(1 / decay, size)


def power_law(offset, power):
    return lambda rng, size: offset * rng.pareto(power - 1, size)


def path(rng, rate, ratio, lags, end, shape=None):
    return with_descendants(rng, immigrants(rng, rate, end, shape), ratio, lags, end)


def in_processes(function, cases):
    """The results as they come, in order. JAX hangs in a forked process."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(function, cases)
