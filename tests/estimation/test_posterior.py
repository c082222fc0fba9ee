import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from jhawkes.estimation.bayes._posterior import _mixing
from tests.helpers import KEY, hawkes

pytest.importorskip("blackjax")


def test_a_conjugate_prior_gives_its_known_posterior_and_forecast():
    events, prior = (
        jh.Events([0.5, 1.2, 3.0], end=4.0),
        {"rate": lambda x: 4 * jax.numpy.log(x) - x},
    )
    found, exact = (
        jh.posterior(KEY, events, "poisson", prior=prior),
        stats.gamma(5 + 3, scale=1 / 5),
    )
    error = exact.std() / np.sqrt(found.ess["rate"])
    assert found.status == "ok"
    assert abs(found.mean["rate"] - exact.mean()) < 4 * error
    assert abs(found.std["rate"] - exact.std()) < 4 * error

    # With the rate taken as known, the variance would be 32 and not 160.
    counts = found.forecast(KEY, until=24.0, paths=1000).counts
    assert len(counts) == 1000
    assert abs(counts.var() - 160) < 4 * 160 * np.sqrt(2.75 / 250)


@pytest.mark.slow
def test_the_default_priors_recover_the_truth_in_any_unit():
    events = jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), count=200)
    options = {"chains": 2, "warmup": 200, "draws": 600}
    found = jh.posterior(KEY, events, **options)
    assert max(found.rhat.values()) < 1.01
    assert abs(found.mean["branching_ratio"] - 0.5) < 4 * found.std["branching_ratio"]
    assert "R-hat" in str(found)
    for_arviz = found.to_arviz().posterior["kernel.decay"]
    assert dict(for_arviz.sizes) == {"chain": 2, "draw": 600}
    assert_allclose(for_arviz[1], found.samples["kernel.decay"][600:])
    scaled = jh.posterior(KEY, jh.Events(1e6 * events.times, end=1e6 * events.end), **options)
    error = found.std["kernel.decay"] * np.sqrt(2 / found.ess["kernel.decay"])
    assert_allclose(1e6 * scaled.mean["kernel.decay"], found.mean["kernel.decay"], atol=4 * error)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": {"decay": abs}}, "no parameter 'decay'"),
        ({"prior": {"rate": 1.0}}, "log densities"),
        ({"fixed": {"rate": 1.0}}, "nothing to sample"),
        ({"draws": 2}, "draws"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.posterior(KEY, jh.Events([0.5, 1.2, 3.0], end=4.0), "poisson", **options)


def test_rhat_sees_chains_that_differ_only_in_their_spread():
    pytest.importorskip("blackjax")
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    assert _mixing(draws)[0] < 1.01
    assert _mixing(draws * np.array([1, 1, 1, 3])[:, None])[0] > 1.1
    assert _mixing(np.where(draws > -0.5, np.inf, draws))[0] < 1.01
