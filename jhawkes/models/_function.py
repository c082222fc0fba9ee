"""A baseline that is the user's own function of time."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._arrays import elementwise, float_array
from jhawkes._errors import InputError, whole_number
from jhawkes._quadrature import antiderivative
from jhawkes._tracing import is_traced
from jhawkes.models._baseline import Baseline
from jhawkes.models._parameters import check_values, parameter

_INTEGRAL_TOLERANCE = 1e-5


class BaselineFunction(Baseline):
    """The rate is `function(t, **parameters)`: a number, or a vector over the types.

    Args:
        function: written with `jax.numpy`, for one time.
        bound: a rate that is never exceeded, or a function of the parameters that gives one.
            Only thinning needs it.
        parameters: starting values, by name, of what a fit should estimate.
        panels: the window is integrated in this many pieces, with 8 Gauss points in each.

    >>> import jax.numpy as jnp
    >>> wave = BaselineFunction(lambda t: 2 + jnp.sin(t), bound=3.0)
    >>> round(float(wave.integral(0, 2 * jnp.pi) / jnp.pi), 9)
    4.0
    """

    function: Callable[..., Any] = eqx.field(static=True)
    bound: Any = eqx.field(static=True, default=None, converter=lambda b: _hashable_bound(b))
    parameters: Any = parameter("real", default=None, kw_only=True)
    panels: int = eqx.field(static=True, default=4096, kw_only=True)

    def __call__(self, t: Any) -> Array:
        def rate(t: Array) -> Array:
            return jnp.asarray(self.function(t, **(self.parameters or {})), float)

        return elementwise(rate, t)

    def _antiderivative(self, start: Any, end: Any) -> Callable[[Array], Array]:
        return antiderivative(self, start, end, self.panels)

    def _bound(self) -> Array:
        bound = self.bound(**(self.parameters or {})) if callable(self.bound) else self.bound
        return jnp.broadcast_to(jnp.asarray(bound, float), self._type_shape)

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return jax.eval_shape(_at_zero, self).shape

    def _check(self) -> None:
        super()._check()
        whole_number("panels", self.panels)
        try:
            shape = self._type_shape
        except (TypeError, jax.errors.TracerBoolConversionError) as error:
            raise InputError(
                "function: JAX could not call it as function(t, **parameters). Write it with "
                f"jax.numpy, and jnp.where in place of if ({str(error).splitlines()[0]})"
            ) from error
        if len(shape) > 1:
            raise InputError(f"function: it returns shape {shape}. Return one rate for each type.")

    def _check_on(self, start: Any, end: Any, signed: bool) -> None:
        if is_traced(self, start, end) or not np.isfinite(end).all():
            return
        with jax.ensure_compile_time_eval():
            lowest, coarse, fine = map(np.asarray, _survey(self, np.min(start), np.max(end)))
        if not np.isfinite(fine).all() or (lowest < 0 and not signed):
            raise InputError(f"function: it falls to {lowest} in the window. A rate is 0 or more.")
        if (error := np.abs(coarse - fine).max()) > _INTEGRAL_TOLERANCE * np.abs(fine).max():
            raise InputError(
                f"function: it varies too fast for panels={self.panels}: its integral is off by "
                f"{error:.2g}. Raise panels, or use a piecewise or Fourier baseline."
            )


def _at_zero(baseline: BaselineFunction) -> Array:
    return baseline(0.0)


@jax.jit
def _survey(baseline: BaselineFunction, start: Array, end: Array) -> tuple[Array, Array, Array]:
    finer = antiderivative(baseline, start, end, 2 * baseline.panels + 1)
    lowest = baseline(jnp.linspace(start, end, 8 * baseline.panels)).min()
    t = jnp.linspace(start, end, 12)
    return lowest, baseline.integral(start, t), finer(t)


def _hashable_bound(bound: Any) -> Any:
    if bound is None or callable(bound):
        return bound
    values = float_array("bound", bound)
    check_values("bound", values, "nonnegative")
    return tuple(values.tolist()) if values.ndim else float(values)
