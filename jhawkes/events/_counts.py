"""Numbers of events in equal bins, for data whose times are not known."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._util import _arrays, _tracing
from jhawkes._util._errors import InputError, check_choice, counted
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import _capacity, _clock, _zones
from jhawkes.events._batch import Batchable, check_members
from jhawkes.events._binned import ON_THE_EDGE, Binned, binned
from jhawkes.events._events import Events
from jhawkes.events._units import in_unit

MOST_BINS = 10**8
_OFFSET = re.compile(r"T.*([+-])(\d\d):(\d\d)$")


@usual_promotion_in_methods
class Counts(Batchable, eqx.Module):
    """The number of events in consecutive bins. They are fitted, tested and forecast as events are.

    Args:
        counts: `[bins]`, `[bins, types]`, or a dict or DataFrame with a column for each type.
        width: the width of a bin, in the unit of time that the model should have.
        unit: the name of that unit, from `"nanoseconds"` to `"years"`. Nothing is converted.
        origin: the date on which the first bin begins, which is time 0. It needs a `unit`. If it
            has an offset, later dates without one are on the same clocks.
        before: the mean count in the bins before the first, which still excite; or one for each
            type. By default it is 0 if the first bin holds under 5 events, and else estimated.

    Attributes:
        labels: the name of each type, if the columns have names.

    Raises:
        InputError: if a count is negative, missing or not a whole number.

    Examples:
        >>> import jhawkes as jh
        >>> jh.Counts([3, 0, 1, 4], width=0.5)
        Counts(8 events in 4 bins of width 0.5)
    """

    _data: Binned
    labels: tuple[str, ...] | None = eqx.field(static=True)
    unit: str | None = eqx.field(static=True)
    _origin: str | None = eqx.field(static=True)
    _INSTEAD_OF_LENGTH = "The number of bins is .bins."
    _INSTEAD_OF_INDEX = "Index .counts."

    def __init__(
        self,
        counts: Numbers,
        width: Numbers,
        *,
        unit: str | None = None,
        origin: _clock.TimesLike = None,
        before: Numbers = None,
    ) -> None:
        if unit is not None:
            check_choice("unit", unit, _clock.NANOSECONDS)
        self.labels, self.unit, self._origin = None, unit, _checked_origin(origin, unit)
        if isinstance(counts, Mapping) or hasattr(counts, "columns"):
            self.labels = tuple(map(str, counts))
            counts = _arrays.float_array(
                "counts", [np.asanyarray(counts[name]) for name in counts]
            ).T
        counts, width = _arrays.float_array("counts", counts), checked_width(width)
        if counts.ndim not in (1, 2) or not counts.size:
            raise InputError(f"counts: got shape {counts.shape}. Give [bins] or [bins, types].")
        xp = jnp if _tracing.is_traced(counts) else np
        if (
            xp is np
            and (bad := ~np.isfinite(counts) | (counts < 0) | (counts != counts.round())).any()
        ):
            raise InputError(
                f"counts: bin {np.argwhere(bad)[0, 0]} holds {counts[bad][0]}. Give whole numbers "
                "from 0, for every bin."
            )
        spare = _capacity.padded_size(len(counts)) - len(counts)
        padded = xp.pad(counts.reshape(len(counts), -1), ((0, spare), (0, 0)))
        before = None if before is None else _checked_before(before, padded.shape[1])
        leaves: Any = padded, np.int32(len(counts)), width
        data = Binned(*leaves, before=before)  # type: ignore[misc]
        # Under jit the number of bins stays known, since it sets the shape of a forecast.
        self._data = data if _tracing.under_transformation() else jax.device_put(data)

    @classmethod
    def from_events(cls, events: Events, width: float) -> "Counts":
        """Count from the window's start. What is left after the last whole bin is not counted.

        Args:
            events: one realisation or a batch. History is not counted.
            width: the width of a bin, in the events' unit of time.

        Returns:
            Counts with the events' labels and unit; for a batch, a batch.
        """
        if not isinstance(events, Events) or _tracing.is_traced(events, width):
            raise InputError(
                "events: give jh.Events, outside jit and vmap. There, use fit(width=)."
            )
        check_no_gaps(events)
        width = checked_width(width)
        room = room_for_bins(events, float(width), np.size(events.end))
        data = binned(events._data, jnp.asarray(width), room)
        origin, start = events._clock.origin, np.unique(events.start)
        if is_dated := isinstance(origin, str) and len(start) == 1:
            since = start[0] * _clock.NANOSECONDS[events.unit or "seconds"] / 1000
            first = np.datetime64(origin) + np.timedelta64(round(since), "us")
            origin = with_its_offset(first, events._clock.zone)
        data = data.replace(began=None, local=None)
        return cls._of(data, events.labels, events.unit, str(origin) if is_dated else None)

    @classmethod
    def stack(cls, members: Iterable["Counts"]) -> "Counts":
        """Make a batch of series, which may differ in length.

        Args:
            members: single series, with the same width, types and unit. If all have dates, their
                times count from the earliest.

        Returns:
            A batch, which has a length and can be indexed.
        """
        members = list(members)
        check_members(members, Counts)
        if len({(m.width, m.n_types, m.labels, m.unit) for m in members}) > 1:
            raise InputError("members: they differ in width, types or unit. Build them alike.")
        if len({m._data.before is None for m in members}) > 1:
            raise InputError("members: only some were given before=. Give it to all, or to none.")
        parts, capacity = [m._data for m in members], max(m._data.capacity for m in members)
        origins = {m._origin for m in members}
        origin = None if None in origins else min(members, key=cls._on_the_wall)._origin
        if origin and len(origins) > 1:
            walls = np.array([member._on_the_wall() for member in members])
            lags = _clock.elapsed(walls, walls.min(), members[0].unit or "seconds")
            parts = [
                part.replace(began=part.time_of(0) + lag)
                for part, lag in zip(parts, lags, strict=True)
            ]
        has_history = any(part.first is not None for part in parts)
        is_late = any(part.began is not None for part in parts)

        def alike(part: Binned) -> Binned:
            return part.replace(
                counts=np.pad(part.counts, ((0, capacity - part.capacity), (0, 0))),
                first=part.history if has_history else None,
                began=part.time_of(0) if is_late else None,
                local=None,
            )

        data = jax.device_put(jax.tree.map(lambda *x: np.stack(x), *map(alike, parts)))
        return cls._of(data, members[0].labels, members[0].unit, origin)

    def window(self, start: _clock.TimesLike = None, end: _clock.TimesLike = None) -> "Counts":
        """Narrow the bins that are scored. Those before them stay, as history that excites.

        Args:
            start, end: times or dates. A bin is inside if it ends after `start`, and by `end`. By
                default they stay as they are.

        Returns:
            Counts on the same clock.

        Raises:
            InputError: if the new window is not inside this one, or holds no bin.
        """
        data = self._data
        first, size = (
            default if edge is None else self._bins_up_to(self._read_time(name, edge))
            for name, edge, default in (("start", start, data.history), ("end", end, self.bins))
        )
        xp: Any = jnp if _tracing.is_traced(data, first, size) else np
        if xp is np and not np.all((data.history <= first) & (first < size) & (size <= self.bins)):
            raise InputError(
                f"window: it must hold a bin, and lie within {np.max(self.start):.10g} to "
                f"{np.min(self.end):.10g}. Give times in between."
            )
        first, size = (xp.broadcast_to(x, data.size.shape).astype(np.int32) for x in (first, size))
        kept = np.arange(data.capacity)[:, None] < size[..., None, None]
        data = data.replace(counts=kept * xp.asarray(data.counts), first=first, size=size)
        return self._with(_tracing.on_device(data))

    @property
    def counts(self) -> Plain:
        """The counts, with any history, as `[bins]` or `[bins, types]`; for a batch, a list."""
        values = np.asarray(self._data.counts).astype(int)
        return _capacity.unpadded(values[..., 0] if self.n_types == 1 else values, 0, self.bins)

    @property
    def width(self) -> Plain:
        """The width of a bin."""
        return _tracing.plain(self._data.width)

    @property
    def bins(self) -> Plain:
        """The number of bins."""
        return _tracing.plain(self._data.size)

    @property
    def n_types(self) -> int:
        """The number of types of event."""
        return self._data.n_types

    @property
    def count_by_type(self) -> Plain:
        """The number of events of each type in the scored bins, along the last axis."""
        scored = np.arange(self._data.capacity) >= self._data.history[..., None]
        return (scored[..., None] * _tracing.plain(self._data.counts)).sum(axis=-2).astype(int)

    @property
    def count(self) -> Plain:
        """The number of events in the scored bins."""
        return _tracing.plain(self.count_by_type.sum(axis=-1))

    @property
    def start(self) -> Plain:
        """The time at which the first scored bin starts."""
        return _tracing.plain(self._data.time_of(self._data.history))

    @property
    def end(self) -> Plain:
        """The time at which the last bin ends."""
        return _tracing.plain(self._data.time_of(self._data.size))

    @property
    def duration(self) -> Plain:
        """The length of the scored bins together."""
        return self.end - self.start

    @property
    def origin(self) -> np.datetime64 | None:
        """The date that time 0 stands for, if there is one. With an offset it is in UTC."""
        if self._origin is None:
            return None
        if not self._offset:
            return np.datetime64(self._origin)
        return np.datetime64(self._origin[:-6]) - self._offset

    @property
    def _offset(self) -> np.timedelta64:
        """Of the clocks on the wall, at the origin. It holds throughout, so days stay whole."""
        found = _OFFSET.search(self._origin or "")
        minutes = int(found[1] + "1") * (60 * int(found[2]) + int(found[3])) if found else 0
        return np.timedelta64(minutes, "m")

    def _on_the_wall(self) -> Any:
        return self.origin + self._offset  # type: ignore[operator]

    def __repr__(self) -> str:
        if _tracing.is_traced(self):
            return "Counts(traced)"
        series = f"{len(self):,} series, " if self._data.batched else ""
        events, bins = (
            counted(int(np.sum(self.count)), "event"),
            counted(np.sum(self.bins - self._data.history), "bin"),
        )
        types = f", {self.n_types} types" if self.n_types > 1 else ""
        return f"Counts({series}{events} in {bins} of width {np.max(self.width):.6g}{types})"

    @property
    def _truncated(self) -> Plain:
        """Under a transformation a simulation that explodes leaves NaN."""
        counts = _tracing.host_if_possible(self._data.counts)
        return (counts != counts).any(axis=(-2, -1))

    @property
    def _clocks(self) -> tuple[_clock.Clock]:
        if not self._offset:
            return (_clock.Clock(self._origin, self.unit),)
        zone = _zones.zone_shown_by(self._origin)
        return (_clock.Clock(_clock.as_text(self.origin), self.unit, zone, is_stated=True),)  # type: ignore[arg-type]

    def _read_time(self, name: str, value: _clock.TimesLike) -> Plain:
        return self._clocks[0].read(name, in_unit(name, value, self.unit))

    def _bins_up_to(self, t: Plain) -> Plain:
        """How many have ended by then."""
        return ((t - self._data.time_of(0)) / self.width + ON_THE_EDGE) // 1

    def _with(self, data: Binned) -> "Counts":
        return self._of(data, self.labels, self.unit, self._origin)

    @classmethod
    def _of(
        cls, data: Binned, labels: tuple[str, ...] | None, unit: str | None, origin: str | None
    ) -> "Counts":
        made = object.__new__(cls)
        vars(made).update(_data=data, labels=labels, unit=unit, _origin=origin)
        return made


def _checked_origin(origin: _clock.TimesLike, unit: str | None) -> str | None:
    if origin is None:
        return None
    if (date := _clock.as_dates("origin", origin)) is None or date.ndim or unit is None:
        raise InputError(f"origin: got {origin!r:.60}. Give one date, and the width's unit=.")
    return with_its_offset(date[()], _zones.zone_shown_by(origin))


def with_its_offset(instant: Any, zone: str | None) -> str:
    wall = _zones.on_the_wall(np.array([instant], "M8[us]"), zone)[0]
    if not (minutes := int((wall - instant) / np.timedelta64(1, "m"))):
        return _clock.as_text(instant)
    hours, rest = divmod(abs(minutes), 60)
    shown = np.datetime_as_string(instant + np.timedelta64(60 * minutes, "s"))
    return f"{shown}{'+' if minutes > 0 else '-'}{hours:02}:{rest:02}"


def _checked_before(before: Numbers, n_types: int) -> Plain:
    before = _arrays.float_array("before", before)
    is_valid = _tracing.is_traced(before) or np.all((before >= 0) & (before < np.inf))
    if before.shape not in ((), (n_types,)) or not is_valid:
        raise InputError(f"before: got {before}. Give a mean count from 0, or one for each type.")
    return before + np.zeros(n_types, before.dtype)


def check_no_gaps(events: Events) -> None:
    if events._data.gaps is not None:
        raise InputError(
            "events: they have gaps, and counts in bins are one unbroken series. Fit the times by "
            "maximum likelihood, or stack a window of each stretch between the gaps."
        )


def checked_width(width: Numbers) -> Plain:
    width = _arrays.float_array("width", width)
    if width.ndim or not (_tracing.is_traced(width) or 0 < width < np.inf):
        raise InputError(f"width: got {width}. Give the length of a bin, above 0.")
    return width


def room_for_bins(events: Events | Counts, width: float, members: int) -> int:
    bins = np.max(events.end - events.start) / width + ON_THE_EDGE
    if not 1 <= bins <= MOST_BINS / (events.n_types * members):
        raise InputError(
            f"width: {width:.6g} makes {bins:.3g} bins. Give one that makes from 1 to "
            f"{MOST_BINS:.0e} over all types and members."
        )
    return _capacity.padded_size(int(bins))
