"""The polygons in which events were observed."""

import functools
import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, counted
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import _polygons
from jhawkes.events._surfaces import EARTH_RADIUS, KM_PER_DEGREE, Plane, Sphere, Surface, wrapped

_EDGES_IN_A_BAND, _MOST_BANDS = 16, 1024


@usual_promotion_in_methods
class Region:
    """Polygons, which may have holes, on the plane or on the Earth. Its boundary belongs to it.

    Args:
        vertices: the corners as `(V, 2)`, in either direction. The first may be repeated at the
            end. Or a list of such rings, of which those within others are holes. Or a list of
            such lists, a GeoJSON object, or a shape of shapely or GeoPandas. Polygons that touch or
            overlap are joined.
        geographic: whether points are (longitude, latitude) in degrees. Lengths are then km along
            great circles on a sphere of radius 6378.1 km, and areas are km². An edge is straight in
            longitude and latitude, and takes the short way round, so it may cross the 180th
            meridian, except in GeoJSON.

    Raises:
        InputError: if a ring crosses itself or has no area, or a geographic one has a latitude
            beyond 90 degrees or spans 180 degrees of longitude.

    Examples:
        >>> import jhawkes as jh
        >>> fiji = jh.Region([(175, -20), (-178, -20), (-178, -15), (175, -15)], geographic=True)
        >>> round(fiji.area), fiji.contains([(-179.5, -17), (170, -17)])
        (413511, array([ True, False]))
    """

    def __init__(self, vertices: Any, geographic: bool = False) -> None:
        self._geographic, given = bool(geographic), _polygons.as_given(vertices, geographic)
        joined = _polygons.joined(_polygons.unwrapped(given) if geographic else given)
        self._rings = [ring for polygon in joined for ring in polygon]
        self._edges = (
            np.concatenate(self._rings),
            np.concatenate([np.roll(r, -1, 0) for r in self._rings]),
        )
        if len(given) + len(given[0]) + len(self._rings) > 3:
            is_wrapped = geographic and all(r[:, 0].max() <= 180 for own in given for r in own)
            given = [
                [r - np.outer(is_wrapped & (r[:, 0] > 180), [360, 0]) for r in own]
                for own in joined
            ]
        self._given = given
        self._vertices = np.concatenate([ring for polygon in given for ring in polygon])
        self._vertices.flags.writeable = False
        self._key = self._geographic, self._vertices.tobytes(), tuple(map(len, self._rings))

    @classmethod
    def box(
        cls, west: float, east: float, south: float, north: float, geographic: bool = False
    ) -> "Region":
        """The rectangle between two values of x or longitude, and two of y or latitude.

        A geographic one runs eastward from `west`, and must span less than 180 degrees.

        Args:
            west, east: the two values of x, or of the longitude in degrees.
            south, north: the two values of y, or of the latitude in degrees.
            geographic: as for `Region`.

        Returns:
            A `Region` with four corners.
        """
        if geographic and (abs(east - west) >= 360 or (east - west) % 360 >= 180):
            raise InputError(
                f"region: from {west:g} eastward to {east:g} is 180 degrees of longitude or more. "
                "Give the west before the east, and choose a smaller region."
            )
        return cls([(west, south), (east, south), (east, north), (west, north)], geographic)

    @property
    def vertices(self) -> np.ndarray:
        """The corners as `(V, 2)`, without repeats: of one ring as given, or of all `polygons`."""
        return self._vertices

    @property
    def polygons(self) -> list[list[np.ndarray]]:
        """For each polygon, the corners of its outer ring and then those of each hole."""
        return [[ring.copy() for ring in polygon] for polygon in self._given]

    @property
    def geographic(self) -> bool:
        """Whether the points are longitudes and latitudes."""
        return self._geographic

    @property
    def area(self) -> float:
        """The area, in the square of the coordinates' unit, or if geographic in km²."""
        return self._area_on(self._surface())

    def contains(self, locations: Numbers) -> Plain:
        """Tell which points lie in the region or on its boundary.

        Args:
            locations: the points, as `(..., 2)`.

        Returns:
            A boolean for each point.
        """
        points = float_array("locations", locations)
        if points.shape[-1:] != (2,):
            raise InputError(f"locations: got shape {points.shape}. Give pairs, as (..., 2).")
        return self._contains(points[..., 0], points[..., 1])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Region):
            return NotImplemented
        return self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, (self.polygons, self.geographic)

    def __repr__(self) -> str:
        (west, south), (east, north) = self._bounds
        x, y = ("longitude", "latitude") if self.geographic else ("x", "y")
        extent = f"{x} {west:.6g} to {east:.6g}, {y} {south:.6g} to {north:.6g}"
        polygons, holes = len(self._given), len(self._rings) - len(self._given)
        parts = f"{polygons} polygons, " * (polygons > 1) + f"{counted(holes, 'hole')}, " * bool(
            holes
        )
        return f"Region({parts}{len(self.vertices)} vertices, {extent})"

    @functools.cached_property
    def _bounds(self) -> np.ndarray:
        """The corners in the south-west and the north-east. Longitudes rise past 180 if need be."""
        return np.array([self._edges[0].min(axis=0), self._edges[0].max(axis=0)])

    @property
    def _centroid(self) -> np.ndarray:
        starts, ends = np.subtract(self._edges, first := self._edges[0][0])
        return first + _cross(starts, ends) @ (starts + ends) / (6 * self._area_on(Plane()))

    def _near(self, x: Any) -> Any:
        """Longitudes as they lie beside the ring."""
        return wrapped(x, float(self._bounds[:, 0].mean())) if self.geographic else x

    def _as_written(self, x: Any) -> Any:
        """Longitudes from 0 to 360 if the vertices have such, and else from −180 to 180."""
        return wrapped(x, 180.0 * (self.vertices[:, 0].max() > 180)) if self.geographic else x

    def _surface(self, flat: bool = False) -> Surface:
        if not self.geographic:
            return Plane()
        if not flat:
            return Sphere()
        meridian, latitude = self._centroid.tolist()
        return Plane((KM_PER_DEGREE * math.cos(math.radians(latitude)), KM_PER_DEGREE), meridian)

    def _area_on(self, surface: Surface) -> float:
        if isinstance(surface, Plane):
            twice = _cross(*np.subtract(self._edges, self._edges[0][0])).sum()
            return math.prod(surface.stretch) * float(twice / 2)
        # Green's theorem, with the mean of sin(latitude) along each edge.
        starts, ends = np.radians(self._edges)
        (_, y), (width, rise) = starts.T, (ends - starts).T
        return float(
            -(EARTH_RADIUS**2) * width @ (np.sin(y + rise / 2) * np.sinc(rise / 2 / np.pi))
        )

    @functools.cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray]:
        """The heights that cut it into bands, and `[edges, bands]`: those in each, then −1."""
        low, high = np.sort(np.array(self._edges)[..., 1], axis=0)
        count = min(len(low) // _EDGES_IN_A_BAND, _MOST_BANDS) + 1
        cuts = np.quantile(np.append(low, high), np.linspace(0, 1, count + 1))
        slack = 1e-6 * np.abs(self._bounds).max()  # for rounding in 32 bits
        bands = [
            np.flatnonzero((low <= top + slack) & (high >= foot - slack))
            for foot, top in itertools.pairwise(cuts)
        ]
        table = np.full((max(map(len, bands)), count), -1, np.int32)
        for at, own in enumerate(bands):
            table[: len(own), at] = own
        return cuts[1:-1], table

    def _contains(self, x: Any, y: Any) -> Any:
        """By the parity of the edges to the east. One edge at a time keeps the memory low."""
        xp: Any = jnp if is_traced(x, y) else np
        x, (cuts, table) = self._near(x), self._bands
        edges = xp.asarray(np.vstack([np.hstack(self._edges), np.full(4, np.nan)]).T, x.dtype)
        band = xp.searchsorted(xp.asarray(cuts, y.dtype), y) if len(cuts) else 0
        rounding = 8 * np.finfo(x.dtype).eps * np.abs(self._bounds).max()

        def crossed(carried: Any, of_bands: Any) -> Any:
            (odd, on_it), (x0, y0, x1, y1) = carried, edges[:, of_bands[band]]
            left = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
            odd ^= ((y0 <= y) & (y < y1) & (left > 0)) | ((y1 <= y) & (y < y0) & (left < 0))
            between = (x - x0) * (x - x1) + (y - y0) * (y - y1) <= rounding**2
            on_it |= between & (abs(left) <= rounding * (abs(x1 - x0) + abs(y1 - y0)))
            return (odd, on_it), None

        found = np.zeros(x.shape, bool), np.zeros(x.shape, bool)
        if xp is jnp:
            found = lax.scan(crossed, found, table)[0]
        else:
            for of_bands in table:
                found = crossed(found, of_bands)[0]
        return found[0] | found[1]


def checked_region(region: object) -> Region:
    if not isinstance(region, Region):
        raise InputError(
            f"region: got {region!r:.60}. Give jh.Region(vertices), with geographic=True for "
            "longitudes and latitudes, or jh.read_region(file)."
        )
    return region


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
