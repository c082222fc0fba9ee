"""A smooth baseline, and a branching ratio that changes."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jhawkes as jh
from experiments import unseen_samplers
from tests.helpers import KEY, assert_unit_poisson_after_rescaling
from tests.unseen import reference

KERNEL = jh.Exponential(jump=1.0, decay=2.0)
CURVE = jh.Curve(0, 32, [0.3, -0.2, 0.1])
DAILY = jh.PiecewiseBaseline([0, 1, 3], [0.5, 2.0], period=3)
SMOOTH = jh.Hawkes(jh.SmoothBaseline(DAILY, jh.Curve(0, 32, [0.3, -0.2], 0.5)), KERNEL)
VARYING = jh.VaryingHawkes(1.0, KERNEL, CURVE)
slow = pytest.mark.slow


def drifting(ratio, seed=1):
    return jh.Events(
        unseen_samplers.events(np.random.default_rng(seed), "drift", ratio), end=1000.0
    )


def test_a_curve_has_a_mean_log_of_0_and_stays_after_its_end():
    assert abs(np.log(CURVE((np.arange(256) + 0.5) / 8)).mean()) < 1e-12
    assert CURVE(41.0) == CURVE(1e6) != CURVE(33.0)


def test_the_integral_of_a_trend_times_a_season():
    t = (np.arange(-16, 400) + 0.5) / 8  # both are constant over each eighth
    expected = np.cumsum(SMOOTH.baseline(t)) / 8
    assert_allclose(SMOOTH.baseline.integral(-2.0, t + 1 / 16), expected)


def test_a_changing_ratio_against_a_direct_sum():
    times, edges = np.sort(np.random.default_rng(0).uniform(0, 32, 60)), np.arange(257) / 8
    rates = 1 + CURVE(times) * reference.excitation(times, lambda lag: np.exp(-2 * lag))
    reached = -np.expm1(-2 * np.maximum(edges[:, None] - times, 0)).sum(axis=1) / 2
    expected = np.log(rates).sum() - 32 - CURVE(edges[1:] - 1 / 16) @ np.diff(reached)
    assert_allclose(jh.log_likelihood(VARYING, jh.Events(times, end=32.0)), expected)


@slow
def test_a_changing_ratio_of_counts_against_a_direct_sum():
    counts = np.append(1, np.random.default_rng(0).poisson(3, 31))
    weights = reference.lag_weights(lambda t: -np.expm1(-2 * t) / 2, 1.0, 32)
    expected = reference.generalised_poisson(
        1.0, weights, counts, np.array(CURVE(np.arange(32) + 0.5))
    )
    assert_allclose(jh.log_likelihood(VARYING, jh.Counts(counts, 1.0)), expected, atol=1e-4)


@slow
@pytest.mark.parametrize("model", [SMOOTH, VARYING], ids=["trend", "ratio"])
def test_simulated_paths_are_rescaled(model):
    assert_unit_poisson_after_rescaling(model, jh.simulate(KEY, model, end=45.0, paths=512))


@slow
def test_a_trend_is_the_remedy_that_a_confounded_fit_names():
    assert "trend=True" in jh.fit(drifting(0.0)).status
    events = drifting(0.3)
    fit = jh.fit(events, jh.initial_model(events, trend=True))
    low, high = fit.interval()["branching_ratio"]
    assert (fit.status, low < 0.3 < high < 0.45, 6 < fit.n_parameters < 16) == ("ok", True, True)
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, events))
    assert_allclose(fit.profile_interval(), (low, high), atol=0.02)
    assert_allclose(
        jh.bootstrap(KEY, fit, 39).stderr["branching_ratio"], (high - low) / 4, rtol=0.5
    )
    traced = jax.jit(lambda events: jh.fit(events, jh.initial_model(events, trend=True)).aic)
    assert_allclose(traced(events), fit.aic)
    assert jh.plot.baseline(fit, ax=Figure().add_subplot()).has_data()


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_trend_finds_no_triggering_in_independent_events(seed):
    times = unseen_samplers.events(np.random.default_rng(seed), "steady", 0.0)[:1400]
    events = jh.Events(times, end=times[-1])
    fit = jh.fit(events, jh.initial_model(events, trend=True))
    assert fit.interval()["branching_ratio"][0] < 0.05


@slow
def test_a_step_does_not_pass_for_a_trend_with_slow_triggering():
    stepping = jh.Poisson(jh.PiecewiseBaseline([0, 1000, 2000], rates=[1.0, 2.0]))
    events = jh.simulate(jax.random.key(0), stepping, end=2000.0)
    assert "PiecewiseBaseline" in jh.fit(events, jh.initial_model(events, trend=True)).status


@slow
def test_a_trend_with_a_season_on_the_local_clock():
    rng = np.random.default_rng(0)
    hours = unseen_samplers.thinned(
        rng, lambda t: (1 + t / 500) * (1 + 3 * ((t + 9) % 24 >= 12)), 12, 0, 1000
    )
    start = pd.Timestamp("2025-01-06 09:00")
    dates = start + pd.to_timedelta(np.sort(hours), "h")
    events = jh.Events(dates, start=start, end=start + pd.Timedelta(hours=1000), unit="hours")
    fit = jh.fit(events, jh.initial_model(events, "poisson", season="day", trend=True))
    rates = fit.params["rate.level.rates"]
    assert 3.5 < rates[12:].mean() / rates[:12].mean() < 4.5
    assert abs(fit.params["rate.trend.slope"] - 1.05) < 0.2
    later = start + pd.Timedelta(hours=700)
    rest = jh.Events(
        dates[dates > later], start=later, end=start + pd.Timedelta(hours=1000), unit="hours"
    )
    assert_allclose(
        jh.log_likelihood(fit.model, rest), jh.log_likelihood(fit.model, events.window(700.0))
    )


@slow
def test_each_type_has_a_trend_of_its_own():
    trend = jh.Curve(0, 600, np.zeros((2, 1)), [1.5, -1.0])
    kernel = jh.Exponential(jump=[[0.6, 0.2], [0.4, 0.4]], decay=2.0)
    events = jh.simulate(KEY, jh.Hawkes(jh.SmoothBaseline([1.0, 0.6], trend), kernel), end=600.0)
    fit, name = jh.fit(events, jh.initial_model(events, trend=True)), "baseline.trend.slope"
    assert (np.abs(fit.params[name] - trend.slope) < 4 * fit.stderr[name]).all()


@slow
def test_the_band_of_a_changing_ratio_covers_it():
    truth = jh.VaryingHawkes(1.0, KERNEL, jh.Curve(0, 1000, [0.1, 0.15, -0.15]))
    paths, t = jh.simulate(KEY, truth, end=1000.0, paths=16), np.linspace(25, 975, 20)
    fits = jh.fit_each(paths, jh.initial_model(paths, varying_ratio=True))
    _, low, high = fits.ratio_at(t)
    assert np.mean((low < 0.5 * truth.change(t)) & (0.5 * truth.change(t) < high)) > 0.88
    assert np.median(high - low) < 0.3
    assert jh.plot.ratio(fits[0], ax=Figure().add_subplot()).has_data()
    assert jh.forecast(KEY, fits[0], until=1050.0, paths=256).mean > 50


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jh.Curve(1, 1, [0.1]), "rising times"),
        (lambda: jh.SmoothBaseline([1.0, 2.0], CURVE), "a row for each type"),
        (lambda: jh.initial_model(drifting(0), trend=True, varying_ratio=True), "cannot tell"),
        (lambda: jh.initial_model(drifting(0), "poisson", varying_ratio=True), "Hawkes process"),
        (lambda: jh.simulate(KEY, VARYING, end=5.0, stationary=True), "changes in time"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call()
