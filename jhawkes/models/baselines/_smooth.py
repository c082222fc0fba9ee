"""A baseline with a smooth trend."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers
from jhawkes.models._curve import Curve, check_curve
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import PANELS, Baseline, as_baseline, check_baseline


@usual_promotion_in_methods
class SmoothBaseline(Baseline):
    """A baseline with a smooth trend: the rate is level(t) · trend(t).

    `initial_model(events, trend=True)` builds one. A fit chooses how smooth the trend is, and its
    errors allow for that.

    Args:
        level: a number, `(D,)` for D types, or any other `Baseline`, such as a season.
        trend: a `Curve`, with a row of waves for each type.

    Raises:
        InputError: if the two differ in their number of types.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> rising = jh.SmoothBaseline(2.0, jh.Curve(0, 100, waves=np.zeros(8), slope=1.0))
        >>> round(float(rising(50.0)), 1), round(float(rising.integral(0, 100)))
        (2.0, 208)
    """

    level: Numbers | Baseline = parameter("rate")
    trend: Curve = parameter()

    _is_vectorised: ClassVar[bool] = True
    _follows_dates: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return self._level._rates(jnp.asarray(t, float)) * self.trend(t)

    def integral(self, start: Numbers, t: Numbers) -> Array:
        start, t = jnp.asarray(start, float), jnp.asarray(t, float)
        return SmoothBaseline._antiderivative(self, start, jnp.maximum(t.max(), start))(t)

    @property
    def bound(self) -> Array | None:
        """A rate that is never exceeded, for each type, if the level has one."""
        if self._level.bound is None:
            return None
        return self._level._bound() * self.trend._factors.max(axis=0)

    @property
    def _level(self) -> Baseline:
        return as_baseline(self.level)

    @property
    def _trend(self) -> Curve:
        return self.trend

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        return self.trend._weighted(self._level._antiderivative(start, end), start, end)

    def _jumps(self, start: Array, end: Array, most: int = 8 * PANELS) -> Array:
        return jnp.append(self.trend._edges, self._level._jumps(start, end, most))

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        return jnp.append(self.trend._edges, self._level._nodes(start, end, most))

    def _covers(self, start: Numbers, end: Numbers) -> Any:
        return self._level._covers(start, end)

    def _check_covers(self, start: Numbers, end: Numbers) -> None:
        self._level._check_covers(start, end)

    @property
    def _has_users_code(self) -> bool:
        return super()._has_users_code or self._level._has_users_code

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self._level._type_shape

    def _check(self) -> None:
        check_baseline("level", self.level)
        check_curve("trend", self.trend, self._type_shape)
        super()._check()
