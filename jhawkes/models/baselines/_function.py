"""A baseline that is the user's own function of time."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._arrays import elementwise, float_array
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import check_values, constant, parameter, plain_array
from jhawkes.models.baselines._base import MOST_PANELS, PANELS, Baseline, rate_at_zero


class BaselineFunction(Baseline):
    """A baseline given by your own function: the rate is `function(t, **parameters)`.

    Args:
        function: a function of one time, written with `jax.numpy`. It returns a number, or for D
            types `(D,)`.
        bound: a rate that is never exceeded, or a function of the parameters that gives one. Only
            thinning needs it.
        parameters: a dict of starting values, by name, of what a fit should estimate.
        panels: the number of pieces in which the window is integrated, with 8 Gauss points in each.
        breaks: the times at which the function jumps or bends. Each is the edge of a panel, so the
            integral of a step function is exact.
        period: the time after which the function repeats, if it does. On dated events, a period of
            a day or a week makes `t` count from local midnight.

    Raises:
        InputError: if JAX cannot call the function, or it returns more than one rate for each type.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> wave = jh.BaselineFunction(lambda t: 2 + jnp.sin(t), bound=3.0)
        >>> round(float(wave.integral(0, 2 * jnp.pi) / jnp.pi), 9)
        4.0
    """

    function: Callable[..., Any] = eqx.field(static=True)
    bound: Any = eqx.field(static=True, default=None, converter=lambda b: _hashable_bound(b))
    parameters: Numbers = parameter("real", default=None, kw_only=True)
    panels: int = eqx.field(static=True, default=PANELS, kw_only=True)
    breaks: Numbers = eqx.field(
        static=True, default=None, kw_only=True, converter=lambda b: _sorted_breaks(b)
    )

    period: float | None = constant("period", default=None, kw_only=True)

    _is_vectorised: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        def rate(t: Array) -> Array:
            return jnp.asarray(self.function(t, **(self.parameters or {})), float)

        return elementwise(rate, t)

    @usual_promotion
    def integral(self, start: Numbers, t: Numbers) -> Array:
        t = jnp.asarray(t, float)
        return BaselineFunction._antiderivative(self, start, t.max())(t)

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        return self._by_quadrature(functools.partial(BaselineFunction.__call__, self), start, end)

    def _bound(self) -> Array:
        bound = self.bound(**(self.parameters or {})) if callable(self.bound) else self.bound
        return jnp.broadcast_to(jnp.asarray(bound, float), self._type_shape)

    @property
    def _has_users_code(self) -> bool:
        return True

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return jax.eval_shape(rate_at_zero, self).shape

    def _check(self) -> None:
        super()._check()
        try:
            shape = self._type_shape
        except (TypeError, jax.errors.TracerBoolConversionError) as error:
            raise InputError(
                "function: JAX could not call it as function(t, **parameters). Write it with "
                f"jax.numpy, and jnp.where in place of if ({str(error).splitlines()[0]})"
            ) from error
        if len(shape) > 1:
            raise InputError(f"function: it returns shape {shape}. Return one rate for each type.")


def _sorted_breaks(breaks: Numbers) -> tuple[float, ...] | None:
    if breaks is None:
        return None
    times = plain_array("breaks", breaks)
    if times.ndim != 1 or len(times) > MOST_PANELS:
        raise InputError(
            f"breaks: got shape {times.shape}. Give a list of up to {MOST_PANELS:,} times."
        )
    return tuple(np.unique(times).tolist())


def _hashable_bound(bound: Any) -> Any:
    if bound is None or callable(bound):
        return bound
    values = float_array("bound", bound)
    check_values("bound", values, "nonnegative")
    return tuple(values.tolist()) if values.ndim else float(values)
