"""The likelihood, the intensity and the residuals, under every call."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jhawkes as jh
from tests.calls.table import CALLS, Row, cells, events_of, model_of
from tests.helpers import hawkes
from tests.space.reference import FIJI, etas


def with_shocks():
    events = events_of(1500)
    return events.with_shocks(np.arange(1.0, events.end, 7.0))


def batch():
    return jh.Events.stack([events_of(size, seed=size) for size in (3000, 300, 1700)])


def with_gaps_on_a_clock():
    """Dated across a change of the clocks, under a daily baseline."""
    times = events_of(1500).times
    dates = np.datetime64("2024-03-01T06") + (3600e3 * times[times % 16 <= 12]).astype("m8[ms]")
    gaps = 16 * np.arange(60)[:, None] + [12, 16]
    window = {"start": "2024-03-01T06:00Z", "end": "2024-04-10T06:00Z", "unit": "hours"}
    events = jh.Events(pd.DatetimeIndex(dates, tz="UTC"), gaps=gaps, zone="Europe/Rome", **window)
    daily = jh.FourierBaseline(1.0, cosines=[0.3], sines=[0.2], period=24)
    return jh.Hawkes(daily, jh.Exponential(jump=1, decay=2)), events


def in_space():
    """Several tiles each way, across the 180th meridian, with some events outside the region."""
    events = events_of(600)
    points = np.random.default_rng(0).integers((0, 0), (3 * 256, 3 * 256), (600, 2)) / 256
    places = {"locations": points + np.array([178, -19]), "region": FIJI}
    return etas(), jh.Events(events.times, end=events.end, marks=events.marks, **places)


def next_event(model, events):
    coming = jh.next_event(model, events)
    return jnp.append(
        coming.type_probabilities, jnp.array([coming.mean_wait, coming.quantile(0.9)])
    )


INPUTS = {
    # One sweep in many lanes, which leave out what they forget.
    "exponential": lambda: (hawkes(1, 1, 2), events_of(40_000)),
    "batch": lambda: (hawkes(1, 1, 2), batch()),
    "two types": lambda: (model_of("asymmetric types"), events_of(5000, 2, history=True)),
    # Reverse mode recomputes its steps, and the integral goes in chunks.
    "etas": lambda: (model_of("etas"), events_of(50_000)),
    "varying baseline": lambda: (model_of("periodic steps"), events_of(2000)),
    # The direct sum, with branches within branches.
    "direct sum": lambda: (model_of("steps, two types"), events_of(2000, 2)),
    "nonlinear": lambda: (model_of("softplus, two types"), events_of(1500, 2)),
    "shocks": lambda: (jh.DynamicContagion(0.5, 3.0, 1.0, 0.3, 5.0), with_shocks()),
    "gaps, on a clock": with_gaps_on_a_clock,
    "in space": in_space,
}
VERBS = {
    "likelihood": jh.log_likelihood,
    "intensity": lambda model, events: jh.intensity(model, events, np.arange(100.25, 900, 7)),
    "residuals": lambda model, events: jh.residuals(model, events)[:1000],
}
ROWS = {f"likelihood, {name}": Row(VERBS["likelihood"], INPUTS[name]) for name in INPUTS} | {
    f"{verb}, {name}": Row(VERBS[verb], INPUTS[name], rtol=1e-8, rtol_32=5e-3)
    for verb in ("intensity", "residuals")
    for name in ("exponential", "two types", "direct sum", "nonlinear")
}
ROWS["next event"] = Row(next_event, INPUTS["two types"], rtol=1e-7)
IN_FULL = [f"{verb}, exponential" for verb in VERBS] + ["likelihood, two types", "likelihood, etas"]
QUICK = [("likelihood, exponential", call) for call in CALLS]


@pytest.mark.parametrize(("name", "call"), cells(ROWS, IN_FULL, *QUICK))
def test_a_call_gives_what_the_plain_one_does(name, call):
    CALLS[call](ROWS[name])
