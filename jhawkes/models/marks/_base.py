"""The base class of marks."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef
from jaxtyping import Float

from jhawkes._backend._jit import jit_with
from jhawkes._backend._stale import forget_if_changed
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._arrays import elementwise, float_type
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import panel_integrals
from jhawkes._util._tracing import abstract, depends_on
from jhawkes._util._types import Numbers, Scalar
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import Parametric, parameter, parameters, with_values

_CENTRAL_PANELS = 512


class Observed(NamedTuple):
    """The marks that a model was fitted to, sorted. The first `count` are real."""

    marks: Float[Array, " rows"]
    count: Scalar  # type: ignore[assignment]


@usual_promotion_in_methods
class Marks(Parametric):
    """Base class of marks: how an event's mark scales its kernel, and how marks are distributed.

    A subclass lists its parameters as fields (see `parameter`) and gives `impact`. It may give
    `log_density` and `quantile`. Without `quantile`, a fitted model resamples the marks that it was
    fitted to. The methods are called with one number at a time. Marks are independent of the past,
    and alike for all types.

    Examples:
        >>> import jhawkes as jh
        >>> class Volume(jh.Marks):
        ...     exponent: float = jh.parameter("real")
        ...     def impact(self, mark):
        ...         return (mark / 100) ** self.exponent
        >>> float(Volume(0.5).impact(400.0))
        2.0
    """

    _observed: Observed | None = parameter("data", default=None, init=False, repr=False)

    _has_mgf: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls._overrides("impact", "quantile"):
            cls._fall_back(Marks, "_weight_moment", "_why_supercritical", "_why_infinite")

    def __check_init__(self) -> None:
        # A default that no `__init__` sets would give the pytree another structure than a copy's.
        object.__setattr__(self, "_observed", self._observed)

    @abc.abstractmethod
    def impact(self, mark: Numbers) -> Array:
        """Give the factor by which an event's kernel is multiplied.

        Args:
            mark: the event's mark.

        Returns:
            A finite number, 0 or more.
        """

    def log_density(self, mark: Numbers) -> Array:
        """The log density of a mark, or for discrete marks the log of its probability.

        With it a fit estimates the marks' distribution too, and `include_marks=True` works.

        Args:
            mark: one mark.

        Returns:
            The log density there.
        """
        raise InputError(f"marks: they have no density. {self._remedy('log_density')}")

    def quantile(self, u: Numbers) -> Array:
        """The quantile function of the marks, from which simulation draws.

        By default it is that of the marks that the model was fitted to.

        Args:
            u: a probability.

        Returns:
            The mark that a share `u` of all marks do not exceed.
        """
        if self._observed is None:
            raise InputError(f"marks: their distribution is not known. {self._remedy('quantile')}")
        marks, count = self._observed
        return jnp.asarray(marks)[jnp.clip(u * count, 0, jnp.maximum(count - 1, 0)).astype(int)]

    # The rest follows from the methods above. Built-in marks have closed forms for some of it.

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("impact", "log_density", "quantile")

    @property
    def _has_type_axes(self) -> bool:
        return False

    @property
    def _has_density(self) -> bool:
        return type(self).log_density is not Marks.log_density

    @property
    def _resamples(self) -> bool:
        return type(self).quantile is Marks.quantile

    @property
    def _can_be_drawn(self) -> bool:
        return not self._resamples or self._observed is not None

    def _remedy(self, method: str) -> str:
        fitting = ", or fit the model, which then resamples them" * (method == "quantile")
        return f"Give {type(self).__name__} a {method} method{fitting}."

    def _each(self, method: str, values: Array) -> Array:
        function = getattr(self, method)
        if not self._overrides(method):
            return function(values)
        return elementwise(lambda one: jnp.asarray(function(one), float), values)

    def _weights(self, marks: Array) -> Array:
        return self._each("impact", marks)

    def _drawn(self, uniform: Float[Array, " rows"]) -> Array:
        """`[rows, types]`, with one column if the types agree."""
        return self._each("quantile", uniform)[..., None]

    def _of_rows(self, method: str, data: Padded, rows: Array) -> Array:
        """At the marks of the chosen rows, and 0 elsewhere.

        The others may lie outside the formula's domain, so they borrow the last mark. A path with
        no such row must not pass a NaN to the gradient of its batch.
        """
        assert data.marks is not None
        marks = jnp.where(rows, data.marks, data.marks[data.size - 1])
        return jnp.where(rows, self._frozen_unless(rows.any())._each(method, marks), 0)

    def _frozen_unless(self, needed: Array) -> Self:
        return jax.tree.map(lambda x: jnp.where(needed, x, lax.stop_gradient(x)), self)

    def _fitted_to(self, data: Padded) -> Self:
        """With the scored marks of all members, if it resamples them."""
        if not self._resamples:
            return self
        assert data.marks is not None
        marks = jnp.sort(jnp.where(data.scored, data.marks, jnp.inf).ravel())
        marks = jnp.where(jnp.isfinite(marks), marks, jnp.where(data.scored.any(), marks[0], 1))
        return self._with(_observed=Observed(marks, data.scored.sum().astype(float)))

    def _weight_moment(self, order: int) -> Array:
        """E impact^order: one number, or one for each type."""
        if not self._resamples:
            return _mean_over_quantiles(lambda u: self._weights(self._drawn(u)[:, 0]) ** order)
        assert self._observed is not None
        marks, count = self._observed
        weights = jnp.where(jnp.arange(len(marks)) < count, self._weights(marks) ** order, 0)
        return weights.sum() / jnp.maximum(count, 1)

    def _log_mgf(self, s: Float[Array, " types"]) -> Float[Array, " types"]:
        """log E exp(s · weight), if `_has_mgf`."""
        raise NotImplementedError

    def _parameters_of(self, method: str) -> set[str]:
        """The names of those that a method depends on."""
        return _parameters_of(method, *abstract(self))

    def _with_error(self, key: Array) -> Self:
        """With a draw of what was estimated apart from its parameters."""
        return self

    def _rounding(self, catalogue: Padded) -> tuple[float, float]:
        """The step that a catalogue's marks are rounded to, or 0, and where the first begins."""
        return 0.0, 0.0

    @property
    def _allows_for_missing(self) -> bool:
        """Whether it has the four methods below, for a threshold of completeness that changes."""
        return False

    def _least_recorded(self, level: Numbers) -> Numbers:
        """The least mark that is recorded as this level or more, once it is rounded."""
        raise NotImplementedError

    def _share_recorded(self, level: Array) -> Array:
        raise NotImplementedError

    def _impact_missed(self, level: Array) -> Array:
        """The mean impact of an event, counting only those that are not recorded."""
        raise NotImplementedError

    def _impact_of_all(self, level: Array) -> Array:
        """The total impact of all events, as a multiple of that of the recorded ones."""
        raise NotImplementedError

    def _why_infinite(self, order: int) -> str:
        """The cause and the remedy, where `_weight_moment` is infinite."""
        return "the marks' impact has too heavy a tail. Cut the marks off in their quantile"

    def _why_supercritical(self, ratio_per_weight: float, largest: float) -> str | None:
        """What the marks have to do with a branching ratio of 1 or more."""
        infinite = np.isinf(mean_impact(self)).any()
        return f"It is infinite since {self._why_infinite(1)}." if infinite else None

    def _check_marks(self, data: Padded) -> None:
        """Raise if a built-in `impact` is not defined for some of these marks."""

    @property
    def _other_distributions(self) -> str:
        """What to do where the marks do not follow `quantile`."""
        return f"Correct {type(self).__name__}.quantile, or remove it to resample the marks."

    def _check_range(self, marks: np.ndarray) -> None:
        """Raise if `log_density` does not cover these marks."""
        with jax.ensure_compile_time_eval():
            outside = marks[~np.isfinite(self._each("log_density", jnp.asarray(marks)))]
        if outside.size:
            raise InputError(
                f"marks: {type(self).__name__}.log_density is not finite at {outside[0]:.6g}. Let "
                "it cover all marks of the events."
            )

    def _notice_changed_functions(self) -> None:
        def formulas(marks: Marks, x: Array) -> list[Array]:
            names = "impact", "log_density", "quantile"
            return [getattr(marks, name)(x) for name in names if marks._overrides(name)]

        if self._has_users_code:
            bare = self._with(_observed=None)
            forget_if_changed(jax.tree.structure(bare), formulas, bare, np.zeros(()))


