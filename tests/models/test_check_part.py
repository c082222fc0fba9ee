import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean
from tests.parts import HalfLife, LogNormalVolume, Rayleigh, RiseAndFall, Tide, Volume
from tests.zoo import ASYMMETRIC


class Dice(Volume):
    def log_density(self, mark):
        return jnp.log(1 / 6)

    def quantile(self, u):
        return jnp.ceil(6 * u)


@pytest.mark.slow
@pytest.mark.parametrize(
    "part",
    [
        Rayleigh(ASYMMETRIC, 0.3) + RiseAndFall(ASYMMETRIC, 3.0),
        jh.PowerLaw(0.05, 0.1, 1.2),
        Tide(1.0, 0.7, [0.6, 0.8]),
        LogNormalVolume(0.8, 0.7),
        Dice(1.0),
        jh.Magnitudes(1.0, 4.0, rate=2.3, maximum=8.0),
    ],
    ids=lambda part: type(part).__name__,
)
def test_a_sound_part_passes(part):
    assert jh.check_part(part) is None


class TwiceWrong(HalfLife):
    def integral(self, t):
        return 1 - 0.5 ** (t / self.half_life)

    def mixture(self, horizon):
        return self.ratio, 1 / self.half_life


class Squared(Rayleigh):
    def __call__(self, t):
        return self.mass**2 * jnp.exp(-t / self.width)


class Normalised(Rayleigh):
    def __call__(self, t):
        return self.mass * jnp.exp(-t * self.width / jnp.sum(self.width))

    def integral(self, t):
        return (self.mass - self(t)) * jnp.sum(self.width) / self.width


class Unsafe(Rayleigh):
    def __call__(self, t):
        return self.mass * jnp.where(t < self.width, jnp.sqrt(self.width - t), 0)


class Unused(Rayleigh):
    def mixture(self, horizon):
        return None


class TooLow(Tide):
    bound = 1.5

    def integral(self, start, t):
        return self.level * (t - start)


class OtherSpread(LogNormalVolume):
    def quantile(self, u):
        return super().quantile(u) ** 1.1


class Falling(Volume):
    def quantile(self, u):
        return 1 - 2 * u


