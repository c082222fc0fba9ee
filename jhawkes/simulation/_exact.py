"""Exact sampling for mixtures of exponentials (Dassios and Zhao 2013).

A part x of the intensity that decays at rate b has its first event after −log(1 − bE/x) / b, with
E ~ Exp(1), or never if bE ≥ x. The next event is the earliest over the parts and the baseline.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._log import log1p
from jhawkes.models._process import Process
from jhawkes.simulation._blocks import Budget, event_by_event, pick
from jhawkes.simulation._memory import Decaying, decaying_memory
from jhawkes.simulation._noise import Noise, Stream
from jhawkes.simulation._request import Draw, Request


def sample(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    memory = decaying_memory(model, request, model._mixture(request.end))
    baseline = jnp.atleast_1d(model._baseline._bound())
    decays = memory.mixture.decays
    run = _one_part if memory.excess.size == 1 else _many_parts
    parts = Stream.PARTS.value + jnp.arange(decays.size).reshape(decays.shape)

    def advance(state: tuple[Array, Array], rows: Array) -> Any:
        now, excess = state
        from_baseline = noise.exponential(rows, Stream.WAIT) / baseline.sum()
        needed = decays * noise.exponential(rows[:, None, None, None], parts)
        uniforms = noise.uniform(rows, Stream.CHOICE) if len(baseline) > 1 else None
        excess, waits, types = run(
            memory._replace(excess=excess), baseline, from_baseline, needed, uniforms
        )
        now, times = lax.scan(lambda t, wait: (t + wait, t + wait), now, waits)
        return (now, excess), (times, types, None)

    return event_by_event(advance, (request.start, memory.excess), request, budget)


def _wait(excess: Array, needed: Array, decay: Array) -> Array:
    fires = needed < excess
    return jnp.where(fires, -log1p(-needed / jnp.where(fires, excess, jnp.inf)) / decay, jnp.inf)


def _many_parts(
    memory: Decaying, baseline: Array, from_baseline: Array, needed: Array, uniforms: Array | None
) -> tuple[Array, Array, Array | None]:
    decays = memory.mixture.decays

    def step(excess: Array, noise: Any) -> tuple[Array, Any]:
        from_baseline, needed, uniform = noise
        # Targets that share a decay race as one.
        parts = excess if len(decays) > 1 else excess.sum(axis=0, keepdims=True)
        wait = jnp.minimum(from_baseline, _wait(parts, needed, decays).min(initial=jnp.inf))
        arrived = memory._replace(excess=excess).after(wait)
        source = jnp.int32(0) if uniform is None else pick(baseline + arrived.rates(), uniform)
        return arrived.with_event(source, 1.0).excess, (wait, None if uniform is None else source)

    excess, (waits, types) = lax.scan(step, memory.excess, (from_baseline, needed, uniforms))
    return excess, waits, types


def _one_part(
    memory: Decaying, baseline: Array, from_baseline: Array, needed: Array, uniforms: Array | None
) -> tuple[Array, Array, Array | None]:
    """The excess needs no exp or log in the loop. The waits are recovered after it, vectorised."""
    jump, decay = (value.reshape(()) for value in memory.mixture)
    needed = needed.ravel()

    def step(excess: Array, noise: tuple[Array, Array]) -> tuple[Array, Array]:
        needed, retained = noise
        return jnp.maximum(excess - needed, excess * retained) + jump, excess

    retained = jnp.exp(-decay * from_baseline)
    excess, departed = lax.scan(step, memory.excess.reshape(()), (needed, retained))
    waits = jnp.minimum(from_baseline, _wait(departed, needed, decay))
    return excess.reshape(memory.excess.shape), waits, None
