"""A baseline on its own clock, seen from that of the events."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes._util._types import Numbers
from jhawkes.events._local import LocalTime
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import PANELS, Baseline


class Shifted(Baseline):
    """baseline(t + offset), where the offset steps as daylight saving begins and ends."""

    baseline: Baseline
    changes: Float[Array, " changes"] = parameter("data")
    offsets: Float[Array, " changes+1"] = parameter("data")

    _is_vectorised: ClassVar[bool] = True

    @classmethod
    def of(cls, baseline: Baseline, local: LocalTime) -> "Shifted":
        changes, offsets = local.pieces()
        return cls._unchecked(baseline=baseline, changes=changes, offsets=offsets)

    def __call__(self, t: Numbers) -> Array:
        # An event on the hour must not be rounded into the piece before.
        nudge = 8 * jnp.finfo(self.offsets.dtype).eps * (jnp.abs(t) + jnp.abs(self.offsets).max())
        return self.baseline._rates(self._shown(t) + nudge)

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        own = self.baseline._antiderivative(start + self.offsets.min(), end + self.offsets.max())
        if not len(self.changes):
            return lambda t: own(self._shown(t))
        changes = jnp.clip(self.changes, start, end)
        skipped = own(changes + self.offsets[1:]) - own(changes + self.offsets[:-1])
        before = jnp.cumsum(jnp.concatenate([0 * skipped[:1], skipped]), axis=0)

        def total(t: Array) -> Array:
            return own(self._shown(t)) - before[self._piece(t)]

        return lambda t: total(t) - total(start)

    @property
    def bound(self) -> Any:
        return self.baseline.bound

    def _bound(self) -> Array:
        return self.baseline._bound()

    def _bound_on(self, start: Array, end: Array) -> Array:
        return self.baseline._bound_on(start + self.offsets.min(), end + self.offsets.max())

    def _jumps(self, start: Array, end: Array, most: int = 8 * PANELS) -> Array:
        return self._taken_back(self.baseline._jumps(self._shown(start), self._shown(end), most))

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        return self._taken_back(self.baseline._nodes(self._shown(start), self._shown(end), most))

    def _covers(self, start: Numbers, end: Numbers) -> Any:
        return self.baseline._covers(self._shown(start), self._shown(end))

    @property
    def _period(self) -> float | None:
        return self.baseline._period

    @property
    def _has_users_code(self) -> bool:
        return self.baseline._has_users_code

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self.baseline._type_shape

    def _piece(self, t: Numbers) -> Array | int:
        return jnp.searchsorted(self.changes, t, side="right") if len(self.changes) else 0

    def _shown(self, t: Numbers) -> Array:
        return t + self.offsets[self._piece(t)]

    def _taken_back(self, shown: Array) -> Array:
        if not len(self.changes):
            return shown - self.offsets[0]
        pieces = jnp.searchsorted(self.changes + self.offsets[1:], shown, side="right")
        return jnp.append(shown - self.offsets[pieces], self.changes)
