"""The polygon in which events were observed."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.events._surfaces import EARTH_RADIUS, KM_PER_DEGREE, Plane, Sphere, Surface, wrapped

Ring = Float[np.ndarray, "corners 2"]


@usual_promotion_in_methods
class Region:
    """A polygon, on the plane or on the Earth. Its boundary belongs to it.

    Args:
        vertices: the corners as `(V, 2)`, in either direction. The first may be repeated at the
            end.
        geographic: whether points are (longitude, latitude) in degrees. Lengths are then km along
            great circles on a sphere of radius 6378.1 km, and areas are km². An edge is straight in
            longitude and latitude, and takes the short way round, so it may cross the 180th
            meridian.

    Raises:
        InputError: if the polygon crosses itself or has no area, or a geographic one has a latitude
            beyond 90 degrees or spans 180 degrees of longitude.

    Examples:
        >>> import jhawkes as jh
        >>> fiji = jh.Region([(175, -20), (-178, -20), (-178, -15), (175, -15)], geographic=True)
        >>> round(fiji.area), fiji.contains([(-179.5, -17), (170, -17)])
        (413511, array([ True, False]))
    """

    def __init__(self, vertices: Numbers, geographic: bool = False) -> None:
        self._geographic, self._vertices = bool(geographic), _corners(vertices)
        ring = _unwrapped(self._vertices) if geographic else self._vertices
        _check_simple(ring)
        self._ring = ring if _signed_area(ring) > 0 else ring[::-1]
        self._vertices.flags.writeable = False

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
        """The corners as `(V, 2)`, in the order that was given, without repeats."""
        return self._vertices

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
        return self.geographic == other.geographic and np.array_equal(self.vertices, other.vertices)

    def __hash__(self) -> int:
        return hash(self.vertices.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, (self.vertices.tolist(), self.geographic)

    def __repr__(self) -> str:
        (west, south), (east, north) = self._bounds
        x, y = ("longitude", "latitude") if self.geographic else ("x", "y")
        extent = f"{x} {west:.6g} to {east:.6g}, {y} {south:.6g} to {north:.6g}"
        return f"Region({len(self.vertices)} vertices, {extent})"

    @property
    def _bounds(self) -> np.ndarray:
        """The corners in the south-west and the north-east. Longitudes rise past 180 if need be."""
        return np.array([self._ring.min(axis=0), self._ring.max(axis=0)])

    @property
    def _centroid(self) -> np.ndarray:
        ring = self._ring - self._ring[0]
        after = np.roll(ring, -1, axis=0)
        return self._ring[0] + _cross(ring, after) @ (ring + after) / (6 * _signed_area(ring))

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
            return math.prod(surface.stretch) * _signed_area(self._ring)
        # Green's theorem, with the mean of sin(latitude) along each edge.
        ring = np.radians(self._ring)
        (_, y), (width, rise) = ring.T, (np.roll(ring, -1, axis=0) - ring).T
        return float(
            -(EARTH_RADIUS**2) * width @ (np.sin(y + rise / 2) * np.sinc(rise / 2 / np.pi))
        )

    def _contains(self, x: Any, y: Any) -> Any:
        """By the parity of the edges to the east. One edge at a time keeps the memory low."""
        x, edges = self._near(x), np.hstack([self._ring, np.roll(self._ring, -1, axis=0)])
        rounding = 8 * np.finfo(x.dtype).eps * np.abs(self._ring).max()

        def crossed(carried: Any, edge: Any) -> Any:
            (odd, on_it), (x0, y0, x1, y1) = carried, edge
            left = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
            odd ^= ((y0 <= y) & (y < y1) & (left > 0)) | ((y1 <= y) & (y < y0) & (left < 0))
            between = (x - x0) * (x - x1) + (y - y0) * (y - y1) <= rounding**2
            on_it |= between & (abs(left) <= rounding * (abs(x1 - x0) + abs(y1 - y0)))
            return (odd, on_it), None

        found = np.zeros(x.shape, bool), np.zeros(x.shape, bool)
        if is_traced(x, y):
            found = lax.scan(crossed, found, jnp.asarray(edges, x.dtype))[0]
        else:
            for edge in edges:
                found = crossed(found, edge)[0]
        return found[0] | found[1]


def checked_region(region: object) -> Region:
    if not isinstance(region, Region):
        raise InputError(
            f"region: got {region!r:.60}. Give jh.Region(vertices), with geographic=True for "
            "longitudes and latitudes, or jh.read_region(file)."
        )
    return region


def _corners(vertices: Numbers) -> Ring:
    if is_traced(vertices):
        raise InputError("vertices: a region cannot be traced. Give plain numbers.")
    corners = float_array("vertices", vertices) + 0.0
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise InputError(
            f"vertices: got shape {corners.shape}. Give finite pairs (x, y) or (longitude, "
            "latitude), one for each corner."
        )
    return corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]


def _unwrapped(corners: Ring) -> Ring:
    if np.abs(corners[:, 1]).max(initial=0) > 90:
        raise InputError(
            f"vertices: a latitude of {corners[np.abs(corners[:, 1]).argmax(), 1]:g} is beyond a "
            "pole, so the coordinates may be swapped. Give (longitude, latitude), in degrees."
        )
    closed = np.unwrap(np.append(corners[:, 0], corners[:1, 0]), period=360)
    if len(closed) and np.ptp(closed) >= 180:
        raise InputError(
            "vertices: the region spans 180 degrees of longitude or more, or goes round a pole. "
            "Choose a smaller one, or project the locations and give a plane region."
        )
    turns = np.round((closed[:-1] - corners[:, 0]) / 360)
    return corners + np.outer(turns, [360, 0])


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def _signed_area(ring: Ring) -> float:
    ring = ring - ring[0]
    return float(_cross(ring, np.roll(ring, -1, axis=0)).sum() / 2)


def _check_simple(ring: Ring) -> None:
    centred = ring - ring[:1]
    if len(ring) < 3 or np.linalg.matrix_rank(centred, 1e-12 * np.abs(centred).max()) < 2:
        raise InputError(
            "vertices: the region is empty, since they are fewer than three or lie on one line. "
            "Give the corners of a polygon."
        )
    after = np.roll(ring, -1, axis=0)
    for at, (a, b) in enumerate(zip(ring, after, strict=True)):
        others = slice(at + 2, len(ring) - (at == 0))  # its neighbours share a corner with it
        c, d = ring[others], after[others]
        meet = _cross(b - a, c - a) * _cross(b - a, d - a) <= 0
        meet &= _cross(d - c, a - c) * _cross(d - c, b - c) <= 0
        overlap = (np.minimum(c, d) <= np.maximum(a, b)) & (np.minimum(a, b) <= np.maximum(c, d))
        if (meet := meet & overlap.all(axis=1)).any():
            raise InputError(
                f"vertices: the polygon crosses itself, where the edges from corner {at} and from "
                f"corner {at + 2 + meet.argmax()} meet. List the corners in their order round it."
            )