@pytest.mark.parametrize(
    ("part", "faults"),
    [
        (TwiceWrong(0.5, 1.0), ["TwiceWrong.integral: up to", "TwiceWrong.mixture: at lag"]),
        (Squared(0.5, 1.0), ["not proportional to mass"]),
        (Normalised(ASYMMETRIC, 1 + ASYMMETRIC), ["depends on another's parameters"]),
        (Unsafe(0.5, 1.0), ["derivative in width is NaN"]),
        (Unused(0.5, 1.0), ["Unused.mixture: it is not used"]),
        (TooLow(1.0, 0.7, [0.6, 0.8]), ["TooLow.integral", "TooLow.bound: it is 1.5"]),
        (OtherSpread(0.8, 0.7), ["OtherSpread.log_density: it puts a probability"]),
        (Falling(0.5), ["Falling.quantile: it falls", "Falling.impact: it gives nan"]),
        (Volume(0.5), ["Give Volume a quantile method"]),
        (jh.Poisson(1.0), ["Give a kernel, a baseline, marks or a spread"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_fault_is_named(part, faults):
    with pytest.raises(jh.InputError) as raised:
        jh.check_part(part)
    assert all(fault in str(raised.value) for fault in faults), raised.value


def test_the_verbs_refuse_a_wrong_mixture_or_impact_by_themselves():
    events = jh.Events([1, 2, 4], marks=[1.0, -2.0, 3.0], end=5)
    with pytest.raises(jh.InputError, match="TwiceWrong.mixture"):
        jh.log_likelihood(jh.Hawkes(1.0, TwiceWrong(0.5, 1.0)), events)
    with pytest.raises(jh.InputError, match="Volume.impact: it gives nan for the mark -2"):
        jh.fit(events, jh.Hawkes(1.0, jh.Exponential(jump=1, decay=2), Volume(0.5)))


class Omori(jh.Kernel):
    scale: float = jh.parameter("amplitude")
    power: float

    def __call__(self, t):
        return self.scale / (1 + t) ** self.power


@pytest.mark.slow
@pytest.mark.parametrize("power", [3.0, 1.1, 1.01])
def test_a_numerical_integral_includes_a_heavy_tail(power):
    ratio, slopes = jax.value_and_grad(lambda kernel: kernel.branching_ratio)(Omori(0.005, power))
    assert_allclose([ratio, slopes.power], [0.005 / (power - 1), -0.005 / (power - 1) ** 2], 1e-6)


@pytest.mark.slow
def test_a_tail_without_a_finite_integral_still_serves_on_a_window():
    model = jh.Hawkes(1.0, Omori(0.05, 1.0))
    assert model.branching_ratio == jnp.inf
    paths = jh.simulate(KEY, model, end=20.0, paths=500)
    assert_mean(paths.count - jh.compensator(model, paths, 20.0), 0)


class Echo(jh.Kernel):
    width: float

    def __call__(self, t):
        return 0.25 * (jnp.exp(-t) + jax.scipy.stats.norm.pdf(t, 24.0, self.width))


@pytest.mark.parametrize("end", [100.0, 150.0, 777.0])
def test_a_peak_between_the_points_of_the_quadrature_is_refused(end):
    with pytest.raises(jh.InputError, match="Give it an integral method"):
        jh.log_likelihood(jh.Hawkes(1.0, Echo(0.01)), jh.Events([1.0], end=end))


def test_half_a_new_distribution_does_not_keep_the_other_half_of_the_old():
    class OwnDensity(jh.Magnitudes):
        def log_density(self, mark):
            return jax.scipy.stats.gamma.logpdf(mark, 2.0, 4.0, 1 / self.rate)

    class OwnQuantile(jh.Magnitudes):
        def quantile(self, u):
            return 4 + u / self.rate

    def model(kind):
        return jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=2.0), kind(0.5, 4.0, rate=2.0))

    with pytest.raises(jh.InputError, match="Give OwnDensity a quantile"):
        jh.simulate(KEY, model(OwnDensity), end=5.0)
    events = jh.simulate(KEY, model(OwnQuantile), end=5.0)
    with pytest.raises(jh.InputError, match="Give OwnQuantile a log_density"):
        jh.log_likelihood(model(OwnQuantile), events, include_marks=True)


def test_a_linear_model_with_a_negative_kernel_is_not_simulated():
    class Ringing(jh.Kernel):
        decay: float

        def __call__(self, t):
            return 0.9 * jnp.exp(-self.decay * t) * jnp.cos(3 * t)

    with pytest.raises(jh.InputError, match=r"negative at lag.*NonlinearHawkes"):
        jh.simulate(KEY, jh.Hawkes(1.0, Ringing(1.0)), end=10.0)


class FittedSupport(Rayleigh):
    @property
    def support(self):
        return 9 * self.width


class SupportMethod(Rayleigh):
    def support(self):
        return 9.0


class TwoValues(Rayleigh):
    def __call__(self, t):
        return super().__call__(t) * jnp.ones(2)


class NoMixture(Rayleigh):
    def mixture(self, horizon):
        return self.mass


class OneLimit(jh.Baseline):
    level: float

    def __call__(self, t):
        return self.level

    def integral(self, t):
        return self.level * t


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (jh.Hawkes(1.0, FittedSupport(0.5, 1.0)), "gives a fixed number"),
        (jh.Hawkes(1.0, SupportMethod(0.5, 1.0)), "Make it a property"),
        (jh.Hawkes(1.0, TwoValues(0.5, 1.0)), "Give one number"),
        (jh.Hawkes(1.0, NoMixture(0.5, 1.0)), "must return jh.Mixture"),
        (jh.Poisson(OneLimit(1.0)), "takes both limits"),
    ],
)
def test_a_method_of_the_wrong_form_is_named(model, remedy):
    with pytest.raises(jh.InputError, match=remedy):
        jh.log_likelihood(model, jh.Events([1.0], end=2.0))
