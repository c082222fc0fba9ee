"""Exact sampling for mixtures of exponentials (Dassios and Zhao 2013).

A part x of the intensity that decays at rate b has its first event after −log(1 − bE/x) / b, with
E ~ Exp(1), or never if bE ≥ x. The next event is the earliest over the parts and the baseline.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jhawkes._backend._log import log1p
from jhawkes._backend._scans import forgetful_scan, running_sums
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._markov import Decaying
from jhawkes.models.processes._traits import constant_rates, mixture_up_to
from jhawkes.simulation.samplers._base import Draw, Fault, Request
from jhawkes.simulation.samplers._blocks import Budget, add_event, draw_marks, event_by_event, pick
from jhawkes.simulation.samplers._memory import decaying_memory
from jhawkes.simulation.samplers._noise import Noise, Stream


class Drawn(NamedTuple):
    from_baseline: Array  # the wait for an event of the baseline
    needed: Array  # bE, for each part
    uniform: Array | None  # picks the type
    marks: Any


def sample(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    memory = decaying_memory(model, request, mixture_up_to(model, request.end))
    baseline = constant_rates(model)
    decays = memory.mixture.decays
    run = _one_part if memory.excess.size == 1 else _many_parts
    parts = Stream.PARTS.value + jnp.arange(decays.size).reshape(decays.shape)

    def advance(state: tuple[Array, Array], rows: Array) -> Any:
        now, excess = state
        drawn = Drawn(
            from_baseline=noise.exponential(rows, Stream.WAIT) / baseline.sum(),
            needed=decays * noise.exponential(rows[:, None, None, None], parts),
            uniform=noise.uniform(rows, Stream.CHOICE) if len(baseline) > 1 else None,
            marks=draw_marks(noise, model, rows),
        )
        excess, (waits, types, marks) = run(memory._replace(excess=excess), model, drawn)
        now, times = running_sums(now, waits)
        return (now, excess), (times, types, marks)

    budget = budget._replace(in_lanes=True)
    draw = event_by_event(advance, (request.start, memory.excess), model, request, budget)
    # Only a transformation can hide a negative part of the intensity until now.
    negative = jnp.minimum(memory.excess.min(initial=0), memory.mixture.jumps.min(initial=0)) < 0
    return draw._replace(fault=jnp.where(negative, Fault.NEGATIVE.value, draw.fault))


def _wait(excess: Array, needed: Array, decay: Array) -> Array:
    fires = needed < excess
    return jnp.where(fires, -log1p(-needed / jnp.where(fires, excess, jnp.inf)) / decay, jnp.inf)


def _many_parts(memory: Decaying, model: Process, drawn: Drawn) -> tuple[Array, PyTree]:
    baseline, decays = model._baseline._bound(), memory.mixture.decays

    def step(excess: Array, row: Drawn) -> tuple[Array, PyTree]:
        # Targets that share a decay race as one.
        parts = excess if len(decays) > 1 else excess.sum(axis=0, keepdims=True)
        wait = jnp.minimum(row.from_baseline, _wait(parts, row.needed, decays).min(initial=jnp.inf))
        arrived = memory._replace(excess=excess).after(wait)
        source = (
            jnp.int32(0) if row.uniform is None else pick(baseline + arrived.rates(), row.uniform)
        )
        arrived, *event = add_event(arrived, model, source, row.marks)
        return arrived.excess, (wait, *event)

    return forgetful_scan(step, memory.excess, drawn)


def _one_part(memory: Decaying, model: Process, drawn: Drawn) -> tuple[Array, PyTree]:
    """The excess needs no exp or log in the loop. The waits are recovered after it, vectorised."""
    jump, decay = (value.reshape(()) for value in memory.mixture)
    needed, retained = drawn.needed.ravel(), jnp.exp(-decay * drawn.from_baseline)
    marks, weights = (None, None) if drawn.marks is None else (m[:, 0] for m in drawn.marks)

    def step(excess: Array, row: PyTree) -> tuple[Array, Array]:
        needed, retained, weight = row
        added = jump if weight is None else jump * weight
        return jnp.maximum(excess - needed, excess * retained) + added, excess

    excess, after_previous = forgetful_scan(
        step, memory.excess.reshape(()), (needed, retained, weights)
    )
    waits = jnp.minimum(drawn.from_baseline, _wait(after_previous, needed, decay))
    return excess.reshape(memory.excess.shape), (waits, None, marks)
