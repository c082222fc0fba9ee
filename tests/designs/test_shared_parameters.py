"""Tied and per-path parameters, against the dense Hessian of the direct likelihood."""

import pickle

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean, hawkes

SYMMETRIC = {"kernel.jump": [[0, 1], [1, 0]], "baseline": [0, 0]}


def newton_step_and_covariance(log_likelihood, at):
    def slope(point):
        return reference.gradient(log_likelihood, point)[0]

    steps = np.diag(1e-5 * at)
    hessian = np.array([(slope(at + h) - slope(at - h)) / (2 * h.sum()) for h in steps])
    covariance = np.linalg.inv(-hessian)
    return covariance @ slope(at), covariance


def paths_with(baselines, end, seed=0):
    rng = np.random.default_rng(seed)
    roots = (reference.uniform_times(rng, rate, 0, end) for rate in baselines)
    return jh.Events.stack(
        jh.Events(reference.clusters(rng, r, 0.3, 4.0, end)[0], end=end) for r in roots
    )


@pytest.fixture(scope="module")
def pair():
    return jh.simulate(KEY, hawkes([0.5, 0.5], [[0.9, 0.6], [0.6, 0.9]], 3.0), end=120.0)


@pytest.fixture(scope="module")
def few():
    batch = paths_with([0.5, 1.0, 2.5], 50.0)
    return batch, jh.fit(batch, per_path=["baseline"])


def test_tied_entries_are_one_parameter(pair, tmp_path):
    fit = jh.fit(pair, tied=SYMMETRIC)

    def log_likelihood(p):
        jump = np.array([[p[1], p[2]], [p[2], p[1]]])
        return reference.exponential(p[[0, 0]], jump, p[3]).log_likelihood(pair)

    entries = [0, 0, 1, 2, 2, 1, 3]
    values = np.concatenate([np.ravel(value) for value in fit.params.values()])[:-1]
    step, covariance = newton_step_and_covariance(log_likelihood, free := values[[0, 2, 3, 6]])
    assert_allclose(values, free[entries], rtol=0)
    assert np.abs(step).max() < 1e-5
    assert_allclose(fit.covariance, covariance[entries][:, entries], rtol=1e-3)
    slope = np.array([0, 1, 1, -(free[1] + free[2]) / free[3]]) / free[3]
    assert_allclose(fit.stderr["branching_ratio"] ** 2, slope @ covariance @ slope, rtol=1e-3)
    assert_allclose(fit.aic, 8 - 2 * log_likelihood(free), rtol=1e-10)
    jh.save(fit, tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)
    assert jh.load(tmp_path / "fit.json")._settings.leaders == fit._settings.leaders
    low, high = fit.profile_interval("baseline")
    assert low[0] == low[1] < free[0] < high[0] == high[1]


