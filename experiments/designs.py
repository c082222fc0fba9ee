"""Do the intervals cover, and do the tests keep their size, under each design of the data?

Every data set is simulated here in NumPy, generation by generation, with no code of the library's.
The full run takes about 20 minutes on two cores.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from harness import BLUE, GREY, RED, Experiment

import jhawkes as jh

DRAWS = 19  # the fewest with which a test at the 5% level is exact
ZONE, MIDNIGHT = "America/New_York", "2024-03-04"  # the clocks go forward on 10 March
DECAY = 8.0


def descendants(rng, times, end, ratios, *, types=0, seen=None, sizes=None):
    """The times, types and marks of these events and all that they trigger, up to `end`."""
    ratios, found = np.atleast_2d(ratios), []
    types = np.broadcast_to(types, times.shape)
    while len(times):
        kept = (times <= end) & (True if seen is None else seen(times))
        times, types = times[kept], types[kept]
        marks = np.ones(len(times)) if sizes is None else rng.lognormal(0, 1, len(times))
        found.append((times, types, marks))
        children = rng.poisson(ratios[:, types] * marks ** (sizes or 0))
        types = np.repeat(np.indices(children.shape)[0].ravel(), children.ravel())
        times = np.repeat(np.tile(times, len(ratios)), children.ravel())
        times = times + rng.exponential(1 / DECAY, len(times))
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def immigrants(rng, rate, edges):
    counts = rng.poisson(rate * np.diff(edges))
    return rng.uniform(np.repeat(edges[:-1], counts), np.repeat(edges[1:], counts))


def dates(hours):
    return pd.Timestamp(MIDNIGHT, tz=ZONE) + pd.to_timedelta(hours, unit="h")


def of_kernel(ratio, mean_impact=1.0):
    jump = DECAY * np.asarray(ratio)
    return {"kernel.jump": jump, "kernel.decay": DECAY, "branching_ratio": ratio * mean_impact}


def sequences(rng):
    opens = 10.0 * np.arange(24)
    tables = []
    for name, (start, end) in enumerate(zip(opens, opens + np.linspace(20, 60, 24), strict=True)):
        times = descendants(rng, immigrants(rng, 1.0, [start, end]), end, 0.4)[0]
        tables.append(pd.DataFrame({"id": name, "time": times, "opens": start, "closes": end}))
    return jh.fit(jh.read_events(pd.concat(tables), sequence="id", start="opens", end="closes"))


def opening_hours(rng):
    def is_open(hours):
        local = dates(hours)
        minutes = 60 * local.hour + local.minute
        return np.asarray((local.day_of_week < 5) & (minutes >= 570) & (minutes < 960))

    times = descendants(rng, immigrants(rng, 3.0, [0, 1700]), 1700, 0.4, seen=is_open)[0]
    table = pd.DataFrame({"time": dates(np.sort(times)).tz_convert("UTC")})
    return jh.fit(jh.read_events(table, hours=("09:30", "16:00"), zone=ZONE, unit="hours"))


def calendar(rng):
    edges, rates = np.append(13.5, np.arange(14, 600)), np.array([0.5, 3.0, 1.5])
    roots = immigrants(rng, rates[dates(edges[:-1]).hour // 8], edges)
    times = descendants(rng, roots, edges[-1], 0.4)[0]
    first, last = dates(edges[[0, -1]])
    events = jh.Events(dates(times), start=first, end=last, unit="hours")
    daily = jh.PiecewiseBaseline([0, 8, 16, 24], [1.0, 1.0, 1.0], period=24)
    return jh.fit(events, jh.initial_model(events, baseline=daily))


def covariates(rng):
    edges, values = np.arange(0, 801, 4.0), rng.normal(size=(200, 2))
    roots = immigrants(rng, np.exp(values @ [0.6, -0.3]), edges)
    events = jh.Events(descendants(rng, roots, 800, 0.4)[0], end=800.0)
    return jh.fit(events, jh.initial_model(events, baseline=jh.CovariateBaseline(edges, values)))


def cascades(rng):
    paths = [descendants(rng, np.zeros(1), 1.0, 0.7)[0] for _ in range(300)]
    return jh.fit(jh.Events.stack(jh.Events(times, end=1.0) for times in paths), "cascade")


def sizes(rng):
    times, _, marks = descendants(rng, immigrants(rng, 1.0, [0, 900]), 900, 0.35, sizes=0.5)
    events = jh.Events(times, marks=marks, end=900.0)
    return jh.fit(events, jh.initial_model(events, impact="power", reference=1.0))


RATIOS = np.array([[0.3, 0.1], [0.1, 0.3]])


def two_types(rng, end):
    roots = immigrants(rng, 1.0, [0, end])
    return descendants(rng, roots, end, RATIOS, types=rng.integers(2, size=len(roots)))[:2]


def tied(rng):
    times, types = two_types(rng, 900)
    events = jh.Events(times, types=types, end=900.0)
    return jh.fit(events, tied={"kernel.jump": [[0, 1], [1, 0]], "baseline": [0, 0]})


def per_path(rates, end):
    def fitted(rng):
        paths = [descendants(rng, immigrants(rng, rate, [0, end]), end, 0.4)[0] for rate in rates]
        batch = jh.Events.stack(jh.Events(times, end=end) for times in paths)
        return jh.fit(batch, per_path=["baseline"])

    return fitted


class Design(NamedTuple):
    fitted: Callable[[np.random.Generator], jh.Fit]
    truth: dict[str, object]


OWN_RATES = np.linspace(0.3, 1.7, 5)
DESIGNS = {
    "sequences": Design(sequences, {"baseline": 1.0} | of_kernel(0.4)),
    "opening hours": Design(opening_hours, {"baseline": 3.0} | of_kernel(0.4)),
    "calendar": Design(calendar, {"baseline.rates": [0.5, 3.0, 1.5]} | of_kernel(0.4)),
    "covariates": Design(
        covariates, {"baseline.level": 1.0, "baseline.coefficients": [0.6, -0.3]} | of_kernel(0.4)
    ),
    "cascades": Design(cascades, of_kernel(0.7)),
    "sizes": Design(
        sizes, {"baseline": 1.0, "marks.exponent": 0.5} | of_kernel(0.35, np.exp(1 / 8))
    ),
    "tied": Design(tied, {"baseline": 0.5} | of_kernel(RATIOS) | {"branching_ratio": 0.4}),
    "per path": Design(per_path(OWN_RATES, 200.0), {"baseline": OWN_RATES} | of_kernel(0.4)),
}


def replicate(design, key, number):
    """Whether each interval misses, and whether each test rejects."""
    fit = design.fitted(np.random.default_rng([*jax.random.key_data(key).tolist(), number]))
    found = {}
    for name, (low, high) in fit.interval(0.95).items():
        if name in design.truth:
            misses = np.ravel(
                ~((low <= np.asarray(design.truth[name])) & (design.truth[name] <= high))
            )
            found |= {
                ("interval", f"{name} {at}" if len(misses) > 1 else name): m
                for at, m in enumerate(misses)
            }
    tests = jh.goodness_of_fit(jax.random.fold_in(key, number), fit, DRAWS, progress=False)
    pvalues = {name: outcome.pvalue for name, outcome in tests.items()}
    return found | {("test", name): p <= 0.05 for name, p in pvalues.items() if not np.isnan(p)}


def next_events(replicates):
    """The next event after a fixed time, against the central 95% of its predicted wait."""
    rng, pasts, waits = np.random.default_rng(0), [], []
    for _ in range(replicates):
        times, types = two_types(rng, 40)
        pasts.append(jh.Events(times[times <= 10], types=types[times <= 10], n_types=2, end=10.0))
        waits.append(times[times > 10].min() - 10)
    model = jh.Hawkes([0.5, 0.5], jh.Exponential(jump=DECAY * RATIOS, decay=DECAY))
    low, high = jh.next_event(model, jh.Events.stack(pasts)).quantile([0.025, 0.975]).T
    return pd.DataFrame({("interval", "wait"): (waits < low) | (waits > high)})


if __name__ == "__main__":
    run = Experiment(__file__, __doc__)
    replicates, outcomes = run.size(500, 3), {}
    for name, design in DESIGNS.items():
        key = run.key()
        with ThreadPoolExecutor(2) as pool:
            rows = pool.map(lambda n, d=design, k=key: replicate(d, k, n), range(replicates))
            outcomes[name] = pd.DataFrame(list(rows), dtype=float)
        print(f"{name}: done", flush=True)
    outcomes["next event"] = next_events(run.size(500, 50))
    table = pd.DataFrame(
        [
            {
                "design": design,
                "kind": kind,
                "of": name,
                "replicates": column.count(),
                "rate": column.mean(),
            }
            for design, found in outcomes.items()
            for (kind, name), column in found.items()
        ]
    )
    table["z"] = (table["rate"] - 0.05) / np.sqrt(0.05 * 0.95 / table["replicates"])

    margin, places = (
        300 * np.sqrt(0.05 * 0.95 / replicates),
        {d: at for at, d in enumerate(outcomes)},
    )
    titles = "95% intervals that miss, by parameter", "True models rejected at 5%, by test"
    for ax, kind, colour, title in zip(
        run.panels(1, 2), ("interval", "test"), (BLUE, RED), titles, strict=True
    ):
        own = table[table["kind"] == kind]
        ax.axvspan(max(5 - margin, 0), 5 + margin, color=GREY, alpha=0.15, linewidth=0)
        ax.plot(
            100 * own["rate"], own["design"].map(places), "o", color=colour, markersize=4, alpha=0.7
        )
        ax.set_yticks(list(places.values()), list(places))
        ax.set(
            title=title,
            xlabel="% (grey: 3 standard errors)",
            xlim=(0, None),
            ylim=(len(places) - 0.5, -0.5),
        )

    # A few replicates of each say little, so a quick run is judged over all designs together.
    judged = table
    if run.quick:
        judged = table.groupby("kind")[["rate"]].mean()
        judged["z"] = (judged["rate"] - 0.05) / np.sqrt(0.05 * 0.95 / (replicates * len(DESIGNS)))
        judged = judged.reset_index()
    worst = judged["z"].abs().groupby(judged["kind"]).max()
    run.finish(
        table,
        {
            "every interval covers within 3 standard errors of 95%": worst["interval"] < 3,
            "every test rejects within 3 standard errors of 5%": worst["test"] < 3,
        },
    )
