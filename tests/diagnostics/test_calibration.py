"""A true model is rejected as often as the level says."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes

pytestmark = pytest.mark.slow

MODEL = hawkes(1, 1, 2)


def test_each_test_has_its_nominal_size():
    paths = jh.simulate(KEY, MODEL, end=500.0, paths=10_000)
    tests = jh.residual_tests(MODEL, paths)
    for name, outcome in tests.items():
        assert 0.04 <= np.mean(outcome.pvalue < 0.05) <= 0.06, name  # 4.6 standard errors
    assert "10,000 realisations" in str(tests)
    traced = jax.jit(lambda events: jh.residual_tests(MODEL, events, band="normal"))(paths[:2000])
    assert_allclose(traced["lewis"].pvalue, tests["lewis"].pvalue[:2000])
    assert np.mean(traced["band"].pvalue < 0.05) < 0.001 + 4 * np.sqrt(0.001 / 2000)


def test_pvalues_after_a_fit_are_uniform():
    fits = jh.fit_each(jh.simulate(KEY, hawkes(1, 3, 6), end=395.0, paths=150))  # mostly one shape
    results = [jh.goodness_of_fit(jax.random.key(i + 1), fits[i], 39) for i in range(len(fits))]
    pvalues = np.array([[outcome.pvalue for outcome in tests.values()] for tests in results])
    assert np.isnan(pvalues[:, [0, -1]]).all()
    for level in (0.05, 0.5):
        rates = np.mean(pvalues[:, 1:-1] <= level, axis=0)
        assert np.all(np.abs(rates - level) < 4 * np.sqrt(level * (1 - level) / len(fits)))
    assert np.mean(pvalues[:, 1:-1] <= 0.05) > 0.02
