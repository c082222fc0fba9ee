"""Inversion (Ozaki 1979): the next event comes when the compensator has grown by an Exp(1)."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._roots import invert
from jhawkes.models.processes._base import Process
from jhawkes.simulation.samplers._base import Draw, Request
from jhawkes.simulation.samplers._blocks import Budget, add_event, draw_marks, event_by_event, pick
from jhawkes.simulation.samplers._memory import memory_for
from jhawkes.simulation.samplers._noise import Noise, Stream


def sample(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    baseline = model._baseline
    from_baseline = baseline._antiderivative(request.start, request.end)

    def step(carried: PyTree, drawn: PyTree) -> tuple[PyTree, PyTree]:
        (now, memory), (exponential, uniform, marks) = carried, drawn
        over = now > request.end
        present = jnp.where(over, request.end, now)
        so_far = from_baseline(present)

        def rates(wait: Array) -> Array:
            return baseline._rates(present + wait) + memory.after(wait).rates()

        def growth(wait: Array) -> tuple[Array, Array]:
            total = from_baseline(present + wait) - so_far + memory.integral(wait)
            return total.sum(), rates(wait).sum()

        left = request.end - present
        comes = jnp.isfinite(now) & (jnp.isinf(left) | (growth(left)[0] > exponential))
        wait = invert(growth, exponential, 0.0, jnp.where(comes, left, 0))
        source = pick(rates(wait), uniform)
        memory, source, mark = add_event(memory.after(wait), model, source, marks, comes)
        now = jnp.where(comes, now + wait, jnp.inf)
        return (now, memory), (now, source, mark)

    def advance(state: PyTree, rows: Array) -> PyTree:
        drawn = noise.exponential(rows, Stream.WAIT), noise.uniform(rows, Stream.CHOICE)
        return lax.scan(step, state, (*drawn, draw_marks(noise, model, rows)))

    state = request.start, memory_for(model, request, budget)
    return event_by_event(advance, state, model, request, budget)
