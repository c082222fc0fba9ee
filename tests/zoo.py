"""A model of every kind, each with its formulas written out again in NumPy."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaln
from scipy import integrate, stats

import jhawkes as jh
from tests import reference
from tests.helpers import hawkes
from tests.reference import Direct

ASYMMETRIC = np.array([[0.3, 0.05], [0.6, 0.2]])
EVERY_METHOD = ("exact", "thinning", "cluster", "inversion")
NOT_EXACT = EVERY_METHOD[1:]


class Gamma(jh.Kernel):
    """A user's kernel, with nothing declared. JAX has no second derivative of its integral."""

    mass: float
    shape: float
    rate: float

    def __call__(self, t):
        x = self.rate * t
        return self.mass * self.rate * x ** (self.shape - 1) * jnp.exp(-x - gammaln(self.shape))

    def integral(self, t):
        return self.mass * gammainc(self.shape, self.rate * t)


class Case(NamedTuple):
    model: jh.Process
    direct: Direct | None
    methods: tuple[str, ...]
    end: float = 20.0


def steady(*rates):
    return len(rates), lambda t, i: rates[i], lambda t, i: rates[i] * t


def varying(n_types, rate, breaks=()):
    def integral(t, i):
        inside = [point for point in breaks if 0 < point < t]
        return integrate.quad(rate, 0, t, (i,), points=inside or None, limit=500)[0]

    return n_types, rate, integral


def decaying(jump, decay):
    direct = reference.exponential(0.0, jump, decay)
    return direct.kernel, direct.kernel_integral


def power_law(scale, offset, power):
    scale = np.atleast_2d(scale)
    return (
        lambda lag, i, j: scale[i, j] / (offset + lag) ** power,
        lambda lag, i, j: (
            scale[i, j] * (offset ** (1 - power) - (offset + lag) ** (1 - power)) / (power - 1)
        ),
    )


def magnitudes(marks):
    return np.exp(1.0 * (marks - 4.0))


def wave(t, level, swing):
    return level + swing * jnp.sin(t)


def tent_integral(lag, i, j):
    return 0.25 * np.minimum(lag, 1) ** 2 + 0.25 * (1 - (2 - np.clip(lag, 1, 2)) ** 2)


NO_KERNEL = decaying(0.0, 1.0)[0], lambda lag, i, j: 0 * lag

