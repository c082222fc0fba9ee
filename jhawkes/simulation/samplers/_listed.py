"""What a sampler remembers when the kernel is no mixture of exponentials: the events themselves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._quadrature import GRID_MARGIN
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target, value
from jhawkes.models.processes._base import Process
from jhawkes.simulation.samplers._base import Request

_BLOCK = 32
_GRID = 1024


class Listed(NamedTuple):
    """Has the methods of `Decaying`. Each costs as many events as the kernel reaches back."""

    kernel: Kernel
    reach: Array
    lags: Array
    envelope: Array  # [lags, sources, targets]: the most that the kernel is from each lag on
    times: Array
    types: Array
    weights: Array
    size: Array
    now: Array

    def rates(self) -> Array:
        return self._sum(lambda lags, types: on_every_target(self.kernel, value, lags, types))

    def bound(self) -> Array:
        def highest(lags: Array, types: Array) -> Array:
            return self.envelope[jnp.searchsorted(self.lags, lags, side="right") - 1, types]

        return self._sum(highest)

    def integral(self, wait: Array) -> Array:
        def gained(kernel: Kernel, lag: Array) -> Array:
            return mass_up_to(kernel, lag + wait) - mass_up_to(kernel, lag)

        return self._sum(lambda lags, types: on_every_target(self.kernel, gained, lags, types))

    def after(self, wait: Array) -> "Listed":
        return self._replace(now=self.now + wait)

    def with_event(self, source: Array, weight: Array | float) -> "Listed":
        """A weight of 0 adds nothing."""
        return self._replace(
            times=self.times.at[self.size].set(self.now, mode="drop"),
            types=self.types.at[self.size].set(source, mode="drop"),
            weights=self.weights.at[self.size].set(weight, mode="drop"),
            size=self.size + (weight != 0),
        )

    def _sum(self, term: Callable[[Array, Array], Array]) -> Array:
        def in_reach(carried: PyTree) -> Array:
            newest = carried[0]
            return (newest > 0) & (self.now - self.times[newest - 1] <= self.reach)

        def add_block(carried: PyTree) -> PyTree:
            newest, total = carried
            rows = newest - 1 - jnp.arange(_BLOCK)
            terms = term(self.now - self.times[rows], self.types[rows]) * self.weights[rows, None]
            return newest - _BLOCK, total + jnp.where(rows[:, None] >= 0, terms, 0).sum(axis=0)

        empty = jnp.zeros(self.envelope.shape[-1])
        return lax.while_loop(in_reach, add_block, (self.size, empty))[1]


def listed_memory(model: Process, request: Request, horizon: Array, capacity: int) -> Listed:
    kernel, past, n_types = model._kernel, request.past, model.n_types
    assert kernel is not None
    reach = jnp.minimum(kernel._reach(horizon), horizon)
    shares = np.concatenate([np.geomspace(1e-12, 1, _GRID), np.linspace(0, 1, _GRID)])
    lags = jnp.sort(jnp.concatenate([reach * shares, jnp.array(kernel._breaks)]))
    values = jax.vmap(lambda lag: value(kernel, lag))(lags).reshape(-1, n_types, n_types)
    # A kernel that ends on a rise is highest just before the lag at which it drops to 0.
    before = jax.vmap(lambda lag: value(kernel, lag))(jnp.roll(lags, -1) * (1 - 1e-6))
    values = jnp.maximum(values, before.reshape(values.shape).at[-1].set(0))
    envelope = GRID_MARGIN * lax.cummax(jnp.maximum(values, 0), reverse=True).swapaxes(1, 2)

    rows = jnp.zeros(0), jnp.zeros(0, jnp.int32), jnp.zeros(0)
    if past is not None:
        rows = past.times, past.type_index, model._sources(past)[0].live_weights
    times, types, weights = (jnp.pad(column, (0, capacity)) for column in rows)
    size = jnp.int32(0) if past is None else past.size
    return Listed(kernel, reach, lags, envelope, times, types, weights, size, request.start)
