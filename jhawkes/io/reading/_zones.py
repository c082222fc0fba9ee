"""The time zone that a table's cells show, by their offsets or by a name such as EST."""

import re
from collections.abc import Sequence

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._zones import zone_shown_by
from jhawkes.io.reading._names import WITH_A_ZONE, Column, mostly
from jhawkes.io.reading._table import Table

_NAME = re.compile(r" (?<=[\dMm] )(?!UTC|GMT)([A-Z]{2,4}T)\b")

# Each region's names for standard time and for daylight saving, with their hours from UTC.
_REGIONS: dict[str, dict[str, float]] = {
    "America/New_York": {"EST": -5, "EDT": -4},
    "America/Chicago": {"CST": -6, "CDT": -5},
    "America/Denver": {"MST": -7, "MDT": -6},
    "America/Los_Angeles": {"PST": -8, "PDT": -7},
    "America/Anchorage": {"AKST": -9, "AKDT": -8},
    "America/Halifax": {"AST": -4, "ADT": -3},
    "Europe/London": {"GMT": 0, "BST": 1},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Paris": {"CET": 1, "CEST": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Australia/Adelaide": {"ACST": 9.5, "ACDT": 10.5},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
}
_HOURS = {name: hours for region in _REGIONS.values() for name, hours in region.items()}
_HOURS |= {"HST": -10, "BRT": -3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "HKT": 8, "SGT": 8}
_HOURS |= {"AWST": 8, "JST": 9, "KST": 9}
_IN_SEVERAL_COUNTRIES = {"CST", "AST", "BST"}  # unless beside their region's other name


def with_offsets(
    cells: Sequence[str], where: str, zone: str | None, notes: list[str]
) -> tuple[Sequence[str], str | None]:
    """The cells with offsets in place of the names, and the zone that those show.

    A name that does not fix an offset is dropped, and its time is read in `zone`.
    """
    text = "\n".join(cells)
    if "T" not in text or not (names := set(_NAME.findall(text))):
        return cells, None
    shown = names | ({"GMT"} if " GMT" in text else set())
    region = next((name for name, pair in _REGIONS.items() if shown == set(pair)), None)
    known = names if region else (names & set(_HOURS)) - _IN_SEVERAL_COUNTRIES
    if (unclear := sorted(names - known)) and zone is None:
        raise InputError(
            f"{where} has times in {', '.join(sorted(shown))}, and {unclear[0]} does not fix an "
            "offset. Name the zone with zone= (--zone), or write offsets, as in -05:00."
        )
    offsets = {name: _offset(_HOURS[name]) for name in sorted(known)}
    notes += [f"{name} is taken as UTC{offset}." for name, offset in offsets.items()]
    written = {name: f" {offset.replace(':', '')}" for name, offset in offsets.items()}
    cells = [_NAME.sub(lambda found: written.get(found[1], ""), cell) for cell in cells]
    return cells, region or " ".join(dict.fromkeys(offsets.values())) or None


def _offset(hours: float) -> str:
    return f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{int(abs(hours) % 1 * 60):02}"


def zone_shown(table: Table, columns: dict[int, Column]) -> str | None:
    for position, cells in columns.items():
        if (zone := table.zone(position)) is not None:
            return None if zone == "UTC" else zone
        some = cells[:: 1 + len(cells) // 200]
        if mostly(some, r".*\d:\d.*") and (zone := zone_shown_by(np.array(some, object))):
            return zone
    return None


def are_bare(table: Table, columns: dict[int, Column]) -> np.ndarray | bool:
    """Which rows do not say, by an offset or by their column, which instant they mean."""
    bare: np.ndarray | bool = True
    for position, cells in columns.items():
        if table.zone(position) or re.search("utc|gmt", table.headers[position].casefold()):
            return False
        if not isinstance(cells, np.ndarray):
            bare &= np.array([not WITH_A_ZONE.fullmatch(cell) for cell in cells], bool)
    return bare
