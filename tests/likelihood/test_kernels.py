import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from tests import reference
from tests.helpers import KEY
from tests.zoo import Gamma, power_law, steady

MARKED = jh.Events([1, 2, 4], end=5, marks=[5, 4, 4.5])


@pytest.mark.parametrize("direct", [False, True])
def test_known_values(direct):
    plain = jh.Hawkes(0.5, jh.PowerLaw(0.5, 1, 2, direct=direct))
    etas = jh.Hawkes(0.5, jh.PowerLaw(0.1, 0.05, 1.2, direct=direct), jh.Magnitudes(1.5, 4))
    values = [jh.log_likelihood(model, MARKED) for model in (plain, etas)]
    assert_allclose(values, [-5.221213, -7.464056], atol=5e-7, rtol=0)


@pytest.mark.parametrize("horizon", [1.0, 1e4, 1e9])
def test_the_mixture_keeps_its_stated_error(horizon):
    lags = np.append(0, np.geomspace(1e-6, horizon, 2000))
    for power in (0.05, 0.5, 1.0, 1.1, 2.0, 3.0, 5.0, 30.0):
        jumps, decays = map(np.ravel, jh.PowerLaw(2.0, 0.01, power)._mixture(horizon))
        exact = 2 * (0.01 + lags) ** -power
        assert_allclose(np.exp(-np.outer(lags, decays)) @ jumps, exact, 1e-7, 1e-37 * exact[0])


@pytest.mark.slow
def test_the_power_law_is_smooth_through_a_power_of_1():
    def integral(power):
        return jh.PowerLaw(1.0, 0.5, power).integral(10.0)

    low, high = np.log([0.5, 10.5])
    assert_allclose(integral(1.0), high - low)
    assert_allclose(jax.grad(integral)(1.0), (low**2 - high**2) / 2)
    assert_allclose(jax.hessian(integral)(1.0 + 1e-9), (high**3 - low**3) / 3)
    assert jh.PowerLaw(1.0, 0.5, 1.0).branching_ratio == np.inf


@pytest.mark.parametrize("direct", [False, True])
def test_the_gradient_of_etas_with_history_and_ordered_ties(direct):
    rng = np.random.default_rng(0)
    times, marks = rng.integers(400, size=300) / 4, 4 + rng.exponential(0.5, 300)
    events = jh.Events(times, start=10, end=101, marks=marks, ties="ordered")
    values = 0.5, 0.05, 0.02, 0.9, 1.3

    def slow(baseline, scale, offset, power, sensitivity):
        parts = *steady(baseline), *power_law(scale, offset, power)
        model = reference.Direct(*parts, lambda marks: np.exp(sensitivity * (marks - 4)))
        return model.log_likelihood(events, ordered=True)

    model = jh.Hawkes(0.5, jh.PowerLaw(*values[1:4], direct=direct), jh.Magnitudes(1.3, 4))
    slope = ravel_pytree(jax.grad(jh.log_likelihood)(model, events))[0]
    assert_allclose(slope, reference.gradient(slow, *values), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [jh.PiecewiseConstant([0, 2], [0.25]), Gamma(0.5, 0.7, 1.0)])
def test_a_short_kernel_reaches_only_nearby_events(kernel):
    """Every pair of these events would be 2e10 terms."""
    events = jh.Events(np.arange(200_000.0), start=1000, end=199_999.5)
    lags = np.arange(1, 1000.0)
    expected = 199_000 * np.log(1 + np.sum(kernel(lags))) - 198_999.5 - 0.5 * 199_000
    expected += (
        0.5 - kernel.integral(0.5) + np.sum(kernel.integral(lags) - kernel.integral(lags + 0.5))
    )
    assert_allclose(jh.log_likelihood(jh.Hawkes(1.0, kernel), events), expected, rtol=1e-9)


