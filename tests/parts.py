"""Kernels, baselines and marks as users write them, outside the package."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy import stats

import jhawkes as jh


class Rayleigh(jh.Kernel):
    """Nothing but `__call__`."""

    mass: float = jh.parameter("amplitude")
    width: float

    def __call__(self, t):
        return self.mass * t / self.width**2 * jnp.exp(-((t / self.width) ** 2) / 2)


class HalfLife(jh.Kernel):
    """The exponential kernel in other parameters, none of them declared."""

    ratio: float
    half_life: float

    def __call__(self, t):
        return self.ratio * jnp.log(2) / self.half_life * 0.5 ** (t / self.half_life)

    def mixture(self, horizon):
        decay = jnp.log(2) / self.half_life
        return self.ratio * decay, decay


class RiseAndFall(jh.Kernel):
    """A mixture with a negative term."""

    mass: float = jh.parameter("amplitude")
    decay: float

    def __call__(self, t):
        slow, fast = jnp.exp(-self.decay * t), jnp.exp(-3 * self.decay * t)
        return 1.5 * self.mass * self.decay * (slow - fast)

    def mixture(self, horizon):
        jump = 1.5 * self.mass * self.decay
        return jh.Mixture(jnp.stack([jump, -jump], -1), jnp.stack([self.decay, 3 * self.decay], -1))


class Tide(jh.Baseline):
    """For one time only, as the array in it shows."""

    level: float = jh.parameter("rate")
    swing: float = jh.parameter("real")
    direction: jax.Array = jh.parameter("data")

    def __call__(self, t):
        return self.level * jnp.exp(
            self.swing * self.direction @ jnp.array([jnp.sin(t), jnp.cos(t)])
        )

    @property
    def bound(self):
        return self.level * jnp.exp(jnp.abs(self.swing) * jnp.linalg.norm(self.direction))


class Season(jh.Baseline):
    net: eqx.nn.MLP

    def __call__(self, t):
        return jax.nn.softplus(self.net(jnp.array([jnp.sin(t), jnp.cos(t)]))[0])


class Volume(jh.Marks):
    """Nothing but `impact`, which is not defined at 0."""

    exponent: float = jh.parameter("real")

    def impact(self, mark):
        return jnp.exp(self.exponent * jnp.log(mark))


class LogNormalVolume(Volume):
    spread: float

    def log_density(self, mark):
        return stats.norm.logpdf(jnp.log(mark), scale=self.spread) - jnp.log(mark)

    def quantile(self, u):
        return jnp.exp(stats.norm.ppf(u, scale=self.spread))
