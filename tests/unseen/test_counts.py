"""The likelihood of counts in continuous time, and every verb on them."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from experiments import unseen_samplers
from tests.helpers import KEY, assert_mean, hawkes
from tests.unseen import reference

FEW = np.array([1, 0, 0, 3, 7, 2, 0, 1, 0, 0, 4, 1])
slow = pytest.mark.slow


def daily(seed=0, days=364, **options):
    came = unseen_samplers.daily_counts(np.random.default_rng(seed), days)
    return jh.Counts(came, 1.0, unit="days", **options)


def sparse(seed=0, bins=400):
    rng = np.random.default_rng(seed)
    times = unseen_samplers.with_children(rng, rng.uniform(0, bins, bins // 3), 0.6, 1.0, bins)
    return jh.Counts(np.histogram(times, np.arange(bins + 1))[0], 1.0)


@pytest.mark.parametrize(("ratio", "decay"), [(0.7, 0.8), (0.3, 20.0), (1.2, 2.0), (0.0, 1.0)])
def test_the_exact_likelihood_against_a_matrix_exponential(ratio, decay):
    found = jh.log_likelihood(hawkes(0.8, 2 * ratio * decay, 2 * decay), jh.Counts(FEW, 0.5))
    assert_allclose(found, reference.exact_counts(0.4, ratio, decay, FEW), atol=1e-7)


@slow
def test_the_exact_likelihood_is_the_share_of_simulated_counts():
    model = hawkes(0.6, 1.2, 2.0)
    drawn = np.array(
        jh.Counts.from_events(jh.simulate(KEY, model, end=3.0, paths=40_000), 1.0).counts
    )
    for counts in ([0, 1, 0], [2, 1, 0], [1, 3, 2]):
        chance = np.exp(jh.log_likelihood(model, jh.Counts(counts, 1.0)))
        assert_mean((drawn == counts).all(axis=1), chance)


def test_the_approximation_against_a_direct_sum():
    baseline = jh.PiecewiseBaseline([0, 3, 6], [2.0, 0.5])
    model = jh.Hawkes(baseline, jh.PowerLaw(0.1, 0.05, 1.6))
    weights = reference.lag_weights(lambda t: (0.05**-0.6 - (0.05 + t) ** -0.6) / 6, 0.5, 12)
    expected = reference.generalised_poisson(np.repeat([1.0, 0.25], 6), weights, FEW)
    assert_allclose(jh.log_likelihood(model, jh.Counts(FEW, 0.5)), expected, atol=1e-4)


@slow
def test_the_chances_of_two_types_add_up_to_1_and_have_the_stated_moments():
    model, pairs = (
        hawkes([0.5, 0.2], [[0.6, 0.1], [0.8, 0.4]], 2.0),
        itertools.product(range(28), repeat=2),
    )
    pairs = np.array(list(pairs))
    batch = jh.Counts.stack(jh.Counts([[2, 1], pair], 1.0).window(1.0) for pair in pairs)
    chances = np.exp(jh.log_likelihood(model, batch))
    residuals = np.concatenate(jh.residuals(model, batch))
    assert_allclose([chances.sum(), *chances @ residuals**2], 1, atol=1e-4)
    assert_allclose(chances @ residuals, 0, atol=1e-5)


@slow
def test_the_likelihood_passes_smoothly_from_exact_to_approximate():
    counts, decays = jh.Counts(np.tile(FEW, 5), 1.0), np.geomspace(0.02, 0.2, 60)
    value = jax.vmap(lambda decay: jh.log_likelihood(hawkes(0.3, 0.9 * decay, decay), counts))
    exact = [reference.exact_counts(0.3, 0.9, decay, counts.counts, 70) for decay in decays[::20]]
    assert_allclose(value(decays)[::20], exact, rtol=1e-3)  # the approximation's error
    assert np.abs(np.diff(value(decays), 3)).max() < 0.01


def test_tokyo_measles(data_file):
    fit = jh.fit(jh.read_counts(data_file("tokyo_measles_weekly.csv"), unit="weeks"))
    names = "baseline", "branching_ratio", "kernel.decay"
    assert (fit.status, fit.approximate) == ("ok", False)
    assert_allclose(fit.log_likelihood, -380.1797, atol=0.002)
    assert_allclose([fit.params[name] for name in names], [0.1697, 0.7475, 0.8405], atol=5e-4)
    assert_allclose([fit.stderr[name] for name in names], [0.032, 0.064, 0.158], atol=1e-3)


@slow
def test_every_verb_on_few_counts():
    counts = sparse()
    fit, poisson = jh.fit(counts), jh.fit(counts, "poisson")
    assert (fit.status, fit.approximate) == ("ok", False)
    assert "By the exact likelihood" in repr(fit)
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, counts))
    assert_allclose(fit.profile_interval(), fit.interval()["branching_ratio"], atol=0.03)
    assert jh.compare({"hawkes": fit, "poisson": poisson}).best == "hawkes"
    assert abs(jh.held_out_score(poisson.model, counts, after=399.0).gain) < 0.01
    assert jh.goodness_of_fit(KEY, poisson, 99)["autocorrelation"].pvalue == 0.01
    robust = jh.fit(counts, errors="robust").stderr["branching_ratio"]
    assert 0.5 < robust / fit.stderr["branching_ratio"] < 2
    assert len(jh.plot.diagnostics(fit, figure=Figure()).axes) == 5


@slow
def test_fits_and_their_derivative_under_transformations():
    counts = sparse()
    fit = jh.fit(counts)
    traced = jax.jit(lambda values: jh.fit(jh.Counts(values, 1.0)).log_likelihood)(counts.counts)
    assert_allclose(traced, fit.log_likelihood)

    def reached(decay):
        return jh.fit(counts, fixed={"kernel.decay": decay}).log_likelihood

    assert_allclose(jax.grad(reached)(2.0), (reached(2.001) - reached(1.999)) / 0.002, rtol=1e-3)


@slow
def test_a_season_and_a_trend_on_dated_counts(tmp_path):
    counts = daily(origin="2025-01-01")  # a Wednesday, so the quiet days are Monday and Tuesday
    assert jh.fit(counts).confounded
    fit = jh.fit(counts, jh.initial_model(counts, season="week", trend=True))
    rates = fit.params["baseline.level.rates"]
    assert (fit.status, fit.approximate) == ("ok", True)
    assert rates[:2].max() + 3 < rates[2:].min()
    low, high = fit.interval()["branching_ratio"]
    assert low < 0.5 < high
    assert abs(fit.params["baseline.trend.slope"] - 1) < 4 * fit.stderr["baseline.trend.slope"]
    later = jh.Counts(counts.counts[100:], 1.0, unit="days", origin="2025-04-11")
    assert_allclose(jh.residuals(fit.model, later)[-50:], jh.residuals(fit.model, counts)[-50:])
    ahead = jh.forecast(KEY, fit, until="2026-01-14", paths=512)
    assert abs(ahead.mean / counts.counts[-14:].sum() - 1) < 0.2
    assert_array_equal(ahead.counts_at(365.5), np.array(ahead.paths.counts)[:, 0])
    assert jh.plot.forecast(ahead, ax=Figure().add_subplot()).has_data()
    jh.save(fit, tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)


@slow
def test_a_series_that_was_under_way_is_not_taken_to_start_from_nothing():
    model, series = hawkes(10.0, 0.1, 0.2), []
    for stationary in (True, False):
        paths = jh.simulate(KEY, model, end=28.0, paths=256, stationary=stationary)
        series.append(jh.Counts.from_events(paths, 1.0))
    first = [np.array(jh.residuals(model, counts))[:, :7].mean() for counts in series]
    assert np.abs(first).max() < 0.3
    told = jh.Counts.stack(jh.Counts(values, 1.0, before=0) for values in series[0].counts)
    assert np.array(jh.residuals(model, told))[:, :7].mean() > 1


@slow
def test_a_fit_converges_where_nothing_came_before():
    """A slow kernel's maximum may lie where the level before the first bin reaches 0."""
    weekly = jh.PiecewiseBaseline(np.arange(8), [4.4, 4.2, 4.1, 4.3, 4.0, 0.0, 0.1], period=7)
    model = jh.Hawkes(weekly, jh.Exponential(jump=0.066, decay=0.079))
    paths = jh.simulate(KEY, model, end=500.0, paths=16).window(start=301.0)
    for values in jh.Counts.from_events(paths, 1.0).counts:
        assert jh.fit(jh.Counts(values, 1.0), model).converged


