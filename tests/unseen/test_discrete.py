"""Counts in discrete time."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.estimation._plan import _for_the_start
from tests.helpers import KEY, assert_mean
from tests.unseen import reference

WEIGHTS = np.array([0.2, 0.5, 0.3])
MODEL = jh.DiscreteHawkes(2.0, jh.Lags(0.7, WEIGHTS), dispersion=0.1)
NEAR = np.array([[0, 1, 0], [1, 0, 1], [0, 0.5, 0]])
REGIONS = jh.DiscreteHawkes(
    4.0, jh.Lags(0.5, WEIGHTS), 0.2, neighbours=NEAR, coupling=0.2, population=[0.2, 0.3, 0.5]
)
slow = pytest.mark.slow


def lagged(counts):
    return np.convolve(counts, np.append(0, WEIGHTS))[: len(counts)]


@pytest.mark.parametrize("dispersion", [0.0, 1e-4, 0.019, 0.021, 3.0])
def test_the_likelihood_against_scipy(dispersion):
    counts = np.append(2, np.random.default_rng(0).poisson(40, 30))
    model = jh.DiscreteHawkes(1.0, jh.Lags(1.1, 10 * WEIGHTS, 2.0), dispersion, width=2.0)
    expected = reference.discrete((2 + 1.1 * lagged(counts))[1:], counts[1:], dispersion)
    assert_allclose(jh.log_likelihood(model, jh.Counts(counts, 2.0)), expected, rtol=1e-9)


@slow
def test_regions_are_simulated_and_scored_alike():
    paths = jh.simulate(KEY, REGIONS, end=30, paths=512)
    counts = paths.counts[0]
    earlier = np.transpose([lagged(own) for own in counts.T])
    means = 4 * REGIONS.population + 0.5 * earlier + 0.2 * earlier @ NEAR.T
    found = jh.log_likelihood(REGIONS, jh.Counts(counts, 1.0, before=0))
    assert_allclose(found, reference.discrete(np.asarray(means)[1:], counts[1:], 0.2))
    residuals = np.array(jh.residuals(REGIONS, paths))
    assert_mean(residuals.mean(axis=1), 0)
    assert_mean((residuals**2).mean(axis=1), 1)
    assert_array_equal(jh.simulate(KEY, REGIONS, end=30).counts, counts)
    assert jh.simulate(jax.random.key(0, impl="rbg"), MODEL, end=30).count > 0


def test_hhh4_on_weser_ems(data_file):
    counts, orders, shares = (
        pd.read_csv(data_file(f"weser_ems_measles_{name}.csv"))
        for name in ("counts", "adjacency_order", "population_share")
    )
    counts, t = jh.Counts(counts, 1.0), np.arange(104)
    waves = np.sin(2 * np.pi * t / 52), np.cos(2 * np.pi * t / 52)
    baseline = jh.CovariateBaseline(np.arange(105), np.column_stack([t, *waves]))
    options = {"lags": [1], "population": shares, "baseline": baseline}
    with pytest.raises(jh.InputError, match="orders == 1"):
        jh.initial_model(counts, "discrete", neighbours=orders, **options)
    fit = jh.fit(counts, jh.initial_model(counts, "discrete", neighbours=orders == 1, **options))
    found = [
        fit.params[name] for name in ("kernel.ratio", "coupling", "baseline.level", "dispersion")
    ]
    assert_allclose(found, [0.64540, 0.01581, 1.08025, 2.01384], atol=1e-5)
    assert_allclose(fit.log_likelihood, -971.7209, atol=1e-4)
    ahead = jh.forecast(KEY, fit, fit.events.window(end=100.0), until=104.0, paths=256)
    assert_array_equal(sum(ahead.of_type(name).counts for name in counts.labels), ahead.counts)
    assert len(jh.plot.diagnostics(fit, figure=Figure()).axes) == 6


def test_epiestim_on_flu(data_file):
    counts = jh.read_counts(data_file("flu2009_daily.csv"), unit="days")
    lags = pd.read_csv(data_file("flu2009_serial_interval.csv"), index_col=0).weight
    table = jh.reproduction_number(counts, lags)
    assert_allclose(table["mean"][:2], [1.7356089, 1.7490494], atol=1e-7)
    fit = jh.fit(counts, jh.initial_model(counts, "discrete", lags=lags, varying_ratio=True))
    (early, late), low, high = fit.ratio_at([5.0, 22.0])
    assert (fit.status, early > 1 > high[1] > late > low[1]) == ("ok", True)


@slow
def test_intervals_cover_and_bootstraps_run_in_a_study():
    def replicate(key):
        first, second = jax.random.split(key)
        counts = jh.simulate(first, MODEL, end=250)
        fit = jh.fit(counts, MODEL)
        return fit.interval()["branching_ratio"], jh.goodness_of_fit(second, fit, 19)["band"].pvalue

    (low, high), pvalues = jh.monte_carlo(KEY, replicate, 64)
    assert np.mean((low < 0.7) & (high > 0.7)) > 0.85
    assert_mean(pvalues, 0.525)


@slow
@pytest.mark.parametrize("lags", [None, 4])
def test_the_weights_can_be_fitted(lags):
    counts = jh.simulate(KEY, MODEL, end=2000)
    fit = jh.fit(counts, jh.initial_model(counts, "discrete", lags=lags))
    assert abs(fit.params["branching_ratio"] - 0.7) < 0.1
    if lags:
        assert_allclose(fit.params["kernel.values"], [*0.7 * WEIGHTS, 0], atol=0.08)


@slow
def test_a_growing_outbreak_has_an_interval_and_a_backtest():
    model = jh.DiscreteHawkes(1.0, jh.Lags(1.3, WEIGHTS))
    counts = jh.simulate(KEY, model, end=32)
    start = jh.initial_model(counts, "discrete", lags=WEIGHTS)
    fit = jh.fit(counts, start)
    assert "as in an outbreak, fit varying_ratio=True" in fit.status
    changing = jh.initial_model(counts, "discrete", lags=WEIGHTS, varying_ratio=True)
    _, low, high = jh.fit(counts, changing).ratio_at(28.0)
    assert 1 < low < 1.3 < high < 1.6
    past = jh.backtest(KEY, counts, start, after=24, horizon=2, paths=256)
    assert_array_equal(past.observed, counts.counts[24:].reshape(4, 2).sum(axis=1))
    assert past.coverage(0.99) == 1
    assert jh.likelihood_ratio_test(KEY, fit, draws=19).pvalue <= 0.06
    with pytest.raises(jh.InputError, match="grows past"):
        jh.simulate(KEY, model, end=250)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda counts: jh.initial_model(counts, "discrete", lags=[0, 0.4, 0.6]), "lag 0"),
        (
            lambda counts: jh.initial_model(counts, "discrete", lags={0: 0.1, 1: 0.9}),
            "within a bin",
        ),
        (lambda counts: jh.initial_model(counts, "discrete", lags=[1, -1]), "not negative"),
        (lambda counts: jh.initial_model(counts, lags=[1]), "family 'discrete'"),
        (lambda counts: jh.fit(jh.Counts(counts.counts, 7.0), MODEL), "that width="),
        (lambda counts: jh.fit(jh.Events([1, 2, 3, 4], end=5), MODEL), "needs counts"),
        (lambda counts: jh.simulate(KEY, MODEL, count=5), "only end"),
        (lambda counts: jh.reproduction_number(counts, [1], window=6), "fewer than"),
        (lambda counts: jh.DiscreteHawkes(1, MODEL.kernel, neighbours=NEAR), "coupling"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call(jh.Counts([1, 2, 3, 4, 5, 6], 1.0))


def test_lags_and_regions_are_taken_by_their_names():
    counts = jh.Counts({"a": [1, 2, 3], "b": [0, 1, 2]}, 1.0)
    weights = pd.DataFrame({"a": [0.3, 0], "b": [0, 0.7]}, index=["b", "a"])
    options = {"lags": pd.Series({2: 0.4, 3: 0.6}), "population": {"b": 2, "a": 1}}
    model = jh.initial_model(counts, "discrete", neighbours=weights, **options)
    assert_allclose(model.kernel.weights, [0, 0.4, 0.6])
    assert (model.neighbours.tolist(), model.population.tolist()) == ([[0, 0.7], [0.3, 0]], [1, 2])
    swapped = jh.Counts({"b": [0, 1, 2], "a": [1, 2, 3]}, 1.0)
    assert_array_equal(_for_the_start(swapped, model).counts, counts.counts)
    with pytest.raises(jh.InputError, match="same names"):
        jh.initial_model(counts, "discrete", population={"A": 1, "b": 2})
    with pytest.raises(jh.InputError, match="Average over"):
        jh.expectation(KEY, lambda counts: counts.count, MODEL, end=10, paths=2)
