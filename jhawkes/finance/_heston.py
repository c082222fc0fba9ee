"""Heston's stochastic variance."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import Parametric, parameter

_QUADRATIC_UP_TO = 1.5  # variance / mean²


class Heston(Parametric):
    """Heston's stochastic variance, dV = speed · (level − V) dt + volatility · √V dW.

    It is a `volatility` for `JumpDiffusion`. Each argument is a number, or has one for each asset.

    Args:
        speed: the rate at which V reverts to its level, per unit of time.
        level: the long-run variance, per unit of time.
        volatility: the volatility of the variance.
        leverage: the correlation of W with the asset's own Brownian motion.
        initial: V at time 0. By default it is `level`.

    Raises:
        InputError: if one of the first three is not positive, or the leverage is not from −1 to 1.

    Examples:
        >>> import jhawkes as jh
        >>> jh.finance.Heston(speed=2.0, level=0.04, volatility=0.3, leverage=-0.7)
        Heston(speed=2, level=0.04, volatility=0.3, leverage=-0.7)

    References:
        Heston (1993). A closed-form solution for options with stochastic volatility with
            applications to bond and currency options. Review of Financial Studies 6.
    """

    speed: Numbers = parameter("positive")
    level: Numbers = parameter("positive")
    volatility: Numbers = parameter("positive")
    leverage: Numbers = parameter("real", default=0.0)
    initial: Numbers = parameter("nonnegative", default=None)

    @property
    def _first(self) -> Array:
        return self.level if self.initial is None else self.initial

    def _integral(self, variance: Array, t: Array) -> Array:
        """E ∫ V over a time `t` from `variance`."""
        return self.level * t - (variance - self.level) * jnp.expm1(-self.speed * t) / self.speed

    def _next(self, variance: Array, step: Array, normal: Array) -> Array:
        """Andersen's (2008) quadratic-exponential step: never negative, with the exact mean and
        variance."""
        lost = -jnp.expm1(-self.speed * step)
        mean = variance + (self.level - variance) * lost
        spread = variance * (1 - lost) + self.level * lost / 2
        ratio = self.volatility**2 * lost / self.speed * spread / mean**2
        inverse = 2 / jnp.minimum(ratio, _QUADRATIC_UP_TO)
        shift = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
        squared = mean / (1 + shift) * (jnp.sqrt(shift) + normal) ** 2
        above_zero = 2 / (ratio + 1)
        exponential = mean / above_zero * jnp.maximum(jnp.log(above_zero) - log_ndtr(-normal), 0)
        return jnp.where(ratio <= _QUADRATIC_UP_TO, squared, exponential)

    def _check(self) -> None:
        super()._check()
        if not is_traced(self.leverage) and np.abs(np.asarray(self.leverage)).max() > 1:
            raise InputError(f"leverage: got {self.leverage}. It is a correlation, from -1 to 1.")
