"""Distributions of the random jumps of dynamic contagion."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaln, xlogy

from jhawkes._util._errors import InputError
from jhawkes._util._roots import invert
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import Parametric, check_values, parameter


class Jumps(Parametric):
    """A jump is its `mean` times a gamma variable of mean 1.

    With one type an event's mark is its jump. With several, `mean` is an array, and the mark is
    that variable: it scales all of the event's jumps alike.
    """

    mean: Numbers = parameter("rate")

    @property
    @abc.abstractmethod
    def _shape(self) -> Scalar | float: ...

    @property
    def _mark_unit(self) -> Scalar | float:
        return self.mean if np.ndim(self.mean) == 0 else 1.0

    def _log_density(self, marks: Array) -> Array:
        rate = self._shape / self._mark_unit
        return (
            self._shape * jnp.log(rate)
            + xlogy(self._shape - 1, marks)
            - rate * marks
            - gammaln(self._shape)
        )

    def _factor_quantile(self, uniform: Array) -> Array:
        def cdf_and_density(x: Array) -> tuple[Array, Array]:
            density = jnp.exp(xlogy(self._shape - 1, x) - x - gammaln(self._shape))
            return gammainc(self._shape, x), density

        return jax.vmap(lambda u: invert(cdf_and_density, u, 0.0, jnp.inf))(uniform) / self._shape

    def _check(self) -> None:
        super()._check()
        if np.ndim(self._shape):
            raise InputError(
                f"shape: got an array of shape {np.shape(self._shape)}. Give a scalar."
            )
        check_values("mean", self._mark_unit, "positive")


class ExponentialJumps(Jumps):
    """Exponentially distributed jumps of the intensity, for `DynamicContagion`.

    Args:
        mean: the mean jump, per unit of time, in the shape of the jump that it stands for.

    Raises:
        InputError: if the mean is not positive.

    Examples:
        >>> import jhawkes as jh
        >>> jumps = jh.ExponentialJumps(mean=2.0)
        >>> jh.DynamicContagion(1.0, 8.0, jumps, shock_rate=0.5, shock_jump=25.0).branching_ratio
        0.25
    """

    @property
    def _shape(self) -> float:
        return 1.0

    def _factor_quantile(self, uniform: Array) -> Array:
        return -jnp.log1p(-uniform)


class GammaJumps(Jumps):
    """Gamma-distributed jumps of the intensity, for `DynamicContagion`.

    Args:
        mean: the mean jump, per unit of time, in the shape of the jump that it stands for.
        shape: the shape parameter. The variance is mean² / shape, and 1 gives `ExponentialJumps`.

    Raises:
        InputError: if the mean or the shape is not positive.

    Examples:
        >>> import jhawkes as jh
        >>> jumps = jh.GammaJumps(mean=2.0, shape=4.0)
        >>> jh.DynamicContagion(1.0, 8.0, jumps, shock_rate=0.5, shock_jump=25.0).branching_ratio
        0.25
    """

    shape: Numbers = parameter("positive")

    @property
    def _shape(self) -> Scalar | float:
        return self.shape