class Resampled(Marks):
    """The impact of other marks, with the observed marks as their distribution."""

    marks: Marks = parameter("data")

    def impact(self, mark: Numbers) -> Array:
        return self.marks._weights(mark)


def _mean_over_quantiles(function: Callable[[Array], Array]) -> Scalar:
    """The integral over (0, 1). Towards each end the panels halve, and the rest is summed as a
    geometric series, which is exact for a power tail and infinite if that does not converge."""
    halvings = 28 if float_type() == np.float64 else 6
    tail = 2.0 ** -np.arange(halvings, 0, -1) / _CENTRAL_PANELS
    edges = np.concatenate([tail, np.linspace(0, 1, _CENTRAL_PANELS + 1)[1:-1], 1 - tail[::-1]])
    pieces = panel_integrals(function, jnp.asarray(edges))
    last, before = pieces[np.array([0, -1])], pieces[np.array([1, -2])]
    converges = last < 0.9999 * before
    rest = last**2 / jnp.where(converges, before - last, 1)
    return pieces.sum() + jnp.where(converges | (last == 0), rest, jnp.inf).sum()


@functools.lru_cache(maxsize=256)
def _parameters_of(
    method: str, structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> set[str]:
    marks = jax.tree.unflatten(structure, shapes)

    def with_value(at: int, value: Array, marks: Marks) -> Array:
        values = [value if n == at else e.value for n, e in enumerate(parameters(marks))]
        return getattr(with_values(marks, values), method)(jnp.asarray(0.5))

    return {
        entry.name
        for at, entry in enumerate(parameters(marks))
        if depends_on(functools.partial(with_value, at), entry.value, marks)
    }


@jit_with(QUICK_TO_COMPILE)
def mean_impact(marks: Marks) -> Array:
    """For host code, where each operation would be compiled apart."""
    return marks._weight_moment(1)
