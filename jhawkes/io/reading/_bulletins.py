"""Seismological bulletins as a table. ObsPy reads them."""

import io
import re
import warnings
from typing import Any

from jhawkes._util._errors import InputError
from jhawkes.io._source import needed
from jhawkes.io.reading._frames import Frame

# By ObsPy's name for each, a line near its top.
_FORMATS = {
    "NDK": r"^CENTROID: ",
    "IMS10BULLETIN": r"(?i)^DATA_TYPE +BULLETIN +(IMS|ISF)",
    "NORDIC": r"\A\s*?^.\d{4} [ \d]{4}.[ \d]{4} [ \d.]{4}.{59}1$",
}


def bulletin_table(name: str, text: str) -> Frame | None:
    """None if it is in none of these formats."""
    found = (kind for kind, line in _FORMATS.items() if re.search(line, text[:4096], re.MULTILINE))
    if (kind := next(found, None)) is None:
        return None
    import pandas as pd  # slow to import

    obspy = needed("obspy", "obspy", f"{name}, a bulletin in the format {kind}")
    if kind == "IMS10BULLETIN":
        # Phases are most of a bulletin, and not needed. ObsPy fails on an origin without an id.
        text = re.sub(r"(?ims)^Sta +Dist.*?(?=^event |^stop|\Z)", "", text)
        text = re.sub(r"(?m)^\d{4}/\d\d/\d\d .*", lambda line: f"{line[0]:136}.", text)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            events = obspy.read_events(io.BytesIO(text.encode()), format=kind)
        if skipped := [w for w in caught if re.search("Could not parse|Skipped", str(w.message))]:
            raise ValueError(skipped[0].message)
    except Exception as error:  # each format raises its own
        raise InputError(
            f"{name}: ObsPy cannot read it as {kind} ({error!s:.200}). Fetch it again."
        ) from error
    return Frame(pd.DataFrame(map(_row, events)), name)


def _row(event: Any) -> dict[str, Any]:
    """A centroid is the middle of a rupture, so the hypocentre is taken where there is one.

    Each scale of magnitude gets a column beside the preferred one, which in NDK is Mw.
    """
    begun = [own for own in event.origins if own.origin_type == "hypocenter"]
    origin = _preferred(begun or event.origins, event.preferred_origin_id)
    size = _preferred(event.magnitudes, event.preferred_magnitude_id)
    row = {name: getattr(origin, name, None) for name in ("time", "latitude", "longitude")}
    row |= {str(own.magnitude_type): own.mag for own in reversed(event.magnitudes)}
    return row | {"mag": size and size.mag, "type": event.event_type}


def _preferred(listed: list[Any], wanted: object) -> Any:
    """ObsPy looks an id up among all events, which may repeat it."""
    return next(iter([own for own in listed if own.resource_id == wanted] or listed), None)
