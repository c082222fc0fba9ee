"""The base class of kernels, and their sums."""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._roots import invert
from jhawkes._util._tracing import abstract, host_if_possible, is_traced, plain
from jhawkes._util._types import Numbers, Plain, Scalar
from jhawkes.models._parameters import (
    Parameter,
    Parametric,
    leaves,
    parameter,
    parameters,
    with_values,
)
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.kernels._evaluation import (
    FOREVER,
    at_lags,
    mass_up_to,
    numerical_integral,
    value,
)
from jhawkes.models.kernels._inspection import check_shapes, mixture_shape, trace_formulas
from jhawkes.models.kernels._mixture import Mixture, MixtureShape, joined, with_three_axes
from jhawkes.models.kernels._scales import numerical_reach, numerical_time_scale


@usual_promotion_in_methods
class Kernel(Parametric):
    """Base class of kernels: φ(t) is what an event adds to the intensity `t` later.

    A subclass lists its parameters as fields (see `parameter`) and gives `__call__`. It may give
    `integral`, `support` and `mixture`, for speed. The methods are called with one lag at a time.
    Written elementwise in the parameters, they also serve several types, whose parameters are
    matrices `[target, source]`. `kernel + kernel` is a kernel.

    A subclass of a built-in kernel that overrides `__call__`, `integral` or `support` is computed
    from its own methods alone.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> class Rayleigh(jh.Kernel):
        ...     mass: float = jh.parameter("amplitude")
        ...     width: float
        ...     def __call__(self, t):
        ...         return self.mass * t / self.width**2 * jnp.exp(-((t / self.width) ** 2) / 2)
        >>> round(Rayleigh(mass=0.4, width=2.0).branching_ratio, 9)
        0.4
    """

    _optional: ClassVar = {"mixture": eqx.field}  # a saved kernel may have a parameter of this name
    # Whether its parameters are the jumps and decays of its mixture, and nothing else.
    _is_its_mixture: ClassVar[bool] = False
    # Whether it is a weighted sum of fixed shapes, which `_shapes` and `_areas` give.
    _is_piecewise: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls._overrides("__call__", "integral", "support"):
            return
        cls._fall_back(Kernel, "_is_its_mixture", "_is_piecewise", "_settled_mixture", "_summands")
        cls._fall_back(Kernel, "mixture", "_mass", "_lag_at", "_time_scale", "_reach")
        cls._fall_back(Kernel, "_in_a_tile")
        if cls._overrides("__call__"):
            cls._fall_back(Kernel, "support", "integral")

    @abc.abstractmethod
    def __call__(self, t: Numbers) -> Array:
        """Evaluate the kernel.

        Args:
            t: the lag since the event, 0 or more.

        Returns:
            What the event adds to the intensity: a number, or for D types `(D, D)`.
        """

    def integral(self, t: Numbers) -> Array:
        """Integrate the kernel from lag 0.

        By default it is that of an exact `mixture`, or else numerical: 8 Gauss points in each of
        four panels for every doubling of the lag, and past 1e30 a power tail. Outside jit it is
        compared with finer panels, and refused if it is off by more than 1e-5 of the whole.

        Args:
            t: the lag at which the integral ends.

        Returns:
            The expected number of children within that lag: a number, or for D types `(D, D)`.
        """
        t = jnp.minimum(jnp.asarray(t, float), FOREVER)
        if self._integral_is_numerical:
            return numerical_integral(self, t)
        jumps, decays = self._exact_mixture()
        masses = jumps / decays * -jnp.expm1(-decays * t[..., None, None, None])
        return masses.sum(axis=-1).reshape(t.shape + self._type_shape)

    @property
    def support(self) -> float:
        """The lag from which the kernel is 0. Older events then cost nothing."""
        return math.inf

    def mixture(self, horizon: Scalar) -> Mixture | None:
        """The kernel as a sum of exponentials, with which every sum over events takes O(N).

        Args:
            horizon: the longest lag that is needed. A mixture that does not depend on it is taken
                to be exact, which also allows exact simulation and the closed forms of `theory`.

        Returns:
            A `Mixture` or a pair `(jumps, decays)`; by default None.
        """
        return None

    @property
    def branching_ratio(self) -> Plain:
        """The expected number of children of an event; for several types, the spectral radius."""
        return plain(spectral_radius(jnp.atleast_2d(self._mass())))

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        return KernelSum((*self._summands, *other._summands))

    def __radd__(self, other: object) -> "Kernel":
        """So that `sum` works, which starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    # The rest follows from the methods above. Built-in kernels have closed forms for some of it.

    @property
    def _summands(self) -> tuple["Kernel", ...]:
        return (self,)

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("__call__", "integral", "support", "mixture")

    @property
    def _has_type_axes(self) -> bool:
        """Data and pytrees cannot be cut into pairs of types, so nor can what goes with them."""
        return not any(entry.in_pytree or entry.constraint == "data" for entry in leaves(self))

    @property
    def _integral_is_numerical(self) -> bool:
        return type(self).integral is Kernel.integral and not self._mixture_is_exact

    def _mixture(self, horizon: Array) -> Mixture | None:
        return None if self._mixture_shape is None else with_three_axes(self.mixture(horizon))

    def _exact_mixture(self) -> Mixture:
        return with_three_axes(self.mixture(jnp.ones(())))

    def _settled_mixture(self) -> Mixture | None:
        """A mixture for all lags, with the kernel's whole mass, as a stationary process needs."""
        return self._exact_mixture() if self._mixture_is_exact else None

    @property
    def _mixture_shape(self) -> MixtureShape | None:
        return mixture_shape(*abstract(self))

    @property
    def _mixture_is_exact(self) -> bool:
        return (shape := self._mixture_shape) is not None and shape.exact

    def _mass(self) -> Array:
        return self.integral(jnp.minimum(self.support, FOREVER))

    def _in_a_tile(self, lags: Array) -> Array:
        """For one type, the values at an array of lags, in the form that is quickest over pairs."""
        return jnp.vectorize(lambda lag: value(self, lag))(lags)

    def _unit_mass(self, horizon: Array) -> Array:
        """The integral up to `horizon` per unit of amplitude, broadcast against the amplitude."""
        return jnp.ones(())

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        """Kernels shaped like this one to start a fit from, given the best exponential one."""
        return []

    @property
    def _ends(self) -> bool:
        """Whether its support is finite, as one that is traced is."""
        return is_traced(self.support) or math.isfinite(self.support)

    @property
    def _breaks(self) -> Any:
        """The lags at which the kernel jumps or bends."""
        return (self.support,) if self._ends else ()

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
        return numerical_reach(self, horizon)

    def _time_scale(self, horizon: Array) -> Array:
        """The shortest lag over which the kernel changes much."""
        return numerical_time_scale(self, horizon)

    @property
    def _type_shape(self) -> tuple[int, ...]:
        """`()` for one type, else `(targets, sources)`."""
        if not self._has_type_axes:
            return jax.eval_shape(value, self, 1.0).shape
        return np.broadcast_shapes(*(entry.type_shape for entry in parameters(self)))

    def _check(self) -> None:
        super()._check()
        if self._has_type_axes:
            check_shapes(self)

    def _notice_changed_functions(self) -> None:
        if self._has_users_code:
            trace_formulas(self)

    def _pair(self, target: Array | int | None, source: Array | int) -> "Kernel":
        """The kernel of one pair of types, or with no `target` from one source to all."""
        if not self._type_shape:
            return self
        # One table of a numerical integral serves all pairs, and cut apart each would need its own.
        if self._integral_is_numerical or not self._has_type_axes:
            return _Selected._unchecked(kernel=self, target=target, source=source)
        cuts = slice(None) if target is None else target, source

        def select(entry: Parameter) -> Array:
            if not entry.type_shape:
                return entry.value
            index = zip(cuts, entry.type_shape, strict=True)
            return entry.value[tuple(at if size > 1 else 0 for at, size in index)]

        return with_values(self, [select(entry) for entry in parameters(self)])

    def _lags(self, t: Numbers, axes: int = 0) -> Array:
        """Lags with room for the type axes, and `axes` more, after their own."""
        rank = max(np.ndim(entry.value) - entry.axes for entry in parameters(self))
        t = jnp.asarray(t, float)
        return t.reshape(t.shape + (1,) * (rank + axes))


