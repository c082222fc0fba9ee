"""Events and counts as plain data, without their padding."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError, whole_number
from jhawkes.events import Events
from jhawkes.events._capacity import padded_size
from jhawkes.events._clock import NANOSECONDS, Clock
from jhawkes.events._completeness import Completeness, Threshold
from jhawkes.events._counts import Counts
from jhawkes.events._gaps import union
from jhawkes.events._hours import Hours
from jhawkes.events._padded import Padded
from jhawkes.events._places import Places
from jhawkes.events._region import Region
from jhawkes.events._stated import Stated
from jhawkes.events._zones import checked_zone


def events_record(events: Events) -> dict[str, Any]:
    return _rows_record(events._data) | {
        "truncated": np.asarray(events._truncated),
        "labels": events.labels and list(events.labels),
        "clocks": [_clock_record(clock) for clock in events._clocks],
        "ids": events.ids and list(events.ids),
        "stated": events._stated._asdict(),
        **_threshold_record(events),
    }


def _threshold_record(events: Events) -> dict[str, Any]:
    """The rule, and the steps that it gave, with their padding."""
    if events.completeness is None or (threshold := events._data.threshold) is None:
        return {}
    steps = jax.tree.map(np.asarray, threshold._asdict())
    return {"completeness": dataclasses.asdict(events.completeness), "threshold": steps}


def _with_threshold(events: Events, record: dict[str, Any]) -> Events:
    if "threshold" not in record:
        return events
    edges, levels = (np.asarray(record["threshold"][n], float_type()) for n in Threshold._fields)
    batch, steps = events._data.size.shape, edges.shape[-1]
    shaped = edges.shape == (*batch, steps) and levels.shape == (*batch, steps + 1)
    require(
        shaped and np.isfinite(levels).all() and (edges[..., 1:] >= edges[..., :-1]).all(),
        "thresholds",
    )
    data = events._data.replace(threshold=jax.device_put(Threshold(edges, levels)))  # type: ignore[arg-type]
    return events._replace(_data=data, _completeness=Completeness(**record["completeness"]))


def region_record(region: Region) -> dict[str, Any]:
    nested = [[ring.tolist() for ring in polygon] for polygon in region.polygons]
    return {
        "vertices": nested if len(region._rings) > 1 else region.vertices,
        "geographic": region.geographic,
    }


def _places_record(data: Padded) -> dict[str, Any]:
    if (places := data.places) is None:
        return {}
    coordinates = {axis: data.on_host(f"places.{axis}") for axis in "xy"}
    region = places.region and region_record(places.region)
    return coordinates | {"geographic": places.geographic, "region": region}


def _clock_record(clock: Clock) -> dict[str, Any]:
    return clock._asdict() | {"hours": clock.hours and clock.hours._asdict()}


def _clock_from(record: dict[str, Any]) -> Clock:
    if hours := record.get("hours"):
        sessions = tuple((int(opens), int(closes)) for opens, closes in hours["sessions"])
        weekdays, known = tuple(map(int, hours["weekdays"])), np.datetime64(hours["known_until"])
        closed = tuple((int(day), int(session)) for day, session in hours.get("closed", ()))
        require(weekdays and all(0 <= day < 7 for day in weekdays), "hours")
        require(all(day in weekdays and 0 <= at < len(sessions) for day, at in closed), "hours")
        hours = Hours(sessions, weekdays, str(known), closed)
    zone = record.get("zone") and checked_zone(record["zone"])
    return Clock(record["origin"], record["unit"], zone, bool(record.get("is_stated")), hours)


def _rows_record(data: Padded) -> dict[str, Any]:
    def column(name: str) -> np.ndarray | None:
        return None if getattr(data, name) is None else data.on_host(name)

    return {
        **{name: column(name) for name in ("times", "types", "marks")},
        **{name: np.asarray(getattr(data, name)) for name in ("size", "start", "end", "began")},
        "history": np.asarray(data.first),
        "n_types": data.n_types,
        "ordered_ties": data.ordered,
        **_gaps_record(data),
        **_places_record(data),
        "shocks": data.shocks and _rows_record(data.shocks),
    }


def _gaps_record(data: Padded) -> dict[str, Any]:
    if data.gaps is None:
        return {}
    gaps = np.asarray(data.gaps)
    real = np.isfinite(gaps[..., 0])
    return {"gaps": gaps[real], "gap_counts": np.asarray(real.sum(axis=-1))}


def _gaps_from(record: dict[str, Any], batch: tuple[int, ...]) -> Any:
    if "gaps" not in record:
        return None
    counts = np.asarray(record["gap_counts"], int).reshape(batch)
    values = np.asarray(record["gaps"], float).reshape(-1, 2)
    require(counts.min() >= 0 and counts.sum() == len(values) and np.isfinite(values).all(), "gaps")
    gaps = np.full((*batch, max(counts.max(), 1), 2), np.inf)
    gaps[np.arange(gaps.shape[-2]) < counts[..., None]] = values
    return union(gaps)


def events_from(record: dict[str, Any]) -> Events:
    data = _rows_from(record)
    labels = record["labels"] and tuple(record["labels"])
    clocks = tuple(map(_clock_from, record["clocks"]))
    require(
        not labels or len(labels) == data.n_types == sum(type(x) is str for x in labels), "labels"
    )
    require(len(clocks) in (1, np.size(data.size)), "clocks")
    require(
        all(
            c.unit in (None, *NANOSECONDS) and type(c.origin) in (str, int, type(None))
            for c in clocks
        ),
        "clocks",
    )
    truncated = np.asarray(record["truncated"], bool).reshape(data.size.shape)
    events = Events._of(*jax.device_put((data, truncated)))
    ids = tuple(map(str, record.get("ids") or ()))
    require(len(ids) in (0, np.size(data.size)), "ids")
    events = _with_threshold(events, record)
    tick, *flags = Stated(**record.get("stated", {}))
    require(tick is None or 0 <= tick < np.inf, "ticks")
    stated = Stated(tick, *map(bool, flags))
    return events._replace(_labels=labels or None, _clocks=clocks, _ids=ids or None, _stated=stated)


def _rows_from(record: dict[str, Any]) -> Padded:
    size, n_types = np.asarray(record["size"], np.int32), whole_number("n_types", record["n_types"])
    first = np.asarray(record["history"], np.int32).reshape(size.shape)
    start, end, began = (
        np.asarray(record[n], float).reshape(size.shape) for n in ("start", "end", "began")
    )
    require(np.isfinite([start, end, began]).all() and (start <= end).all(), "windows")
    require(
        size.sum(dtype=int) == len(record["times"]) and ((first >= 0) & (first <= size)).all(),
        "sizes",
    )
    live = np.arange(padded_size(int(size.max(initial=0)))) < size[..., None]

    def padded(name: str, fill: Any) -> np.ndarray:
        values, rows = np.asarray(record[name], float), np.zeros(live.shape) + fill
        require(values.shape == (live.sum(),) and np.isfinite(values).all(), name)
        rows[live] = values
        return rows

    times, types = padded("times", end[..., None]), None
    require((np.diff(times, append=end[..., None]) >= 0).all(), "times")
    if n_types > 1:
        types = padded("types", 0)
        require(((types >= 0) & (types < n_types) & (types % 1 == 0)).all(), "types")
    real = float_type()
    if (np.diff(times.astype(real)) == 0).sum() > (np.diff(times) == 0).sum():
        raise InputError("its times would merge in 32-bit mode. Unset JAX_ENABLE_X64.")
    leaves: list[Any] = [
        times.astype(real),
        None if types is None else types.astype(np.int32),
        None if record["marks"] is None else padded("marks", 0).astype(real),
        first,
        size,
        *(edge.astype(real) for edge in (start, end, began)),
    ]
    shocks = None if record["shocks"] is None else _rows_from(record["shocks"])
    ordered = bool(record["ordered_ties"])
    data = Padded(*leaves, n_types=n_types, ordered=ordered, shocks=shocks)  # type: ignore[misc]
    if "x" in record:
        x, y = (padded(axis, 0).astype(real) for axis in "xy")
        region = record["region"] and Region(**record["region"])
        data = data.replace(places=Places.of(x, y, region, bool(record["geographic"])))
    return data.replace(gaps=_gaps_from(record, size.shape))


def counts_record(counts: Counts) -> dict[str, Any]:
    data = jax.device_get(counts._data)
    given = {"history": data.first, "began": data.began, "before": data.before}
    return {
        "counts": data.counts[np.arange(data.capacity) < data.size[..., None]].astype(int),
        "bins": np.asarray(data.size),
        "width": float(data.width.max()),
        "labels": counts.labels and list(counts.labels),
        "unit": counts.unit,
        "origin": counts._origin,
        **{name: np.asarray(value) for name, value in given.items() if value is not None},
    }


def counts_from(record: dict[str, Any]) -> Counts:
    bins, values = np.asarray(record["bins"], int), np.asarray(record["counts"])
    require(bins.sum() == len(values), "bins")
    parts = np.split(values, np.cumsum(bins)[:-1])
    members = [
        Counts(part, record["width"], unit=record["unit"], origin=record.get("origin"))
        for part in parts
    ]
    counts = Counts.stack(members) if bins.ndim else members[0]
    labels = record["labels"] and tuple(map(str, record["labels"]))
    require(not labels or len(labels) == counts.n_types, "labels")
    first, began, before = (
        np.asarray(record[name], kind).reshape(bins.shape + shape) if name in record else None
        for name, kind, shape in (
            ("history", np.int32, ()),
            ("began", float_type(), ()),
            ("before", float_type(), (counts.n_types,)),
        )
    )
    require(first is None or ((first >= 0) & (first <= bins)).all(), "bins")
    require(began is None or np.isfinite(began).all(), "times")
    require(before is None or ((before >= 0) & (before < np.inf)).all(), "earlier counts")
    data = jax.device_put(counts._data.replace(first=first, began=began, before=before))
    return Counts._of(data, labels or None, counts.unit, counts._origin)


def require(sound: Any, what: str) -> None:
    if not sound:
        raise ValueError(f"its {what} are not valid")
