"""What every algorithm may ask of a kernel."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._arrays import elementwise, float_type
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import antiderivative_on
from jhawkes._util._roots import invert
from jhawkes._util._tracing import plain, under_transformation
from jhawkes.models._agreement import Comparison, check_agreement, compared
from jhawkes.models._parameters import Parameter, Parametric, parameters, with_values
from jhawkes.models._spectral import spectral_radius

# Stands for an infinite lag, at which formulas such as t * exp(-t) give NaN.
FOREVER = 1e30
_LONGEST_CHECKED = 1e15
# What a built-in kernel works out by formulas of its own, which an override would make wrong.
_SHORTCUTS = ("_mixture", "_mixture_is_exact", "_is_piecewise", "_mass", "_lag_at", "_time_scale")


class Mixture(NamedTuple):
    """φ[i, j](t) = Σ_k jumps[i, j, k] exp(-decays[i, j, k] t).

    `decays` has length 1 along a type axis that it is shared over.
    """

    jumps: Array
    decays: Array


@usual_promotion_in_methods
class Kernel(Parametric):
    """What an event adds to the intensity `t` later.

    A subclass lists its parameters as fields and supplies `__call__` and `integral`. Both are
    called with one lag at a time, and should be elementwise in the parameters: that is all it
    takes to work with several types, whose parameters are matrices `[target, source]`.
    Parameters count as positive unless they are declared with `jhawkes.parameter`.

    A subclass of a built-in kernel may override `__call__`, `integral` or `support`, and is then
    computed from those alone. If it overrides `__call__` only, its integral is numerical.
    """

    # Whether `_mixture` is the kernel itself rather than a close approximation.
    _mixture_is_exact: ClassVar[bool] = False
    # Whether it is a weighted sum of the fixed shapes of a `Piecewise`.
    _is_piecewise: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls._overrides("__call__", "integral", "support"):
            return
        general = {name: vars(Kernel)[name] for name in _SHORTCUTS}
        if cls._overrides("__call__"):
            general["support"] = vars(Kernel)["support"]
            if not getattr(cls.integral, "__isabstractmethod__", False):
                general["integral"] = _numerical_integral
        for name, member in general.items():
            if not cls._overrides(name):
                setattr(cls, name, member)

    @abc.abstractmethod
    def __call__(self, t: Any) -> Array:
        """The value at lag `t` ≥ 0."""

    @abc.abstractmethod
    def integral(self, t: Any) -> Array:
        """The integral from 0 to `t`."""

    @property
    def support(self) -> float:
        """The lag from which the kernel is 0. Older events then cost nothing."""
        return math.inf

    @property
    def branching_ratio(self) -> Any:
        """The expected number of children of an event; for several types, the spectral radius."""
        return plain(spectral_radius(jnp.atleast_2d(self._mass())))

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("__call__", "integral", "support")

    @property
    def _integral_is_numerical(self) -> bool:
        return type(self).integral is _numerical_integral

    def _mass(self) -> Array:
        return self.integral(jnp.asarray(min(self.support, FOREVER)))

    def _mixture(self, horizon: Array) -> Mixture | None:
        """The kernel as a mixture of exponentials on lags up to `horizon`, if it is one."""
        return None

    def _unit_mass(self, horizon: Array) -> Array:
        """The integral up to `horizon` per unit of amplitude, broadcast against the amplitude."""
        return jnp.ones(())

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        """Kernels shaped like this one to start a fit from, given the best exponential one."""
        return []

    @property
    def _breaks(self) -> tuple[float, ...]:
        """The lags at which the kernel jumps or bends."""
        return () if math.isinf(self.support) else (self.support,)

    def _lag_at(self, mass: Array, low: Array, high: Array) -> Array:
        """For one pair of types, the lag in `[low, high]` at which the integral reaches `mass`."""
        return invert(
            lambda lag: (mass_up_to(self, lag), value(self, lag)),
            mass,
            low,
            jnp.minimum(high, self.support),
        )

    def _reach(self, horizon: Array) -> Array:
        """The support, or else a lag past which the integral does not change in floating point."""
        # A parameter at 0 could hide a longer tail, whose derivative still counts.
        whole = all(e.constraint in ("positive", "amplitude") for e in parameters(self))
        if math.isfinite(self.support) or not whole:
            return jnp.minimum(self.support, 2 * lax.stop_gradient(horizon) + 1)
        lags, masses = self._unit_masses(horizon)
        changing = (jnp.abs(masses - masses[-1]) > 0).any(axis=1) | (masses[-1] == 0).any()
        return 2 * jnp.where(changing, lags, lags[0]).max() * (lags[1] / lags[0])

    def _time_scale(self, horizon: Array) -> Array:
        """The shortest lag over which the kernel changes much."""
        lags, masses = self._unit_masses(horizon)
        begun = (jnp.abs(masses) >= 0.3 * jnp.abs(masses).max(axis=0)).any(axis=1)
        return lags[begun.argmax()]

    def _unit_masses(self, horizon: Array) -> tuple[Array, Array]:
        """Lags up to `horizon`, and the integrals `[lags, pairs]` there with amplitudes of 1."""
        kernel, horizon = lax.stop_gradient((with_amplitudes(self, 1.0), horizon))
        lags = jnp.where(horizon > 0, horizon, 1) * np.geomspace(1e-14, 1, 128)
        return lags, jax.vmap(lambda lag: kernel.integral(lag))(lags).reshape(len(lags), -1)

    @property
    def _type_shape(self) -> tuple[int, ...]:
        """`()` for one type, else `(targets, sources)`."""
        return np.broadcast_shapes(*(entry.type_shape for entry in parameters(self)))

    def _check(self) -> None:
        super()._check()
        for entry in parameters(self):
            if np.ndim(entry.value) not in (entry.axes, entry.axes + 2):
                raise InputError(_ambiguous_shape(entry))
        shapes = {entry.name: entry.type_shape for entry in parameters(self)}
        try:
            full = self._type_shape
        except ValueError:
            full = None
        amplitudes = [e.type_shape for e in parameters(self) if e.constraint == "amplitude"]
        if full is None or any(shape != full for shape in amplitudes):
            raise InputError(
                f"{type(self).__name__}: the shapes {shapes} do not match. For D types the "
                "amplitude is (D, D), and the rest a scalar, (D, 1), (1, D) or (D, D)."
            )

    def _check_integral(self, horizon: float) -> None:
        """Raise if a user's `integral` and `__call__` disagree on lags up to `horizon`."""
        if not self._overrides("__call__", "integral") or under_transformation(self, horizon):
            return
        longest = min(horizon, self.support, _LONGEST_CHECKED)
        lags = np.append(0, longest * np.geomspace(1e-24, 1, 500))
        lags = np.sort(np.append(lags, np.minimum(self._breaks, longest))).astype(float_type())
        remedy = "Give it an integral method." if self._integral_is_numerical else None
        check_agreement(type(self).__name__, functools.partial(_compared, self, lags), remedy)

    def _notice_changed_functions(self) -> None:
        def formulas(kernel: Kernel, lag: Array) -> Any:
            integral = None if kernel._integral_is_numerical else kernel.integral(lag)
            return kernel(lag), integral, kernel.support

        if self._has_users_code:
            forget_if_changed(jax.tree.structure(self), formulas, self, np.zeros(()))

    def _pair(self, target: Any, source: Any) -> Self:
        """The kernel of one pair of types. `slice(None)` keeps all targets or all sources."""

        def select(entry: Parameter) -> Array:
            if not entry.type_shape:
                return entry.value
            index = zip((target, source), entry.type_shape, strict=True)
            return entry.value[tuple(at if size > 1 else 0 for at, size in index)]

        return with_values(self, [select(entry) for entry in parameters(self)])

    def _lags(self, t: Any, axes: int = 0) -> Array:
        """Lags with room for the type axes, and `axes` more, after their own."""
        rank = max(np.ndim(entry.value) - entry.axes for entry in parameters(self))
        t = jnp.asarray(t, float)
        return t.reshape(t.shape + (1,) * (rank + axes))


