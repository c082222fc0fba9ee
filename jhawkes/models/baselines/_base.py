"""What every algorithm may ask of a baseline."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import antiderivative, panel_edges
from jhawkes._util._tracing import is_traced
from jhawkes.models._agreement import QUADRATURE_TOLERANCE, Comparison, check_agreement, compared
from jhawkes.models._parameters import Parametric, parameter, parameters

PANELS = 4096
_MOST_WINDOWS = 8
_MARGIN = 1.05  # for what a smooth rate may rise between two times of a grid


@usual_promotion_in_methods
class Baseline(Parametric):
    """The rate of events that no other event caused.

    A subclass of a built-in baseline may override `__call__` or `integral`. If it overrides
    `__call__` only, its integral is numerical.
    """

    @abc.abstractmethod
    def __call__(self, t: Any) -> Array:
        """The rate at `t`, with a last axis over types if there are several."""

    def integral(self, start: Any, t: Any) -> Array:
        """The integral from the one time `start` to each of `t`."""
        t = jnp.asarray(t, float)
        # An override of this method that calls it through `super` means the parent's formula.
        integrate = self._by_formula if self._overrides("integral") else self._antiderivative
        return integrate(start, t.max())(t)

    def _antiderivative(self, start: Any, end: Any) -> Callable[[Array], Array]:
        """The integral from `start`, as a function that is cheap to call for times up to `end`."""
        if self._overrides("integral"):
            return lambda t: self.integral(start, t)
        if self._overrides("__call__"):
            return antiderivative(self, start, end, self._panels, self._jumps(start, end))
        return self._by_formula(start, end)

    @abc.abstractmethod
    def _by_formula(self, start: Any, end: Any) -> Callable[[Array], Array]:
        """`_antiderivative` of the built-in class's own rate, whatever a subclass overrides."""

    @abc.abstractmethod
    def _bound(self) -> Array:
        """A rate, for each type, that the built-in class never exceeds."""

    def _bound_on(self, start: Array, end: Array) -> Array:
        """`_bound`, raised if an overriding `__call__` is found above it on this window."""
        if not self._overrides("__call__"):
            return self._bound()
        end = jnp.where(jnp.isfinite(end), end, start + (getattr(self, "period", None) or 0))
        highest = self(panel_edges(start, end, 8 * PANELS, self._jumps(start, end))).max(axis=0)
        return jnp.where(highest > self._bound(), _MARGIN * highest, self._bound())

    def _jumps(self, start: Array, end: Array, most: int = 8 * PANELS) -> Any:
        """The times at which the rate is known to jump; about `most` at most, if they repeat."""
        return ()

    def _breaks(self, start: Array, end: Array, most: int) -> Array:
        """Times between which the rate is smooth and changes little."""
        jumps = jnp.asarray(self._jumps(start, end, most), float)
        return jnp.append(jnp.linspace(start, end, most), jumps)

    @property
    def _panels(self) -> int:
        return PANELS

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("__call__", "integral")

    @property
    def _remedy_for_quadrature(self) -> str:
        return "Give it an integral method."

    def _check_on(self, start: Any, end: Any, signed: bool) -> None:
        """Raise if a user's formula is negative, or is not integrated well, on these windows."""
        if not self._has_users_code or is_traced(self, start, end) or not np.isfinite(end).all():
            return
        name = type(self).__name__
        remedy = None if self._overrides("integral") else self._remedy_for_quadrature
        windows = np.column_stack([np.ravel(edge) for edge in np.broadcast_arrays(start, end)])
        windows = np.unique(windows, axis=0)
        with jax.ensure_compile_time_eval():
            lowest, highest = jax.device_get(_range(self, windows.min(), windows.max()))
            if not np.isfinite([lowest, highest]).all() or (lowest < 0 and not signed):
                raise InputError(
                    f"{name}: it falls to {lowest:.6g} in the window, and rises to {highest:.6g}. "
                    "A rate is finite, and 0 or more."
                )
            # Panels that suit several windows by chance are rare, so a few stand for all.
            for at in np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int)):
                if not (remedy and _is_settled(self, *windows[at])):
                    check_agreement(name, functools.partial(_compared, self, *windows[at]), remedy)

    def _notice_changed_functions(self) -> None:
        def formulas(baseline: Baseline, t: Array) -> Any:
            integral = baseline.integral(t, t[None]) if baseline._overrides("integral") else None
            return baseline(t), integral

        if self._has_users_code:
            forget_if_changed(jax.tree.structure(self), formulas, self, np.zeros(()))

    @property
    def _type_shape(self) -> tuple[int, ...]:
        """`()` for one type, else `(types,)`."""
        return next(parameters(self)).type_shape

    def _times(self, t: Any) -> Array:
        """Times with room for the type axis."""
        t = jnp.asarray(t, float)
        return t.reshape(t.shape + (1,) * len(self._type_shape))


@jax.jit
def _range(baseline: Baseline, start: Array, end: Array) -> tuple[Array, Array]:
    edges = panel_edges(start, end, 8 * baseline._panels, baseline._jumps(start, end))
    rates = baseline((edges[:-1] + edges[1:]) / 2)
    return rates.min(), rates.max()


@jax.jit
def _is_settled(baseline: Baseline, start: Array, end: Array) -> Array:
    """Whether the integral agrees with that on finer panels, which are out of step with its own."""
    t, jumps = jnp.linspace(start, end, 12), baseline._jumps(start, end)
    finer = antiderivative(baseline, start, end, 2 * baseline._panels + 1, jumps)(t)
    errors = baseline._antiderivative(start, end)(t) - finer
    return jnp.abs(errors).max() <= QUADRATURE_TOLERANCE * jnp.abs(finer).max()


@functools.partial(jax.jit, static_argnums=3)
def _compared(baseline: Baseline, start: Array, end: Array, by_slope: bool) -> Comparison:
    """On panels within the baseline's own, so that steps on their edges are exact in both."""
    edges = panel_edges(start, end, 3 * baseline._panels, baseline._jumps(start, end))
    return compared(baseline, baseline._antiderivative(start, end), edges, by_slope)


class Constant(Baseline):
    """Gives a number or a vector the abilities of a baseline."""

    rate: Any = parameter("rate")

    def __call__(self, t: Any) -> Array:
        return self.rate + jnp.zeros_like(self._times(t))

    def _by_formula(self, start: Any, end: Any) -> Callable[[Array], Array]:
        return lambda t: self.rate * (self._times(t) - start)

    def _breaks(self, start: Array, end: Array, most: int) -> Array:
        return jnp.zeros(0)

    def _bound(self) -> Array:
        return self.rate


def as_baseline(value: Any) -> Baseline:
    return value if isinstance(value, Baseline) else Constant._unchecked(rate=value)


def check_baseline(name: str, value: Any) -> None:
    if isinstance(value, Baseline):
        value._check()
    elif isinstance(value, Parametric):
        raise InputError(f"{name}: got {value!r:.60}. Give a number, a vector or a baseline.")
    elif np.ndim(value) > 1 or np.size(value) == 0:
        raise InputError(f"{name}: got shape {np.shape(value)}. Give a number, or one per type.")
