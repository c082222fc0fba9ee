"""QuakeML as a table, with each event's preferred origin and magnitude."""

import io
import re
from xml.etree import ElementTree

from jhawkes._util._errors import InputError
from jhawkes.events._clock import has_an_offset
from jhawkes.io.reading._frames import Frame

_OPENING = re.compile(r"\s*<(\?xml|!--|!DOCTYPE (?!html)|(\w+:)?quakeml)", re.IGNORECASE)


def quakeml_table(name: str, text: str) -> Frame | None:
    """None if it does not begin as XML does."""
    if not _OPENING.match(text):
        return None
    import pandas as pd  # slow to import

    if "<!DOCTYPE" in text:  # without one, no entity can be declared
        raise InputError(
            f"{name}: it has a document type, which could expand entities or name other files. "
            "QuakeML needs none: take out the <!DOCTYPE ...> part."
        )
    rows = []
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text.lstrip())):
            if (tag := element.tag.rpartition("}")[2]) == "event":
                rows.append(_row(element))
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(
            f"{name}: it is XML, but is damaged or cut short ({error}). Fetch it again."
        ) from error
    if tag.lower() != "quakeml":  # the root ends last
        raise InputError(f"{name}: it is XML of the kind <{tag:.40}>, not QuakeML. Give CSV.")
    return Frame(pd.DataFrame(rows), name)


def _row(event: ElementTree.Element) -> dict[str, str]:
    def preferred(tag: str) -> ElementTree.Element:
        wanted = _text(event, f"preferred{tag.capitalize()}ID")
        found = event.findall(f"{{*}}{tag}") or [ElementTree.Element(tag)]
        return next((each for each in found if each.get("publicID") == wanted), found[0])

    origin = preferred("origin")
    row = {tag: _text(origin, tag, "value") for tag in ("time", "latitude", "longitude", "depth")}
    row["time"] += "Z" * bool(row["time"] and not has_an_offset(row["time"]))
    return row | {
        "mag": _text(preferred("magnitude"), "mag", "value"),
        "type": _text(event, "type"),
    }


def _text(element: ElementTree.Element, *path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in path)) or "").strip()
