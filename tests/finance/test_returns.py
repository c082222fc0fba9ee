"""Fitting and testing a jump-diffusion whose jumps are not seen."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from tests.helpers import KEY, hawkes
from tests.unseen import reference

SIZES = {"volatility": 0.15, "jump_mean": -0.01, "jump_std": 0.04, "drift": 0.05}
CLUSTERED = jh.finance.JumpDiffusion(hawkes(6.0, 21.0, 30.0), **SIZES)
MERTON = jh.finance.JumpDiffusion(jh.Poisson(20.0), **SIZES)
DAY = 1 / 250


def returns_of(model, days, **options):
    return jh.finance.simulate(KEY, model, end=days * DAY, steps=days, **options).returns


@pytest.mark.slow
def test_the_likelihood_sums_over_the_counts_of_jumps():
    returns, total = np.array([-0.06, 0.004, 0.05]), 0
    for counts in map(np.array, itertools.product(range(5), repeat=3)):
        spreads = np.sqrt(0.15**2 * DAY + counts * 0.04**2)
        density = stats.norm.pdf(returns, 0.05 * DAY - 0.01 * counts, spreads).prod()
        total += density * np.exp(reference.exact_counts(6 * DAY, 0.7, 30 * DAY, counts, 20))
    assert_allclose(
        jh.finance.log_likelihood(CLUSTERED, returns, step=DAY), np.log(total), atol=1e-3
    )


@pytest.mark.slow
def test_a_fit_recovers_the_truth():
    returns = returns_of(CLUSTERED, 2500)
    fit, truth = jh.finance.fit(returns, step=DAY), SIZES | {"branching_ratio": 0.7}
    assert fit.status == "ok"
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 4 * fit.stderr[name]
    assert_allclose(jh.finance.log_likelihood(fit.model, returns, step=DAY), fit.log_likelihood)
    slopes = jax.grad(lambda model: jh.finance.log_likelihood(model, returns, step=DAY))(fit.model)
    assert abs(slopes.volatility * fit.stderr["volatility"]) < 1e-3
    assert jh.finance.merton_test(KEY, returns, 199).pvalue == 0.005
    assert "branching_ratio" in repr(fit)


@pytest.mark.slow
def test_the_test_of_mertons_model_keeps_its_size():
    keys, returns = jax.random.split(KEY, 400), returns_of(MERTON, 500, paths=400)
    pvalues = jax.vmap(lambda key, own: jh.finance.merton_test(key, own, 19).pvalue)(keys, returns)
    assert abs(np.mean(pvalues <= 0.1001) - 0.1) < 4 * 0.015


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (np.arange(10.0), "at least 50"),
        (np.append(np.zeros(30), np.sin(np.arange(70.0) ** 2)), "are equal"),
        (100 + np.cumsum(np.sin(np.arange(100.0) ** 2) + 1), "as prices are"),
        (np.append(np.nan, np.arange(99.0)), "finite"),
    ],
)
def test_what_is_refused(returns, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.finance.fit(returns)
