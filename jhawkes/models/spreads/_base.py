"""The base class of spreads."""

import abc
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import gauss
from jhawkes._util._roots import invert
from jhawkes._util._tracing import abstract, depends_on
from jhawkes._util._types import Numbers
from jhawkes.events._edge_rule import EdgeRule
from jhawkes.models._parameters import Parametric

# Where a radius is cut into panels, as shares of it. The integrand is smooth in their logs.
_LOG_EDGES = np.linspace(-20.0, 0.0, 21)
_NEAREST, _STRIDE = 1e-12, 32.0  # of the search for a quantile
_TINY = 1e-30  # a square of a distance; at exactly 0 its root has no derivative


@usual_promotion_in_methods
class Spread(Parametric):
    """Base class of spreads: the isotropic density of a child's place around its parent.

    A subclass lists its parameters as fields (see `parameter`) and gives `__call__`. It may give
    `integral` and `quantile`, for speed. The methods are called with one number at a time. The
    mark is the parent's, and 0 if the model has no marks.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> class Laplace(jh.Spread):
        ...     width: float
        ...     def __call__(self, distance, mark):
        ...         return jnp.exp(-distance / self.width) / (2 * jnp.pi * self.width**2)
        >>> round(float(Laplace(2.0).integral(2.0, 0.0)), 4)
        0.2642
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if cls._overrides("__call__"):
            cls._fall_back(Spread, "integral", "quantile", "_in_a_tile")

    @abc.abstractmethod
    def __call__(self, distance: Numbers, mark: Numbers) -> Array:
        """Evaluate the density, which must integrate to 1 over the plane.

        Args:
            distance: the distance from the parent, in km for a geographic region.
            mark: the parent's mark.

        Returns:
            The density per unit of area.
        """

    def integral(self, distance: Numbers, mark: Numbers) -> Array:
        """Integrate the density over a disc around the parent.

        By default it takes 160 Gauss points in the log of the radius, down to 2e-9 of it.

        Args:
            distance: the radius of the disc.
            mark: the parent's mark.

        Returns:
            The share of the children that fall within that distance.
        """
        logs, weights = gauss(8, _LOG_EDGES)

        def within(distance: Array, mark: Array) -> Array:
            radii = distance * np.exp(logs)
            return 2 * np.pi * (weights * radii**2) @ self._each("__call__", radii, mark)

        return jnp.vectorize(within)(jnp.asarray(distance, float), jnp.asarray(mark, float))

    def quantile(self, u: Numbers, mark: Numbers) -> Array:
        """The quantile function of the distance, from which simulation draws.

        Args:
            u: a probability.
            mark: the parent's mark.

        Returns:
            The distance within which a share `u` of the children fall.
        """

        def distance(u: Array, mark: Array) -> Array:
            def mass_and_slope(radius: Array) -> tuple[Array, Array]:
                return self.integral(radius, mark), 2 * np.pi * radius * self(radius, mark)

            def too_near(radius: Array) -> Array:
                return (self.integral(radius, mark) < u) & (radius < 1 / _NEAREST)

            # From within, since a numerical integral misses a core that is far inside its radius.
            high = lax.while_loop(too_near, lambda radius: _STRIDE * radius, jnp.asarray(_NEAREST))
            return invert(mass_and_slope, u, high / _STRIDE, high)

        return jnp.vectorize(distance)(jnp.asarray(u, float), jnp.asarray(mark, float))

    # The rest follows from the methods above.

    def _each(self, method: str, values: Array, marks: Array) -> Array:
        function = getattr(self, method)
        if not self._overrides(method):
            return function(values, marks)
        return jnp.vectorize(lambda *one: jnp.asarray(function(*one), float))(values, marks)

    def _share_inside(self, rule: EdgeRule, marks: Array) -> Array:
        """Of each source's children, in the rule's region."""
        return rule.share(lambda radii: self._each("integral", radii, marks[:, None]))

    def _in_a_tile(self, squared: Array, marks: Array) -> Array:
        """The density at these squares of distances, in the form that is quickest over pairs."""
        return self._each("__call__", jnp.sqrt(jnp.maximum(squared, _TINY)), marks)

    @property
    def _has_users_code(self) -> bool:
        return self._overrides("__call__", "integral", "quantile")

    @property
    def _has_type_axes(self) -> bool:
        return False

    @property
    def _needs_marks(self) -> bool:
        return _needs_marks(*abstract(self))

    def _notice_changed_functions(self) -> None:
        def formulas(spread: Spread, x: Array) -> list[Array]:
            names = "__call__", "integral", "quantile"
            return [getattr(spread, name)(x, x) for name in names if spread._overrides(name)]

        if self._has_users_code:
            forget_if_changed(jax.tree.structure(self), formulas, self, np.zeros(()))


@functools.lru_cache(maxsize=256)
def _needs_marks(structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    spread = jax.tree.unflatten(structure, shapes)
    if shape := jax.eval_shape(lambda spread: spread(jnp.ones(()), jnp.ones(())), spread).shape:
        raise InputError(
            f"{type(spread).__name__}: it gives shape {shape} for one distance. Give one number."
        )
    return depends_on(lambda mark, spread: spread(jnp.ones(()), mark), np.ones(()), spread)
