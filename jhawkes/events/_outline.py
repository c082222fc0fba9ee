"""A region as arrays of a few sizes, so that compiled code takes it as an argument."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from jhawkes._util._tracing import is_traced
from jhawkes.events._boundary import Groups, grouped, in_pieces
from jhawkes.events._surfaces import EARTH_RADIUS, KM_PER_DEGREE, Plane, Sphere, Surface, wrapped

MANY_EDGES = 128  # past which they are grouped

_EDGES_IN_A_BAND, _MOST_BANDS = 16, 1024


class Outlined:
    """What a `Region` and its `Outline` both answer."""

    geographic: Any
    _outline: Any

    @property
    def _bounds(self) -> Any:
        return self._outline.bounds

    def _near(self, x: Any) -> Any:
        """Longitudes as they lie beside the ring."""
        return wrapped(x, self._bounds[:, 0].mean().astype(x.dtype)) if self.geographic else x

    def _as_written(self, x: Any) -> Any:
        return wrapped(x, self._outline.middle_longitude) if self.geographic else x

    def _surface(self, flat: bool = False) -> Surface:
        if not self.geographic:
            return Plane()
        stretch, meridian = self._outline.flat_map
        return Plane((stretch, KM_PER_DEGREE), meridian) if flat else Sphere()

    def _area_on(self, surface: Surface) -> Any:
        flat, on_the_sphere = self._outline.areas
        return math.prod(surface.stretch) * flat if isinstance(surface, Plane) else on_the_sphere

    def _contains(self, x: Any, y: Any) -> Any:
        """By the parity of the edges to the east. One edge at a time keeps the memory low."""
        xp: Any = jnp if is_traced(x, y, own := self._outline) else np
        x, edges = self._near(x), xp.asarray(own.edges, x.dtype)
        band = xp.searchsorted(xp.asarray(own.cuts, y.dtype), y) if len(own.cuts) else 0
        rounding = (8 * np.finfo(x.dtype).eps * abs(own.bounds).max()).astype(x.dtype)

        def crossed(carried: Any, of_bands: Any) -> Any:
            (odd, on_it), (x0, y0, x1, y1) = carried, edges[:, of_bands[band]]
            left = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
            odd ^= ((y0 <= y) & (y < y1) & (left > 0)) | ((y1 <= y) & (y < y0) & (left < 0))
            between = (x - x0) * (x - x1) + (y - y0) * (y - y1) <= rounding**2
            on_it |= between & (abs(left) <= rounding * (abs(x1 - x0) + abs(y1 - y0)))
            return (odd, on_it), None

        found = np.zeros(x.shape, bool), np.zeros(x.shape, bool)
        if xp is jnp:
            found = lax.scan(crossed, found, own.bands)[0]
        else:
            for of_bands in own.bands:
                found = crossed(found, of_bands)[0]
        return found[0] | found[1]


class Outline(Outlined, eqx.Module):
    bounds: Float[np.ndarray, "2 2"]  # south-west and north-east; longitudes may rise past 180
    edges: Float[np.ndarray, "4 edges"]  # from and to, and then padding that is never crossed
    cuts: Float[np.ndarray, " bands-1"]  # the heights between bands
    bands: Int[np.ndarray, "edges bands"]  # the edges in each, and then −1
    pieces: Float[np.ndarray, "2 pieces 2"] | Groups  # of the boundary: their starts and steps
    areas: tuple[float, float]  # in the square of the coordinates, and on the sphere
    flat_map: tuple[float, float]  # at the centroid: the km in a degree east, and the meridian
    middle_longitude: float  # 180 if the corners are written from 0 to 360, and else 0
    geographic: bool = eqx.field(static=True)
    cell_areas: Float[np.ndarray, "rows columns"] | None = None  # of a model's map, within it

    @property
    def _outline(self) -> "Outline":  # type: ignore[override]
        return self


def outline_of(starts: np.ndarray, ends: np.ndarray, geographic: bool, to_360: bool) -> Outline:
    room, bounds = _room(len(starts)), np.array([starts.min(axis=0), starts.max(axis=0)])
    edges = np.pad(
        np.hstack([starts, ends]).T, [(0, 0), (0, room + 1 - len(starts))], constant_values=np.nan
    )
    pieces = (
        grouped(starts, ends)
        if room > MANY_EDGES
        else np.array(in_pieces(starts, ends - starts, room))
    )

    here, there = starts - starts[0], ends - starts[0]
    crossed = here[:, 0] * there[:, 1] - here[:, 1] * there[:, 0]
    meridian, latitude = (starts[0] + crossed @ (here + there) / (3 * crossed.sum())).tolist()
    # Green's theorem, with the mean of sin(latitude) along each edge.
    y, (width, rise) = np.radians(starts[:, 1]), np.radians(ends - starts).T
    on_the_sphere = -(EARTH_RADIUS**2) * width @ (np.sin(y + rise / 2) * np.sinc(rise / 2 / np.pi))
    return Outline(
        bounds,
        edges,
        *_in_bands(starts[:, 1], ends[:, 1], 1e-6 * np.abs(bounds).max()),
        pieces,
        (float(crossed.sum() / 2), float(on_the_sphere)),
        (KM_PER_DEGREE * math.cos(math.radians(latitude)), meridian),
        180.0 * to_360,
        geographic,
    )


def _in_bands(starts: np.ndarray, ends: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The slack is for rounding in 32 bits."""
    low, high = np.sort([starts, ends], axis=0)
    count = min(max(_room(len(low)) // (2 * _EDGES_IN_A_BAND), 1), _MOST_BANDS)
    cuts = np.quantile(np.append(low, high), np.linspace(0, 1, count + 1))
    bands = [
        np.flatnonzero((low <= top + slack) & (high >= foot - slack))
        for foot, top in itertools.pairwise(cuts)
    ]
    table = np.full((_room(max(map(len, bands))), count), -1, np.int32)
    for at, own in enumerate(bands):
        table[: len(own), at] = own
    return cuts[1:-1], table


def _room(edges: int) -> int:
    return 1 << (edges - 1).bit_length()
