import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes import theory
from tests import reference
from tests.helpers import KEY, assert_mean, hawkes
from tests.tiers import slow_but
from tests.unseen.reference import exact_counts
from tests.zoo import ZOO

# E λ, E N, Var λ, Cov(λ, N), Var N
KNOWN = {
    "plain": (hawkes(1, 5, 7), 2.0, [3.454211, 5.772895, 21.305781, 17.808575, 47.582938]),
    "initial": (hawkes(1, 5, 7, 4), 2.0, [3.509158, 7.245421, 21.980038, 19.394588, 63.866811]),
    "shocks": (
        jh.DynamicContagion(1, 7, 5, 0.5, 25),
        2.0,
        [9.589738, 15.205131, 137.049268, 86.310239, 221.940297],
    ),
    "critical": (hawkes(1, 2, 2), 3.0, [7, 12, 48, 78, 156]),
}


def listed(m):
    return [m.mean_intensity, m.mean_count, m.var_intensity, m.cov_intensity_count, m.var_count]


@pytest.mark.parametrize("case", slow_but(KNOWN, "plain"))
def test_known_values_by_every_route(case):
    model, t, expected = KNOWN[case]
    assert_allclose(listed(theory.moments(model, t)), expected, atol=5e-7, rtol=0)
    assert_allclose(listed(theory.cluster_moments(model, t)), expected, atol=5e-7, rtol=0)
    renewal = theory.mean_intensity(model, t), theory.mean_count(model, t)
    assert_allclose(renewal, expected[:2], rtol=1e-6)
    mixed = theory.raw_moment(model, t, intensity=1, count=1)
    assert_allclose(mixed, expected[3] + expected[0] * expected[1], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["contagion", "asymmetric types", "supercritical", "exponential etas"]
)
def test_the_routes_agree_with_each_other_and_with_simulation(name):
    model, t = ZOO[name].model, 2.0
    moments = theory.moments(model, t)
    if "etas" not in name:
        for ours, theirs in zip(moments, theory.cluster_moments(model, t), strict=True):
            assert_allclose(ours, theirs, rtol=1e-6, strict=True)
    paths = jh.simulate(KEY, model, end=t, paths=20_000)
    counts = paths.count_by_type - np.atleast_1d(moments.mean_count)
    rates = np.reshape(jh.intensity(model, paths, t) - moments.mean_intensity, counts.shape)
    assert_mean(np.hstack([counts, rates]), 0)
    assert_mean(counts[:, :, None] * counts[:, None], moments.cov_count)
    assert_mean(rates[:, :, None] * rates[:, None], moments.cov_intensity)
    assert_mean(rates[:, :, None] * counts[:, None], moments.cov_intensity_count)


def test_vectorised_in_time_and_differentiable_at_criticality():
    t = np.array([[0.0, 1.0], [10.0, 1e6]])
    assert_allclose(theory.moments(hawkes(1, 2, 2), t).mean_count, t + t**2)
    slope = jax.grad(lambda model: theory.moments(model, 3.0).mean_count)(hawkes(1, 2, 2))
    assert_allclose(jax.tree.leaves(slope), [12, 9 / 2 + 9, -9])
    assert_allclose(theory.moments(jh.Poisson([1, 2]), 3.0).cov_count, np.diag([3, 6]))


@pytest.mark.slow
def test_stationary_moments():
    moments = theory.moments(hawkes(1, 5, 7, initial=99), [0.0, 4.0, 1e9], stationary=True)
    assert_allclose(moments.mean_count, [0, 14, 3.5e9])
    assert_allclose(moments.var_intensity, 25 * 3.5 / 4)
    assert_allclose(moments.var_count[2], 1e9 / (2 / 7) ** 3, rtol=1e-8)
    second = theory.raw_moment(hawkes(1, 5, 7), 4.0, count=2, stationary=True)
    assert_allclose(second, moments.var_count[1] + 14**2)
    heavy = theory.moments(jh.Hawkes(1, jh.PowerLaw(0.1, 1.0, 1.2)), 1.0, stationary=True)
    assert_allclose(heavy.mean_intensity, 2.0)


