"""Making `Events`: from arrays, from several realisations, and from other events."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jhawkes._util import _arrays, _errors, _tracing
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._types import Numbers, Plain, RandomKey
from jhawkes.events import _gaps, _places, _rows, _selection, _windows
from jhawkes.events._attributes import EventAttributes
from jhawkes.events._batch import Index, check_members
from jhawkes.events._clock import Clock, TimesLike, on_one_clock
from jhawkes.events._completeness import Completeness
from jhawkes.events._padded import Padded, compacted, same_capacity
from jhawkes.events._region import Region, checked_region
from jhawkes.events._stated import Stated, check_one_reading, names, starts_long_before
from jhawkes.events._units import in_unit, shared_unit

_UNDESCRIBED = dict.fromkeys(("_labels", "_ids", "_anchor", "_completeness")) | {
    "_clocks": (Clock(),),
    "_stated": Stated(),
}


@usual_promotion_in_methods
class Events(EventAttributes):
    """Events observed on the window from `start` to `end`, both included.

    A batch, from `Events.stack` or `simulate(paths=)`, is the same pytree with a leading axis.

    Args:
        times: `(N,)` numbers or datetimes, in any order. Those before `start` are history: they
            excite later events and are not scored by the likelihood. Datetimes, and integers too
            long for a float, are counted from `origin`: `start` if it is given, and otherwise the
            first event.
        start, end: the window, as numbers or datetimes like the times, or `"first"` and `"last"`
            for the events' own. No time may lie after `end`. By default `start` is 0, and a fit
            asks for it where that would change the answer.
        types: `(N,)` integers from 0, or labels, which are numbered in sorted order. A pandas
            Categorical keeps the categories that no event has.
        n_types: the number of types, if the last have no events or `types` is traced.
        marks: `(N,)`: a number for each event, such as its magnitude.
        ties: a rule for equal times, which says that the times are exact: `"strict"` (they do not
            excite each other), `"ordered"` (an earlier row excites a later one), `"drop"` (keep the
            first) or `"error"`. By default it is strict, and a fit asks if the times look rounded.
        resolution: the tick of a coarse clock, in the events' unit. Each time is then known only to
            lie in [t, t + resolution). `.times` are spread over their ticks as by `jitter`, alike
            in every run, and a fit allows for what the tick hides.
        unit: what datetimes are counted in, from `"nanoseconds"` to `"years"`; seconds by default.
            Arrays of Neo, Pint and Astropy are converted to it, and by default keep their own.
        gaps: pairs `(from, to)` between which nothing was observed, such as nights and outages.
            Nothing is scored or integrated there, and earlier events go on decaying.
        zone: a name such as `"America/New_York"`, or an offset. Dates without an offset are read in
            it, and a daily or weekly baseline follows its clocks.
        locations: `(N, 2)`: where each event happened, as (x, y) or (longitude, latitude).
        region: the `Region` that was observed. In a model in space, events outside it excite and
            are not scored. Any other model sees only those inside.

    Raises:
        InputError: if a value is not finite, a time lies after `end` or in a gap, or the arrays
            differ in length.

    Examples:
        >>> import jhawkes as jh
        >>> events = jh.Events([4.0, 1.0, 2.0], end=5.0)
        >>> events.times, events.window(3.0, 5.0).count
        (array([1., 2., 4.]), 1)
    """

    @usual_promotion
    def __init__(
        self,
        times: TimesLike,
        *,
        end: TimesLike,
        start: TimesLike | None = None,
        types: Numbers | Sequence[str] | None = None,
        n_types: int | None = None,
        marks: Numbers | None = None,
        ties: str | None = None,
        resolution: float | None = None,
        unit: str | None = None,
        gaps: TimesLike | None = None,
        zone: str | None = None,
        locations: Numbers | None = None,
        region: Region | None = None,
    ) -> None:
        check_one_reading(ties, resolution)
        if ties is not None:
            _errors.check_choice("ties", ties, _rows.TIE_RULES)
        unit = shared_unit([times]) if unit is None else unit
        timed = {"times": times, "start": start, "end": end, "gaps": gaps, "resolution": resolution}
        times, start, end, gaps, resolution = (in_unit(*named, unit) for named in timed.items())
        times, is_default = _arrays.unlisted("times", times), start is None
        own = names(start, "first"), names(end, "last")
        edges = 0.0 if is_default or own[0] else start, 0.0 if own[1] else end
        clock, times, start, end = on_one_clock(times, *edges, unit, zone)
        if any(own) and not times.size:
            raise InputError("window: there is no event to bound it. Give start and end as times.")
        start, end = times.min() if own[0] else start, times.max() if own[1] else end
        self._stated = Stated(None if ties is None else 0.0)
        ties = "strict" if resolution is not None else ties
        gaps = _gaps.read_gaps(gaps, clock)
        types, n_types, self._labels = _rows.coded_types(_arrays.unlisted("types", types), n_types)
        marks = _arrays.unlisted("marks", marks)
        marks = None if marks is None else _arrays.float_array("marks", marks)
        _rows.check_shapes(times, types, marks, start, end)
        region = None if region is None else checked_region(region)
        places = _places.read_places(_arrays.unlisted("locations", locations), region, len(times))
        if _tracing.is_traced(times, types, marks, start, end, gaps, places):
            rows = _rows.traced_rows(times, types, marks, start, end, n_types, ties, gaps, places)
            self._data, self._truncated = rows
        else:
            self._data = _rows.host_rows(
                times, types, marks, float(start), float(end), n_types, ties, places
            )
            if gaps is not None:
                _gaps.check_no_event_in(gaps, times)
                self._data = self._data.replace(gaps=jax.device_put(gaps))
            self._truncated = jax.device_put(np.False_)
            if is_default and _has_a_doubtful_start(np.asarray(times), float(end)):
                self._stated = self._stated._replace(assumed_start=True)
        self._clocks, self._ids, self._anchor = (clock,), None, None
        self._completeness = None
        if resolution is not None:
            spread = self._within_ticks(resolution)
            self._data, self._stated = spread._data, spread._stated

    @classmethod
    def from_types(
        cls,
        times: Iterable[Numbers] | Mapping[str, Numbers],
        *,
        end: TimesLike,
        start: TimesLike | None = None,
        marks: Iterable[Numbers] | None = None,
        ties: str | None = None,
        resolution: float | None = None,
        unit: str | None = None,
        gaps: TimesLike | None = None,
        zone: str | None = None,
    ) -> "Events":
        """Build events from one array of times for each type, or a dict of them by label.

        Args:
            times: the arrays. The types are numbered in the order given.
            marks: one array for each type, or a dict with the keys of `times`.
            start, end, ties, resolution, unit, gaps, zone: as for `Events`.

        Returns:
            One realisation, with the events of all types merged in time order.
        """
        labels = tuple(map(str, times)) if isinstance(times, Mapping) else None
        columns: list[Numbers] = list(times.values() if isinstance(times, Mapping) else times)
        if not columns or any(np.ndim(column) != 1 for column in columns):
            raise InputError("times: give a list with one array of times for each type.")
        unit = shared_unit(columns) if unit is None else unit
        columns = [in_unit("times", column, unit) for column in columns]
        lengths = [np.size(column) for column in columns]
        if marks is not None:
            marks = [marks[name] for name in times] if isinstance(marks, Mapping) else list(marks)
            if [np.size(column) for column in marks] != lengths:
                raise InputError(f"marks: give one array for each type, of lengths {lengths}.")
        events = cls(
            _arrays.joined(columns),
            end=end,
            start=start,
            types=np.repeat(np.arange(len(columns)), lengths),
            n_types=len(columns),
            marks=None if marks is None else _arrays.joined(marks),
            ties=ties,
            resolution=resolution,
            unit=unit,
            gaps=gaps,
            zone=zone,
        )
        return events._replace(_labels=labels)

    @classmethod
    def stack(cls, members: Iterable["Events"]) -> "Events":
        """Make a batch of realisations, which may differ in length, window, gaps and labels.

        Args:
            members: single realisations, alike in their unit, region and completeness, and in
                having marks or shocks. Without a region, the batch has locations only if all do.

        Returns:
            A batch, which can be indexed and iterated. Its labels are those of all members.
        """
        members = list(members)
        check_members(members, Events)
        if labels := _rows.all_labels([member.labels for member in members]):
            members = [m._relabelled(labels) if m.labels or m._is_empty else m for m in members]
        members = _alike_in_places(members)
        traits: dict[str, set[object]] = {
            "region": {member.region for member in members},
            "completeness": {member._completeness for member in members},
            "number of types": {member.n_types for member in members},
            "labels": {member.labels for member in members},
            "having marks": {member._data.marks is not None for member in members},
            "having shocks": {jax.tree.structure(member._data.shocks) for member in members},
            "having ties='ordered'": {member._data.ordered for member in members},
            "unit": {member.unit for member in members} - {None},
        }
        for what, values in traits.items():
            if len(values) > 1:
                raise InputError(f"members: they differ in {what} ({values}). Build them alike.")
        rows = same_capacity([member._data.replace(local=None) for member in members])
        parts = list(zip(rows, (member._truncated for member in members), strict=True))
        xp = jnp if _tracing.is_traced(parts) else np
        data, truncated = _tracing.on_device(jax.tree.map(lambda *leaves: xp.stack(leaves), *parts))
        clocks = tuple(member._clocks[0] for member in members)
        clocks = clocks[:1] if len(set(clocks)) == 1 else clocks
        stated = Stated.of_all(member._stated for member in members)
        described = members[0]._replace(_clocks=clocks, _ids=None, _anchor=None, _stated=stated)
        return described._replace(_data=data, _truncated=truncated)

    def window(
        self,
        start: TimesLike | None = None,
        end: TimesLike | None = None,
        *,
        include_start: bool = True,
    ) -> "Events":
        """Narrow the window. What came earlier becomes history; what comes later is cut.

        Args:
            start, end: the new edges, as numbers like `.times` or as dates. None keeps an edge.
            include_start: if False, an event at exactly `start` is history too, so that
                consecutive windows score it once.

        Returns:
            The events on the new window, with the same origin of time.
        """
        data, truncated, stated = self._data, self._truncated, self._stated
        stated = stated if start is None else stated._replace(assumed_start=False)
        stated = stated if end is None else stated._replace(assumed_end=False)
        start = self.start if start is None else self._read_time("start", start)
        end = self.end if end is None else self._read_time("end", end)
        if _tracing.is_traced(start, end, data):
            truncated = truncated | ~_windows.is_observed(data, start, end)
        else:
            _windows.check_observed(data, start, end)
        data = _windows.narrowed(data, start, end, include_start)
        return self._replace(_data=data, _truncated=truncated, _stated=stated)._compact()

    def in_region(self, region: Region) -> "Events":
        """Set the region that was observed. Events outside it are kept, and are not scored.

        Args:
            region: a `Region`, which is geographic if the locations are in degrees.

        Returns:
            The same events, with this `region`.

        Raises:
            InputError: if there are no locations, or none lies in the region.
        """
        data, region = self._data, checked_region(region)
        if data.places is None:
            raise self._lacking("locations")
        if data.places.geographic and not region.geographic:
            raise InputError("region: the locations are in degrees. Give it geographic=True.")
        if not _tracing.is_traced(data):
            _places.check_places(data.on_host("places.x"), data.on_host("places.y"), region)
        x, y = map(_tracing.host_if_possible, (data.places.x, data.places.y))
        places = _tracing.on_device(_places.Places.of(x, y, region))
        return self._replace(_data=data.replace(places=places))

    def complete_above(self, threshold: float | Completeness) -> "Events":
        """Leave out the events whose magnitude is below the threshold of completeness.

        A threshold that changes stays with the events. A model with `Magnitudes` then allows for
        what was missed, and its parameters are those of the complete catalogue.

        Args:
            threshold: a magnitude, or a `Completeness`.

        Returns:
            The events that reach it, history included.
        """
        if self._completeness is not None:
            raise InputError("events: they have a changing threshold already. Apply one, once.")
        if self._data.marks is None:
            raise self._lacking("marks")
        given = threshold if isinstance(threshold, Completeness) else Completeness(threshold)
        rule = given._on(self._clock)
        data = _selection.complete_above(self._data, rule, self.unit)
        stated = self._stated._replace(complete=True)
        return self._replace(_data=data, _completeness=data.threshold and rule, _stated=stated)

    def with_shocks(self, times: TimesLike, marks: Numbers | None = None) -> "Events":
        """Attach the observed outside shocks of dynamic contagion, with their jumps if random.

        Args:
            times: of the shocks, as numbers like `.times` or as dates.
            marks: the jump of the intensity at each shock.

        Returns:
            The same events, with these as their `.shocks`.
        """
        if self._data.batched:
            raise InputError("events: attach the shocks to each realisation, and then stack them.")
        times = self._read_time("shocks", times)
        shocks = Events(times, start=self.start, end=self.end, marks=marks, ties="ordered")
        if self._data.gaps is not None and not _tracing.is_traced(self._data.gaps, times):
            _gaps.check_no_event_in(self._data.gaps, times)
        return self._replace(
            _data=self._data.replace(shocks=shocks._data.replace(ordered=False)),
            _truncated=self._truncated | shocks._truncated,
        )

    def jitter(self, key: RandomKey, resolution: float) -> "Events":
        """Move each time t to a uniform point of [t, t + resolution), to undo its truncation.

        Args:
            key: a JAX random key.
            resolution: the tick of the clock, in the events' unit. For whole seconds and the unit
                `"hours"` it is 1 / 3600.

        Returns:
            The events, sorted again, which are then taken as exact. None crosses an edge of the
            window or of a gap. A window that ends at an event is extended to the end of that tick.
        """
        key, resolution = _arrays.checked_key(key), _checked_step(resolution, "the clock's tick")
        if self._completeness is not None:
            raise InputError("events: their threshold rests on their times. Jitter them first.")
        data = _windows.jittered(key, self._data, resolution)
        return self._replace(_data=data, _stated=self._stated._replace(resolution=None))

    def jitter_locations(self, key: RandomKey, resolution: float) -> "Events":
        """Move each coordinate uniformly within half a `resolution` either way, to undo rounding.

        Args:
            key: a JAX random key.
            resolution: the step that the coordinates were rounded to, in their own unit.

        Returns:
            The events, of which none has crossed the region's boundary.
        """
        key, resolution = _arrays.checked_key(key), _checked_step(resolution, "their step")
        if self._data.places is None:
            raise self._lacking("locations")
        outline = None if self.region is None else self.region._outline
        return self._replace(_data=_windows.scattered(key, self._data, resolution, outline))

    def __getitem__(self, index: Index) -> "Events":
        def own(entries: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(entries[i] for i in np.atleast_1d(np.arange(len(entries))[index]))

        chosen, clocks, ids = super().__getitem__(index), self._clocks, None
        if not _tracing.is_traced(index):
            clocks = own(clocks) if len(clocks) > 1 else clocks
            ids = own(self._ids) if self._ids and chosen._data.batched else None
        return chosen._replace(_clocks=clocks, _ids=ids)._compact()

    def __iter__(self) -> Iterator["Events"]:
        return (self[index] for index in range(len(self)))

    @classmethod
    def _of(cls, data: Padded, truncated: ArrayLike, like: "Events | None" = None) -> "Events":
        """Wrap padded rows, with the labels and clock of `like`."""
        events = object.__new__(cls)
        vars(events).update(vars(like) if like else _UNDESCRIBED)
        completeness = data.threshold and events._completeness
        return events._replace(_data=data, _truncated=truncated, _completeness=completeness)

    def _within_ticks(self, resolution: float) -> "Events":
        """The key comes from the times, so that other events get other offsets."""
        if _tracing.is_traced(resolution):
            raise InputError("resolution: it cannot be traced. Give a plain number.")
        traced = _tracing.is_traced(self._data.times)
        seed = 0 if traced else zlib.crc32(np.asarray(self._data.times).tobytes()) >> 1
        spread = self.jitter(jax.random.key(seed), resolution)
        return spread._replace(_stated=self._stated._replace(resolution=float(resolution)))

    def _relabelled(self, labels: tuple[str, ...]) -> "Events":
        """The same events, numbered by `labels`, which include their own."""
        if labels == self.labels:
            return self
        numbers = np.array([labels.index(label) for label in self.labels or labels[:1]], np.int32)
        return self._replace(_data=self._data.renumbered(numbers, len(labels)), _labels=labels)

    def _in_time_only(self) -> "Events":
        data = _selection.in_time_only(self._data)
        return self if data is self._data else self._replace(_data=data)

    def _compact(self) -> "Events":
        return self._replace(_data=compacted(self._data))


def _has_a_doubtful_start(times: np.ndarray, end: float) -> bool:
    """Whether a start of 0 is at an event, or long before all."""
    if not times.size or (first := times.min()) <= end / 20:
        return bool(times.size and first == 0)
    return starts_long_before(np.sort(times), 0.0, end)


def _alike_in_places(members: list[Events]) -> list[Events]:
    """The reader finds locations unasked, and those must not keep files from being stacked."""
    kinds = {m._data.places and m._data.places.geographic for m in members}
    if len(kinds) == 1 or any(member.region for member in members):
        return members
    return [member._in_time_only() for member in members]


def _checked_step(resolution: Numbers, what: str) -> Plain:
    step = _arrays.float_array("resolution", resolution)
    if not _tracing.is_traced(step) and not (np.ndim(step) == 0 and 0 < step < np.inf):
        raise InputError(f"resolution: got {step}. Give {what}, above 0.")
    return step