ZOO = {
    "supercritical": Case(hawkes(1, 2, 1.2), reference.exponential(1, 2, 1.2), EVERY_METHOD, 3.0),
    "start below the baseline": Case(
        hawkes(2, 1, 2, initial=0.1), reference.exponential(2, 1, 2, 0.1), NOT_EXACT, 5.0
    ),
    "asymmetric types": Case(
        hawkes([1, 0.3], ASYMMETRIC * [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        reference.exponential([1, 0.3], ASYMMETRIC * [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        EVERY_METHOD,
    ),
    "sum of exponentials": Case(
        jh.Hawkes(1.0, jh.SumExponential([0.15, 6.0], [0.5, 20.0])),
        Direct(
            *steady(1.0),
            lambda lag, i, j: 0.15 * np.exp(-0.5 * lag) + 6 * np.exp(-20 * lag),
            lambda lag, i, j: 0.6 - 0.3 * np.exp(-0.5 * lag) - 0.3 * np.exp(-20 * lag),
        ),
        EVERY_METHOD,
    ),
    "power law, two types": Case(
        jh.Hawkes([1, 0.3], jh.PowerLaw(0.1 * ASYMMETRIC, 0.05, 1.6)),
        Direct(*steady(1, 0.3), *power_law(0.1 * ASYMMETRIC, 0.05, 1.6)),
        NOT_EXACT,
    ),
    "rises before it falls": Case(
        jh.Hawkes(1.0, jh.PiecewiseLinear([0, 1, 2], [0, 0.5, 0])),
        Direct(
            *steady(1.0), lambda lag, i, j: np.interp(lag, [0, 1, 2], [0, 0.5, 0]), tent_integral
        ),
        NOT_EXACT,
    ),
    "steps, two types": Case(
        jh.Hawkes(
            [1, 0.3], jh.PiecewiseConstant([0.25, 1, 1.5], ASYMMETRIC[..., None] * [0.4, 1.4])
        ),
        Direct(
            *steady(1, 0.3),
            lambda lag, i, j: (
                ASYMMETRIC[i, j] * np.array([0, 0.4, 1.4, 0])[np.digitize(lag, [0.25, 1, 1.5])]
            ),
            lambda lag, i, j: ASYMMETRIC[i, j] * np.interp(lag, [0.25, 1, 1.5], [0, 0.3, 1]),
        ),
        NOT_EXACT,
    ),
    "a user's kernel": Case(
        jh.Hawkes(1.0, Gamma(0.5, 3.0, 6.0)),
        Direct(
            *steady(1.0),
            lambda lag, i, j: 0.5 * stats.gamma.pdf(lag, 3, scale=1 / 6),
            lambda lag, i, j: 0.5 * stats.gamma.cdf(lag, 3, scale=1 / 6),
        ),
        NOT_EXACT,
        8.0,
    ),
    "periodic steps": Case(
        jh.Hawkes(
            jh.PiecewiseBaseline([0, 2, 5], [0.3, 2.0], period=5), jh.Exponential(jump=1, decay=2)
        ),
        Direct(*varying(1, lambda t, i: 0.3 if t % 5 < 2 else 2.0, range(50)), *decaying(1.0, 2.0)),
        NOT_EXACT,
    ),
    "fourier poisson, two types": Case(
        jh.Poisson(jh.FourierBaseline([1, 2], [[0.5], [0.0]], [[0.2], [1.0]], period=2 * np.pi)),
        Direct(
            *varying(
                2, lambda t, i: (1 + i) * np.exp([0.5, 0][i] * np.cos(t) + [0.2, 1][i] * np.sin(t))
            ),
            NO_KERNEL[1],
            NO_KERNEL[1],
        ),
        NOT_EXACT,
        10.0,
    ),
    "function poisson": Case(
        jh.Poisson(jh.BaselineFunction(wave, bound=4.0, parameters={"level": 2.0, "swing": 1.0})),
        Direct(1, lambda t, i: 2 + np.sin(t), lambda t, i: 2 * t - np.cos(t), *NO_KERNEL),
        NOT_EXACT,
    ),
    "etas": Case(
        jh.Hawkes(
            1.0, jh.PowerLaw(0.03, 0.02, 0.9), jh.Magnitudes(1.0, 4.0, rate=2.3, maximum=7.0)
        ),
        Direct(*steady(1.0), *power_law(0.03, 0.02, 0.9), magnitudes),
        NOT_EXACT,
    ),
    "exponential etas": Case(
        jh.Hawkes(1.0, jh.Exponential(jump=0.6, decay=2), jh.Magnitudes(1.0, 4.0, rate=3.0)),
        Direct(*steady(1.0), *decaying(0.6, 2.0), magnitudes),
        EVERY_METHOD,
    ),
    "inhibition": Case(
        jh.NonlinearHawkes(2.0, jh.Exponential(jump=-3, decay=2), "relu"), None, ("thinning",)
    ),
    "softplus, two types": Case(
        jh.NonlinearHawkes([1, -0.5], jh.Exponential(jump=[[-1, 1], [2, -2]], decay=2), "softplus"),
        None,
        ("thinning",),
    ),
    "refractory steps": Case(
        jh.NonlinearHawkes(1.0, jh.PiecewiseConstant([0, 0.2, 1], [-2, -0.2]), "exp"),
        None,
        ("thinning",),
    ),
    "contagion": Case(
        jh.DynamicContagion(
            0.5, 3.0, jh.ExponentialJumps(1.0), 0.3, jh.GammaJumps(5.0, 3.0), shock_decay=1.5
        ),
        None,
        EVERY_METHOD,
    ),
    "contagion, two types": Case(
        jh.DynamicContagion([0.5, 0.2], [[3.0], [2.0]], 2 * ASYMMETRIC, 0.3, [5.0, 1.0]),
        None,
        EVERY_METHOD,
    ),
}
