import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes import theory
from tests.helpers import KEY, assert_mean, hawkes
from tests.zoo import ZOO


def test_borels_law():
    expected = [0, 0.489542, 0.171179, 0.089785]
    assert_allclose(theory.family_size_pmf(hawkes(1, 5, 7), [0, 1, 2, 3]), expected, atol=5e-7)
    assert_allclose(theory.family_size_pmf(2 / 1.2, np.arange(400)).sum(), 0.324243, atol=5e-7)


def test_generations():
    generations = np.arange(5)
    for ratio in (0.0, 0.5, 1.7):
        mean = ratio**generations
        expected = [mean, mean * (mean - 1) / (ratio - 1)]
        assert_allclose(theory.generation_moments(ratio, generations), expected, atol=1e-14)
    assert_allclose(theory.generation_moments(1.0, generations).variance, generations)
    assert_allclose(jax.grad(theory.generation_pgf, 2)(0.5, 3, 1.0), 0.125)


def test_extinction():
    chances = theory.extinction_probability([0.5, 1.0, 2 / 1.2])
    assert_allclose(chances, [1, 1, 0.324243], atol=5e-7)
    assert_allclose(theory.generation_pgf(hawkes(1, 2, 1.2), 200, 0.0), chances[2])
    s = chances[2]
    assert_allclose(
        jax.grad(theory.extinction_probability)(2 / 1.2), s * (s - 1) / (1 - s * 2 / 1.2)
    )
    # Type 0 has only type 1 children, and type 1 only its own.
    two = theory.extinction_probability(hawkes([1, 1], [[0, 0], [0.5, 2]], 1.2))
    assert_allclose(two, [np.exp(0.5 / 1.2 * (s - 1)), s])
    kinds = [theory.criticality(hawkes(1, jump, 2)) for jump in (1, 2, 3)]
    assert kinds == ["subcritical", "critical", "supercritical"]


@pytest.mark.slow
def test_the_normal_limit():
    assert_allclose(theory.normal_limit(hawkes(1, 1, 2), 10.0), [20, 80])
    assert_allclose(theory.normal_limit(jh.Poisson([1, 2])).variance, np.diag([1, 2]))
    for name in ("contagion", "asymmetric types", "exponential etas"):
        limit, late = (f(ZOO[name].model, 1e8) for f in (theory.normal_limit, theory.moments))
        assert_allclose(limit.mean, late.mean_count, rtol=1e-6)
        assert_allclose(limit.variance, late.cov_count, rtol=1e-6)
    tent = ZOO["rises before it falls"].model
    assert_mean((jh.simulate(KEY, tent, end=400.0, paths=1000).count - 800) ** 2, 3200)
    assert_allclose(theory.normal_limit(tent, 400.0).variance, 3200)