class KernelSum(Kernel):
    """A sum of kernels, which `kernel + kernel` makes. A sum of mixtures is a mixture.

    Args:
        terms: the kernels, all for the same number of types. Their parameters are named by
            position, as in `"kernel.terms.0.decay"`.

    Raises:
        InputError: if a term is not a kernel, or the terms differ in their number of types.

    Examples:
        >>> import jhawkes as jh
        >>> both = jh.Exponential(jump=1.0, decay=4.0) + jh.PowerLaw(0.05, offset=0.1, power=2.0)
        >>> both.branching_ratio
        0.75
    """

    terms: tuple[Kernel, ...] = eqx.field(converter=tuple)

    @usual_promotion
    def __call__(self, t: Numbers) -> Array:
        return sum(at_lags(term, value)(t) for term in self.terms)  # type: ignore[return-value]

    @usual_promotion
    def integral(self, t: Numbers) -> Array:
        t = jnp.minimum(jnp.asarray(t, float), FOREVER)
        return sum(at_lags(term, mass_up_to)(t) for term in self.terms)  # type: ignore[return-value]

    @property
    def support(self) -> float:
        supports = [term.support for term in self.terms]
        if is_traced(supports):
            return jnp.array(supports).max() if all(t._ends for t in self.terms) else math.inf  # type: ignore[return-value]
        return max(supports)

    def mixture(self, horizon: Scalar) -> Mixture | None:
        return joined([term._mixture(horizon) for term in self.terms])

    def _settled_mixture(self) -> Mixture | None:
        return joined([term._settled_mixture() for term in self.terms])

    @property
    def _summands(self) -> tuple[Kernel, ...]:
        return tuple(summand for term in self.terms for summand in term._summands)

    @property
    def _has_users_code(self) -> bool:
        return super()._has_users_code or any(term._has_users_code for term in self.terms)

    @property
    def _has_type_axes(self) -> bool:
        return True

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self.terms[0]._type_shape

    @property
    def _breaks(self) -> Any:
        breaks = [term._breaks for term in self.terms]
        return (jnp if is_traced(breaks) else np).hstack(
            [np.zeros(0), *map(host_if_possible, breaks)]
        )

    def _mass(self) -> Array:
        return sum(term._mass() for term in self.terms)  # type: ignore[return-value]

    def _in_a_tile(self, lags: Array) -> Array:
        return sum(term._in_a_tile(lags) for term in self.terms)  # type: ignore[return-value]

    def _reach(self, horizon: Array) -> Array:
        return jnp.stack([term._reach(horizon) for term in self.terms]).max()

    def _time_scale(self, horizon: Array) -> Array:
        return jnp.stack([term._time_scale(horizon) for term in self.terms]).min()

    def _pair(self, target: Array | int | None, source: Array | int) -> Kernel:
        return self._with(terms=tuple(term._pair(target, source) for term in self.terms))

    def _check(self) -> None:
        if not self.terms or not all(isinstance(term, Kernel) for term in self.terms):
            raise InputError(f"terms: got {self.terms!r:.60}. Give one or more kernels.")
        for term in self.terms:
            term._check()
        if len(shapes := {term._type_shape for term in self.terms}) > 1:
            raise InputError(
                f"terms: their shapes {sorted(shapes)} differ. Add kernels for the same types."
            )

    def _convert_fields(self) -> None:
        pass


class _Selected(Kernel):
    """One entry or one column of a kernel for several types, taken from its whole matrix."""

    kernel: Kernel
    target: Int[Array, ""] | None = parameter("data")
    source: Int[Array, ""] = parameter("data")

    def __call__(self, t: Numbers) -> Array:
        return self._of(self.kernel(t))

    def integral(self, t: Numbers) -> Array:
        return self._of(self.kernel.integral(t))

    @property
    def support(self) -> float:
        return self.kernel.support

    def _of(self, matrix: Array) -> Array:
        column = jnp.broadcast_to(matrix, self.kernel._type_shape)[:, self.source]
        return column if self.target is None else column[self.target]
