"""Intervals where the usual ones fail: at a bound, near an infinite ratio, under a wrong model, and
with a baseline for each of many paths."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jhawkes as jh
from jhawkes.estimation.objectives._integrated import _log_mean_factors
from tests import reference
from tests.helpers import KEY, assert_mean, hawkes

NOISE = jh.Events(np.arange(200) + np.random.default_rng(0).uniform(0, 0.9, 200), end=200.0)


def test_what_the_data_leave_open_gets_its_whole_range():
    intervals = jh.fit(NOISE).interval()
    for name in ("kernel.jump", "kernel.decay", "branching_ratio"):
        assert intervals[name] == (0, np.inf)


@pytest.mark.slow
def test_an_estimate_at_0_gets_the_upper_end_of_its_profile(tmp_path):
    fit = jh.fit(NOISE, fixed={"kernel.decay": 2.0})
    jh.save(fit, tmp_path / "fit.json")
    assert fit.params["kernel.jump"] == 0
    for level in (0.8, 0.95):
        intervals = jh.load(tmp_path / "fit.json").interval(level)
        assert_allclose(intervals["kernel.jump"], fit.profile_interval("kernel.jump", level), 0.02)
        assert_allclose(intervals["branching_ratio"], np.divide(intervals["kernel.jump"], 2))


@pytest.mark.slow
def test_the_interval_of_a_power_laws_ratio_agrees_with_its_profile():
    truth = jh.Hawkes(1.0, jh.PowerLaw(0.05 * 0.01**0.1, 0.01, 1.1))
    fits = [jh.fit(jh.simulate(jax.random.key(i), truth, end=1000.0), truth) for i in range(8)]
    endless = []
    for fit in (fit for fit in fits if not (fit.unidentified or fit.confounded)):
        intervals = fit.interval()
        (low, high), power = intervals["branching_ratio"], intervals["kernel.power"]
        endless.append(np.isinf(high))
        assert endless[-1] == (power[0] <= 1)
        assert 0 < low <= fit.params["branching_ratio"]
    assert any(endless)
    lighter = jh.Hawkes(1.0, jh.PowerLaw(0.15 * 0.01**0.3, 0.01, 1.3))
    fit = jh.fit(jh.simulate(KEY, lighter, end=1000.0), lighter)
    wald = fit.interval()["branching_ratio"]
    low, high = fit.profile_interval()
    assert_allclose(wald[0], low, rtol=0.06)
    assert_allclose(1 / wald[1], 1 / high, atol=0.2)  # which goes smoothly through infinity
    assert_allclose(jax.jit(lambda fit: fit.interval())(fit)["branching_ratio"], wald)


@pytest.mark.slow
def test_a_supercritical_ratio_has_a_lower_end():
    fit = jh.fit(jh.simulate(KEY, hawkes(1, 6, 5), count=1000))
    low, high = fit.interval()["branching_ratio"]
    assert fit.supercritical
    assert high == np.inf
    assert 1 < low <= fit.profile_interval()[0]


def test_robust_errors_of_a_rate_are_those_of_its_paths():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, 40)
    paths = jh.Events.stack(jh.Events(np.linspace(0, 1, n), start=0, end=1) for n in counts)
    fit = jh.fit(paths, "poisson", errors="robust")
    assert_allclose(fit.stderr["rate"], stats.sem(counts) * np.sqrt(1 + 2.6 / 39))
    assert "robust" in repr(fit)
    with pytest.raises(jh.InputError, match="errors"):
        jh.fit(paths, "poisson", errors="sandwich")


@pytest.mark.slow
def test_robust_errors_hold_under_a_wrong_kernel():
    truth = jh.Hawkes(0.3, jh.SumExponential([3.0, 0.2], [10.0, 0.5]))
    paths = jh.simulate(KEY, truth, end=2000.0, paths=200)
    usual, robust = (jh.fit_each(paths, errors=errors) for errors in ("hessian", "robust"))
    for name in ("baseline", "kernel.decay"):
        spread = usual.params[name].std()
        assert np.median(usual.stderr[name]) < 0.85 * spread
        assert abs(np.median(robust.stderr[name]) / spread - 1) < 0.2
    one = jh.fit(paths[0], errors="robust")
    assert_allclose(one.stderr["kernel.decay"], robust.stderr["kernel.decay"][0], rtol=1e-3)


@pytest.mark.slow
def test_robust_errors_of_currency_jumps(data_file):
    events = jh.read_events(data_file("fx_jumps.csv"), time=1, type=False, ties="strict")
    usual, robust = (jh.fit(events, errors=errors) for errors in ("hessian", "robust"))
    assert robust.stderr["kernel.decay"] > 3 * usual.stderr["kernel.decay"]


@pytest.mark.parametrize("shape", [0.3, 2.0, 500.0])
def test_a_baseline_is_integrated_out_to_within_a_few_percent(shape):
    shares, expected = np.append(1, np.random.default_rng(0).beta(1, 1, 10)), 7.0

    def integrand(u):
        likelihood = np.prod(1 + (u - 1) * shares) * np.exp(-(u - 1) * expected)
        return likelihood * stats.gamma.pdf(u, shape, scale=1 / shape)

    found = _log_mean_factors(shares[None], np.array([expected]), shape)
    assert_allclose(found, np.log(integrate.quad(integrand, 0, 20, points=[1])[0]), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_baselines_of_short_paths_do_not_bias_the_ratio(spread):
    rng, ratios, covered = np.random.default_rng(0), [], 0

    def member():
        roots = reference.uniform_times(rng, 0.3 * rng.lognormal(0, spread), 0, 25)
        return jh.Events(reference.clusters(rng, roots, 0.3, 1.0, 25.0)[0], end=25.0)

    for _ in range(8):
        fit = jh.fit(jh.Events.stack(member() for _ in range(200)), per_path=["baseline"])
        low, high = fit.interval()["branching_ratio"]
        ratios.append(fit.params["branching_ratio"])
        covered += low < 0.3 < high
    assert_mean(ratios, 0.3)
    assert covered >= 6
    decay = fit.interval()["kernel.decay"]
    assert_allclose(fit.profile_interval("kernel.decay"), decay, rtol=0.05)


@pytest.mark.slow
def test_the_edges_that_a_chosen_penalty_keeps_are_refitted(tmp_path):
    children = 0.5 * np.roll(np.eye(4), 1, axis=1)
    truth = jh.Hawkes(np.full(4, 0.05), jh.Exponential.from_branching(ratio=children, decay=2.0))
    events = jh.simulate(KEY, truth, end=2000.0)
    jh.save(jh.fit(events, penalty="l1"), tmp_path / "fit.json")
    fit = jh.load(tmp_path / "fit.json")
    edges = fit.params["kernel.jump"] > 0
    assert (edges == (children > 0)).all()
    by_hand = jh.fit(events, fixed={"kernel.jump": np.where(edges, np.nan, 0)})
    for name in ("kernel.decay", "branching_ratio"):
        assert_allclose(fit.interval()[name], by_hand.interval()[name], rtol=1e-4)
    assert np.isnan(fit.stderr["kernel.jump"][~edges]).all()
    assert fit.n_parameters == by_hand.n_parameters
    shrunk = jh.fit(events, penalty=fit.penalty)
    assert shrunk.params["branching_ratio"] < fit.params["branching_ratio"] - 0.02
