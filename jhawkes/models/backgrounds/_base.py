"""The base class of backgrounds, and the uniform one."""

import abc
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes.events._padded import Padded
from jhawkes.events._region import Region
from jhawkes.events._surfaces import Surface
from jhawkes.models._parameters import Parametric

UNIFORMS = 3  # that one proposal takes

Uniforms = Float[Array, "3 *points"]


class Background(Parametric):
    """A density over a region, of the places of the events that no other triggered."""

    _is_estimated: ClassVar[bool] = False  # from the events, by turns with the parameters

    @abc.abstractmethod
    def _density(self, region: Region, surface: Surface, x: Array, y: Array) -> Array:
        """Per unit of area. It integrates to 1 over the region, and goes on beyond it."""

    @abc.abstractmethod
    def _proposed(self, region: Region, surface: Surface, u: Uniforms) -> tuple[Array, Array]:
        """Points whose density, among those that fall in the region, is the background's."""

    def _fitted_to(self, data: Padded, region: Region, surface: Surface) -> Self:
        return self

    def _cell_areas(self, region: Region, surface: Surface) -> Any:
        """If it has cells, the area of each in the region. Only the host can cut them to it."""

    def _check_on(self, region: Region, surface: Surface) -> None:
        """Raise if it has no density in this region."""

    @property
    def _has_type_axes(self) -> bool:
        return False


class Uniform(Background):
    def _density(self, region: Region, surface: Surface, x: Array, y: Array) -> Array:
        return jnp.full(x.shape, 1 / region._area_on(surface))

    def _proposed(self, region: Region, surface: Surface, u: Uniforms) -> tuple[Array, Array]:
        (west, south), (east, north) = region._bounds
        return in_a_box(surface, (west, east), (south, north), u)


def in_a_box(
    surface: Surface, x: tuple[Array, Array], y: tuple[Array, Array], u: Uniforms
) -> tuple[Array, Array]:
    """Uniform by area."""
    low, high = map(surface.area_to, y)
    return x[0] + (x[1] - x[0]) * u[0], surface.height_of(low + (high - low) * u[1])


def chosen(weights: Float[Array, " choices"], u: Array) -> Array:
    """Positions drawn in proportion to the weights."""
    reached = jnp.cumsum(weights)
    return jnp.minimum(jnp.searchsorted(reached, u * reached[-1]), len(weights) - 1)
