"""The mid-price of an order book."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError
from jhawkes._util._types import Numbers
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.events._rows import traced_rows
from jhawkes.finance._prices import PriceModel
from jhawkes.models._parameters import parameter
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model


class MidPrice(PriceModel):
    """A mid-price that moves by ticks, S(t) = initial + (N_up(t) − N_down(t)) · tick / 2.

    Args:
        process: a process with two types, up and then down. With one type, each side is an
            independent copy of it, with shocks of its own.
        tick: the price's tick size. The mid-price moves by half of it.
        initial: the price at time 0.

    Raises:
        InputError: if the process has more than two types.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> print(f"{jh.finance.moments(model, 100.0).variance:.4f}")
        0.0050

    References:
        Bacry, Delattre, Hoffmann and Muzy (2013). Modelling microstructure noise with mutually
            exciting point processes. Quantitative Finance 13.
    """

    process: Process = parameter()
    tick: Numbers = parameter("positive", default=1.0, kw_only=True)
    initial: Numbers = parameter("real", default=0.0, kw_only=True)

    @property
    def _asset_shape(self) -> tuple[int, ...]:
        return ()

    def _events(self, key: Array, paths: int, **options: Any) -> Events:
        if self.process.n_types == 2:
            events = super()._events(key, paths, **options)
        else:
            sides = super()._events(key, 2 * paths, **options)
            events = Events._of(_paired(sides._data), sides._truncated.reshape(-1, 2).any(axis=1))
        return events._replace(_labels=("up", "down"))

    def _path(self, key: Array, counts: Array, step: Array) -> tuple[Array, None]:
        return self.initial + self.tick / 2 * (counts[:, :1] - counts[:, 1:]), None

    def _moments(
        self, t: Array, mean: Array, covariance: Array, stationary: bool
    ) -> tuple[Array, Array]:
        if len(mean) == 1:
            mean, covariance = jnp.tile(mean, 2), covariance * jnp.eye(2)
        moves = self.tick / 2 * jnp.array([[1.0, -1.0]])
        return moves @ mean, moves @ covariance @ moves.T

    def _check(self) -> None:
        check_model(self.process)
        super()._check()
        if self.process.n_types > 2 or np.ndim(self.tick) or np.ndim(self.initial):
            raise InputError(
                "MidPrice: it is one price. Give a process of one type or of two (up and down), "
                "and one number each for tick and initial."
            )


@jit_with()
def _paired(sides: Padded) -> Padded:
    """Each two members as the two types of one."""

    def pair(two: Padded) -> Padded:
        times = jnp.where(two.live, two.times, jnp.inf).ravel()
        types = jnp.repeat(jnp.arange(2, dtype=jnp.int32), two.capacity)
        marks = None if two.marks is None else two.marks.ravel()
        return traced_rows(times, types, marks, two.start[0], two.end.min(), 2, "strict")[0]

    return jax.vmap(pair)(jax.tree.map(lambda leaf: leaf.reshape(-1, 2, *leaf.shape[1:]), sides))