def test_a_fixed_entry_holds_its_whole_group(pair):
    fit = jh.fit(pair, tied=SYMMETRIC, fixed={"kernel.jump": [[np.nan, np.nan], [0.5, np.nan]]})
    assert (fit.params["kernel.jump"][0, 1], fit.n_parameters) == (0.5, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied": {"jump": 0}}, "no parameter 'jump'"),
        ({"tied": {"kernel.jump": [0, 1]}}, "parameter's shape"),
        ({"tied": SYMMETRIC, "fixed": {"baseline": [1, 2]}}, "another value"),
        ({"tied": SYMMETRIC, "method": "em"}, "tied entries"),
        ({"per_path": ["baseline"]}, "needs a batch"),
    ],
)
def test_what_cannot_be_shared_is_refused(pair, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(pair, **options)


def test_per_path_baselines(few):
    batch, fit = few
    members = list(batch)

    def log_likelihood(p):
        return sum(
            reference.exponential(p[i], *p[3:]).log_likelihood(m) for i, m in enumerate(members)
        )

    values = np.concatenate([np.ravel(value) for value in fit.params.values()])[:-1]
    step, covariance = newton_step_and_covariance(log_likelihood, values)
    assert np.abs(step).max() < 1e-5
    assert_allclose(fit.covariance, covariance, rtol=1e-3)
    assert_allclose(fit.stderr["baseline"], np.sqrt(np.diag(covariance))[:3], rtol=1e-4)
    slope = np.array([1, -values[3] / values[4]]) / values[4]
    assert_allclose(fit.stderr["branching_ratio"] ** 2, slope @ covariance[3:, 3:] @ slope, 1e-3)
    assert_allclose(fit.aic, 10 - 2 * log_likelihood(values), rtol=1e-10)


@pytest.mark.slow
def test_a_jump_stays_shared_beside_decays_that_are_not(few):
    batch, start = few
    fit, members = jh.fit(batch, start.model, per_path=["baseline", "kernel.decay"]), list(batch)

    def log_likelihood(p):
        return sum(
            reference.exponential(p[i], p[3], p[4 + i]).log_likelihood(m)
            for i, m in enumerate(members)
        )

    values = np.concatenate([np.ravel(value) for value in fit.params.values()])[:7]
    assert np.abs(newton_step_and_covariance(log_likelihood, values)[0]).max() < 1e-4
    assert_allclose(fit.params["branching_ratio"], values[3] / values[4:])
    assert "branching_ratio[2]" in repr(fit)


@pytest.mark.slow
def test_each_path_is_evaluated_and_simulated_with_its_own(few, tmp_path):
    batch, fit = few
    jh.save(fit, tmp_path / "fit.json")
    jh.save(fit.model, tmp_path / "model.json")
    for again in (jh.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert repr(again) == repr(fit)
    model = jh.load(tmp_path / "model.json")
    assert_allclose(jh.log_likelihood(model, batch).sum(), fit.log_likelihood)
    direct = reference.exponential(model.baseline[2], model.kernel.jump, model.kernel.decay)
    assert_allclose(jh.residuals(model, batch)[2], direct.residuals(batch[2]), atol=1e-10)
    counts = jh.simulate(KEY, model, end=50.0, paths=900).count.reshape(-1, 3)
    assert_mean(counts, reference.exponential_mean_count(*list(fit.params.values())[:3], 50.0))
    with pytest.raises(jh.InputError, match="of_path"):
        jh.log_likelihood(model, batch[0])
    with pytest.raises(jh.InputError, match="of_path"):
        jh.theory.mean_count(model, 1.0)


@pytest.mark.slow
def test_a_thousand_baselines_do_not_pass_for_excitation():
    baselines = np.append(0.0, np.random.default_rng(0).lognormal(-1.5, 1, 999).clip(max=1.5))
    batch = paths_with(baselines, 300.0)
    fit = jh.fit(batch, per_path="baseline")
    assert abs(fit.params["branching_ratio"] - 0.3) < 0.01
    assert jh.fit(batch).params["branching_ratio"] > 0.35
    assert fit.n_parameters == 1002
    assert fit._estimate.uncertainty.covariance.size < 10**4
    low, high = fit.interval()["baseline"]
    assert_mean(((low < baselines) & (baselines < high))[batch.count > 0], 0.95)
    assert "boundary: the maximum is at 0 for baseline[0]" in fit.status
    assert len(repr(fit).splitlines()) < 20


@pytest.mark.slow
def test_the_draws_of_a_test_keep_each_paths_own_rate(few):
    spread = jh.bootstrap(KEY, few[1], draws=99)
    assert_allclose(spread.stderr["baseline"], few[1].stderr["baseline"], rtol=0.3)
    assert (np.abs(spread.bias["baseline"]) < 0.5 * spread.stderr["baseline"]).all()
    assert "baseline[2]" in repr(spread)


@pytest.mark.slow
def test_the_bootstrap_does_not_correct_many_short_paths_twice():
    batch = jh.simulate(
        KEY, jh.Hawkes(1.0, jh.Exponential(jump=1.2, decay=4.0)), end=30.0, paths=600
    )
    fit = jh.fit(batch, per_path=["baseline"])
    error = fit.stderr["branching_ratio"]
    assert abs(fit.params["branching_ratio"] - 0.3) < 3 * error
    assert abs(jh.bootstrap(KEY, fit, draws=39).bias["branching_ratio"]) < error


def estimates(fit):
    return np.concatenate([np.ravel(value) for value in fit.params.values()])[:-1]


@pytest.mark.slow
@pytest.mark.parametrize("paths", [3, 12], ids=["as they are", "integrated"])
def test_per_path_baselines_take_an_optimizer_a_penalty_and_stationarity(paths):
    batch = paths_with(np.linspace(0.3, 1.5, paths), 60.0)
    plain = jh.fit(batch, per_path="baseline")
    for options in ({"optimizer": optax.lbfgs()}, {"stationary": True}, {"penalty": jh.L1(0.0)}):
        fit = jh.fit(batch, per_path="baseline", **options)
        assert_allclose(estimates(fit), estimates(plain), rtol=2e-3)
    ratios = [
        jh.fit(batch, per_path="baseline", penalty=penalty).params["branching_ratio"]
        for penalty in (jh.L1(50.0), jh.Nuclear(50.0), "l1")
    ]
    assert 0 < ratios[0] < plain.params["branching_ratio"] - 0.01
    assert_allclose(ratios[1:], [ratios[0], plain.params["branching_ratio"]], rtol=1e-3)


@pytest.mark.slow
def test_each_paths_own_ratio_is_kept_stationary():
    growing = jh.simulate(KEY, jh.Hawkes(0.5, jh.Exponential(jump=2.4, decay=2.0)), count=200)
    batch = jh.Events.stack([growing, paths_with([1.0], 100.0)[0]])
    own = {"per_path": ["baseline", "kernel"]}
    free, held = (jh.fit(batch, stationary=flag, **own).params for flag in (False, True))
    assert free["branching_ratio"][0] > 1 > held["branching_ratio"][0] > 0.99
    assert_allclose(held["branching_ratio"][1], free["branching_ratio"][1], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("paths", [3, 12], ids=["as they are", "integrated"])
def test_a_fit_with_per_path_baselines_has_a_derivative(paths):
    batch = paths_with(np.linspace(0.3, 1.5, paths), 60.0)

    def reached(decay):
        fit = jh.fit(batch, per_path="baseline", fixed={"kernel.decay": decay})
        return fit.params["branching_ratio"] + fit.params["baseline"][1] + fit.log_likelihood

    difference = (reached(3.01) - reached(2.99)) / 0.02
    assert_allclose(jax.grad(reached)(3.0), difference, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("paths", [3, 12], ids=["as they are", "integrated"])
def test_per_path_baselines_in_space(paths):
    square, kernel = jh.Region.box(0, 1, 0, 1), jh.Exponential(jump=0.8, decay=2.0)
    rates = np.linspace(0.5, 2, paths)
    truths = [jh.SpaceTimeHawkes(rate, kernel, jh.GaussianSpread(0.03)) for rate in rates]
    keys = jax.random.split(KEY, paths)
    batch = jh.Events.stack(
        jh.simulate(key, truth, end=30.0, region=square)
        for key, truth in zip(keys, truths, strict=True)
    )
    fit = jh.fit(batch, truths[0], per_path="baseline")
    for name, truth in (("baseline", rates), ("branching_ratio", 0.4), ("spread.width", 0.03)):
        assert (np.abs(fit.params[name] - truth) < 4 * fit.stderr[name]).all()
    assert_allclose(jh.log_likelihood(fit.model, batch).sum(), fit.log_likelihood)
    assert jh.simulate(KEY, fit.model, end=30.0, paths=paths).count.shape == (paths,)
    assert len(jh.residuals(fit.model, batch)) == paths
    assert jh.goodness_of_fit(KEY, fit, draws=9).draws == 9


@pytest.mark.slow
def test_paths_of_dynamic_contagion_have_their_own_shocks_and_jumps():
    def contagion(shock_rate, jump):
        return jh.DynamicContagion(0.5, 2.0, jh.ExponentialJumps(jump), shock_rate, 1.5)

    truths = contagion(0.1, 0.4), contagion(1.0, 1.2)
    batch = jh.Events.stack(jh.simulate(KEY, truth, end=300.0) for truth in truths)
    fit = jh.fit(batch, truths[0], per_path=["shock_rate", "self_jump"])
    assert_allclose(fit.params["shock_rate"], batch.shocks.count / 300, rtol=1e-6)
    assert_allclose(fit.params["self_jump.mean"], [np.mean(x) for x in batch.marks], rtol=1e-6)

    for history in (None, batch[1].window(end=1e-3)):
        drawn = jh.simulate(KEY, fit.model, end=100.0, paths=200, history=history)
        for path in range(2):
            own, model = drawn[np.arange(path, 200, 2)], fit.model.of_path(path)
            assert_mean(own.shocks.count, 100 * model.shock_rate)
            assert_mean(np.concatenate(own.marks), model.self_jump.mean)
    assert jh.bootstrap(KEY, fit, draws=3).failed == 0