@slow
@pytest.mark.parametrize("seed", [76, 105])
def test_four_weeks_give_a_forecast_although_their_trend_is_vague(seed):
    came = unseen_samplers.daily_counts(np.random.default_rng([seed, 28]), 42)
    counts = jh.Counts(came[:28], 1.0, unit="days")
    fit = jh.fit(counts, jh.initial_model(counts, season="week", trend=True))
    ahead = jh.forecast(jax.random.key(seed), fit, until=42, paths=500)
    low, median, high = ahead.quantile([0.025, 0.5, 0.975])
    assert low <= came[28:].sum() <= high
    assert ahead.mean < 3 * median


@slow
def test_the_tests_of_known_parameters_keep_their_size():
    model = hawkes([2.0, 1.0], [[0.4, 0.1], [0.3, 0.2]], 1.0)
    paths = jh.simulate(KEY, model, end=250.0, paths=1024)
    batch = jh.Counts.stack(
        jh.Counts(x, 1.0, before=0) for x in jh.Counts.from_events(paths, 1.0).counts
    )
    tests = jh.residual_tests(model, batch)
    assert list(tests) == ["count", "dispersion", "autocorrelation", "band", "rhythm"]
    for each in (tests, tests.of_type(1)):
        assert all(0.015 < np.mean(outcome.pvalue < 0.05) < 0.085 for outcome in each.values())


