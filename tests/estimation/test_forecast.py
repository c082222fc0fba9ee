"""Forecasts from a fit, and backtests."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jhawkes as jh
from jhawkes.models.marks._bent import with_fitted_tail
from tests.helpers import KEY, hawkes
from tests.tiers import slow_but
from tests.zoo import ZOO

STEADY = jh.Events(np.arange(1, 201) / 2, end=100.0)


def test_the_error_of_a_rate_adds_its_variance():
    fit = jh.fit(STEADY, "poisson")
    ahead = jh.forecast(KEY, fit, until=300.0)
    assert abs(ahead.mean - 400) < 4 * ahead.mean_stderr
    # Poisson noise gives 400, and the rate's variance of 2 / 100 gives 200² times that.
    assert abs(ahead.counts.var() / 1200 - 1) < 0.15
    assert_allclose(ahead.mean_stderr, np.sqrt(800 / 625 + 400 / 10_000), rtol=0.15)
    assert "estimated error" in repr(ahead)
    assert abs(jh.forecast(KEY, fit.model, STEADY, until=300.0).counts.var() / 400 - 1) < 0.06
    with pytest.raises(jh.InputError, match="events"):
        jh.forecast(KEY, fit.model, until=300.0)


@pytest.mark.slow
@pytest.mark.parametrize("paths", [100, 700])
def test_under_jit_it_is_the_same(paths):
    fit = jh.fit(jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), end=100.0))

    def counts(fit):
        return jh.forecast(KEY, fit, until=110.0, paths=paths, max_events=400).counts

    assert_array_equal(jax.jit(counts)(fit), counts(fit))


@pytest.mark.slow
def test_intervals_cover_near_the_critical_point():
    paths = jh.simulate(KEY, hawkes(1.0, 0.4, 0.5), end=130.0, paths=150)
    fits, covered = jh.fit_each(paths.window(end=100.0)), []
    came = paths.count - fits.n_events
    for at in range(150):
        ahead = jh.forecast(jax.random.fold_in(KEY, at), fits[at], until=130.0, paths=100)
        covered.append(ahead.quantile(0.1) <= came[at] <= ahead.quantile(0.9))
    assert abs(np.mean(covered) - 0.8) < 3 * np.sqrt(0.16 / 150)
    # Of a fit within one error of 1, no future explodes even a hundred windows ahead.
    critical = fits[int(np.abs(fits.params["branching_ratio"] - 0.95).argmin())]
    assert jh.forecast(KEY, critical, until=1e4, paths=20).counts.max() < 10**7


@pytest.mark.parametrize("name", slow_but(["etas", "contagion", "periodic steps"]))
def test_other_models_with_a_small_error_forecast_as_their_estimate_does(name):
    events = jh.simulate(KEY, ZOO[name].model, end=1500.0)
    fit = jh.fit(events, ZOO[name].model)
    drawn, known = (jh.forecast(KEY, m, events, until=1510.0, paths=2000) for m in (fit, fit.model))
    assert abs(drawn.mean - known.mean) < 4 * np.hypot(drawn.mean_stderr, known.mean_stderr)


@pytest.mark.slow
def test_each_member_of_a_batch_has_its_own_fit_or_parameters():
    batch = jh.Events.stack([STEADY, jh.Events(np.arange(1, 101), end=100.0)])
    for fit in (jh.fit_each(batch, "poisson"), jh.fit(batch, "poisson", per_path=["baseline"])):
        ahead = jh.forecast(KEY, fit, until=300.0, paths=600)
        assert (np.abs(ahead.mean - [400, 200]) < 4 * ahead.mean_stderr).all()
        assert_allclose(ahead[1].counts.var(), 600, rtol=0.25)


def magnitudes(upper_rate, size=6000):
    above = np.random.default_rng(0).exponential(1 / 3.3, size)
    return (4.45 + np.where(above > 1, 1 + (above - 1) * 3.3 / upper_rate, above)).round(1)


@pytest.mark.parametrize("maximum", [None, 11.0])
def test_a_bend_in_the_magnitudes_is_found_and_drawn(maximum):
    def fitted(sizes):
        marks = jh.Magnitudes(1.0, 4.5, 1 / np.mean(sizes - 4.45), 4.45, maximum, step=0.1)
        return with_fitted_tail(
            marks, jh.Events(np.arange(len(sizes)), marks=sizes, end=6000)._data
        )

    assert fitted(magnitudes(3.3)).bend.tolist() == [0, 1, 1, 0]
    bent = fitted(magnitudes(2.0))
    corner, below, above = np.asarray(bent._in_short())
    assert abs(corner - 5.45) < 0.35
    assert_allclose(np.log(10) * np.array([below, above]), [3.3, 2.0], atol=0.4)
    quantile = jax.jit(lambda tail: bent.quantile(-jax.numpy.expm1(-tail)))
    mean = integrate.quad(lambda x: np.exp(quantile(x) - 4.5 - x), 0, 30, limit=200)[0]
    assert_allclose(bent._weight_moment(1), mean, rtol=1e-4)


@pytest.mark.slow
def test_large_events_are_forecast_from_the_tail():
    times = jh.simulate(KEY, jh.Hawkes(1.0, jh.PowerLaw(0.02, 0.01, 1.3)), end=4000.0).times
    fit = jh.fit(jh.Events(times, marks=magnitudes(2.0, len(times)), end=4000.0), "etas")
    ahead = jh.forecast(KEY, fit, until=4100.0)
    assert 0.6 < ahead.above(7.0).mean / ahead.mean / np.exp(-3.3 - 2.0 * 1.5) < 1.6
    assert "b-value changes" in repr(ahead)


def test_japan_had_as_many_large_earthquakes_as_were_forecast(data_file):
    options = {"min_mark": 4.5, "unit": "days", "start": "2015-01-01", "end": "2020-01-01"}
    events = jh.read_events(data_file("usgs_japan_2015_2025.csv"), **options)
    ahead = jh.forecast(KEY, jh.fit(events, "etas"), until="2026-01-01", paths=500).above(7.0)
    assert ahead.quantile(0.05) <= 7 <= ahead.quantile(0.95)


def test_a_backtest_sees_only_the_past():
    times = np.append(np.arange(1, 161) / 2, 80 + np.arange(1, 201) / 10)
    past = jh.backtest(KEY, jh.Events(times, end=103.0), "poisson", after=60, horizon=10, paths=200)
    table = past.table
    assert (table.end.tolist(), table.observed.tolist()) == ([70, 80, 90, 100], [20, 20, 100, 100])
    assert_allclose(table["mean"], [20, 20, 20, 260 / 9], atol=1.5)
    assert_allclose(table["rank"], [stats.poisson.cdf(20, 20) - 0.04] * 2 + [1, 1], atol=0.12)
    assert past.coverage() == 0.5
    assert "240 events came" in repr(past)
    for after, horizon in ((0, 10), (100, 10), (60, 0)):
        with pytest.raises(jh.InputError, match="inside the window"):
            jh.backtest(KEY, past.events, after=after, horizon=horizon)
