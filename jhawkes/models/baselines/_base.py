"""The base class of baselines, and the constant one."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._arrays import elementwise
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import GRID_MARGIN, antiderivative, panel_edges
from jhawkes._util._types import Numbers
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import Parametric, parameter, parameters

PANELS = 4096
MOST_PANELS = 10**6


@usual_promotion_in_methods
class Baseline(Parametric):
    """Base class of baselines: μ(t) is the rate of background events, which no event triggered.

    A subclass lists its parameters as fields (see `parameter`) and gives `__call__`. It may give
    `integral`, and the attributes below as constants, properties or fields, which are never fitted.
    The methods are called with one time at a time.

    A subclass of a built-in baseline that overrides `__call__` only has a numerical integral.

    Attributes:
        bound: a rate that is never exceeded, or one for each type. Thinning needs it, and so do
            nonlinear models and `simulate(count=)`.
        breaks: the times at which the rate jumps or bends. Each becomes the edge of a panel.
        panels: without `integral`, the window is integrated in this many equal panels with 8 Gauss
            points in each. Outside jit, an error above 1e-5 of the whole is refused.
        period: a plain number, if the rate repeats. On dated events, a baseline whose period is a
            day or a week counts from local midnight.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> class Fading(jh.Baseline):
        ...     level: float
        ...     def __call__(self, t):
        ...         return self.level * jnp.exp(-t)
        >>> round(float(Fading(3.0).integral(0.0, 50.0)), 9)
        3.0
    """

    # With annotations these would take the first places among a subclass's fields.
    bound = None  # type: Any
    breaks = None  # type: Any
    panels = PANELS

    _optional: ClassVar = {
        "bound": functools.partial(parameter, "data"),
        "breaks": functools.partial(parameter, "data"),
        "panels": functools.partial(eqx.field, static=True),
    }
    # Whether its methods take arrays of times, and its parameters have the types as a first axis.
    _is_vectorised: ClassVar[bool] = False
    _is_constant: ClassVar[bool] = False
    _is_piecewise: ClassVar[bool] = False  # at each time, the rate is one of its parameters
    _differs_by_path: ClassVar[bool] = False  # by a random factor, which a fit integrates out
    # Whether its times are dates, so that it holds for events with another origin too.
    _follows_dates: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls._overrides("__call__", "integral"):
            cls._fall_back(Baseline, "_antiderivative")
        if cls._overrides("__call__"):
            cls._fall_back(Baseline, "integral", "_nodes", "_is_piecewise")

    @abc.abstractmethod
    def __call__(self, t: Numbers) -> Array:
        """Evaluate the baseline.

        Args:
            t: one time.

        Returns:
            The rate of background events at `t`: a number, or for D types `(D,)`.
        """

    def integral(self, start: Numbers, t: Numbers) -> Array:
        """Integrate the baseline. By default the integral is numerical.

        Args:
            start: the lower limit, which is one time.
            t: the upper limit.

        Returns:
            The expected number of background events between the two, for each type.
        """
        t = jnp.asarray(t, float)
        return self._by_quadrature(self._rates, start, t.max())(t)

    # The rest follows from the members above. Built-in baselines have closed forms for some of it.

    def _rates(self, t: Float[Array, " *times"]) -> Float[Array, "*times_and_types"]:
        return self(t) if self._is_vectorised else elementwise(lambda t: 1.0 * self(t), t)

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        """The integral from `start`, as a function that is cheap to call for times up to `end`."""
        if type(self).integral is Baseline.integral:
            return self._by_quadrature(self._rates, start, end)
        integral = functools.partial(self.integral, start)
        return integral if self._is_vectorised else functools.partial(elementwise, integral)

    def _by_quadrature(
        self, rates: Callable[[Array], Array], start: Array, end: Array
    ) -> Callable[[Array], Array]:
        return antiderivative(rates, start, end, int(self.panels), self._jumps(start, end))

    def _bound(self) -> Array:
        bound = self.bound() if callable(self.bound) else self.bound
        return jnp.broadcast_to(jnp.asarray(bound, float), self._type_shape)

    def _bound_on(self, start: Array, end: Array) -> Array:
        """`_bound`, raised if an overriding `__call__` is found above it on this window."""
        if not self._overrides("__call__"):
            return self._bound()
        end = jnp.where(jnp.isfinite(end), end, start + (self._period or 0))
        grid = panel_edges(start, end, 8 * PANELS, self._jumps(start, end))
        highest = self._rates(grid).max(axis=0)
        return jnp.where(highest > self._bound(), GRID_MARGIN * highest, self._bound())

    def _jumps(self, start: Array, end: Array, most: int = 8 * PANELS) -> Array:
        """`breaks`; about `most` at most, if they repeat."""
        breaks = self.breaks() if callable(self.breaks) else self.breaks
        return jnp.asarray(() if breaks is None else breaks, float).ravel()

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        """Times between which the rate is smooth and changes little."""
        return jnp.append(jnp.linspace(start, end, most), self._jumps(start, end, most))

    @property
    def _period(self) -> float | None:
        return None

    @property
    def _trend(self) -> Curve | None:
        return None

    def _covers(self, start: Numbers, end: Numbers) -> Any:
        """Whether the rate is known all through these windows."""
        return True

    def _check_covers(self, start: Numbers, end: Numbers) -> None:
        """Raise where `_covers` is false."""

    def _unit_of(self, field: str) -> Array | None:
        """What a fit should measure a parameter in, if the data's own scale does not tell."""
        return None

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("__call__", "integral")

    @property
    def _has_users_integral(self) -> bool:
        return self._overrides("integral") and type(self).integral is not Baseline.integral

    @property
    def _has_type_axes(self) -> bool:
        return self._is_vectorised

    @property
    def _type_shape(self) -> tuple[int, ...]:
        """`()` for one type, else `(types,)`."""
        if self._has_type_axes:
            return next(parameters(self)).type_shape
        return jax.eval_shape(rate_at_zero, self).shape

    def _times(self, t: Numbers) -> Array:
        """Times with room for the type axis."""
        t = jnp.asarray(t, float)
        return t.reshape(t.shape + (1,) * len(self._type_shape))

    def _check(self) -> None:
        super()._check()
        whole_number("panels", self.panels, maximum=MOST_PANELS)

    def _notice_changed_functions(self) -> None:
        def formulas(baseline: Baseline, t: Array) -> tuple[Array | None, ...]:
            times = t[None]
            integral = baseline._antiderivative(t, t)(times) if self._has_users_integral else None
            return baseline._rates(t), integral, baseline._jumps(t, t, 0)

        if not self._has_users_code:
            return
        structure = jax.tree.structure(self)
        if self.bound is not None:  # apart, since one that JAX cannot trace would hide the rest
            forget_if_changed((structure, "bound"), lambda baseline: baseline._bound(), self)
        if not forget_if_changed(structure, formulas, self, np.zeros(())):
            try:
                inspect.signature(type(self).integral).bind("self", "start", "t")
            except TypeError:
                raise InputError(
                    f"{type(self).__name__}.integral: a baseline's takes both limits. Write it as "
                    "integral(self, start, t)."
                ) from None


