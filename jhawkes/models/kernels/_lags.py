"""A kernel whose shape is known."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import check_values, constant, parameter
from jhawkes.models.kernels._base import Kernel


@usual_promotion_in_methods
class Lags(Kernel):
    """A kernel of known shape, such as a serial interval. Only its branching ratio is fitted.

    A share weights[s − 1] of an event's children come at lags from s − 1 to s widths. In discrete
    time those come s bins later.

    Args:
        ratio: the expected number of children; for D types a matrix `[target, source]`.
        weights: those of the lags 1, 2, and so on. They are divided by their sum.
        width: the length of one lag. It is not fitted.

    Raises:
        InputError: if a weight is negative, or all are 0.

    Examples:
        >>> import jhawkes as jh
        >>> round(float(jh.Lags(1.2, weights=[1, 2, 1]).integral(2.0)), 9)
        0.9
    """

    ratio: Numbers = parameter("amplitude")
    weights: Numbers = parameter("data")
    width: float = constant("width", default=1.0)

    def __call__(self, t: Numbers) -> Array:
        place = self._lags(t) / self.width
        inside = jnp.clip(place, 0, len(self.weights) - 1).astype(int)
        return (
            self.ratio * jnp.where(place < len(self.weights), self._shares[inside], 0) / self.width
        )

    def integral(self, t: Numbers) -> Array:
        reached = jnp.append(0, jnp.cumsum(self._shares))
        return self.ratio * jnp.interp(self._lags(t), jnp.asarray(self._breaks), reached)

    @property
    def support(self) -> float:
        """The end of the last lag."""
        return self.width * self.weights.shape[-1]

    @property
    def _shares(self) -> Array:
        return jnp.asarray(self.weights / self.weights.sum(), float)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(self.width * lag for lag in range(len(self.weights) + 1))

    @property
    def _has_type_axes(self) -> bool:
        return True

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        return [self._with(ratio=mass)]

    def _check(self) -> None:
        super()._check()
        check_values("width", self.width, "positive")
        check_values("weights", self.weights, "nonnegative")
        if self.weights.ndim != 1 or not (
            is_traced(self.weights) or np.asarray(self.weights).any()
        ):
            raise InputError("weights: give one for each lag from 1, and some above 0.")
