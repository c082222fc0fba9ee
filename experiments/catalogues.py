"""Do fits recover the truth on simulated catalogues, and do the tests of fit keep their size?

`python experiments/catalogues.py [DESIGN ...] [--replicates N]`. The catalogues come from a sampler
in NumPy, generation by generation, which shares no code with the library's. All designs together
take some hours on two cores, most of it for the tests of fit, which `--tested 0` leaves out.
"""

import argparse
import dataclasses
import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jhawkes as jh

DRAWS = 19  # the fewest with which a p-value can reach 5%
SIDE, LEAST, RATE, SENSITIVITY, OFFSET, POWER, RATIO = 100.0, 4.5, 2.3, 1.0, 0.01, 1.2, 0.5
WIDTH, TAIL, WIDENING = 1.0, 0.8, 0.7
REGION = jh.Region.box(0, SIDE, 0, SIDE)
SCALE = RATIO * (1 - SENSITIVITY / RATE) * (POWER - 1) * OFFSET ** (POWER - 1)
IN_TIME = jh.Hawkes(1.0, jh.PowerLaw(SCALE, OFFSET, POWER), jh.Magnitudes(SENSITIVITY, LEAST, RATE))
SPREAD = jh.PowerLawSpread(WIDTH, TAIL, WIDENING, LEAST)
IN_SPACE = jh.SpaceTimeHawkes(1.0, IN_TIME.kernel, SPREAD, IN_TIME.marks)
SMOOTHED = jh.SpaceTimeHawkes(1.0, IN_TIME.kernel, SPREAD, IN_TIME.marks, jh.SmoothedBackground())
# An offset this low hides as much after these shocks as the usual one does after great ones.
AFTER_SHOCKS = jh.Completeness(LEAST, after_shocks=6.0, offset=2.0)


class Design(NamedTuple):
    model: jh.Process
    end: float
    completeness: jh.Completeness | None = None
    on_a_fault: bool = False  # four fifths of the background lie in a band

    def longer(self, factor):
        rule = self.completeness
        rule = rule and dataclasses.replace(rule, changes=factor * np.array(rule.changes))
        return self._replace(end=factor * self.end, completeness=rule)


DESIGNS = {
    "space": Design(IN_SPACE, 330),
    "space-smoothed": Design(SMOOTHED, 330, on_a_fault=True),
    "space-falling": Design(IN_SPACE, 500, jh.Completeness([5.0, LEAST], [250.0])),
    "space-after-shocks": Design(IN_SPACE, 400, AFTER_SHOCKS),
    "time": Design(IN_TIME, 700),
    "time-falling": Design(IN_TIME, 1000, jh.Completeness([5.0, LEAST], [500.0])),
    "time-after-shocks": Design(IN_TIME, 700, AFTER_SHOCKS),
}


def catalogue(random, design):
    count = random.poisson(design.end)
    points = random.uniform(0, SIDE, (count, 2))
    if design.on_a_fault:
        banded = random.random(count) < 0.8
        points[banded, 0] = random.normal(SIDE / 2, SIDE / 12, banded.sum())
    times, born = random.uniform(0, design.end, count), []
    while len(times):
        sizes = random.exponential(1 / RATE, len(times))
        born.append(np.column_stack([times, LEAST + sizes, points]))
        children = random.poisson(RATIO * (1 - SENSITIVITY / RATE) * np.exp(SENSITIVITY * sizes))
        parent = np.repeat(np.arange(len(times)), children)
        late, far, turn = random.random((3, len(parent)))
        times = times[parent] + OFFSET * (late ** (1 / (1 - POWER)) - 1)
        distance = WIDTH * np.sqrt(np.exp(WIDENING * sizes[parent]) * (far ** (-1 / TAIL) - 1))
        steps = distance * np.exp(2j * np.pi * turn)
        points = points[parent] + np.column_stack([steps.real, steps.imag])
        times, points = times[times <= design.end], points[times <= design.end]
    rows = np.concatenate(born)
    places = {"locations": rows[:, 2:], "region": REGION} if design.model is not IN_TIME else {}
    events = jh.Events(rows[:, 0], end=design.end, marks=rows[:, 1], **places)
    return events.complete_above(design.completeness or LEAST)


def replicate(design, number, draws):
    fit = jh.fit(catalogue(np.random.default_rng(number), design), design.model)
    if not fit.converged:
        return {("failed", ""): 1}
    found = {("failed", ""): 0, ("events", ""): fit.n_events}
    for name, (low, high) in fit.interval().items():
        truth = float(functools.reduce(getattr, name.split("."), design.model))
        found["estimate / truth", name] = fit.params[name] / truth
        found["covered", name] = np.nan if np.isnan(low) else low <= truth <= high
    if draws:
        tests = jh.goodness_of_fit(jax.random.key(number), fit, draws, progress=False)
        usable = tests.items() if tests.draws == draws else ()
        found |= {("rejected", n): x.pvalue <= 0.05 for n, x in usable if not np.isnan(x.pvalue)}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=DESIGNS)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--tested", type=int, default=100, help="of those, for the tests of fit")
    parser.add_argument("--longer", type=float, default=1, help="a factor for each window")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jh.ConvergenceWarning)
    for name in options.designs:
        jax.clear_caches()  # A process can hold only so much compiled code.
        design = DESIGNS[name].longer(options.longer)
        rows = [
            replicate(design, number, DRAWS * (number < options.tested))
            for number in range(options.replicates)
        ]
        table = pd.DataFrame(rows, dtype=float).sort_index(axis=1)
        summary = table.agg(["mean", "median", "count"]).T.round(3)
        print(f"\n{name}\n{summary.to_string()}", flush=True)