def with_amplitudes(kernel: Kernel, amplitude: float) -> Kernel:
    values = [
        jnp.full_like(entry.value, amplitude) if entry.constraint == "amplitude" else entry.value
        for entry in parameters(kernel)
    ]
    return with_values(kernel, values)


def on_every_target(
    kernel: Kernel, quantity: Callable[[Kernel, Array], Array], lags: Array, sources: Array | None
) -> Array:
    """`quantity(kernel, lag)` for events of the given types, as `[events, targets]`."""
    targets = (kernel._type_shape or (1,))[0]

    def column(lag: Array, source: Any) -> Array:
        return jnp.broadcast_to(quantity(kernel._pair(slice(None), source), lag), (targets,))

    return jax.vmap(column, (0, None if sources is None else 0))(
        lags, 0 if sources is None else sources
    )


def on_pairs(
    kernel: Kernel,
    quantity: Callable[[Kernel, Array], Array],
    lags: Array,
    targets: Array | None,
    sources: Array | None,
) -> Array:
    """`quantity(kernel, lag)` for each pair of types, which are None if there is one."""
    if targets is None:
        return jax.vmap(lambda lag: quantity(kernel._pair(0, 0), lag))(lags)
    return jax.vmap(lambda lag, i, j: quantity(kernel._pair(i, j), lag))(lags, targets, sources)


