"""A region from a table of its corners, or from GeoJSON."""

import json
import os
import re
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes.events._region import Region
from jhawkes.io._source import as_text, within_memory
from jhawkes.io.reading._cells import labels, numbers_in
from jhawkes.io.reading._formats import (
    Content,
    Fault,
    Request,
    Source,
    fetched,
    opened,
    readable_rows,
)
from jhawkes.io.reading._locations import usual_columns
from jhawkes.io.reading._names import LONGITUDE, folded

_PIECE = re.compile("(piece|part|ring|polygon|group)(id)?")
_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


def read_region(path_or_frame: Source, *, geographic: bool | None = None) -> Region:
    """Read a polygon from a table with a row for each corner, or any number from GeoJSON.

    Args:
        path_or_frame: a file or a DataFrame, with the columns `longitude` and `latitude` in either
            order, or `x` and `y`, or just two in that order. A column `piece` or `ring` tells
            several rings apart. Of GeoJSON, all polygons are joined, with their holes.
        geographic: whether the corners are longitudes and latitudes. By default the columns' names
            tell, and GeoJSON is.

    Returns:
        A `Region`.

    Raises:
        InputError: if the file holds no such polygon, or does not tell whether it is geographic.

    Examples:
        >>> import pandas as pd, jhawkes as jh
        >>> jh.read_region(pd.DataFrame({"lat": [33, 33, 34], "lon": [-117, -116, -116]}))
        Region(3 vertices, longitude -117 to -116, latitude 33 to 34)
    """
    return _read(path_or_frame, geographic, None)


def region_for(given: Any, geographic: bool) -> Region | None:
    """The reader's `region`. Where that does not tell its kind, the events' columns do."""
    if given is None or isinstance(given, Region):
        return given
    is_text = isinstance(given, str) and not os.path.exists(given)
    if is_text and re.fullmatch(",".join([_NUMBER] * 4), given):
        west, east, south, north = map(float, given.split(","))
        return Region.box(west, east, south, north, geographic)
    if isinstance(given, list | tuple | dict | np.ndarray) or hasattr(given, "__geo_interface__"):
        return Region(given, geographic)
    return _read(given, None, geographic)


def _read(source: Source, geographic: bool | None, otherwise: bool | None) -> Region:
    with within_memory(source):
        content = fetched(source)
        name, corners, stated = _of_geojson(content) or _of_a_table(content)
    known = [kind for kind in (geographic, stated, otherwise) if kind is not None]
    if not known:
        raise InputError(
            f"{name}: it does not tell whether its corners are in degrees. Call its columns "
            "longitude and latitude, or x and y, or give geographic=."
        )
    try:
        return Region(corners, known[0])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _of_a_table(content: Content) -> tuple[str, Any, bool | None]:
    table = opened(content, ["longitude", "latitude", "lon", "lat", "x", "y"], Request())
    named = usual_columns(table, set())
    if not named and len(table.headers) != 2:
        raise InputError(
            f"{table.name}: it has {counted(len(table.headers), 'column')}, and no pair with the "
            "usual names. Call them longitude and latitude, or x and y."
        )
    pieces = [at for at, title in enumerate(table.headers) if _PIECE.fullmatch(folded(title))]
    cells = table.cells(positions := named or [0, 1], pieces, pieces)
    columns = [numbers_in(cells.columns[at], table) for at in positions]
    faults = [Fault(own.bad, [at], "a number") for own, at in zip(columns, positions, strict=True)]
    readable_rows(table, cells, faults, None)
    stated = bool(LONGITUDE.fullmatch(folded(table.headers[named[0]]))) if named else None
    corners = np.column_stack([own.values for own in columns])
    cuts = np.flatnonzero(np.any([np.diff(labels(cells.columns[at]).codes) for at in pieces], 0))
    return table.name, np.split(corners, cuts + 1), stated


def _of_geojson(content: Content) -> tuple[str, Any, bool] | None:
    if not (isinstance(content, tuple) and isinstance(content[1], bytes)):
        return None
    name, data = content[0], content[1]
    if b'"coordinates"' not in data.replace(b"\0", b""):
        return None
    try:
        return name, json.loads(as_text(name, data, None)), True
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name}: it is GeoJSON, but is damaged ({error!s:.80}). Fetch it again."
        ) from error
