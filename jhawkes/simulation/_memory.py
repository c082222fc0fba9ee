"""What a sampler remembers of the events so far."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jhawkes.models._kernel import Mixture
from jhawkes.models._process import Process
from jhawkes.simulation._blocks import Budget
from jhawkes.simulation._listed import Listed, listed_memory
from jhawkes.simulation._request import Request

_LONGEST_RUN = 1e20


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


def memory_for(model: Process, request: Request, budget: Budget) -> Decaying | Listed:
    baseline = model._baseline
    # With no end, the longest lag is taken far above the time that the baseline alone would need.
    needed = 1e3 * (request.wanted + 10.0) / jnp.abs(baseline(request.start)).sum()
    length = jnp.where(jnp.isinf(request.end), needed, request.end - request.start)
    oldest = request.start if request.past is None else request.past.times[0]
    horizon = request.start - oldest + jnp.minimum(length, _LONGEST_RUN)
    mixture = model._mixture(horizon)
    if mixture is None and model._kernel is not None:
        return listed_memory(model, request, horizon, budget.capacity + budget.block)
    return decaying_memory(model, request, mixture)


def decaying_memory(model: Process, request: Request, mixture: Mixture | None) -> Decaying:
    """The state at the request's start, from the history and the initial intensity."""
    n_types = model.n_types
    if mixture is None:
        mixture = Mixture(jnp.zeros((n_types, n_types, 0)), jnp.ones((1, 1, 0)))
    jumps, decays = mixture
    excess = jnp.zeros(jumps.shape)
    if (past := request.past) is not None and jumps.size:
        weights = model._sources(past)[0].live_weights
        retained = jnp.exp(-decays[..., None] * jnp.maximum(request.start - past.times, 0))
        of_type = past.type_index == jnp.arange(n_types)[:, None]
        excess = jumps * (retained * jnp.where(of_type, weights, 0)[:, None]).sum(axis=-1)
    if (transient := model._transient()) is not None:
        initial, decay = transient
        excess += jnp.diag(initial * jnp.exp(-decay * (request.start - request.began)))[..., None]
    return Decaying(mixture, excess if decays.shape[1] > 1 else excess.sum(axis=1, keepdims=True))
