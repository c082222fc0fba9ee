"""A fit's error as a normal distribution, in the coordinates where that holds best."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._tracing import is_traced
from jhawkes.estimation._constraints import Leaders
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Layout, Matrix, Vector
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.models.processes._base import Process


class Estimated(NamedTuple):
    """One ordinary model with its error. It holds no events, so compiled code serves any."""

    model: Process
    covariance: Matrix  # in natural units, and NaN for what is taken as known
    window: Array
    mean_mark: Array

    def normal(self, leaders: Leaders | None) -> tuple[Coordinates, Vector, Matrix]:
        """The coordinates, and the mean and covariance there."""
        layout, one = Layout(self.model), jnp.ones(1)
        values, varies = layout.vector(self.model), jnp.diag(self.covariance) > 0
        totals = Totals(one, one[0], self.window, self.mean_mark[None], one)
        coordinates = Coordinates(self.model, totals, jnp.where(varies, jnp.nan, values), leaders)
        point, change = jax.linearize(lambda at: coordinates.point(layout.rebuilt(at)), values)
        covariance = jax.vmap(change)(jax.vmap(change)(jnp.nan_to_num(self.covariance)).T)
        return coordinates, point, jnp.where(varies[:, None] & varies, covariance, 0)


def window_and_mark(events: Events | Counts, batch_shape: tuple[int, ...]) -> tuple[Any, Any]:
    """For each fit, the means over the events that it pools."""
    xp: Any = jnp if is_traced(events) else np
    data, window = events._data, xp.reshape(events.duration, (*batch_shape, -1)).mean(axis=-1)
    if (marks := getattr(data, "marks", None)) is None:
        return window, 0 * window
    live = xp.arange(data.capacity) < xp.asarray(data.size)[..., None]
    total, count = (
        xp.reshape(x, (*batch_shape, -1)).sum(-1) for x in (live * xp.asarray(marks), live)
    )
    return window, (total / xp.maximum(count, 1)).astype(window.dtype)
