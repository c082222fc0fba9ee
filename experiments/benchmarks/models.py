"""Every model: a warm default fit of 2e5 simulated events, beside the plain exponential's."""

import os
import statistics
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import sampler
from timing import timed, verdict

import jhawkes as jh

CURRENCIES = Path(os.environ.get("JHAWKES_DATA", ""), "fx_jumps.csv")
END, TURNS, DRAWS, PATHS = 1e5, 7, 19, 1000
KEY = jax.random.key(0)


class Case(NamedTuple):
    events: jh.Events
    model: Any
    target: float


def one_path(end: float, **options: Any) -> jh.Events:
    times, marks = sampler.path(end, **options)
    return jh.Events(times, marks=marks if options.get("marked") else None, end=end)


def ragged() -> jh.Events:
    short = [one_path(10.0, seed=seed) for seed in range(1, 1001)]
    return jh.Events.stack([*short, one_path(1e4)])


def cases(end: float = END) -> dict[str, Case]:
    hours = jh.PiecewiseBaseline(sampler.HOURS, np.ones(24), period=sampler.DAY)
    return {
        "exponential": Case(one_path(end), "exponential", 1),
        "exponential with magnitudes": Case(one_path(end, marked=True), "etas-exponential", 3),
        "exponential with a daily baseline": Case(
            one_path(end, daily=True), jh.Hawkes(hours, jh.Exponential(jump=0.3, decay=1.0)), 3
        ),
        "two exponentials": Case(
            one_path(end, lags=sampler.two_exponentials), "sum-exponential", 8
        ),
        "power law": Case(one_path(end, lags=sampler.power_law), "power-law", 13),
    }


def run_all() -> None:
    print("\nEvery model: a fit of 2e5 events, and its ratio to the plain exponential's")
    table = cases() | {"1,000 paths of 20 and one of 20,000": Case(ragged(), "exponential", 1)}
    seconds: dict[str, list[float]] = {name: [] for name in table}
    for _ in range(1 + TURNS):
        for name, (events, model, _) in table.items():
            wall, _, fit = timed(jh.fit, events, model)
            assert fit.status == "ok", fit.status
            seconds[name].append(wall)
    plain = statistics.median(seconds["exponential"][1:])
    for name, (cold, *warm) in seconds.items():
        ratio, target = statistics.median(warm) / plain, table[name].target
        print(
            f"{name:38}{1e3 * ratio * plain:7.0f} ms, first call {cold:4.1f} s, ratio {ratio:5.1f};"
            f" {verdict(target, ratio <= target)}",
            flush=True,
        )


def warm(function: Any, *arguments: Any, turns: int = 3) -> float:
    return statistics.median([timed(function, *arguments)[0] for _ in range(1 + turns)][1:])


def compared(name: str, ours: float, plain: float, target: float) -> None:
    ratio = ours / plain
    print(
        f"{name:52}{1e3 * ours:7.0f} ms, ratio {ratio:4.1f}; {verdict(target, ratio <= target)}",
        flush=True,
    )


def of_types(size: int) -> tuple[jh.Hawkes, jh.Events]:
    """About 1e5 events."""
    ratios = np.random.default_rng(0).random((size, size)) * 1.2 / size
    times, types = sampler.network(np.full(size, 0.8 / size), ratios, END / 2)
    model = jh.Hawkes(np.full(size, 0.8 / size), jh.Exponential(jump=2 * ratios, decay=2.0))
    return model, jh.Events(times, types=types, end=END / 2)


def gaps_and_types() -> None:
    print("\nGaps and many types, and the ratio to the plainer work")
    times = sampler.path(5 * END)[0]
    gaps = 500 * np.arange(1000)[:, None] + [100.0, 110.0]
    broken = jh.Events(times[np.abs(times % 500 - 105) > 5], end=5 * END, gaps=gaps)
    whole = warm(jh.fit, jh.Events(times, end=5 * END))
    compared("fit 1e6 events with 1,000 gaps, against none", warm(jh.fit, broken), whole, 2)
    if CURRENCIES.exists():
        events = jh.read_events(CURRENCIES, type=0, time=1, ties="strict")
        fits = [warm(jh.fit, events, family, turns=1) for family in ("power-law", "exponential")]
        compared("fit a power law to 22 currencies, against an exponential", *fits, 20)
    else:
        print(f"A power law is left out; set JHAWKES_DATA to the folder of {CURRENCIES.name}")
    compared(
        "residuals of 500 types, against 50",
        *(warm(jh.residuals, *of_types(n)) for n in (500, 50)),
        12,
    )


def other_verbs() -> None:
    print(f"\nOn 2,000 events, warm: goodness_of_fit of {DRAWS} draws; forecast of {PATHS:,} paths")
    for name, (events, model, _) in cases(1000.0).items():
        fit = jh.fit(events, model)
        tests = [timed(jh.goodness_of_fit, KEY, fit, draws=DRAWS)[0] for _ in range(2)]
        ahead = [
            timed(jh.forecast, KEY, fit.model, events, until=1100.0, paths=PATHS)[0]
            for _ in range(2)
        ]
        print(f"{name:38}{1e3 * tests[1]:7.0f} ms{1e3 * ahead[1]:7.0f} ms", flush=True)


if __name__ == "__main__":
    run_all()
    gaps_and_types()
    other_verbs()
