"""The state of a process whose kernel is a mixture of exponentials."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._base import Process


class Decaying(NamedTuple):
    """For a mixture of exponentials the past is one number per decay: the process is Markov."""

    mixture: Mixture
    excess: Array  # [targets, sources or 1, terms]: each part's share of the intensity

    def rates(self) -> Array:
        return self.excess.sum(axis=(1, 2))

    def bound(self) -> Array:
        """The most that `rates` can be before the next event."""
        return jnp.maximum(self.excess, 0).sum(axis=(1, 2))

    def integral(self, wait: Array) -> Array:
        decays = self.mixture.decays
        return (self.excess * -jnp.expm1(-decays * wait) / decays).sum(axis=(1, 2))

    def after(self, wait: Array) -> "Decaying":
        return self._replace(excess=self.excess * jnp.exp(-self.mixture.decays * wait))

    def with_event(self, source: Array, weight: Array | float) -> "Decaying":
        jumps = self.mixture.jumps
        added = weight * (jumps if jumps.shape[1] == 1 else jumps[:, source, None])
        if self.excess.shape[1] > 1:
            added = jnp.where((jnp.arange(jumps.shape[1]) == source)[:, None], added, 0)
        return self._replace(excess=self.excess + added)


def decaying(
    model: Process, mixture: Mixture | None, age: Array | float | None, sums: Array | float = 0.0
) -> Decaying:
    """The state `age` after observation began, given the earlier events' decayed `sums`."""
    if mixture is None:
        mixture = Mixture(jnp.zeros((model.n_types, model.n_types, 0)), jnp.ones((1, 1, 0)))
    excess = mixture.jumps * sums
    if age is not None and (transient := _exogenous.transient(model)) is not None:
        initial, decay = transient
        excess += jnp.diag(initial * jnp.exp(-decay * age))[..., None]
    by_source = mixture.decays.shape[1] > 1
    return Decaying(mixture, excess if by_source else excess.sum(axis=1, keepdims=True))


def state_at(
    model: Process, mixture: Mixture, past: Padded, t: Array, age: Array | None = None
) -> Decaying:
    """What the events leave at `t`. Without an `age`, an initial intensity is no part of it."""
    retained = jnp.exp(-mixture.decays[..., None] * jnp.maximum(t - past.times, 0))
    of_type = past.type_index == jnp.arange(model.n_types)[:, None]
    weights = jnp.where(of_type, model._sources(past)[0].live_weights, 0)
    return decaying(model, mixture, age, (retained * weights[:, None]).sum(axis=-1))
