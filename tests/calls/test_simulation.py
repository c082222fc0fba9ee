"""Simulation and forecasts, under every call."""

import os
import subprocess
import sys

import jax
import pytest

import jhawkes as jh
from tests.calls.table import CALLS, Row, cells, events_of, model_of
from tests.helpers import KEY, hawkes


def simulation(inputs, **options):
    def verb(model, key):
        return jh.simulate(key, model, **options).count_at([options["end"] / 2, options["end"]])

    # In 32 bits a path parts from its twin at the first close call, so only its size is alike.
    return Row(verb, lambda: (inputs(), KEY), has_derivative=False, rtol_32=0.1)


def forecast(inputs):
    def verb(model, events):
        futures = jh.forecast(KEY, model, events, until=events.end + 20, paths=256, max_events=999)
        return futures.counts_at(events.end + 10)

    return Row(verb, inputs, has_derivative=False, rtol_32=0.1)


def expected_count(model, key):
    """With the gradient as a result. Differences of a mean of counts are no reference for it."""
    model = jax.lax.stop_gradient(model)
    found = jh.expectation(key, lambda e: e.count, model, end=5.0, paths=4096, max_events=128)
    return jax.numpy.stack([found.mean, found.stderr, *found.gradient.values()])


LONG = {"end": 2000.0, "max_events": 12_000}
ROWS = {
    # Whole chunks of paths side by side, over several blocks.
    "batch": simulation(lambda: hawkes(1, 1, 2), end=500.0, paths=512, max_events=1500),
    "one long path": simulation(lambda: hawkes(1, 1, 2), end=30_000.0, max_events=70_000),
    "exact, two types": simulation(lambda: model_of("asymmetric types"), paths=8, **LONG),
    "thinning": simulation(lambda: model_of("refractory steps"), paths=8, **LONG),
    "cluster": simulation(lambda: model_of("exponential etas"), method="cluster", **LONG),
    # Under so heavy a tail each generation magnifies rounding, so long paths do not stay alike.
    "cluster, etas": simulation(lambda: model_of("etas"), end=200.0, max_events=2000),
    "inversion": simulation(lambda: model_of("periodic steps"), method="inversion", **LONG),
    "shocks": simulation(lambda: model_of("contagion"), **LONG),
    "forecast": forecast(lambda: (hawkes(1, 1, 2), events_of(5000))),
    "forecast, etas": forecast(lambda: (model_of("etas"), events_of(2000))),
    "expectation": Row(expected_count, lambda: (hawkes(1, 1, 2), KEY), False, rtol_32=0.1),
}


@pytest.mark.parametrize(
    ("name", "call"), cells(ROWS, ["batch", "forecast"], ("batch", "jit of grad"))
)
def test_a_call_gives_what_the_plain_one_does(name, call):
    CALLS[call](ROWS[name])


@pytest.mark.slow
def test_a_batch_in_a_process_that_starts_in_32_bit_mode():
    code = (
        "import jax, jhawkes as jh; model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0));"
        "print(jh.simulate(jax.random.key(0), model, end=100.0, paths=1000).count.mean())"
    )
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    mean = float(subprocess.check_output([sys.executable, "-c", code], env=environment))
    assert abs(mean - 199) < 4 * (800 / 1000) ** 0.5


@pytest.mark.slow
def test_forecasts_from_vmap_keep_their_own_figures():
    model, events = hawkes(1, 1, 2), events_of(100)

    def ahead(length):
        until = events.end + length
        return jh.forecast(KEY, model, events, until=until, paths=32, max_events=200)

    both = jax.vmap(ahead)(jax.numpy.array([1.0, 9.0]))
    assert list(both.mean) == [ahead(1.0).mean, ahead(9.0).mean]
    assert list(both.quantile(0.5)) == [ahead(1.0).quantile(0.5), ahead(9.0).quantile(0.5)]
