import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jhawkes as jh
from jhawkes import theory
from tests.helpers import KEY, assert_mean, hawkes
from tests.zoo import ZOO

MODEL = hawkes(0.5, 4, 5)
TWO = ZOO["asymmetric types"].model


class Opaque(jh.Kernel):
    """An exponential that does not say that it is one."""

    jump: float
    decay: float

    def __call__(self, t):
        return self.jump * jnp.exp(-self.decay * t)

    def integral(self, t):
        return self.jump / self.decay * -jnp.expm1(-self.decay * t)


def test_known_values():
    assert_allclose(theory.covariance_density(MODEL, [1, -1]), 11.036383, atol=5e-7, rtol=0)
    assert_allclose(theory.spectrum(MODEL, [0, 1]), [9.947184, 5.172536], atol=5e-7, rtol=0)
    assert_allclose(theory.spectrum(MODEL, 1.0, one_sided=True), 2 * 5.172536, rtol=1e-6)
    assert_allclose(jax.grad(theory.spectrum)(MODEL, 0.0).baseline, 2 * 9.947184, rtol=1e-6)


def test_binned_moments_in_closed_form():
    peak, width = 11.036383 * np.e, 0.5
    variance = 2.5 * width + 2 * peak * (width + np.expm1(-width))
    later = peak * np.expm1(-width) ** 2 * np.exp(-width * np.arange(3))
    binned = theory.binned_moments(MODEL, width, lags=3)
    assert_allclose([binned.mean, binned.variance], [1.25, variance], rtol=1e-6)
    assert_allclose(binned.autocovariance, [variance, *later], rtol=1e-6)


@pytest.mark.slow
def test_any_kernel_by_the_spectrum_matches_the_generator():
    opaque = jh.Hawkes(TWO.baseline, Opaque(TWO.kernel.jump, TWO.kernel.decay))
    points = np.array([-1.0, 0.01, 0.3, 2.0])
    assert_allclose(theory.spectrum(opaque, points), theory.spectrum(TWO, points), rtol=1e-3)
    for quantity in (
        lambda model: theory.covariance_density(model, points),
        lambda model: theory.binned_moments(model, 0.7, 3).autocovariance,
    ):
        assert_allclose(quantity(opaque), quantity(TWO), atol=1e-3 * quantity(TWO).max())


def test_the_spectrum_of_a_power_law():
    def transform(weight):
        return integrate.quad(lambda t: 0.1 / (1 + t) ** 1.2, 0, np.inf, weight=weight, wvar=0.3)[0]

    expected = [8, 2 / abs(1 - transform("cos") + 1j * transform("sin")) ** 2]
    ours = theory.spectrum(jh.Hawkes(1, jh.PowerLaw(0.1, 1, 1.2)), [0, 0.3])
    assert_allclose(2 * np.pi * ours, expected, rtol=1e-6)


def test_the_periodogram_is_the_direct_sum():
    events = jh.simulate(KEY, TWO, end=50.0).window(10, 50)
    frequency, power = theory.periodogram(events, 9.0)
    times, types = events.times[-events.count :], events.types[-events.count :]
    sums = np.exp(-1j * np.outer(frequency, times)) @ np.eye(2)[types]
    assert_allclose(frequency[0], 2 * np.pi / 40)
    assert_allclose(power, sums[:, :, None] * sums[:, None].conj() / (80 * np.pi), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steps, two types", "contagion, two types"])
def test_estimates_agree_with_the_formulas(name):
    model = ZOO[name].model
    paths = list(jh.simulate(KEY, model, end=5000.0, paths=40))
    frequency = theory.periodogram(paths[0], 2.0, segments=50).frequency[7::12]
    powers = np.array([theory.periodogram(path, 2.0, segments=50).power[7::12] for path in paths])
    expected = np.asarray(theory.spectrum(model, frequency))
    assert_mean(powers.real, expected.real)
    assert_mean(powers.imag[:, :, 0, 1], expected.imag[:, 0, 1])

    densities = [theory.covariance_estimate(path, 1.2, bins=24) for path in paths]
    expected = theory.covariance_density(model, densities[0].lag[2::10])
    assert_mean([estimate.density[2::10] for estimate in densities], expected)
    binned = [theory.binned_estimate(path, 0.7, 2).autocovariance for path in paths]
    assert_mean(binned, theory.binned_moments(model, 0.7, 2).autocovariance)
