"""Grids of cells over a region, and the area that each cell shares with it."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._types import Numbers
from jhawkes.events._region import Region
from jhawkes.events._surfaces import Plane, Surface

_MOST_CELLS = 4000  # along a side


@dataclasses.dataclass(frozen=True, repr=False)
class CellMap:
    """A quantity per unit of area, on a grid over a region. Its arrays suit `pcolormesh`.

    Attributes:
        x, y: the edges of the cells. Across the 180th meridian, longitudes rise past 180.
        values: `(len(y) − 1, len(x) − 1)`; 0 in a cell that lies outside the region.
        areas: the area of each cell's part in the region, in km² if that is geographic.
        region: the `Region` that the grid covers.

    Examples:
        >>> import jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> found = model.background_map(cells=4)
        >>> found.values.shape, round(float((found.values * found.areas).sum()), 9)
        ((4, 4), 1.0)
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    areas: np.ndarray
    region: Region

    def __repr__(self) -> str:
        return f"CellMap({len(self.x) - 1} by {len(self.y) - 1} cells over {self.region})"


def cell_areas(
    region: Region, surface: Surface, x: np.ndarray, y: np.ndarray
) -> Float[np.ndarray, "rows columns"]:
    """By Green's theorem: each piece of the boundary adds or takes off the strip to its west."""
    starts, steps = region._edges[0], region._edges[1] - region._edges[0]
    cells = np.array(
        [[np.searchsorted(x, at[:, 0]), np.searchsorted(y, at[:, 1])] for at in region._edges]
    )
    is_cut = (cells[0] != cells[1]).any(axis=0)
    ends = [np.array(region._edges)[:, ~is_cut]]
    for start, step in zip(starts[is_cut], steps[is_cut], strict=True):
        cuts = [(own - a) / b for own, a, b in zip((x, y), start, step, strict=True) if b]
        shares = np.unique(np.clip(np.concatenate([[0, 1], *cuts]), 0, 1))
        points = start + np.outer(shares, step)
        ends.append(np.stack([points[:-1], points[1:]]))
    first, last = np.concatenate(ends, axis=1)
    middle, rise = (first + last) / 2, last[:, 1] - first[:, 1]
    # Simpson's rule, for the area per unit of x and for its moment in x.
    at = np.stack([first, middle, last])
    weights = np.array([[1], [4], [1]]) / 6 * rise * _area_element(surface, at[..., 1])
    row = np.searchsorted(y, middle[:, 1]) - 1
    column = np.clip(np.searchsorted(x, middle[:, 0]) - 1, 0, len(x) - 2)
    within = (weights * (np.clip(at[..., 0], x[0], x[-1]) - x[column])).sum(axis=0)
    real = (row >= 0) & (row < len(y) - 1)
    own, passing = np.zeros((2, len(y) - 1, len(x) - 1))
    np.add.at(own, (row[real], column[real]), within[real])
    np.add.at(passing, (row[real], column[real]), weights.sum(axis=0)[real])
    areas = own + (passing[:, ::-1].cumsum(axis=1)[:, ::-1] - passing) * np.diff(x)
    return np.where(areas > 1e-9 * areas.max(), areas, 0)


def _area_element(surface: Surface, y: np.ndarray) -> np.ndarray:
    if isinstance(surface, Plane):
        return np.full(y.shape, np.prod(surface.stretch))
    return np.radians(surface.radius) ** 2 * np.cos(np.radians(y))


def grid_over(
    region: Region, cells: int | tuple[Numbers, Numbers]
) -> tuple[np.ndarray, np.ndarray]:
    """The edges in x and y: the given ones, or those of nearly square cells over the region."""
    if isinstance(cells, tuple | list) and len(cells) == 2 and all(map(np.ndim, cells)):
        x, y = (float_array("cells", edges) for edges in cells)
        if not all(e.ndim == 1 and len(e) > 1 and (np.diff(e) > 0).all() for e in (x, y)):
            raise InputError("cells: give two or more edges in x and in y, each in rising order.")
        return beside(region, x), y
    sides = np.ptp(region._bounds, axis=0) * region._surface(flat=True).stretch  # type: ignore[union-attr]
    counts = np.round(whole_number("cells", cells, maximum=_MOST_CELLS) * sides / sides.max())
    x, y = (
        np.linspace(low, high, max(int(count), 1) + 1)
        for (low, high), count in zip(region._bounds.T, counts, strict=True)
    )
    return x, y


def beside(region: Region, x: np.ndarray) -> np.ndarray:
    """Edges in longitude, moved by whole turns to where the region's own lie."""
    middle = (x[0] + x[-1]) / 2
    return x + 360 * ((region._near(middle) - middle) / 360).round()
