"""What a filter must supply, and the scan that runs one.

A hidden cause is a Markov chain that adds its rate to the intensity. Given the events so far, the
process is again one with an intensity: the rest of it, plus the mean of that rate.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from jhawkes._util._tracing import batch_max, varying_like

CHUNK = 64  # rows. Reverse mode keeps only the state between them.


class Waits(NamedTuple):
    """Each row is a wait, and perhaps an event at its end."""

    dt: Float[Array, " rows"]
    is_event: Bool[Array, " rows"]
    rest: Float[
        Array, " rows"
    ]  # of the event's intensity, over its type's share of the hidden rate
    observed: Bool[Array, " rows"] | None  # false within a gap
    tilt: Array | None = None  # 0. The likelihood's slope in it tells what was hidden there.


class Filtered(NamedTuple):
    hazard: Float[Array, " rows"]  # the hidden rate's integral over the wait
    rate: Float[Array, " rows"]  # at its end


class Chain(NamedTuple):
    """What a sampler must add to a process. Its events move the state down by `drop`."""

    first: Float[Array, " states"]
    rates: Float[Array, "states types"]
    switching: Float[Array, "states states"]
    drop: int


class Filter(eqx.Module):
    @property
    @abc.abstractmethod
    def shares(self) -> Float[Array, " types"]:
        """Of the hidden rate."""

    @abc.abstractmethod
    def first(self) -> PyTree: ...

    @abc.abstractmethod
    def through(self, state: PyTree, waits: Waits) -> tuple[PyTree, Filtered]:
        """One chunk of rows."""

    @abc.abstractmethod
    def ahead(self, state: PyTree) -> Chain: ...

    def run(self, waits: Waits) -> tuple[PyTree, Filtered]:
        """The number of rows is a multiple of `CHUNK`."""

        def skip(state: PyTree, chunk: Waits) -> tuple[PyTree, Filtered]:
            rate = self.rate(state)
            return state, Filtered(0 * chunk.dt, jnp.full_like(chunk.dt, rate))

        @jax.checkpoint
        def step(state: PyTree, chunk: Waits) -> tuple[PyTree, Filtered]:
            is_busy = (chunk.is_event | (chunk.dt > 0)).any() | (chunk.tilt is not None)
            return lax.cond(batch_max(is_busy), lambda *x: self.through(*x), skip, state, chunk)

        chunks = jax.tree.map(lambda x: x.reshape(-1, CHUNK, *x.shape[1:]), waits)
        state, found = lax.scan(step, varying_like(self.first(), waits), chunks)
        return state, jax.tree.map(jnp.ravel, found)

    @abc.abstractmethod
    def rate(self, state: PyTree) -> Array: ...