def value(kernel: Kernel, lag: Array) -> Array:
    """The kernel at a lag ≥ 0. At exactly 0 a formula with t**p has no derivative."""
    values = kernel(jnp.maximum(lag, 1 / FOREVER))
    return values if math.isinf(kernel.support) else jnp.where(lag < kernel.support, values, 0)


@jax.jit  # traced once, though a sampler asks for it seven times
def mass_up_to(kernel: Kernel, lag: Array) -> Array:
    """The kernel's integral, which is 0 for any lag that is not positive."""
    return jnp.where(
        lag > 0, kernel.integral(jnp.minimum(jnp.where(lag > 0, lag, 1), kernel.support)), 0
    )


def _numerical_integral(kernel: Kernel, t: Any) -> Array:
    """The integral from 0 to `t`, in panels that double in width, to suit any time scale."""
    edges = np.union1d(np.geomspace(1 / FOREVER, FOREVER, 200), [0, *kernel._breaks])
    integral = antiderivative_on(_at_lags(kernel, value), jnp.asarray(edges))
    return integral(jnp.minimum(jnp.asarray(t, float), FOREVER))


def _at_lags(
    kernel: Kernel, quantity: Callable[[Kernel, Array], Array]
) -> Callable[[Array], Array]:
    shape = kernel._type_shape
    return lambda lags: elementwise(
        lambda lag: jnp.broadcast_to(quantity(kernel, lag), shape), lags
    )


@functools.partial(jax.jit, static_argnums=2)
def _compared(kernel: Kernel, lags: Array, by_slope: bool) -> Comparison:
    integral = _at_lags(kernel, lambda kernel, lag: kernel.integral(lag))
    return compared(_at_lags(kernel, value), integral, lags, by_slope)


def _ambiguous_shape(entry: Parameter) -> str:
    shape = np.shape(entry.value)
    if entry.axes:
        return f"{entry.name}: got shape {shape}. Give (K,) for one type, or (D, D, K) for D types."
    if len(shape) == 1 and entry.constraint != "amplitude":
        return (
            f"{entry.name}: shape {shape} is ambiguous. Give a scalar (shared), ({shape[0]}, 1) "
            f"(per target), (1, {shape[0]}) (per source) or ({shape[0]}, {shape[0]}) (per pair)."
        )
    return f"{entry.name}: got shape {shape}. Give a scalar, or a matrix [target, source]."
