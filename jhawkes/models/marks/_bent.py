"""Magnitudes whose b-value changes in the tail, for forecasts.

One rate is set by the many small events. In many catalogues the large ones follow another, and are
then several times more frequent than that rate says, or less.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from jhawkes._backend._arguments import opened
from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._special import exprel
from jhawkes._util._tracing import host_if_possible, is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded, per_member
from jhawkes.models._parameters import parameter
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._magnitudes import Magnitudes, OpenMagnitudes

_CORNERS = np.arange(1, 25) / 4  # in units of the mean above the minimum
_FEWEST_ON_A_SIDE = 15
_CHANCE_GAIN = 4.5  # in log-likelihood; 1 or 2 in 100 catalogues with one rate gain more
_ROOM_ABOVE = 0.5  # of magnitude; a nearer maximum bends the tail itself


class Bent(OpenMagnitudes):
    """Only drawn from. Its density is still that of one rate."""

    # The corner, above the minimum; the factors of `rate` below and above it; and the error of the
    # latter's log. Without a bend they are 0, 1, 1 and 0.
    bend: Array = parameter("data", default=None)

    def quantile(self, u: Numbers) -> Array:
        corner, below, above = self._pieces
        hazard = -jnp.log1p(-jnp.asarray(u) * self._share_drawn)
        beyond = jnp.maximum(hazard - below * corner, 0)
        return self._lowest + (hazard - beyond) / below + beyond / above

    @property
    def _pieces(self) -> tuple[Array, Array, Array]:
        return self.bend[0], self.rate * self.bend[1], self.rate * self.bend[2]

    @property
    def _share_drawn(self) -> Array | float:
        corner, below, above = self._pieces
        if self.maximum is None:
            return 1.0
        return -jnp.expm1(-below * corner - above * (self.maximum - self._lowest - corner))

    def _weight_moment(self, order: int) -> Array:
        (corner, below, above), growth = self._pieces, order * self.sensitivity
        if self.maximum is None:
            tail = jnp.where(above > growth, above / (above - growth), jnp.inf)
        else:
            span = self.maximum - self._lowest - corner
            tail = above * span * exprel((growth - above) * span)
        mean = below * corner * exprel((growth - below) * corner)
        mean += jnp.exp((growth - below) * corner) * tail
        return self._weights(jnp.asarray(self._lowest)) ** order * mean / self._share_drawn

    def _why_infinite(self, order: int) -> str:
        return super()._why_infinite(order).replace("their rate", "the rate of their tail")

    def _in_short(self) -> Array:
        """The magnitude at the corner, and the b-values below and above it."""
        corner, below, above = jax.tree.map(host_if_possible, self)._pieces
        xp: Any = jnp if is_traced(self) else np
        return xp.stack([self._lowest + corner, below / np.log(10), above / np.log(10)])

    def _with_error(self, key: Array) -> "Bent":
        factor = jnp.exp(self.bend[3] * jax.random.normal(key))
        return self._with(bend=jnp.asarray(self.bend).at[2].multiply(factor))


def with_fitted_tail(marks: Marks | None, data: Padded) -> Bent | None:
    """None unless the marks are plain Gutenberg-Richter magnitudes."""
    if type(marks) is not Magnitudes or marks.rate is None:
        return None
    return Bent._unchecked(**vars(opened(marks)[0]), bend=_bend(marks, data))


@jit_with(QUICK_TO_COMPILE)
def _bend(marks: Magnitudes, data: Padded) -> Array:
    """By maximum likelihood, in which each magnitude counts from its own threshold."""
    assert data.marks is not None
    corners = _CORNERS / marks.rate
    corners = jnp.ceil(corners / marks.step) * marks.step if marks.step else corners
    scored, sizes = data.scored.ravel(), data.marks.ravel() - marks._lowest
    entries = jnp.zeros_like(sizes)
    if data.threshold is not None:
        levels = per_member(lambda one: one.threshold.at(one.times), data)  # type: ignore[union-attr]
        entries = jnp.maximum(marks._least_recorded(levels.ravel()) - marks._lowest, 0)

    def beyond(corner: Array) -> Array:
        spans = jnp.maximum(sizes - jnp.maximum(entries, corner), 0)
        return jnp.stack([(scored & (sizes >= corner)).sum(), jnp.where(scored, spans, 0).sum()])

    def log_likelihood(count: Array, span: Array) -> Array:
        return xlogy(count, count / span)

    whole, upper = beyond(jnp.array(-jnp.inf)), jax.lax.map(beyond, corners).T
    lower = whole[:, None] - upper
    gains = log_likelihood(*lower) + log_likelihood(*upper) - log_likelihood(*whole)
    gains = jnp.where(jnp.minimum(lower[0], upper[0]) >= _FEWEST_ON_A_SIDE, gains, 0)
    best, largest = gains.argmax(), data.marks.max(where=data.scored, initial=-jnp.inf)
    below, above = (side[0, best] / side[1, best] / marks.rate for side in (lower, upper))
    maximum = jnp.inf if marks.maximum is None else marks.maximum
    bends = (gains[best] > _CHANCE_GAIN) & (largest + _ROOM_ABOVE < maximum)
    found = jnp.stack([corners[best], below, above, upper[0, best] ** -0.5])
    return jnp.where(bends, found, jnp.array([0.0, 1, 1, 0]))
