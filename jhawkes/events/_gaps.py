"""Gaps: open intervals in which nothing was observed.

They are sorted and disjoint, and filled up with gaps at infinity. They may reach past the window,
so that a forecast from a narrowed one still knows them.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Plain
from jhawkes.events._capacity import padded_size
from jhawkes.events._clock import Clock, Elapsed, TimesLike

Gaps: TypeAlias = Float[Array, "*batch gaps 2"]


def read_gaps(given: TimesLike | None, clock: Clock) -> Gaps | None:
    """From pairs of numbers or dates, in any order. They may overlap."""
    if given is None or (hasattr(given, "__len__") and not len(given)):
        return None
    gaps = clock.read("gaps", given)
    if gaps.ndim != 2 or gaps.shape[1] != 2:
        raise InputError(f"gaps: got shape {gaps.shape}. Give a list of pairs, [(from, to), ...].")
    if (
        not is_traced(gaps)
        and (bad := ~(np.isfinite(gaps).all(1) & (np.diff(gaps)[:, 0] >= 0))).any()
    ):
        raise InputError(
            f"gaps: number {bad.argmax()} runs from {gaps[bad][0, 0]} to {gaps[bad][0, 1]}. Each "
            "must be finite, and end after it begins."
        )
    return union(gaps)


def union(*lists: Any) -> Gaps | None:
    """Of any lists of gaps that are not None. Their batch axes are broadcast."""
    if not (known := [gaps for gaps in lists if gaps is not None]):
        return None
    xp: Any = jnp if is_traced(known) else np
    batch = np.broadcast_shapes(*(gaps.shape[:-2] for gaps in known))
    gaps = xp.concatenate([xp.broadcast_to(g, batch + g.shape[-2:]) for g in known], axis=-2)
    gaps = xp.where(gaps[..., :1] < gaps[..., 1:], gaps, np.inf)
    gaps = xp.take_along_axis(gaps, xp.argsort(gaps[..., :1], axis=-2), axis=-2)
    opens, closes = gaps[..., 0], gaps[..., 1]
    reached = lax.cummax(closes, len(batch)) if xp is jnp else np.maximum.accumulate(closes, -1)
    # A gap that begins before an earlier one has ended only carries that one on.
    apart, edge = opens[..., 1:] >= reached[..., :-1], xp.ones((*batch, 1), bool)
    begins, ends = xp.concatenate([edge, apart], -1), xp.concatenate([apart, edge], -1)
    edges = [xp.sort(xp.where(*side, np.inf), -1) for side in ((begins, opens), (ends, reached))]
    most = opens.shape[-1] if xp is jnp else int(np.isfinite(edges[0]).sum(-1).max())
    return with_room(xp.stack(edges, -1)[..., :most, :].astype(float_type()), padded_size(most))


def with_room(gaps: Any, capacity: int) -> Gaps:
    widths = [(0, 0)] * (gaps.ndim - 2) + [(0, capacity - gaps.shape[-2]), (0, 0)]
    return (jnp if is_traced(gaps) else np).pad(gaps, widths, constant_values=np.inf)


def closed_ahead(clocks: Sequence[Clock], until: Any, batch: tuple[int, ...]) -> np.ndarray | None:
    """The gaps that opening hours will make up to `until`. There is one clock, or one for each."""
    if not any(clock.hours for clock in clocks):
        return None
    if is_traced(until) or not np.isfinite(until).all():
        raise InputError(
            "events: their opening hours are carried on only up to a plain, finite time. Give one, "
            "or give the gaps ahead as gaps=."
        )
    ahead = {clock: clock.closed_ahead(float(np.max(until))) for clock in set(clocks)}
    if not (room := max(map(len, ahead.values()))):
        return None
    padded = np.array([with_room(ahead[clock], room) for clock in clocks])
    return np.broadcast_to(padded if len(clocks) > 1 else padded[0], (*batch, room, 2))


def listed(gaps: Gaps | None, batch: tuple[int, ...]) -> Plain:
    """Without the padding; for a batch, a list."""
    values = np.zeros((*batch, 0, 2)) if gaps is None else np.asarray(gaps)
    if batch:
        return [listed(own, batch[1:]) for own in values]
    return values[np.isfinite(values[:, 0])]


def observed_length(gaps: Gaps | None, start: Any, end: Any) -> Plain:
    if gaps is None:
        return end - start
    xp: Any = jnp if is_traced(gaps, start, end) else np
    edges = xp.clip(xp.asarray(gaps), *(xp.asarray(e)[..., None, None] for e in (start, end)))
    return end - start - (edges[..., 1] - edges[..., 0]).sum(axis=-1)


def last_edges(gaps: Any, t: Any) -> tuple[Any, Any]:
    """The latest time up to `t` at which observation resumed, and the next at which it stops."""
    xp: Any = jnp if is_traced(gaps, t) else np
    begun = xp.searchsorted(xp.asarray(gaps)[:, 0], t)
    return xp.append(-np.inf, gaps[:, 1])[begun], xp.append(gaps[:, 0], np.inf)[begun]


def in_a_gap(gaps: Any, t: Any) -> Bool[Array, "..."]:
    return t < last_edges(gaps, t)[0]


def check_no_event_in(gaps: Gaps, times: Elapsed) -> None:
    if (inside := np.asarray(in_a_gap(np.asarray(gaps), times.astype(float_type())))).any():
        raise InputError(
            f"gaps: they hold {counted(inside.sum(), 'event')} (the first at {times[inside].min()}"
            "), though nothing is observed there. Shorten the gaps, or leave those events out, as "
            "read_events does."
        )


def outside_gaps(
    integral: Callable[[Array], Array], gaps: Gaps, start: Array, t: Float[Array, " times"]
) -> Float[Array, "times types"]:
    """`integral(t)`, from `start`, less its growth within the gaps."""
    edges = jnp.clip(gaps, start, lax.stop_gradient(jnp.maximum(t.max(), start)))
    begun = jnp.searchsorted(gaps[:, 0], t)
    inside = in_a_gap(gaps, t)
    # Within a gap the integral stays as it was when that began.
    t = jnp.where(inside, edges[begun - 1, 0], t)
    values, opens, closes = jnp.split(
        integral(jnp.concatenate([t, *edges.T])), [len(t), len(t) + len(gaps)]
    )
    return values - jnp.cumsum(jnp.pad(closes - opens, ((1, 0), (0, 0))), axis=0)[begun - inside]
