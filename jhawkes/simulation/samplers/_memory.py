"""What a sampler remembers of the events so far."""

import jax.numpy as jnp

from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._markov import Decaying, decaying, state_at
from jhawkes.models.processes._traits import mixture_up_to
from jhawkes.simulation.samplers._base import Request
from jhawkes.simulation.samplers._blocks import Budget
from jhawkes.simulation.samplers._listed import Listed, listed_memory

_LONGEST_RUN = 1e20


def memory_for(model: Process, request: Request, budget: Budget) -> Decaying | Listed:
    baseline = model._baseline
    # With no end, the longest lag is taken far above the time that the baseline alone would need.
    needed = 1e3 * (request.wanted + 10.0) / jnp.abs(baseline._rates(request.start)).sum()
    length = jnp.where(jnp.isinf(request.end), needed, request.end - request.start)
    oldest = request.start if request.past is None else request.past.times[0]
    horizon = request.start - oldest + jnp.minimum(length, _LONGEST_RUN)
    mixture = mixture_up_to(model, horizon)
    if mixture is None and model._kernel is not None:
        return listed_memory(model, request, horizon, budget.capacity + budget.block)
    return decaying_memory(model, request, mixture)


def decaying_memory(model: Process, request: Request, mixture: Mixture | None) -> Decaying:
    """The state at the request's start, from the history and the initial intensity."""
    past, age = request.past, request.start - request.began
    if past is None or mixture is None:
        return decaying(model, mixture, age)
    return state_at(model, mixture, past, request.start, age)
