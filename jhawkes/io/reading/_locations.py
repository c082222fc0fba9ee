"""The two columns that tell where each event happened."""

import re
from typing import Any, NamedTuple

import numpy as np

from jhawkes._util._errors import InputError, counted
from jhawkes.events._places import far_off
from jhawkes.events._region import Region
from jhawkes.io.reading._cells import number_or_nan, numbers_in
from jhawkes.io.reading._formats import Fault, Request, not_read
from jhawkes.io.reading._names import LATITUDE, LONGITUDE, folded
from jhawkes.io.reading._table import Cells, Table

_PLANE = re.compile("x|easting|xcoord(inate)?"), re.compile("y|northing|ycoord(inate)?")


class Located(NamedTuple):
    positions: list[int]  # of x and y, or none
    geographic: bool
    required: bool  # whether a row without them cannot be read


def location_columns(table: Table, request: Request, taken: set[int]) -> Located:
    """Those that were not asked for are found too, and are left out if any row lacks them."""
    given = request.locations
    given = given.tolist() if isinstance(given, np.ndarray) else given
    required = request.region is not None or given not in (None, False)
    if given is False:
        return Located([], False, False)
    if given is None or given is True:
        positions = usual_columns(table, taken)
        if required and not positions:
            raise table.unclear("locations", "no pair of columns holds the locations")
    else:
        names = given.split(",") if isinstance(given, str) else given
        if np.shape(names) != (2,):
            raise InputError(
                f"locations: got {given!r:.60}. Name two columns, as in ('lon', 'lat') "
                "(--locations lon,lat)."
            )
        positions = [table.called("locations", name) for name in names]
    kinds = [_kind(table.headers[at]) for at in positions]
    if kinds == ["latitude", "longitude"]:
        raise InputError(
            f"locations: {table.title(*positions)} are swapped. Name the longitude first."
        )
    return Located(positions, kinds == ["longitude", "latitude"], required)


def usual_columns(table: Table, taken: set[int]) -> list[int]:
    names = {at: folded(header) for at, header in enumerate(table.headers) if at not in taken}
    for patterns in ((LONGITUDE, LATITUDE), _PLANE):
        x, y = ([at for at, name in names.items() if own.fullmatch(name)] for own in patterns)
        if x and y and all(_agree(table, own) for own in (x, y)):
            return [max(own, key=lambda at: (len(names[at]), at)) for own in (x, y)]
    return []


def _agree(table: Table, positions: list[int]) -> bool:
    """Whether the columns repeat one coordinate, perhaps rounded."""
    first, *rest = ([number_or_nan(str(c)) for c in table.sample(at)] for at in positions)
    return not any(abs(a - b) > 0.05 for other in rest for a, b in zip(first, other, strict=False))


def parsed_locations(
    table: Table,
    cells: Cells,
    located: Located,
    judged: np.ndarray,
    region: Region | None,
    notes: list[str],
) -> tuple[dict[str, Any], list[Fault]]:
    """The columns by role, and their faults. `judged` tells the rows that should have them."""
    if not located.positions:
        return {}, []
    try:
        x, y = (numbers_in(cells.columns[at], table) for at in located.positions)
    except InputError as error:
        if located.required:
            raise
        notes.append(f"No locations are read. {error}")
        return {}, []
    pairs = zip((x, y), located.positions, strict=True)
    faults = [Fault(own.bad & judged, [at], "a number") for own, at in pairs]
    if not located.required and (lacking := [fault for fault in faults if fault.bad.any()]):
        notes.append(not_read("locations", table, cells, lacking[0]))
        return {}, []
    if region is not None:
        far = far_off(np.where(x.bad | y.bad | ~judged, np.nan, x.values), y.values, region)
        faults.append(Fault(far, located.positions, "a known place in the region's units"))
    notes += [f"Locations: {table.title(*located.positions)}."] * located.required
    return {"location": np.column_stack([x.values, y.values])}, faults


def _kind(header: str) -> str | None:
    """Columns that were chosen may have names such as lon_deg or event_latitude."""
    words = [folded(header), *re.split(r"[\W_]+", header.casefold())]
    patterns = {"longitude": LONGITUDE, "latitude": LATITUDE}
    return next((kind for kind, own in patterns.items() if any(map(own.fullmatch, words))), None)


def check_no_lost_region(table: Table, located: Located, taken: set[int]) -> None:
    """`Events.to_frame` tells which rows lay inside, and does not hold the region itself."""
    at = max(located.positions, default=len(table.headers)) + 1
    if table.headers[at : at + 1] != ["inside"] or "time" not in table.headers[:3] or at in taken:
        return
    if outside := sum(str(cell).lower() == "false" for cell in table.cells([at]).columns[at]):
        raise InputError(
            f"{table.name}: {counted(outside, 'row')} lay outside a region, which a table does not "
            "hold. Give it again with region= (--region), or choose by 'inside' with where=."
        )
