import jax.numpy as jnp
import pytest

import jhawkes as jh
from tests.parts import HalfLife, LogNormalVolume, Rayleigh, RiseAndFall, Tide, Volume
from tests.zoo import ASYMMETRIC


class Dice(Volume):
    def log_density(self, mark):
        return jnp.log(1 / 6)

    def quantile(self, u):
        return jnp.ceil(6 * u)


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


class Unsafe(Rayleigh):
    def __call__(self, t):
        return self.mass * jnp.where(t < self.width, jnp.sqrt(self.width - t), 0)


class Unused(Rayleigh):
    def mixture(self):
        return self.mass, self.width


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
        (jh.Poisson(1.0), ["Give a kernel, a baseline or marks"]),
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
