"""What `Events` hold, and what can be read from them."""

from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool

from jhawkes._util import _arrays, _errors, _tracing
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import _capacity, _frame, _gaps, _windows
from jhawkes.events._batch import Batchable
from jhawkes.events._clock import Clock, Elapsed, TimesLike
from jhawkes.events._completeness import Completeness
from jhawkes.events._local import Anchor
from jhawkes.events._padded import Padded
from jhawkes.events._region import Region
from jhawkes.events._stated import Stated
from jhawkes.events._units import in_unit

if TYPE_CHECKING:
    import pandas as pd


@usual_promotion_in_methods
class EventAttributes(Batchable, eqx.Module):
    _data: Padded
    _truncated: Bool[Array, "*batch"]
    _labels: tuple[str, ...] | None = eqx.field(static=True)
    _clocks: tuple[Clock, ...] = eqx.field(static=True)  # one for all, or one per member
    _ids: tuple[str, ...] | None = eqx.field(static=True)
    _anchor: Anchor | None = eqx.field(static=True)  # that `_data.local` was worked out for
    _completeness: Completeness | None = eqx.field(static=True)  # that `_data.threshold` is of
    _stated: Stated = eqx.field(static=True)
    _INSTEAD_OF_LENGTH = "The number of events is .count."
    _INSTEAD_OF_INDEX = "Index .times, or use .window."

    @property
    def times(self) -> Plain:
        """The sorted times, history included. For a batch, a list with one array per member."""
        return self._unpadded("times", self._data.times)

    @property
    def types(self) -> Plain:
        """Each event's type, from 0."""
        types = self._data.types
        zeros = np.broadcast_to(np.int32(0), self._data.times.shape)
        return self._unpadded("types", zeros if types is None else types)

    @property
    def marks(self) -> Plain:
        """Each event's mark, or None."""
        return None if self._data.marks is None else self._unpadded("marks", self._data.marks)

    @property
    def locations(self) -> Plain:
        """`(N, 2)`: where each event happened, or None."""
        if (places := self._data.places) is None:
            return None
        x, y = (self._unpadded("locations", column) for column in (places.x, places.y))
        return _paired(x, y)

    @property
    def region(self) -> Region | None:
        """The `Region` that was observed, or None."""
        return None if self._data.places is None else self._data.places.region

    @property
    def inside(self) -> Plain:
        """Whether each event lies in the region. Without one, all do."""
        places, every = self._data.places, np.broadcast_to(True, self._data.times.shape)
        return self._unpadded("inside", every if places is None else places.inside)

    @property
    def completeness(self) -> Completeness | None:
        """The changing threshold that `complete_above` applied, with its changes as numbers."""
        return self._completeness

    @property
    def resolution(self) -> float | None:
        """The tick of the clock, if one was given."""
        return self._stated.resolution or None

    @property
    def start(self) -> Plain:
        """The time at which the window starts."""
        return _tracing.plain(self._data.start)

    @property
    def end(self) -> Plain:
        """The time at which the window ends."""
        return _tracing.plain(self._data.end)

    @property
    def gaps(self) -> Plain:
        """`[gaps, 2]`, sorted and joined where they overlap. For a batch, a list of those."""
        data = self._data
        return (
            data.gaps if _tracing.is_traced(data.gaps) else _gaps.listed(data.gaps, data.end.shape)
        )

    @property
    def duration(self) -> Plain:
        """How long the events were observed: the window, less its gaps."""
        return _tracing.plain(_gaps.observed_length(self._data.gaps, self.start, self.end))

    @property
    def count(self) -> Plain:
        """The number of scored events: those in the window, and in the region if there is one."""
        count = _tracing.plain(self._data.count)
        # 32-bit counts would overflow when squared.
        return count if isinstance(count, int) else count.astype(int)

    @property
    def count_by_type(self) -> Plain:
        """The number of scored events of each type, along the last axis."""
        return _windows.count_by_type(self._data)

    @property
    def truncated(self) -> Plain:
        """Whether events were left out, or input was not valid, where nothing could be raised."""
        return _tracing.plain(self._truncated)

    @property
    def n_types(self) -> int:
        """The number of types of event."""
        return self._data.n_types

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each type, if they were given by name."""
        return self._labels

    @property
    def shocks(self) -> Self | None:
        """The outside shocks of dynamic contagion. Their marks are their jumps, if random."""
        shocks = self._data.shocks
        return None if shocks is None else self._replace(_data=shocks, _labels=None)

    @property
    def origin(self) -> Any:
        """The date or integer that time 0 stands for, if one was subtracted."""
        origins = [np.datetime64(o) if isinstance(o, str) else o for o, *_ in self._clocks]
        return origins[0] if len(origins) == 1 else origins

    @property
    def unit(self) -> str | None:
        """The unit that the times are counted in, or None if it is not known."""
        return self._clocks[0].unit

    @property
    def zone(self) -> str | None:
        """The zone that was given, or else the one that the dates showed."""
        return self._clocks[0].zone

    @property
    def ids(self) -> tuple[str, ...] | None:
        """The name of each path of a batch that was read with `sequence=`."""
        return self._ids if self._data.batched else None

    def time_of(self, dates: TimesLike) -> Plain:
        """Convert dates to numbers like `.times`, as the edges of a `CovariateBaseline` need.

        Args:
            dates: a date or an array of dates.

        Returns:
            The times since `origin` in the events' unit, in the shape of `dates`.
        """
        return _tracing.plain(self._read_time("dates", dates))

    def count_at(self, t: TimesLike) -> Plain:
        """The counting process N(t): the number of scored events up to and including `t`.

        Args:
            t: a time or a date, or an array of them.

        Returns:
            Counts in the shape of `t`, after an axis for a batch.
        """
        return _tracing.plain(_windows.count_at(self._data, self._read_time("t", t)))

    def to_frame(self) -> "pd.DataFrame":
        """A table with `time` and `scored`, and `path`, `type` and `mark` where they apply.

        Locations are `x` and `y`, or `longitude` and `latitude`. `scored` is then of the window
        alone, and `inside` is of the region.

        So that `read_events` gets back what the rows cannot tell, it also has `n_paths` if a path
        is empty, `path_start` or `path_end` if the windows differ, `n_types` or `type_labels` if a
        type has no events, and `gaps` and `n_gaps` if there are any.

        Returns:
            A pandas DataFrame with a row for each event, history included.
        """
        return _frame.as_frame(self._data, self.labels)

    def __repr__(self) -> str:
        if _tracing.is_traced(self) or not hasattr(self._data.times, "dtype"):
            return "Events(traced)"
        parts = [_errors.counted(int(np.sum(self.count)), "event")]
        if self._data.batched:
            parts[0] = f"{_errors.counted(np.size(self.count), 'path')}, {parts[0]}"
        else:
            parts[0] += f" on [{self.start:.10g}, {self.end:.10g}]"
        for number, text in (
            (int(np.sum(np.asarray(self._data.first))), "{:,} more in history"),
            (int(np.sum(self._outside)), "{:,} more outside the region"),
            (self.n_types * (self.n_types > 1), "{} types"),
            (self._data.gaps is not None, "with gaps"),
            (self._data.marks is not None, "marked"),
            (self._data.places is not None, "located"),
            (self._completeness is not None, "with a changing threshold"),
            (self._data.shocks is not None, "with shocks"),
            (int(np.sum(self.truncated)), "{:,} truncated"),
        ):
            parts += [text.format(number)] if number else []
        return f"Events({', '.join(parts)})"

    def _replace(self, **changes: object) -> Self:
        events = object.__new__(type(self))
        vars(events).update(vars(self) | changes)
        return events

    def _lacking(self, columns: str) -> InputError:
        """The reader may know why."""
        cause = next((note for note in self.notes if note.startswith(f"No {columns}")), None)
        option = columns.replace("marks", "mark")
        remedy = cause or f"Give Events {columns}=, or read them with {option}= (--{option})."
        return InputError(f"events: they have no {columns}, which this needs. {remedy}")

    @property
    def _outside(self) -> Plain:
        """The number of events in the window that are not in the region."""
        return np.asarray(self._data.size) - np.asarray(self._data.first) - self.count

    @property
    def _is_empty(self) -> bool:
        return not _tracing.is_traced(self._data.size) and not np.any(self._data.size)

    def _gaps_until(self, until: Numbers) -> _gaps.Gaps | None:
        """Their gaps, and those that their opening hours will make."""
        data = self._data
        ahead = _gaps.closed_ahead(self._clocks, until, data.end.shape)
        return data.gaps if ahead is None else _gaps.union(data.gaps, ahead)

    def _read_time(self, name: str, value: TimesLike) -> Elapsed:
        _arrays.refuse_masked(name, value := in_unit(name, value, self.unit))
        return self._clock.read(name, value)

    @property
    def _clock(self) -> Clock:
        """Members with origins of their own share only the numbers."""
        return self._clocks[0] if len(self._clocks) == 1 else Clock()

    def _unpadded(self, name: str, column: Array | np.ndarray) -> Plain:
        if _tracing.is_traced(column, self._data.size):
            raise InputError(
                f"events.{name}: its length is not known under jit or vmap. Use .count, "
                ".count_at or the functions of jhawkes there, or return the events."
            )
        return _capacity.unpadded(np.asarray(column), 0, np.asarray(self._data.size))


def _paired(x: Plain, y: Plain) -> Plain:
    return list(map(_paired, x, y)) if isinstance(x, list) else np.column_stack([x, y])