@slow
def test_simulated_counts_go_on_with_the_mean_of_the_events():
    model, past = hawkes(2.0, 0.35, 0.5), jh.Counts([0, 4, 30], 1.0)
    events = jh.Events(
        np.append(1 + (np.arange(4) + 0.5) / 4, 2 + (np.arange(30) + 0.5) / 30), end=3
    )
    of_events = jh.forecast(KEY, model, events, until=8.0, paths=20_000).counts
    of_counts = jh.forecast(KEY, model, past, until=8.0, paths=20_000).counts
    assert abs(of_counts.mean() / of_events.mean() - 1) < 0.02
    assert abs(of_counts.std() / of_events.std() - 1) < 0.05


def test_windows_dates_and_saving(tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=6), "count": FEW[:6]})
    counts = jh.read_counts(table, unit="days").window("2024-03-03", 5.0)
    assert (counts.start, counts.end, counts.count, counts.bins) == (2, 5, 10, 5)
    for saved in (counts, jh.Counts({"a": [1, 2], "b": [0, 1]}, 2.0, before=[3, 0])):
        jh.save(saved, tmp_path / "counts.json")
        again = jh.load(tmp_path / "counts.json")
        assert jax.tree.structure(again) == jax.tree.structure(saved)
        jax.tree.map(assert_array_equal, again, saved)
    totals = table.assign(count=table["count"].cumsum())
    assert str(jh.read_counts(totals, unit="days", cumulative=True).origin) == "2024-03-02"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jh.Counts([1, -2], 1.0), "whole numbers"),
        (lambda: jh.Counts([1, 2.5], 1.0), "whole numbers"),
        (lambda: jh.Counts(FEW, 1.0, before=-1), "before"),
        (lambda: jh.Counts(FEW, 1.0, origin="2024-01-01"), "unit="),
        (lambda: jh.Counts(FEW, 1.0).window(5.0, 20.0), "lie within"),
        (lambda: jh.fit(jh.Counts(FEW, 1.0), method="em"), "needs the events' times"),
        (lambda: jh.fit(jh.Counts([9, 9, 9], 1.0)), "at least 4"),
        (lambda: jh.initial_model(jh.Counts(FEW, 7, unit="days"), season="week"), "do not divide"),
        (lambda: jh.forecast(KEY, hawkes(1, 1, 2), jh.Counts(FEW, 1.0), until=12.5), "whole bin"),
        (lambda: jh.log_likelihood(hawkes(1, 1, 2), jh.Counts([[1, 2]], 1.0)), "a column for each"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call()


@pytest.mark.parametrize("offset", ["+01:00", "-05:00", "Z"])
def test_dates_are_those_on_the_wall(offset, tmp_path):
    days = [f"2025-03-{day:02}T00:00{offset}" for day in range(3, 17)]  # from a Monday
    (tmp_path / "a.csv").write_text("date,n\n" + "".join(f"{day},1\n" for day in days))
    jh.save(jh.read_counts(tmp_path / "a.csv", counts="n", unit="days"), tmp_path / "a.json")
    events = jh.Events(days, end=f"2025-03-17T00:00{offset}", unit="days")
    weekly = jh.Poisson(jh.PiecewiseBaseline(np.arange(8), 1.0 + np.arange(7), period=7))
    weekly = weekly.annotated(unit="days", origin="2025-02-24", local=True)
    for counts in (jh.load(tmp_path / "a.json"), jh.Counts.from_events(events, 1.0)):
        assert counts.origin == events.origin
        assert counts.window(end="2025-03-10").end == counts.window(end=days[7]).end == 7
        assert jh.initial_model(counts, season="week").baseline.edges[0] == 0
        assert_allclose(jh.intensity(weekly, counts, [0.5, 6.5]), [1, 7])


@slow
def test_a_backtest_follows_a_fit_to_the_models_clock():
    counts = jh.Counts(np.tile([40] * 5 + [4] * 2, 5), 1.0, unit="days", origin="2025-03-03")
    weekly = jh.Poisson(jh.PiecewiseBaseline([0, 5, 7], [1.0, 1.0], period=7))
    weekly = weekly.annotated(unit="days", origin="2025-02-24", local=True)
    past = jh.backtest(KEY, counts, weekly, after=26, horizon=3, paths=256)
    assert_array_equal(past.observed, [48, 120, 48])
    assert_allclose(past.counts.mean(axis=1), past.observed, rtol=0.05)


def test_a_batch_of_dated_series_keeps_their_weekdays():
    early, late = (jh.Counts([1, 1], 1.0, unit="days", origin=f"2025-03-0{day}") for day in (3, 5))
    batch = jh.Counts.stack([late, early])
    assert (list(batch.start), batch.origin) == ([2, 0], early.origin)
    weekly = jh.Poisson(jh.PiecewiseBaseline(np.arange(8), 1.0 + np.arange(7), period=7))
    assert_allclose(jh.log_likelihood(weekly, batch), [np.log(12) - 7, np.log(2) - 3])
