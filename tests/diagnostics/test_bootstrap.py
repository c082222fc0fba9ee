import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.diagnostics._as_observed import simulated
from tests.helpers import KEY, assert_mean, hawkes
from tests.zoo import ZOO

MODEL = hawkes(1, 2, 4)
END, DRAWS = 190.0, 99


@pytest.fixture(scope="module")
def fit():
    return jh.fit(jh.simulate(KEY, MODEL, end=END))


@pytest.mark.slow
def test_it_rejects_what_the_usual_test_lets_through():
    truth = jh.Hawkes(1.0, jh.SumExponential([0.5, 20.0], [2.0, 80.0]))
    fit = jh.fit(jh.simulate(KEY, truth, end=END))
    tests = jh.goodness_of_fit(KEY, fit, DRAWS)
    assert tests["ks"].pvalue <= 0.03 < jh.residual_tests(fit.model, fit.events)["ks"].pvalue
    assert f"{DRAWS} simulated and refitted draws" in str(tests)


@pytest.mark.slow
def test_the_count_is_tested_when_the_fit_does_not_pin_it(fit, capsys):
    held = jh.fit(fit.events, fixed={"baseline": 1.0})
    assert 0 < jh.goodness_of_fit(KEY, held, DRAWS, progress=True)["count"].pvalue <= 1
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_draws_that_do_not_converge_are_reported(fit):
    hurried = jh.fit(fit.events, fit.model, max_steps=3)
    with pytest.warns(jh.ConvergenceWarning, match="left out"):
        tests = jh.goodness_of_fit(KEY, hurried, DRAWS)
    assert tests.draws + tests.failed == DRAWS
    assert f"{tests.failed} more did not converge" in str(tests)


def test_draws_share_the_windows_and_the_history():
    members = jh.Events([1, 2, 3, 4], start=3, end=9), jh.Events([0.5], end=2)
    draws = jh.Events._of(simulated(KEY, MODEL, jh.Events.stack(members), 5)[0], np.zeros((5, 2)))
    assert_array_equal([draws.start, draws.end], [[[3, 0]] * 5, [[9, 2]] * 5])
    for draw in draws:
        assert_array_equal(draw[0].times[: -draw[0].count], [1, 2])


@pytest.mark.slow
def test_pooled_realisations_of_several_types_with_shocks():
    model = ZOO["contagion, two types"].model
    fit = jh.fit(jh.simulate(KEY, model, end=60.0, paths=3, stationary=True), model)
    tests = jh.goodness_of_fit(KEY, fit, 19)
    for part in (tests, tests.of_type(1)):
        assert 0.05 < np.nanmean([outcome.pvalue for outcome in part.values()]) < 0.95
    assert "type 1" in str(tests)


@pytest.mark.slow
def test_bootstrap_errors_and_bias(fit):
    result = jh.bootstrap(KEY, fit, 999)
    for name, (low, high) in result.interval().items():
        assert low < fit.params[name] < high
        assert_allclose(result.stderr[name], fit.stderr[name], rtol=0.25)
        assert_allclose(result.corrected[name], 2 * fit.params[name] - result.samples[name].mean())
    assert "kernel.decay" in str(result)


@pytest.mark.slow
def test_the_bootstrap_of_a_poisson_rate_is_unbiased():
    fit = jh.fit(jh.Events(np.arange(100), end=100), "poisson")
    samples = jh.bootstrap(KEY, fit, 999).samples["rate"]
    assert_mean(np.column_stack([samples, (samples - 1) ** 2]), [1, 0.01])


@pytest.mark.slow
def test_likelihood_ratio_against_poisson(fit):
    result = jh.likelihood_ratio_test(KEY, fit, draws=DRAWS)
    assert result.pvalue == 0.01
    assert_allclose(result.statistic, 2 * (fit.log_likelihood - result.null.log_likelihood))
    pvalues = [
        jh.likelihood_ratio_test(
            key, jh.fit(jh.simulate(key, jh.Poisson(2.0), end=END)), draws=DRAWS
        ).pvalue
        for key in jax.random.split(KEY, 20)
    ]
    assert_mean(pvalues, 0.5)


def test_compare(fit):
    poisson = jh.fit(fit.events, "poisson")
    comparison = jh.compare({"poisson": poisson, "hawkes": fit})
    earlier = jh.fit(fit.events.window(end=0.8 * END), "poisson")
    table = comparison.to_frame()
    assert list(table.index) == [comparison.best, "poisson"] == ["hawkes", "poisson"]
    expected = jh.log_likelihood(earlier.model, fit.events.window(0.8 * END))
    assert_allclose(table.loc["poisson", ["bic", "held_out"]], [poisson.bic, expected], rtol=1e-6)
    assert table.held_out.idxmax() == "hawkes"
    with pytest.raises(jh.InputError, match="different events"):
        jh.compare({"all": poisson, "earlier": earlier})


def test_bad_input_names_its_cause(fit):
    with pytest.raises(jh.InputError, match="residual_tests"):
        jh.goodness_of_fit(KEY, MODEL)
    with pytest.raises(jh.InputError, match="draws"):
        jh.goodness_of_fit(KEY, fit, 0)
    with pytest.warns(jh.ConvergenceWarning):
        unconverged = jh.fit(fit.events, max_steps=1)
    with pytest.raises(jh.InputError, match="did not converge"):
        jh.bootstrap(KEY, unconverged)
