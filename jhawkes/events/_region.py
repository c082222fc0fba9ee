"""The polygons in which events were observed."""

import functools
from typing import Any

import numpy as np

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, counted
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import _polygons
from jhawkes.events._outline import Outline, Outlined, outline_of


@usual_promotion_in_methods
class Region(Outlined):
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
    def _outline(self) -> Outline:
        return outline_of(*self._edges, self.geographic, bool(self.vertices[:, 0].max() > 180))


def checked_region(region: object) -> Region:
    if not isinstance(region, Region):
        raise InputError(
            f"region: got {region!r:.60}. Give jh.Region(vertices), with geographic=True for "
            "longitudes and latitudes, or jh.read_region(file)."
        )
    return region
