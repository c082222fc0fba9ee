"""Fields that hold networks, other pytrees and data."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean
from tests.parts import Season
from tests.zoo import ASYMMETRIC

pytestmark = pytest.mark.slow

EVENTS = jh.Events([1, 2, 4], end=5)


def test_a_neural_baseline_recovers_the_season_and_the_branching_ratio(tmp_path):
    season = jh.FourierBaseline(1.5, cosines=[0.3], sines=[0.8], period=2 * np.pi)
    events = jh.simulate(KEY, jh.Hawkes(season, jh.Exponential(jump=1.2, decay=3.0)), end=1000.0)
    assert 2700 < events.count < 3300
    net = eqx.nn.MLP(2, 1, 16, 2, key=jax.random.key(1))
    start = jh.Hawkes(Season(net), jh.Exponential(jump=1.0, decay=2.0))
    fit = jh.fit(events, start, optimizer=optax.adam(0.01))

    assert fit.converged
    assert abs(fit.params["branching_ratio"] - 0.4) < 0.06
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    rates = jax.vmap(fit.model.baseline)(t)
    # So many weights also follow the noise, so the first harmonics are what the data determine.
    errors = 2 * np.fft.rfft(rates - season(t))[:4] / len(t)
    assert np.abs(errors).max() < 4 * np.sqrt(2 * events.count) / events.end
    assert np.corrcoef(rates, season(t))[0, 1] > 0.9
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, events))

    assert np.isnan(fit.stderr["kernel.decay"])
    assert "Hessian in all 337 weights" in fit.status
    assert len(str(fit).splitlines()) < 16
    jh.save(fit, tmp_path / "fit.json")
    assert str(jh.load(tmp_path / "fit.json", custom={"Season": Season})) == str(fit)
    with pytest.raises(jh.InputError, match="no isolated optimum"):
        jax.grad(
            lambda d: (
                jh.fit(
                    events, start, fixed={"kernel.decay": d}, optimizer=SLOW, max_steps=1
                ).log_likelihood
            )
        )(2.0)


SLOW = optax.sgd(1e-12)


def test_a_plateau_far_from_the_maximum_is_not_convergence():
    class Small(Season):
        panels: int = 32

    start = jh.Poisson(Small(eqx.nn.MLP(2, 1, 8, 1, jnp.tanh, key=KEY)))
    events = jh.Events(np.linspace(0.1, 9.9, 60), end=10.0)
    with pytest.warns(jh.ConvergenceWarning):
        assert not jh.fit(events, start, optimizer=SLOW, max_steps=600).converged


class Linear(jh.Baseline):
    """With its own `__init__`, as Equinox's modules have."""

    layer: eqx.nn.Linear
    scale: float = jh.parameter("data")

    def __init__(self, key):
        self.layer, self.scale = eqx.nn.Linear("scalar", "scalar", key=key), 0.01

    def __call__(self, t):
        return jnp.exp(self.layer(self.scale * t))


def test_a_small_pytree_gets_newtons_method_and_standard_errors(tmp_path):
    events = jh.Events(100 * np.sqrt(np.linspace(0.01, 0.99, 200)), end=100.0)
    fit = jh.fit(events, jh.Poisson(Linear(KEY)))
    line = jh.BaselineFunction(
        lambda t, a, b: jnp.exp(a * t / 100 + b), parameters={"a": 0.0, "b": 0.0}
    )
    expected = jh.fit(events, jh.Poisson(line))
    assert fit.status == "ok"
    for ours, theirs in (fit.params, expected.params), (fit.stderr, expected.stderr):
        assert_allclose(ours["rate.layer.weight"].item(), theirs["rate.a"], rtol=1e-5)
    jh.save(fit, tmp_path / "fit.npz")
    assert str(jh.load(tmp_path / "fit.npz", custom={"Linear": Linear})) == str(fit)


def test_a_model_with_a_network_goes_through_plain_jit_and_grad():
    class Settings(eqx.Module):
        slope: float
        power: int
        name: str
        columns: jax.Array

    class Odd(jh.Baseline):
        parts: tuple

        def __call__(self, t):
            net, settings = self.parts
            inputs = jnp.array([t, 1.0, -t])[settings.columns]
            assert settings.name == "leaky"
            return 1 + jax.nn.leaky_relu(net(inputs)[0], settings.slope) ** settings.power

    net = eqx.nn.MLP(2, 1, 4, 1, jnp.tanh, key=KEY)
    model = jh.Poisson(Odd((net, Settings(0.1, 2, "leaky", np.array([2, 0])))))
    slopes = jax.jit(jax.grad(jh.log_likelihood, allow_int=True))(model, EVENTS)

    def direct(net):
        rate = jax.vmap(lambda t: 1 + jax.nn.leaky_relu(net(jnp.array([-t, t]))[0], 0.1) ** 2)
        return jnp.log(rate(EVENTS.times)).sum() - 5 * rate((np.arange(1e4) + 0.5) / 2e3).mean()

    expected = eqx.filter_grad(direct)(net).layers[0].weight
    assert_allclose(slopes.rate.parts[0].layers[0].weight, expected, rtol=1e-5)


def test_a_pytree_whose_structure_cannot_be_saved_is_loaded_into_one_like_it(tmp_path):
    def net(key):
        return eqx.nn.MLP(2, 1, 3, 1, lambda x: x**2, key=key)

    model, path = jh.Poisson(Season(net(KEY))), tmp_path / "model.json"
    jh.save(model, path)
    with pytest.raises(jh.InputError, match="custom={'Season.net'"):
        jh.load(path, custom={"Season": Season})
    again = jh.load(path, custom={"Season": Season, "Season.net": net(jax.random.key(5))})
    assert_array_equal(again.rate(0.3), model.rate(0.3))


def test_a_kernel_for_several_types_may_hold_data():
    class Masked(jh.Kernel):
        jump: float = jh.parameter("amplitude")
        adjacency: jax.Array = jh.parameter("data")

        def __call__(self, t):
            return self.jump * self.adjacency.T * jnp.exp(-2 * t)

    model = jh.Hawkes([1.0, 0.5], Masked(1.5, ASYMMETRIC.T))
    paths = jh.simulate(KEY, model, end=20.0, paths=32)
    direct = reference.exponential([1.0, 0.5], 1.5 * ASYMMETRIC, 2.0)
    assert_allclose(jh.log_likelihood(model, paths[0]), direct.log_likelihood(paths[0]))
    assert_mean(paths.count_by_type, jh.theory.mean_count(model, 20.0))
    fit = jh.fit(paths, model)
    assert list(fit.params) == ["baseline", "kernel.jump", "branching_ratio"]
    assert abs(fit.params["kernel.jump"] - 1.5) < 4 * fit.stderr["kernel.jump"]


def test_breaks_and_a_bound_may_be_fields_and_are_not_fitted():
    class Switch(jh.Baseline):
        rates: jax.Array
        breaks: jax.Array
        bound: float = 9.0

        def __call__(self, t):
            return self.rates[jnp.searchsorted(self.breaks, t)]

    fit = jh.fit(EVENTS, jh.Poisson(Switch([1.0, 1.0], [np.e])))
    assert list(fit.params) == ["rate.rates", "branching_ratio"]
    assert_allclose(fit.params["rate.rates"], [2 / np.e, 1 / (5 - np.e)], rtol=1e-6)
