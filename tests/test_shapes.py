"""In an accelerator's shapes the answers are the CPU's, and take few sequential steps."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jhawkes as jh
from experiments.benchmarks.steps import steps_of
from jhawkes._backend._shapes import ACCELERATOR, CPU, shaped, shapes
from tests.helpers import KEY, hawkes
from tests.space.reference import catalogue, crime
from tests.tiers import slow_but

BENCHMARKS = Path(__file__).parents[1] / "experiments" / "benchmarks"
MODEL = hawkes(1.0, 1.0, 2.0)
TWO = jh.Hawkes([0.5, 0.2], jh.Exponential(jump=[[0.6, 0.3], [0.2, 0.9]], decay=2.0))


def network():
    jumps = np.eye(101, k=1)
    truth = jh.Hawkes(np.full(101, 0.1), jh.Exponential(jump=jumps, decay=2.0))
    return jh.fit(jh.simulate(KEY, truth, end=300.0), penalty=jh.L1(15.0)).params


def smoothed():
    return jh.fit(catalogue("crime", 600), crime(background=jh.SmoothedBackground())).params


WORKS = {
    "one long path": lambda: jh.simulate(KEY, MODEL, count=20_000).times,
    "a path that is slow to forget": lambda: (
        jh.simulate(KEY, hawkes(10, 0.9, 1), count=20_000).times
    ),
    "a path with no triggering": lambda: jh.simulate(KEY, jh.Poisson(1.0), count=3000).times,
    "a long path of two types": lambda: jh.simulate(KEY, TWO, count=10_000).types,
    "likelihood": lambda: jh.log_likelihood(MODEL, jh.simulate(KEY, MODEL, count=200)),
    "a tiny fit": lambda: jh.fit(jh.Events([1, 1.1, 1.2, 5, 5.1, 8], end=9)).params,
    "a pooled fit of two types": lambda: jh.fit(jh.simulate(KEY, TWO, end=200.0, paths=3)).params,
    "each path's fit": lambda: jh.fit_each(jh.simulate(KEY, MODEL, end=200.0, paths=5)).params,
    "tests of fit": lambda: jh.goodness_of_fit(KEY, jh.fit(jh.simulate(KEY, MODEL, end=90.0)), 19),
    "a network": network,
    "space": smoothed,
}


QUICK = "a path that is slow to forget", "a path with no triggering", "likelihood"


@pytest.mark.parametrize("name", slow_but(WORKS, *QUICK))
def test_the_answers_agree(name):
    expected = WORKS[name]()
    with shaped(ACCELERATOR):
        found = WORKS[name]()
    rtol = 1e-12 if "path" in name and "fit" not in name else 1e-6
    jax.tree.map(lambda *both: assert_allclose(*both, rtol=rtol, atol=1e-12), found, expected)


def test_the_shapes_follow_the_default_device(on_the_cpu):
    assert shapes() == CPU


def test_events_may_lie_on_another_device_than_the_default():
    host, default = jax.devices("cpu")[0], jax.devices()[0]
    events = jh.simulate(KEY, MODEL, count=200)
    expected = jh.log_likelihood(MODEL, events)
    for chosen, placed in [(default, host), (host, default)]:
        with jax.default_device(chosen):
            assert_allclose(jh.log_likelihood(MODEL, jax.device_put(events, placed)), expected)


def test_products_in_32_bits_keep_every_digit_on_a_gpu():
    with jax.enable_x64(False):
        events = jh.Events([1, 2, 4], types=[0, 1, 0], end=5)
        model = jh.Hawkes([0.5, 0.2], jh.Exponential(jump=[[0.6, 0.3], [0.2, 0.9]], decay=2.0))
        program = jax.jit(jax.grad(jh.log_likelihood)).lower(model, events).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in product for product in products)


def test_the_counter_sees_every_step_of_nested_loops():
    def doubled(x):
        return lax.while_loop(lambda x: x < 100, lambda x: 2 * x, x)

    assert steps_of(lambda: lax.map(doubled, jnp.array([1, 30]))) == 2 + 7 + 2
    with shaped(CPU):
        assert steps_of(lambda: jh.simulate(KEY, MODEL, count=1000)) > 2000


@pytest.mark.slow
@pytest.mark.parametrize("number", range(10))
def test_a_main_verb_takes_few_steps(number, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    work = list(runpy.run_path(str(BENCHMARKS / "accelerator.py"))["WORKS"].values())[number]
    with shaped(ACCELERATOR):
        assert 50 < steps_of(work.prepared()) <= work.most_steps
