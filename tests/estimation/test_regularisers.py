"""Penalties, stationarity and profiles, each held to its own condition of optimality."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jhawkes as jh
from jhawkes.estimation._hessian import Inverse, derivatives_of
from tests.helpers import KEY, hawkes

KNOWN = {"kernel.decay": 2.0}


@pytest.fixture(scope="module")
def network():
    ratios = np.outer([1, 0.6, 0.4, 0.8], [0.3, 0.1, 0.2, 0.2])
    return jh.simulate(KEY, hawkes([0.2] * 4, 2 * ratios, 2.0), end=1000.0)


def children_and_slopes(fit):
    """The children per event within the window, and the likelihood's gradient in them."""
    gradient = jax.grad(jh.log_likelihood)(fit.model, fit.events)
    assert_allclose(gradient.baseline, 0, atol=1e-3)
    assert fit.converged
    return fit.model.branching_matrix, 2 * np.asarray(gradient.kernel.jump)


def test_the_elastic_net_has_exact_zeros_and_no_errors(network):
    fit = jh.fit(network, fixed=KNOWN, penalty=jh.ElasticNet(400.0, l1_share=0.4))
    children, slopes = children_and_slopes(fit)
    kept = children > 0
    assert 0 < kept.sum() < 16
    assert_allclose(slopes[kept], 160 + 240 * children[kept], rtol=1e-5)
    assert (slopes[~kept] < 160).all()
    assert (fit.status, fit.n_parameters, fit.penalty.strength) == ("ok", 4 + kept.sum(), 400)
    assert np.isnan(fit.stderr["kernel.jump"]).all()
    assert "no standard errors" in " ".join(str(fit).split())


def test_the_nuclear_norm_finds_rank_one(network):
    children, slopes = children_and_slopes(jh.fit(network, fixed=KNOWN, penalty=jh.Nuclear(200.0)))
    left, values, right = np.linalg.svd(children)
    assert values[1] < 1e-7 < 0.2 < values[0]
    assert_allclose(slopes @ right[0], 200 * left[:, 0], rtol=1e-4)
    assert np.linalg.norm(slopes, 2) < 200.1


@pytest.mark.slow
def test_a_stationary_fit_is_the_best_below_the_limit():
    events = jh.simulate(KEY, hawkes(1.0, 2.0, 1.2), count=200)
    fit = jh.fit(events, stationary=True)
    assert fit.on_boundary
    assert 0.9985 < fit.params["branching_ratio"] < 0.999
    assert np.isnan(fit.stderr["branching_ratio"])
    assert abs(fit.log_likelihood - best_at_ratio(events, 0.999, fit)) < 1e-3

    calm = jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), count=200)
    inside = jh.fit(calm, stationary=True)
    assert inside.status == "ok"
    assert abs(inside.log_likelihood - jh.fit(calm).log_likelihood) < 1e-6


def best_at_ratio(events, ratio, near):
    def loss(logs):
        baseline, decay = np.exp(logs)
        lags = events.times[:, None] - events.times
        felt = np.where(lags > 0, np.exp(-decay * np.abs(lags)), 0).sum(axis=1)
        exposure = (
            baseline * events.end - ratio * np.expm1(decay * (events.times - events.end)).sum()
        )
        return exposure - np.log(baseline + ratio * decay * felt).sum()

    return -optimize.minimize(
        loss, np.log([near.params["baseline"], near.params["kernel.decay"]])
    ).fun


def test_profile_intervals_end_where_the_deviance_is_the_quantile():
    for truth in (hawkes(1.0, 1.0, 2.0), hawkes(1.0, 2.0, 1.2)):
        fit = jh.fit(events := jh.simulate(KEY, truth, count=200))
        low, high = fit.profile_interval(level=0.9)
        assert low < truth.branching_ratio < high
        for end in {low, high} - {np.inf}:
            deviance = 2 * (fit.log_likelihood - best_at_ratio(events, end, fit))
            assert_allclose(deviance, stats.chi2.ppf(0.9, 1), atol=1e-3)
    fit = jh.fit(events := jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), count=200))
    for end in fit.profile_interval("kernel.decay"):
        held = jh.fit(events, fixed={"kernel.decay": end})
        assert_allclose(2 * (fit.log_likelihood - held.log_likelihood), 3.8415, atol=1e-3)


