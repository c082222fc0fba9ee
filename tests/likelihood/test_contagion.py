import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jhawkes as jh
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling
from tests.zoo import ZOO

RANDOM = ZOO["contagion"].model
EVENTS = jh.Events([1, 2, 4], end=5, marks=[0.5, 2.0, 1.0])


def test_the_likelihood_given_the_shocks():
    events = EVENTS.with_shocks([2.0, 0.5], marks=[7.0, 3.0])

    def effect(t, times, jumps, decay):
        lags = np.maximum(t - times, 0)
        return (jumps * np.exp(-decay * lags))[lags > 0].sum(), (
            jumps * -np.expm1(-decay * lags)
        ).sum() / decay

    def both(t):
        own, shocks = (
            (events.times, events.marks, 3.0),
            (events.shocks.times, events.shocks.marks, 1.5),
        )
        return np.add(effect(t, *own), effect(t, *shocks)) + np.array([0.5, 0.5 * t])

    expected = sum(np.log(both(t)[0]) for t in events.times) - both(5)[1]
    assert_allclose(jh.log_likelihood(RANDOM, events), expected)
    expected += stats.expon.logpdf(events.marks).sum() + 2 * np.log(0.3) - 0.3 * 5
    expected += stats.gamma.logpdf([7, 3], 3, scale=5 / 3).sum()
    assert_allclose(jh.log_likelihood(RANDOM, events, include_marks=True), expected)
    parts = jh.Events.stack([events.window(0, 1.5), events.window(1.5, 5)])
    assert_allclose(jh.log_likelihood(RANDOM, parts, include_marks=True).sum(), expected)


def test_moments_with_shocks():
    paths = jh.simulate(KEY, jh.DynamicContagion(1, 7, 5, 0.5, 25), end=2.0, paths=20_000)
    assert_mean(paths.count, 15.205131)
    assert_mean((paths.count - 15.205131) ** 2, 221.940297)
    assert_mean(paths.shocks.count, 1.0)


@pytest.mark.slow
def test_shocks_are_returned_and_not_counted():
    events = jh.simulate(KEY, RANDOM, count=3000)
    assert (events.count, events.end) == (3000, events.times[-1])
    assert stats.kstest(events.shocks.marks, stats.gamma(3, scale=5 / 3).cdf).pvalue > 1e-4
    onward = jh.simulate(KEY, RANDOM, end=9.0, paths=512, history=EVENTS.with_shocks([4.9], [30.0]))
    assert_array_equal(onward[1].times[:3], EVENTS.times)
    assert_allclose(onward[1].shocks.marks[0], 30.0)
    assert_unit_poisson_after_rescaling(RANDOM, onward)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.fit(EVENTS.with_shocks([1.0]), RANDOM), "shock_jump is random"),
        (lambda: EVENTS.with_shocks([6.0]), "after end"),
        (lambda: jh.DynamicContagion([1, 1], 1, 1, 1, [1, 1]), "self_jump: shape"),
        (lambda: jh.DynamicContagion(1, 1, -1, 1, 1), "self_jump"),
        (lambda: jh.GammaJumps(1, 0), "shape"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()
