"""How many programs a first answer takes, and that further sizes take none."""

import jax
import numpy as np
import pytest

import jhawkes as jh
from tests.helpers import KEY, hawkes

pytestmark = pytest.mark.slow

MODEL = hawkes(1.0, 1.0, 2.0)
OF_A_FIT = 6


@pytest.fixture(scope="module")
def times():
    return jh.simulate(KEY, MODEL, count=250_001).times


@pytest.fixture
def compiled(compilations, times):
    jax.clear_caches()
    jh.simulate(KEY, MODEL, count=1)  # Any first call compiles what tells whether it is traced.
    compilations.clear()

    def since_the_last_call():
        count = len(compilations)
        compilations.clear()
        return count

    return since_the_last_call


def test_one_set_of_programs_fits_every_length_and_a_batch(times, compiled):
    repr(jh.fit(jh.Events(times[:1000], end=times[1000])))
    assert compiled() == OF_A_FIT
    members = [jh.Events(times[:size], end=times[size]) for size in (300, 4000, 60_000, 250_000)]
    for events in [*members[:3], jh.Events.stack(members[:3])]:
        repr(jh.fit(events))
    assert compiled() == 0
    repr(jh.fit(members[3]))
    assert compiled() == 3  # for the one start that a pilot gives


@pytest.mark.parametrize("family", ["etas", "sum-exponential"])
def test_so_does_that_of_another_family(times, compiled, family):
    marks = np.floor(np.random.default_rng(0).exponential(4.0, 9000)) / 10
    checks = family == "etas"  # of the marks against their distribution
    for size, expected in [(2000, OF_A_FIT + checks), (9000, 0)]:
        jh.fit(jh.Events(times[:size], marks=marks[:size], end=times[size]), family)
        assert compiled() == expected


def test_with_several_types_a_new_size_compiles_neither_the_solver_nor_the_errors(times, compiled):
    for size in (500, 3000):
        compiled()
        jh.fit(jh.Events(times[:size], types=np.arange(size) // 5 % 2, end=times[size]))
    assert compiled() == OF_A_FIT - 2


def test_a_test_of_fit_takes_few_programs_and_a_second_takes_none(compiled):
    fit = jh.fit(jh.simulate(KEY, MODEL, end=1500.0))
    jh.goodness_of_fit(KEY, fit, draws=19)
    assert compiled() <= 15
    jh.goodness_of_fit(KEY, fit, draws=19)
    assert compiled() == 0