def test_a_profile_interval_reaches_the_bound():
    fit = jh.fit(jh.Events(np.arange(200.0), end=200.0), fixed=KNOWN)
    low, high = fit.profile_interval()
    assert fit.on_boundary
    assert low == 0 < high < 0.1


@pytest.mark.parametrize("shared", [0, 2])
def test_a_hessian_in_blocks_acts_like_the_dense_matrix(shared):
    random = np.random.default_rng(0)
    owners = random.permutation(np.append(np.repeat(np.arange(4), 5), [-1] * shared).astype(int))
    rows = random.normal(size=(4, 30, len(owners))) * np.isin(owners, -1) + np.array(
        [random.normal(size=(30, len(owners))) * (owners == target) for target in range(4)]
    )
    matrix, right = np.einsum("tki,tkj->ij", rows, rows), random.normal(size=(len(owners), 3))

    @jax.jit
    def found(point):
        groups = tuple(owners.tolist())
        hessian = derivatives_of(lambda x: x @ matrix @ x / 2, point, groups, 3).hessian
        return hessian.dense(), hessian @ point, Inverse(hessian, lambda x: 1 / x).solve(right)

    expected = matrix, matrix @ right[:, 0], np.linalg.solve(matrix, right)
    jax.tree.map(assert_allclose, found(right[:, 0]), expected)


@pytest.mark.parametrize(
    "call", [lambda: jh.L1(-1), lambda: jh.ElasticNet(1, 2), lambda: jh.L2("x")]
)
def test_bad_penalties(call):
    with pytest.raises(jh.InputError, match="Give a plain number"):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [jh.L1(20.0), jh.Nuclear(20.0)])
def test_a_penalty_acts_on_a_sum_of_kernels_as_on_a_sum_of_exponentials(penalty):
    jumps = np.array([[0.6, 0.0], [0.3, 0.4]])
    as_one = jh.Hawkes([0.5, 0.5], jh.SumExponential(np.stack([jumps / 4, 2 * jumps], -1), [1, 8]))
    terms = jh.Exponential(jump=jumps / 4, decay=1.0) + jh.Exponential(jump=2 * jumps, decay=8.0)
    events = jh.simulate(KEY, as_one, end=300.0)
    decays = {"kernel.terms.0.decay": 1.0, "kernel.terms.1.decay": 8.0}
    fit = jh.fit(events, jh.Hawkes([0.5, 0.5], terms), fixed=decays, penalty=penalty)
    same = jh.fit(events, as_one, fixed={"kernel.decays": [1.0, 8.0]}, penalty=penalty)
    assert_allclose(fit.model.branching_matrix, same.model.branching_matrix, atol=1e-4)
    assert fit.params["branching_ratio"] < 0.9 * as_one.branching_ratio


@pytest.mark.slow
def test_a_harmless_tick_is_judged_on_the_same_edges():
    """At the time scale of the mean wait, a rough start's, other edges would be chosen."""
    children = np.array([[0.5, 0, 0], [0.3, 0.3, 0], [0, 0.4, 0]])
    truth = jh.Hawkes([3.0, 2, 2], jh.Exponential(jump=0.12 * children, decay=0.12))
    exact = jh.simulate(jax.random.key(0), truth, end=1000.0)
    with pytest.warns(jh.TiesWarning):
        events = jh.Events(np.floor(exact.times * 200) / 200, types=exact.types, end=1000.0)
    assert jh.fit(events, penalty="l1").converged  # and is not refused
