"""A threshold of completeness: the least magnitude from which a catalogue misses nothing."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._util._arrays import float_array, float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._capacity import padded_size
from jhawkes.events._clock import NANOSECONDS, Clock

_STAIR = 0.1  # of magnitude
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Completeness:
    """A threshold of completeness that changes in time, for `Events.complete_above`.

    Args:
        thresholds: the least magnitude that is always recorded: one number, or one more than there
            are `changes`.
        changes: the times or dates at which the next threshold takes over, in rising order.
        after_shocks: the least magnitude M of a shock that hides smaller ones. The threshold s days
            after it is at least M − `offset` − `slope` · log₁₀ s, and at most M, in stairs of 0.1
            (Helmstetter, Kagan and Jackson 2006). Times without a unit are taken to be days.
        offset, slope: the constants of that rule. The defaults are those of southern California.

    Raises:
        InputError: if the number of thresholds is not one more than that of the changes.

    Examples:
        >>> import jhawkes as jh
        >>> events = jh.Events([1, 2, 8, 9], end=10, marks=[4.6, 5.2, 4.6, 4.4])
        >>> events.complete_above(jh.Completeness([5.0, 4.5], changes=[5.0])).times
        array([2., 8.])

    References:
        Helmstetter, Kagan and Jackson (2006). Comparison of short-term and time-independent
            earthquake forecast models for southern California. Bulletin of the Seismological
            Society of America 96.
    """

    thresholds: Numbers
    changes: Any = ()
    _: dataclasses.KW_ONLY
    after_shocks: float | None = None
    offset: float = 4.5
    slope: float = 0.75

    def __post_init__(self) -> None:
        levels = np.atleast_1d(float_array("thresholds", self.thresholds))
        changes = tuple(self.changes) if np.ndim(self.changes) else (self.changes,)
        if levels.shape != (len(changes) + 1,) or not np.isfinite(levels).all():
            raise InputError(
                f"thresholds: got {levels}, for {len(changes)} changes. Give one finite magnitude "
                "for the time before the first change, and one for each change."
            )
        rule = float_array("after_shocks", [self.after_shocks or 0, self.offset, self.slope])
        if not (np.isfinite(rule).all() and self.slope > 0):
            raise InputError("after_shocks: it, offset and slope are finite, and slope is above 0.")
        vars(self).update(thresholds=tuple(levels.tolist()), changes=changes)

    def _on(self, clock: Clock) -> "Completeness":
        """With its changes as numbers."""
        changes = clock.read("changes", np.array(self.changes)) if self.changes else np.zeros(0)
        if not (np.isfinite(changes).all() and (np.diff(changes) > 0).all()):
            raise InputError(f"changes: got {self.changes!r:.60}. Give times in rising order.")
        return dataclasses.replace(self, changes=changes.tolist())

    def _steps(self, times: np.ndarray, marks: np.ndarray, unit: str | None) -> "Threshold":
        """For one realisation, without padding."""
        changes, given = np.array(self.changes, float), np.array(self.thresholds)
        # A step holds from just after its edge, and a new threshold from its change on.
        changes -= 2 * np.finfo(float_type()).eps * np.abs(changes) + 1e-30
        if self.after_shocks is None:
            return Threshold(changes, given)  # type: ignore[arg-type]
        large, day = marks >= self.after_shocks, NANOSECONDS["days"] / NANOSECONDS[unit or "days"]
        begins, sizes, base = times[large], marks[large], given.min()
        count = int(np.ceil((sizes.max(initial=base) - base) / _STAIR - _ROUNDING))
        stairs = np.round(base + _STAIR * np.arange(1, count + 1), 9)
        # A stair holds while the rule lies above the one below it.
        above = sizes[:, None] - (stairs - _STAIR)
        lasts = np.where(above > _ROUNDING, day * 10 ** ((above - self.offset) / self.slope), 0)
        ends = np.maximum.accumulate(np.vstack([np.full(count, -np.inf), begins[:, None] + lasts]))
        edges = np.unique(np.concatenate([changes, begins, ends[1:].ravel()]))
        held = (ends[np.searchsorted(begins, edges, side="right")] > edges[:, None]).sum(axis=1)
        lasting = np.append(given[0], given[np.searchsorted(changes, edges, side="right")])
        levels = np.maximum(np.append(base, stairs)[np.append(0, held)], lasting)
        moves = np.append(True, np.diff(levels) != 0)
        return Threshold(edges[moves[1:]], levels[moves])


class Threshold(NamedTuple):
    """`levels[k]` holds after `edges[k − 1]`, up to and including `edges[k]`.

    So a large shock is itself judged by the threshold before it. Padding lies at infinity.
    """

    edges: Float[Array, "*batch steps"]
    levels: Float[Array, "*batch steps+1"]

    def at(self, t: Any, values: Any = None) -> Any:
        """The level at these times, or else that step's entry of `values`."""
        values = self.levels if values is None else values
        if np.ndim(self.edges) > 1:
            return jax.vmap(Threshold.at)(self, t, values)
        xp: Any = jnp if is_traced(self, t, values) else np
        return xp.asarray(values)[xp.searchsorted(xp.asarray(self.edges), t)]

    def admits(self, t: Any, marks: Any) -> Any:
        return marks >= self.at(t) - _ROUNDING

    def with_room(self, steps: int) -> "Threshold":
        """For one realisation."""
        xp: Any = jnp if is_traced(self) else np
        edges, levels = (xp.asarray(values, float_type()) for values in self)
        more = 0, padded_size(steps) - len(edges)
        return Threshold(xp.pad(edges, more, constant_values=np.inf), xp.pad(levels, more, "edge"))

    def weighted(
        self, integral: Callable[[Array], Array], shares: Array, start: Array, t: Array
    ) -> Float[Array, "times types"]:
        """`integral(t)`, from `start`, with its growth in each step times that one's matrix."""
        edges = jnp.clip(self.edges, start, jnp.maximum(t.max(), start))
        values, at_edges = jnp.split(integral(jnp.concatenate([t, edges])), [len(t)])
        # Summed by parts: each edge takes back what the next level's share would overcount.
        taken = jnp.einsum("kij,kj->ki", jnp.diff(shares, axis=0), at_edges)
        taken = jnp.cumsum(jnp.pad(taken, ((1, 0), (0, 0))), axis=0)
        step = jnp.searchsorted(self.edges, t)
        return jnp.einsum("tij,tj->ti", shares[step], values) - taken[step]


class PastThreshold(Threshold):
    """Of a history whose future is complete. Its recorded events stand in for those missed."""
