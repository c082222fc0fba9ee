"""Kernels of finite support, given by their values on a grid of lags."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import grid, parameter
from jhawkes.models.kernels._base import Kernel


@usual_promotion_in_methods
class Piecewise(Kernel):
    """A weighted sum of fixed shapes, one for each value."""

    values: eqx.AbstractVar[Any]
    _spare_points: ClassVar[int]
    _is_piecewise: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def _grid(self) -> tuple[float, ...]: ...

    @abc.abstractmethod
    def _shapes(self, t: Array) -> Array: ...

    @abc.abstractmethod
    def _areas(self, t: Numbers) -> Array: ...

    def __call__(self, t: Numbers) -> Array:
        return (self.values * self._shapes(self._lags(t, 1))).sum(axis=-1)

    def integral(self, t: Numbers) -> Array:
        return (self.values * self._areas(self._lags(t, 1))).sum(axis=-1)

    @property
    def support(self) -> float:
        return self._grid[-1]

    @property
    def _breaks(self) -> tuple[float, ...]:
        return (*self._grid, *super()._breaks) if self._overrides("support") else self._grid

    @property
    def _has_type_axes(self) -> bool:
        """Its grid is data only in compiled code, and is that of all pairs."""
        return not isinstance(self._grid, tuple) or super()._has_type_axes

    def _unit_mass(self, horizon: Array) -> Array:
        return self._areas(self._grid[-1])

    def _check(self) -> None:
        super()._check()
        name, points = type(self).__name__, len(self._grid)
        if not is_traced(self._grid) and self._grid[0] < 0:
            raise InputError(f"{name}: the grid starts at {self._grid[0]}. Lags start from 0.")
        if self.values.shape[-1] != points - self._spare_points:
            raise InputError(
                f"{name}: got {self.values.shape[-1]} values for a grid of {points} lags. "
                f"Give {points - self._spare_points}."
            )


class PiecewiseConstant(Piecewise):
    """A histogram kernel: φ(t) = values[m] for edges[m] ≤ t < edges[m + 1], and 0 outside.

    Args:
        edges: M + 1 rising lags, from 0 or later. They are not fitted.
        values: what an event adds to the intensity in each piece, as `(M,)`, or for D types
            `(D, D, M)`.

    Raises:
        InputError: if the edges do not rise, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> jh.PiecewiseConstant(edges=[0, 1, 3], values=[0.25, 0.125]).branching_ratio
        0.5
    """

    edges: tuple[float, ...] = grid("edges")
    values: Numbers = parameter("amplitude", axes=1)

    _spare_points: ClassVar[int] = 1

    @property
    def _grid(self) -> tuple[float, ...]:
        return self.edges

    def _shapes(self, t: Array) -> Array:
        edges = jnp.array(self.edges)
        return ((t >= edges[:-1]) & (t < edges[1:])).astype(float)

    def _areas(self, t: Numbers) -> Array:
        edges = jnp.array(self.edges)
        return jnp.clip(t - edges[:-1], 0, jnp.diff(edges))


class PiecewiseLinear(Piecewise):
    """A piecewise-linear kernel, which joins the points (knots[m], values[m]) and is 0 outside.

    Args:
        knots: M rising lags, from 0 or later. They are not fitted.
        values: what an event adds to the intensity at each knot, as `(M,)`, or for D types
            `(D, D, M)`.

    Raises:
        InputError: if the knots do not rise, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> jh.PiecewiseLinear(knots=[0, 1, 2], values=[0, 0.5, 0]).branching_ratio
        0.5
    """

    knots: tuple[float, ...] = grid("knots")
    values: Numbers = parameter("amplitude", axes=1)

    _spare_points: ClassVar[int] = 0

    @property
    def _grid(self) -> tuple[float, ...]:
        return self.knots

    def _shapes(self, t: Array) -> Array:
        knots = jnp.array(self.knots)
        along = (t - knots[:-1]) / jnp.diff(knots)
        inside = (t >= knots[:-1]) & (t < knots[1:])
        return _to_knots(jnp.where(inside, 1 - along, 0), jnp.where(inside, along, 0))

    def _areas(self, t: Numbers) -> Array:
        widths = jnp.diff(jnp.array(self.knots))
        along = jnp.clip((t - jnp.array(self.knots[:-1])) / widths, 0, 1)
        return _to_knots(widths * (along - along**2 / 2), widths * along**2 / 2)


OpenPiecewiseConstant = twin_of(PiecewiseConstant, "edges")
OpenPiecewiseLinear = twin_of(PiecewiseLinear, "knots")


def _to_knots(left: Numbers, right: Numbers) -> Array:
    """Add up what each segment gives to the knots at its two ends."""
    nothing = jnp.zeros_like(left[..., :1])
    return jnp.concatenate([left, nothing], axis=-1) + jnp.concatenate([nothing, right], axis=-1)
