"""From corners or GeoJSON to checked polygons, whose outer rings run anticlockwise."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced

Ring = Float[np.ndarray, "corners 2"]
Polygons = list[list[Ring]]  # each an outer ring, and its holes

_SLIVER = 1e-3  # of the area; published boundaries touch or cross themselves by less


def as_given(vertices: Any, geographic: bool) -> Polygons:
    """From one ring, a list of rings, a list of such lists, or a GeoJSON object."""
    if isinstance(shape := getattr(vertices, "__geo_interface__", vertices), dict):
        try:
            rings = [[np.array(r, float)[:, :2] for r in own] for own in _of_geojson(shape) if own]
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"vertices: the GeoJSON is damaged ({error!s:.80}).") from error
        # RFC 7946 has edges run straight, and cuts a polygon at the 180th meridian.
        if geographic and any(np.abs(own[0]).max(initial=0) > 360 for own in rings):
            raise InputError("vertices: they are not in degrees. Read them with geographic=False.")
        if geographic and any(np.ptp(own[0][:, 0]) >= 180 for own in rings):
            raise _too_wide(" GeoJSON's edges do not cross the 180th meridian: cut them there.")
        vertices = rings
    depth = _depth(vertices)
    nested = vertices if depth == 4 else [vertices] if depth == 3 else [[vertices]]
    return [[_corners(ring) for ring in polygon] for polygon in nested]


def unwrapped(polygons: Polygons) -> Polygons:
    """With longitudes that rise past 180 where the region goes on. The westernmost stays."""
    every = np.concatenate([ring for polygon in polygons for ring in polygon])
    if np.abs(every[:, 1]).max(initial=0) > 90:
        raise InputError(
            f"vertices: a latitude of {every[np.abs(every[:, 1]).argmax(), 1]:g} is beyond a "
            "pole, so the coordinates may be swapped. Give (longitude, latitude), in degrees."
        )
    closed = np.unwrap(np.append(every[:, 0], every[:1, 0]), period=360)
    if len(closed) and np.ptp(closed) >= 180:
        raise _too_wide()
    is_plain = len(polygons) == len(polygons[0]) == 1
    middle = (closed.min() + closed.max()) / 2 if len(closed) else 0
    middle += 0 if is_plain or not len(closed) else every[closed[:-1].argmin(), 0] - closed.min()
    return [
        [r + np.outer(np.round((middle - r[:, 0]) / 360), [360, 0]) for r in own]
        for own in polygons
    ]


def joined(polygons: Polygons) -> Polygons:
    """Their union. Of a polygon's rings, one that lies within the larger ones is a hole."""
    import shapely  # slow to import

    shapes = [[shapely.Polygon(ring) for ring in own if _has_an_area(ring)] for own in polygons]
    if not (largest := max((ring.convex_hull.area for own in shapes for ring in own), default=0)):
        raise InputError(
            "vertices: the region is empty, since they are fewer than three or lie on one line. "
            "Give the corners of a polygon."
        )
    parts = []
    for own in shapes:
        part = shapely.Polygon()
        for ring in sorted((_mended(ring, largest) for ring in own), key=lambda ring: -ring.area):
            part = part - ring if (part & ring).area > ring.area / 2 else part | ring
        parts.append(part)
    if len(polygons) == len(polygons[0]) == 1 and shapely.Polygon(ring := polygons[0][0]).is_valid:
        return [[ring if shapely.LinearRing(ring).is_ccw else ring[::-1]]]
    whole = shapely.reverse(shapely.normalize(shapely.union_all(parts)))
    found = [own for own in shapely.get_parts(whole) if own.area]
    if not found:
        raise InputError("vertices: the region is empty, since its holes fill it.")
    return [[np.array(ring.coords)[:-1] for ring in shapely.get_rings(own)] for own in found]


def _has_an_area(ring: Ring) -> bool:
    centred = ring - ring[:1]
    return len(ring) > 2 and np.linalg.matrix_rank(centred, 1e-12 * np.abs(centred).max()) == 2


def _mended(polygon: Any, largest: float) -> Any:
    import shapely  # slow to import

    mended = polygon if polygon.is_valid else shapely.make_valid(polygon).buffer(0)
    if abs(mended.area - polygon.area) > _SLIVER * largest:
        raise InputError(
            f"vertices: the polygon crosses itself ({shapely.is_valid_reason(polygon)}). List the "
            "corners in their order round it."
        )
    return mended


def _depth(nested: Any) -> int:
    return 1 + _depth(nested[0]) if isinstance(nested, list | tuple) and nested else np.ndim(nested)


def _of_geojson(node: dict[str, Any]) -> list[Any]:
    if node["type"] in ("Polygon", "MultiPolygon"):
        return [node["coordinates"]] if node["type"] == "Polygon" else list(node["coordinates"])
    inner = node.get("features") or node.get("geometries") or [node.get("geometry")]
    return [polygon for child in inner if child for polygon in _of_geojson(child)]


def _corners(vertices: Any) -> Ring:
    if is_traced(vertices):
        raise InputError("vertices: a region cannot be traced. Give plain numbers.")
    corners = float_array("vertices", vertices) + 0.0
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise InputError(
            f"vertices: got shape {corners.shape}. Give finite pairs (x, y) or (longitude, "
            "latitude), one for each corner."
        )
    return corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]


def _too_wide(hint: str = "") -> InputError:
    return InputError(
        "vertices: the region spans 180 degrees of longitude or more, or goes round a pole."
        f"{hint} Choose a smaller one, or project the locations and give a plane region."
    )