def test_marks_still_weigh_the_events_that_a_short_kernel_has_left_behind():
    model = jh.Hawkes(0.5, jh.PiecewiseConstant([0, 1.5], [0.2]), jh.Magnitudes(1.5, 4))
    masses = 0.2 * np.array([1.5, 1.5, 1.0])
    expected = 2.5 + masses @ np.exp(1.5 * (MARKED.marks - 4))
    assert_allclose(jh.compensator(model, MARKED, 5.0), expected)


def test_the_density_of_the_marks_is_in_the_magnitude():
    marks = jh.Magnitudes(1.5, reference=5, rate=2.0, minimum=4, maximum=6)
    model = jh.Hawkes(0.5, jh.Exponential(jump=0.2, decay=1), marks)
    law = stats.truncexpon(b=4, loc=4, scale=0.5)
    added = jh.log_likelihood(model, MARKED, include_marks=True) - jh.log_likelihood(model, MARKED)
    assert_allclose(added, law.logpdf(MARKED.marks).sum())
    assert_allclose(model.branching_ratio, 0.2 * law.expect(lambda m: np.exp(1.5 * (m - 5))))
    assert stats.kstest(jh.simulate(KEY, model, count=2000).marks, law.cdf).pvalue > 1e-4


ENDLESS = jh.Hawkes(1, jh.Exponential(jump=1, decay=2), jh.Magnitudes(2, 4.2, rate=2))
LAWLESS = jh.Hawkes(1, jh.Exponential(jump=1, decay=2), jh.Magnitudes(1, 4))


def test_an_endless_mean_weight_makes_the_ratio_infinite():
    assert ENDLESS.branching_ratio == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.SumExponential([1, 2], [1, 2, 3]), "2 jumps and 3 decays"),
        (lambda: jh.SumExponential(1, 2), r"Give \(K,\)"),
        (lambda: jh.PowerLaw(1, 0, 2), "offset"),
        (lambda: jh.PiecewiseConstant([0, 2, 1], [1, 1]), "rising order"),
        (lambda: jh.PiecewiseConstant([0, 1], [1, 1]), "Give 1"),
        (lambda: jh.PiecewiseLinear([-1, 1], [1, 1]), "start from 0"),
        (lambda: Gamma(0.5, -1, 1), "shape: got -1"),
        (lambda: jh.PiecewiseBaseline([0, 8, 20], [1, 2], period=24), "span one period"),
        (lambda: jh.PiecewiseBaseline([0, 1], [1, 2]), r"Give \(1,\)"),
        (lambda: jh.FourierBaseline(1, [1, 2], [1], 24), "do not match"),
        (lambda: jh.Poisson(lambda t: 1), "BaselineFunction"),
        (lambda: jh.BaselineFunction(lambda t: np.sin(t)), "jax.numpy"),
        (
            lambda: jh.log_likelihood(jh.Poisson(jh.BaselineFunction(lambda t: 1 - t)), MARKED),
            "falls to",
        ),
        (
            lambda: jh.log_likelihood(
                jh.Poisson(jh.BaselineFunction(lambda t: (37 * t) % 1, panels=3)), MARKED
            ),
            "Raise panels",
        ),
        (
            lambda: jh.Hawkes(1, jh.PowerLaw(1, 1, 2), initial_intensity=2),
            "kernel of one exponential",
        ),
        (lambda: jh.Magnitudes(1, 4, maximum=3), "maximum"),
        (lambda: jh.log_likelihood(LAWLESS, jh.Events([1], end=2)), "have no marks"),
        (lambda: jh.log_likelihood(LAWLESS, MARKED, include_marks=True), "a rate"),
        (lambda: jh.log_likelihood(ENDLESS, MARKED, include_marks=True), "distribution covers 4.2"),
        (lambda: LAWLESS.branching_ratio, "a rate"),
        (lambda: jh.simulate(KEY, LAWLESS, end=1), "a rate"),
        (lambda: jh.simulate(KEY, ENDLESS, end=1), "a maximum"),
        (lambda: jh.fit(jh.Events(np.arange(9), end=9), "etas"), "have no marks"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()
