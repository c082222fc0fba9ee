import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.finance import Heston, JumpDiffusion, MidPrice
from tests.helpers import KEY, assert_mean, hawkes

TWO = hawkes([1.0, 0.5], [[1.0, 0.2], [0.8, 0.5]], 2.0)
JUMPS = {"jump_mean": [-0.2, 0.1], "jump_std": [0.1, 0.3], "drift": [0.3, -0.1]}
GRID = {"end": 2.0, "steps": 20, "paths": 16_384}


def test_mertons_moments():
    model = JumpDiffusion(jh.Poisson(3.0), volatility=0.2, jump_mean=-0.1, jump_std=0.3, drift=0.5)
    expected = jh.finance.moments(model, 2.0)
    assert_allclose([expected.mean, expected.variance], [2 * (0.5 - 0.3), 2 * (0.04 + 3 * 0.1)])


@pytest.mark.slow
def test_a_jump_diffusion_has_its_moments():
    model = JumpDiffusion(TWO, volatility=[0.5, 0.3], correlation=0.7, initial=4.0, **JUMPS)
    prices, expected = jh.finance.simulate(KEY, model, **GRID), jh.finance.moments(model, 2.0)
    change = prices.returns.sum(axis=1)
    assert_allclose(prices.values[:, 0], 4.0)
    assert_mean(change, expected.mean)
    excess = change - np.asarray(expected.mean)
    assert_mean(excess[:, :, None] * excess[:, None], expected.covariance)


def test_hestons_variance_is_never_negative_and_has_its_moments():
    speed, level, nu, first = 1.5, 0.2, np.array([0.3, 2.0]), 0.5  # the second often touches 0
    heston = Heston(speed, level, nu, leverage=[-0.8, 0.0], initial=first)
    model = JumpDiffusion(TWO, volatility=heston, correlation=0.3, **JUMPS)
    prices, expected = jh.finance.simulate(KEY, model, **GRID), jh.finance.moments(model, 2.0)
    variance, kept = np.asarray(prices.variance), np.exp(-2 * speed)
    assert variance.min() == 0
    mean = level + (first - level) * kept
    assert_mean(variance[:, -1], mean)
    spread = nu**2 / speed * (first * (kept - kept**2) + level / 2 * (1 - kept) ** 2)
    assert_mean((variance[:, -1] - mean) ** 2, spread)
    assert_mean((prices.returns.sum(axis=1) - np.asarray(expected.mean)) ** 2, expected.variance)
    assert np.corrcoef(prices.returns[:, 0, 0], variance[:, 1, 0])[0, 1] < -0.5
    with pytest.raises(jh.InputError, match="no formula"):
        _ = expected.covariance


def test_the_signature_of_crossed_excitation_has_its_closed_form():
    """Bacry, Delattre, Hoffmann and Muzy (2013), for moves of one unit."""
    baseline, jump, decay, tau = 0.3, 0.6, 1.0, np.array([0.1, 1.0, 20.0])
    rate, kappa, gamma = 2 * baseline / (1 - jump), 1 / (1 + jump), jump + decay
    expected = rate * (kappa**2 + (1 - kappa**2) * -np.expm1(-gamma * tau) / (gamma * tau))
    model = MidPrice(hawkes([baseline] * 2, [[0, jump], [jump, 0]], decay), tick=2.0)
    assert_allclose(jh.finance.signature(model, tau), expected)


def test_independent_sides_follow_their_events_and_their_signature():
    model = MidPrice(hawkes(1, 1, 2), tick=0.5, initial=10.0)
    prices = jh.finance.simulate(KEY, model, end=2.0, steps=20, paths=4096, stationary=True)
    up, down = prices.events.count_by_type.T
    assert_allclose(prices.values[:, -1], 10 + (up - down) / 4)
    assert_mean(prices.returns[:, 0] ** 2 / 0.1, jh.finance.signature(model, 0.1))
    assert_allclose(jh.finance.signature(prices, 0.1), (prices.returns**2).mean() / 0.1)
    assert jh.plot.prices(prices).get_lines()
    with pytest.raises(jh.InputError, match="multiples"):
        jh.finance.signature(prices, 0.15)


@pytest.mark.slow
def test_a_traced_path_is_the_first_of_the_batch():
    model = JumpDiffusion(jh.Poisson(3.0), volatility=0.2, jump_mean=0.0, jump_std=0.3)
    traced = jax.jit(lambda m: jh.finance.simulate(KEY, m, end=1.0, steps=9, max_events=30))(model)
    batch = jh.finance.simulate(KEY, model, end=1.0, steps=9, paths=2)
    assert_allclose(traced.values, batch.values[0], atol=1e-12)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: JumpDiffusion(TWO, volatility=-1, **JUMPS), "volatility"),
        (lambda: JumpDiffusion(TWO, volatility=[1, 1, 1], **JUMPS), "shape"),
        (lambda: JumpDiffusion(TWO, volatility=1, correlation=1.5, **JUMPS), "semi-definite"),
        (lambda: JumpDiffusion(2.0, volatility=1, **JUMPS), "Give a process"),
        (lambda: Heston(1, 1, 1, leverage=-2), "leverage"),
        (lambda: MidPrice(jh.Poisson([1, 1, 1])), "one price"),
        (lambda: jh.finance.simulate(KEY, TWO, end=1.0), "JumpDiffusion"),
        (lambda: jh.finance.simulate(KEY, MidPrice(TWO), end=1.0, paths=10**7), "limit"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(jh.InputError, match=cause):
        build()
