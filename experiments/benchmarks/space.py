"""Models in space: `python experiments/benchmarks/space.py WHAT [FOLDER]`, each in its own process.

`japan`, `sanjac` and `mizrahi` fit the catalogues in FOLDER from defaults, and `choices` with other
options. `large [COUNT]` fits 170,000 events that are simulated like San Jacinto's. `pairs [COUNT]`
times one value and gradient on simulated events beside a C loop over all pairs, with a
C compiler.
"""

import ctypes
import dataclasses
import functools
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jhawkes as jh

SAN_JACINTO = 16_891  # events up to 2016
MODEL = jh.SpaceTimeHawkes(
    2.6,
    jh.TaperedPowerLaw(0.027, 1e-4, 0.88, 250.0),
    jh.PowerLawSpread(0.036, 0.44, 1.0, reference=1.0),
    jh.Magnitudes(1.0, 1.0, 2.4),
    edges="plane",
    region=jh.Region.box(-117, -116, 33, 34, geographic=True),
)
FLAGS = {"plain": ["-O2"], "vectorised": ["-O3", "-march=native", "-ffast-math"]}


def timed(what, call):
    begun = time.perf_counter()
    result = jax.block_until_ready(call())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{what}: {time.perf_counter() - begun:.2f} s, peak {peak:.2f} GB", flush=True)
    return result


def read(folder, name, **options):
    region = Path(folder) / f"{name}_region.csv"
    return jh.read_events(Path(folder) / f"{name}.csv", region=region, unit="days", **options)


def japan(folder):
    events = read(folder, "japan", min_mark=4.5, start="1953-05-26", end="1990-01-08")
    print(timed("fit", lambda: jh.fit(events, "zhuang-etas")))


def sanjac(folder):
    events = read(folder, "sanjac", start="2009-01-01", end="2018-01-01")
    print(fit := timed("fit", lambda: jh.fit(events.window(end="2016-01-01"), "space-time-etas")))
    score = jh.held_out_score(fit.model, events, after="2016-01-01")
    parts = f"{score.temporal:.4f} + {score.spatial:.4f} = {score.temporal + score.spatial:.4f}"
    print(f"{score.n_events} held-out events: {parts}")


def mizrahi(folder):
    """With a uniform background, as in lmizrahi/etas."""
    events = read(folder, "mizrahi_synthetic")
    start = dataclasses.replace(jh.initial_model(events, "space-time-etas"), background=None)
    print(timed("fit", lambda: jh.fit(events, start)))


def large(count=170_000):
    """The background lies along three faults, and the window is San Jacinto's."""
    x, y = np.linspace(-117, -116, 201), np.linspace(33, 34, 201)
    across = np.add.outer(y[1:] - 33, x[1:] + 117)
    faults = 0.02 + sum(np.exp(-(((across - at) / 0.03) ** 2) / 2) for at in (0.6, 1.0, 1.2))
    rate, background = int(count) / 6740, jh.GridBackground(x, y, faults)
    truth = dataclasses.replace(MODEL, baseline=rate, background=background, edges="region")
    events = jh.simulate(jax.random.key(0), truth, end=2900.0)
    print(events, flush=True)
    print(fit := timed("fit", lambda: jh.fit(events, "space-time-etas")))
    for name, value in fit.params.items():
        true = float(functools.reduce(getattr, name.split("."), truth))
        print(f"{name:20}{true:10.4g}{(value - true) / fit.stderr[name]:8.1f} standard errors")


def choices(folder):
    """The defaults of "space-time-etas" beside others, on the years before the test period."""
    events = read(folder, "sanjac", start="2009-01-01", end="2016-01-01")
    earlier, smoothed = events.window(end="2014-01-01"), jh.SmoothedBackground
    start = jh.initial_model(earlier, "space-time-etas")
    maps = [
        (5, 0.5),
        (5, 0.1),
        (5, 1.0),
        (2, 0.5),
        (10, 0.5),
        (10, 0.1),
        (5, 0.5, 0.05),
        (5, 0.5, 0.01, False),
    ]
    others = [{"background": None}, *({"background": smoothed(*options)} for options in maps)]
    for change in ({}, {"edges": "plane"}, *others):
        fit = jh.fit(earlier, dataclasses.replace(start, **change))
        score = jh.held_out_score(fit.model, events, after="2014-01-01")
        print(change, f"{score.temporal + score.spatial:.4f}", flush=True)


def in_c(flags, events):
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/pairs.so", Path(__file__).with_name("all_pairs.c")
        subprocess.check_call(["cc", *flags, "-fPIC", "-c", source, "-o", f"{folder}/pairs.o"])
        subprocess.check_call(["cc", "-shared", f"{folder}/pairs.o", "-o", library, "-lm"])
        function = ctypes.CDLL(library).all_pairs
    function.restype = ctypes.c_double
    (x, y), count = np.radians(events.locations).T, len(events.times)
    values = np.array(jax.tree.leaves(MODEL)[:9]) / [MODEL.region.area, *[1] * 8]
    position = np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)
    arrays = [events.times, *position, events.marks - 1, values, np.zeros(2 * count), np.zeros(9)]
    pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]
    return lambda: (function(ctypes.c_long(count), ctypes.c_long(0), *pointers), arrays[-1])


def pairs(count=SAN_JACINTO):
    """The window is San Jacinto's whatever the count, so the taper leaves no pair out."""
    count = int(count)
    busy = jh.SpaceTimeHawkes(count / 2000, MODEL.kernel, MODEL.spread, MODEL.marks)
    drawn = jh.simulate(jax.random.key(0), busy, end=2900.0, region=MODEL.region)
    times, marks, points = (
        x[drawn.inside][:count] for x in (drawn.times, drawn.marks, drawn.locations)
    )
    events = jh.Events(times, end=times[-1], marks=marks, locations=points, region=MODEL.region)
    compiled = jax.jit(jax.value_and_grad(jh.log_likelihood)).lower(MODEL, events).compile()
    value = timed(f"{events.count} events, jhawkes", lambda: compiled(MODEL, events))[0]
    logs = value + jh.compensator(MODEL, events, events.end)
    for name, flags in FLAGS.items():
        np.testing.assert_allclose(timed(f"C, {name}", in_c(flags, events))[0], logs, rtol=1e-8)


if __name__ == "__main__":
    parts = japan, sanjac, mizrahi, large, choices, pairs
    {part.__name__: part for part in parts}[sys.argv[1]](*sys.argv[2:])
