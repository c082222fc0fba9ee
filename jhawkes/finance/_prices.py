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
    """Simulated prices on an even grid of `times`, with the `events` that moved them.

    `values` is `[paths, times, assets]`, without the first axis for one path and without the last
    for one asset. Under Heston volatility `variance` is laid out the same way.
    """

    times: Array
    values: Array
    variance: Array | None
    events: Events

    @property
    def returns(self) -> Plain:
        """The change over each step."""
        xp = jnp if is_traced(self) else np
        return xp.diff(xp.asarray(self.values), axis=self._time_axis)

    @property
    def truncated(self) -> Plain:
        return self.events.truncated

    @property
    def _time_axis(self) -> int:
        return self.events._data.times.ndim - 1


class PriceMoments(eqx.Module):
    """Of the change in price over a time. With several assets they end in `(D,)` or `(D, D)`."""

    mean: Array
    variance: Array
    _covariance: Array

    @property
    def covariance(self) -> Array:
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