@pytest.mark.slow
def test_higher_moments_are_derivatives_of_the_generating_function():
    model = ZOO["contagion"].model

    def mgf(intensity, count):
        return jnp.exp(theory.log_mgf(model, 1.0, intensity=intensity, count=count))

    expected = jax.jacfwd(jax.jacfwd(jax.jacfwd(mgf, 1), 0), 0)(0.0, 0.0)
    assert_allclose(theory.raw_moment(model, 1.0, intensity=2, count=1), expected, rtol=1e-8)


def test_generating_functions():
    model, t = hawkes(1, 5, 7), 0.5
    assert_allclose(theory.log_mgf(model, 2, intensity=-0.1, count=-0.2), -0.879498, atol=5e-7)
    assert theory.log_mgf(model, 9, count=1.0) == np.inf

    def family(intensity, count):
        return theory.family_log_mgf(model, t, intensity=intensity, count=count)

    faded = 5 * np.exp(-2 * t)
    assert_allclose(jax.grad(family, (0, 1))(0.0, 0.0), [faded, (7 - faded) / 2])


def test_the_renewal_equation_for_other_kernels():
    t = np.array([0, 1.0, 30.0])
    expected = reference.exponential_mean_count(1, 1, 2, t)
    shaped_alike = type(ZOO["a user's kernel"].model.kernel)(0.5, 1.0, 2.0)
    assert_allclose(theory.mean_count(jh.Hawkes(1, shaped_alike), t), expected, rtol=1e-6)
    etas = ZOO["etas"].model
    assert_allclose(theory.mean_count(etas, 2.0), theory.moments(etas, 2.0).mean_count, rtol=1e-5)
    assert_allclose(theory.mean_count(hawkes(1, 2, 1.2), 10.0), 9297.37, atol=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.moments(hawkes(1, 2, 2), 1, stationary=True), "no stationary state"),
        (lambda: theory.spectrum(hawkes(1, 3, 2), 1), "no stationary state"),
        (lambda: theory.covariance_density(hawkes(1, 3, 2), 1), "no stationary state"),
        (lambda: theory.binned_moments(hawkes(1, 3, 2), 1), "no stationary state"),
        (lambda: theory.normal_limit(ZOO["etas"].model), "no stationary state"),
        (lambda: theory.moments(hawkes(1, 1, 2), -1), "t: got -1"),
        (lambda: theory.moments(ZOO["inhibition"].model, 1), "no formula"),
        (lambda: theory.moments(ZOO["periodic steps"].model, 1), "constant baseline"),
        (lambda: theory.moments(ZOO["a user's kernel"].model, 1), "made of exponentials"),
        (lambda: theory.raw_moment(ZOO["exponential etas"].model, 1, count=3), "infinite"),
        (lambda: theory.raw_moment(ZOO["asymmetric types"].model, 1, count=3), "one type"),
        (lambda: theory.log_mgf(ZOO["etas"].model, 1), "exponential kernel"),
        (lambda: theory.family_size_pmf(ZOO["exponential etas"].model, 1), "not Poisson"),
    ],
)
def test_what_has_no_formula_is_refused(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_distribution_of_a_count():
    model, counts = hawkes(0.8, 1.4, 2.0), np.arange(200)
    chances, found = jh.theory.count_pmf(model, 1.0, counts), jh.theory.moments(model, 1.0)
    exact = [np.exp(exact_counts(0.8, 0.7, 2.0, [count])) for count in (0, 1, 4, 9)]
    assert_allclose(np.asarray(chances)[[0, 1, 4, 9]], exact, atol=1e-9)
    squares = found.var_count + found.mean_count**2
    assert_allclose(chances @ np.vander(counts, 3), [squares, found.mean_count, 1], rtol=1e-4)
    jumps = jh.ExponentialJumps(np.array([[0.5, 0.2], [0.1, 0.6]]))
    contagion = jh.DynamicContagion([0.3, 0.5], 2.0, jumps, 0.4, [3.0, 1.0])
    chances = jh.theory.count_pmf(contagion, [1.0, 3.0], counts, type=1)
    assert_allclose(chances @ counts, jh.theory.mean_count(contagion, [1.0, 3.0])[:, 1], rtol=1e-4)
