"""The likelihood, the intensity and the residuals, under every call."""

import numpy as np
import pytest

import jhawkes as jh
from tests.calls.table import CALLS, Row, cells, events_of, model_of
from tests.helpers import hawkes


def with_shocks():
    events = events_of(1500)
    return events.with_shocks(np.arange(1.0, events.end, 7.0))


def batch():
    return jh.Events.stack([events_of(size, seed=size) for size in (3000, 300, 1700)])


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
IN_FULL = [f"{verb}, exponential" for verb in VERBS] + ["likelihood, two types", "likelihood, etas"]


@pytest.mark.parametrize(("name", "call"), cells(ROWS, IN_FULL))
def test_a_call_gives_what_the_plain_one_does(name, call):
    CALLS[call](ROWS[name])
