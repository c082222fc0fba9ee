"""Numbers of events in equal bins, for data whose times are not known."""

from collections.abc import Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jhawkes._util import _arrays, _tracing
from jhawkes._util._errors import InputError, check_choice, counted
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Plain, Scalar
from jhawkes.events import _capacity, _clock
from jhawkes.events._batch import Batchable, PaddedRows, check_members
from jhawkes.events._events import Events
from jhawkes.events._padded import Padded, per_member

MOST_BINS = 10**8
ON_THE_EDGE = 1e-6  # of a bin; a time that was rounded to an edge may be stored just below it


class Binned(PaddedRows, eqx.Module):
    """Counts as the pure core sees them: `size` real bins, and then zeros."""

    counts: Float[Array, "*batch bins types"]
    size: Int[Array, "*batch"]
    width: Float[Array, "*batch"]

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.counts.shape[:-1]

    @property
    def n_types(self) -> int:
        return self.counts.shape[-1]


@eqx.filter_jit
def binned(data: Padded, width: Scalar, capacity: int) -> Binned:
    """The scored events in the whole bins that fit in the window."""

    def of_member(member: Padded) -> Binned:
        def bin_of(t: Array) -> Array:
            return ((t - member.start) / width + ON_THE_EDGE).astype(jnp.int32)

        size, bins = jnp.minimum(bin_of(member.end), capacity), bin_of(member.times)
        counts = jnp.zeros((capacity, member.n_types))
        counts = counts.at[bins, member.type_index].add(member.scored & (bins < size), mode="drop")
        return Binned(counts, size, jnp.asarray(width, float))

    return per_member(of_member, data)


@usual_promotion_in_methods
class Counts(Batchable, eqx.Module):
    """The number of events in consecutive bins, for `fit(method="whittle")` and `"moments"`.

    Args:
        counts: `[bins]`, `[bins, types]`, or a dict or DataFrame with a column for each type.
        width: the width of a bin, in the unit of time that the model should have.
        unit: the name of that unit, from `"nanoseconds"` to `"years"`. Nothing is converted.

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
    _INSTEAD_OF_LENGTH = "The number of bins is .bins."
    _INSTEAD_OF_INDEX = "Index .counts."

    def __init__(self, counts: Numbers, width: Numbers, *, unit: str | None = None) -> None:
        if unit is not None:
            check_choice("unit", unit, _clock.NANOSECONDS)
        self.labels, self.unit = None, unit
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
        self._data = Binned(*_tracing.on_device((padded, np.int32(len(counts)), width)))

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
        return cls._of(data, events.labels, events.unit)

    @classmethod
    def stack(cls, members: Iterable["Counts"]) -> "Counts":
        """Make a batch of series, which may differ in length.

        Args:
            members: single series, with the same width, types and unit.

        Returns:
            A batch, which has a length and can be indexed.
        """
        members = list(members)
        check_members(members, Counts)
        if len({(m.width, m.n_types, m.labels, m.unit) for m in members}) > 1:
            raise InputError("members: they differ in width, types or unit. Build them alike.")
        capacity = max(member._data.capacity for member in members)
        rows = [
            np.pad(m.counts.reshape(m.bins, -1), ((0, capacity - m.bins), (0, 0))) for m in members
        ]
        sizes, widths = np.array([(m.bins, m.width) for m in members]).T
        data = Binned(*jax.device_put((np.array(rows, float), sizes.astype(np.int32), widths)))
        return cls._of(data, members[0].labels, members[0].unit)

    @property
    def counts(self) -> Plain:
        """The counts, as `[bins]` or `[bins, types]`. A batch gives a list of such arrays."""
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
        """The total number of events of each type, along the last axis."""
        return _tracing.plain(self._data.counts).sum(axis=-2).astype(int)

    @property
    def count(self) -> Plain:
        """The total number of events."""
        return _tracing.plain(self.count_by_type.sum(axis=-1))

    @property
    def start(self) -> Plain:
        """The time at which the first bin starts, which is 0."""
        return 0 * self.width

    @property
    def end(self) -> Plain:
        """The time at which the last bin ends."""
        return self.bins * self.width

    @property
    def duration(self) -> Plain:
        """The length of all bins together."""
        return self.end

    def __repr__(self) -> str:
        if _tracing.is_traced(self):
            return "Counts(traced)"
        series = f"{len(self):,} series, " if self._data.batched else ""
        events, bins = counted(int(np.sum(self.count)), "event"), counted(np.sum(self.bins), "bin")
        types = f", {self.n_types} types" if self.n_types > 1 else ""
        return f"Counts({series}{events} in {bins} of width {np.max(self.width):.6g}{types})"

    @property
    def _truncated(self) -> np.ndarray:
        return np.zeros(self._data.size.shape, bool)

    @classmethod
    def _of(cls, data: Binned, labels: tuple[str, ...] | None, unit: str | None) -> "Counts":
        made = object.__new__(cls)
        vars(made).update(_data=data, labels=labels, unit=unit)
        return made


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
