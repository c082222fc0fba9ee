"""What a price model must supply, and what simulating one gives."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Plain
from jhawkes.events import Events
from jhawkes.models._parameters import Parametric
from jhawkes.models.processes._base import Process
from jhawkes.simulation._simulate import simulate


class Prices(eqx.Module):
    """The result of `finance.simulate`: prices on an even grid of times.

    Attributes:
        times: the `steps + 1` times of the grid.
        values: the prices, as `[paths, times, assets]`, without the first axis for one path and
            without the last for one asset.
        variance: under `Heston` volatility the variance, laid out like `values`. Otherwise it is
            None.
        events: the events that moved the prices.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> prices = jh.finance.simulate(jax.random.key(0), model, end=10.0, steps=50, paths=3)
        >>> prices.values.shape, prices.returns.shape
        ((3, 51), (3, 50))
    """

    times: Array
    values: Array
    variance: Array | None
    events: Events

    @property
    def returns(self) -> Plain:
        """The change in price over each step."""
        xp = jnp if is_traced(self) else np
        return xp.diff(xp.asarray(self.values), axis=self._time_axis)

    @property
    def truncated(self) -> Plain:
        """Whether each path's events were cut at `max_events`, under `jit` or `vmap`."""
        return self.events.truncated

    @property
    def _time_axis(self) -> int:
        return self.events._data.times.ndim - 1


class PriceMoments(eqx.Module):
    """The result of `finance.moments`: the moments of the change in price.

    Attributes:
        mean: the mean, in the shape of the times. With D assets a last axis `(D,)` follows.
        variance: the variance, in the same shape.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> change = jh.finance.moments(model, 100.0)
        >>> print(f"{abs(change.mean):.4f} {change.variance:.4f}")
        0.0000 0.0050
    """

    mean: Array
    variance: Array
    _covariance: Array

    @property
    def covariance(self) -> Array:
        """The covariance between the assets, which ends in `(D, D)`."""
        if not is_traced(self) and np.isnan(plain(self._covariance)).any():
            raise InputError(
                "covariance: there is no formula for correlated assets under Heston volatility. "
                "Simulate it instead."
            )
        return self._covariance


class PriceModel(Parametric):
    process: eqx.AbstractVar[Process]

    @property
    @abc.abstractmethod
    def _asset_shape(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def _path(self, key: Array, counts: Array, step: Array) -> tuple[Array, Array | None]:
        """Prices and variances `[times, assets]`, from the counts `[times, types]` so far."""

    @abc.abstractmethod
    def _moments(
        self, t: Array, mean: Array, covariance: Array, stationary: bool
    ) -> tuple[Array, Array]:
        """The mean and covariance of the change over one time `t`, from those of the counts."""

    def _events(self, key: Array, paths: int, **options: Any) -> Events:
        return simulate(key, self.process, paths=paths, **options)
