"""The time on a baseline's own clock, where that is not the time of the events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes.events import _zones
from jhawkes.events._clock import NANOSECONDS, Clock, as_text, elapsed


class Anchor(NamedTuple):
    """The date that a baseline's time 0 stands for."""

    origin: str
    local: bool  # whether that date, and the baseline's time, are read off the wall


class LocalTime(eqx.Module):
    """The baseline's time is t + shift, plus the zone's offset at t if that changes."""

    shift: Float[Array | np.ndarray, "*batch"]
    since_1970: Float[Array | np.ndarray, "*batch"]  # of the events' time 0
    zone: str | None = eqx.field(static=True)
    unit: str = eqx.field(static=True)

    def pieces(self) -> tuple[Float[Array, " changes"], Float[Array, " changes+1"]]:
        """The times at which the clocks change, and what is added before, between and after."""
        if self.zone is None:
            return jnp.zeros(0), jnp.asarray(self.shift)[None]
        changes, offsets = self._changes()
        return jnp.subtract(changes, self.since_1970), jnp.add(offsets, self.shift)

    def shown(self, t: Any) -> Any:
        """The baseline's times, where the leaves have an entry for each of `t`."""
        xp: Any = jnp if is_traced(self, t) else np
        added = self.shift
        if self.zone is not None:
            changes, offsets = self._changes()
            passed = xp.searchsorted(changes, t + self.since_1970, side="right")
            added = added + xp.asarray(offsets, t.dtype)[passed]
        # An event on the hour must not be rounded into the piece before.
        return t + added + 8 * np.finfo(t.dtype).eps * (abs(t) + abs(added) + abs(self.shift))

    def _changes(self) -> list[np.ndarray]:
        return [1e9 * x / NANOSECONDS[self.unit] for x in _zones.changes_of(self.zone or "")]


def first_midnight(clocks: Sequence[Clock]) -> str:
    return as_text(_on_the_wall(clocks).min().astype("M8[D]"))


def local_time(clocks: Sequence[Clock], anchor: Anchor, period: float | None) -> LocalTime | None:
    """With an entry for each clock. None if the baseline's time is that of the events."""
    unit, origins = clocks[0].unit or "seconds", _origins(clocks)
    zone = _changing_zone(clocks) if anchor.local else None
    shown = _on_the_wall(clocks) if anchor.local and zone is None else origins
    since = shown - np.datetime64(anchor.origin)
    if period is not None:  # taken off exactly, so that an event on the hour stays there
        since = since % np.timedelta64(max(round(period * NANOSECONDS[unit] / 1e3), 1), "us")
    shift = elapsed(np.datetime64(0, "s") + since, np.datetime64(0, "s"), unit)
    if zone is None and not shift.any():
        return None
    since_1970 = elapsed(origins, np.datetime64(0, "s"), unit) * (zone is not None)
    return LocalTime(shift.astype(float_type()), since_1970.astype(float_type()), zone, unit)


def _origins(clocks: Sequence[Clock]) -> np.ndarray:
    return np.array([clock.origin for clock in clocks], "M8")


def _on_the_wall(clocks: Sequence[Clock]) -> np.ndarray:
    origins, zones = _origins(clocks), np.array([clock.zone or "" for clock in clocks])
    origins = origins.astype(np.result_type(origins, "M8[s]"))
    for zone in set(zones.tolist()) - {""}:
        origins[zones == zone] = _zones.on_the_wall(origins[zones == zone], zone)
    return origins


def _changing_zone(clocks: Sequence[Clock]) -> str | None:
    zones = {clock.zone for clock in clocks}
    if several := [zone for zone in zones if zone and _zones.is_several(zone)]:
        raise InputError(
            f"events: their times have the offsets {several[0]!r:.60}, which do not tell a daily "
            "or weekly baseline when the clocks change. Name their zone with zone= (--zone)."
        )
    changing = [zone for zone in zones if zone and len(_zones.changes_of(zone)[0])]
    if changing and len(zones) > 1:
        raise InputError(
            f"events: their paths are in the zones {sorted(map(str, zones))!r:.80}, and a daily or "
            "weekly baseline follows one. Give each path's local times without a zone."
        )
    return changing[0] if changing else None