def rate_at_zero(baseline: Baseline) -> Array:
    return baseline._rates(jnp.zeros(()))


class Constant(Baseline):
    """Gives a number or a vector the abilities of a baseline."""

    rate: Array = parameter("rate")

    _is_vectorised: ClassVar[bool] = True
    _is_constant: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return self.rate + jnp.zeros_like(self._times(t))

    def integral(self, start: Numbers, t: Numbers) -> Array:
        return self.rate * (self._times(t) - start)

    @property
    def bound(self) -> Array:
        return self.rate

    def _bound(self) -> Array:
        return self.rate

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        return jnp.zeros(0)


def as_baseline(value: Array | Baseline) -> Baseline:
    return value if isinstance(value, Baseline) else Constant._unchecked(rate=value)


def check_baseline(name: str, value: object) -> None:
    if isinstance(value, Baseline):
        value._check()
        if len(shape := value._type_shape) > 1:
            raise InputError(f"{name}: it gives shape {shape}. Give one rate for each type.")
    elif not isinstance(value, jax.Array | np.ndarray | np.number | float | int):
        raise InputError(f"{name}: got {value!r:.60}. Give a number, a vector or a baseline.")
    elif np.ndim(value) > 1 or np.size(value) == 0:
        raise InputError(f"{name}: got shape {np.shape(value)}. Give a number, or one per type.")
