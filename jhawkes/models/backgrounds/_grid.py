"""A background that is given as a map of cells."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.events._cells import beside, cell_areas
from jhawkes.events._outline import Outline
from jhawkes.events._region import Region
from jhawkes.events._surfaces import Surface
from jhawkes.models._parameters import check_values, grid, parameter
from jhawkes.models.backgrounds._base import Background, Uniforms, chosen, in_a_box


class GridBackground(Background):
    """A background in proportion to a given map, such as one of population or of strain.

    The map is scaled to integrate to 1 over the region, and is never fitted.

    Args:
        x, y: the edges of the cells, rising, which must cover the region. Across the 180th
            meridian, longitudes rise past 180.
        values: the relative density per unit of area in each cell, as `(len(y) − 1, len(x) − 1)`,
            the shape that `pcolormesh` takes.

    Raises:
        InputError: if the edges do not rise, a value is negative, or the shapes do not match.

    Examples:
        >>> import dataclasses, jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> east = jh.GridBackground([0, 0.5, 1], [0, 1], [[1.0, 3.0]])
        >>> dataclasses.replace(model, background=east).background_map(cells=2).values
        array([[0.5, 1.5],
               [0.5, 1.5]])
    """

    x: tuple[float, ...] = grid("x")
    y: tuple[float, ...] = grid("y")
    values: Numbers = parameter("data")

    def _density(self, region: Region, surface: Surface, x: Array, y: Array) -> Array:
        columns, rows = self._edges(region)
        column = jnp.searchsorted(columns[1:-1], region._near(x), side="right")
        row = jnp.searchsorted(rows[1:-1], y, side="right")
        return self.values[row, column] / self._total(region, surface)

    def _proposed(self, region: Region, surface: Surface, u: Uniforms) -> tuple[Array, Array]:
        edges = zip(self._edges(region), region._bounds.T, strict=True)
        x, y = (jnp.clip(own, *ends) for own, ends in edges)
        masses = self.values * jnp.outer(jnp.diff(surface.area_to(y)), jnp.diff(x))
        row, column = jnp.divmod(chosen(masses.ravel(), u[2]), len(x) - 1)
        return in_a_box(surface, (x[column], x[column + 1]), (y[row], y[row + 1]), u)

    def _total(self, region: Region, surface: Surface) -> Array:
        return (self.values * self._cell_areas(region, surface)).sum()

    def _cell_areas(self, region: Any, surface: Surface) -> Any:
        if isinstance(region, Outline):
            return region.cell_areas
        return _cut_to(region, surface, self.x, self.y)

    def _edges(self, region: Region) -> tuple[Any, Any]:
        xp: Any = jnp if is_traced(self.x) else np
        return beside(region, xp.array(self.x)), xp.array(self.y)

    def _check_on(self, region: Region, surface: Surface) -> None:
        ends, bounds = np.array([own[[0, -1]] for own in self._edges(region)]).T, region._bounds
        slack = 1e-9 * np.abs(bounds).max()
        if (ends[0] > bounds[0] + slack).any() or (ends[1] < bounds[1] - slack).any():
            raise InputError(
                f"background: its cells reach from {ends[0]} to {ends[1]}, and do not cover "
                f"{region}. Extend the map."
            )
        if not under_transformation(self) and not self._total(region, surface) > 0:
            raise InputError(f"background: it is 0 all over {region}. Give it positive values.")

    def _check(self) -> None:
        shape = len(self.y) - 1, len(self.x) - 1
        if np.shape(self.values) != shape:
            raise InputError(
                f"values: got shape {np.shape(self.values)}. Give {shape}: a row for each cell in "
                "y, and a column for each in x."
            )
        if not is_traced(self.values):
            check_values("values", self.values, "nonnegative")


OpenGridBackground = twin_of(GridBackground, "x", "y", with_its_region=True)


@functools.lru_cache(maxsize=8)  # every step of a fit asks
def _cut_to(region: Region, surface: Surface, x: tuple[float, ...], y: tuple[float, ...]) -> Any:
    return cell_areas(region, surface, beside(region, np.array(x)), np.array(y))
