"""Running a sampler block by block, so that its random numbers are drawn outside its loop."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._shapes import CPU, shapes
from jhawkes._util._tracing import batch_max
from jhawkes.events._capacity import SMALLEST_CAPACITY
from jhawkes.models.processes._base import Process
from jhawkes.simulation.samplers._base import Draw, Request, counted, finished
from jhawkes.simulation.samplers._noise import Noise, Stream

Advance = Callable[[PyTree, Array], tuple[PyTree, PyTree]]


class Budget(NamedTuple):
    """The static sizes of one compiled sampler."""

    capacity: int
    side_by_side: int
    in_lanes: bool = False  # whether a block may run in them, and so cost few steps however long

    @property
    def block(self) -> int:
        device = shapes() if self.in_lanes else CPU
        numbers = device.numbers_in_memory if device.saves_steps else device.numbers_in_cache
        steps = max(numbers // self.side_by_side, SMALLEST_CAPACITY)
        if device.saves_steps and self.capacity <= steps:
            return self.capacity
        return math.gcd(self.capacity, 1 << (steps.bit_length() - 1))


def pick(rates: Array, uniform: Array) -> Array:
    """An index drawn in proportion to `rates`."""
    running = jnp.cumsum(rates)
    return (running[:-1] <= uniform * running[-1]).sum(dtype=jnp.int32)


def draw_marks(noise: Noise, model: Process, rows: Array) -> tuple[Array, Array] | None:
    """For each row, the mark that an event of each type would have, and its weight."""
    if model._marks is None:
        return None
    marks = model._marks._drawn(noise.uniform(rows, Stream.MARK))
    marks = jnp.broadcast_to(marks, (len(rows), model.n_types))
    return marks, model._marks._weights(marks)


def add_event(
    memory: PyTree, model: Process, source: Array, marks: PyTree, happens: PyTree = True
) -> tuple[PyTree, PyTree, PyTree]:
    """Return the memory after an event, and the event's type and mark where the model has them."""
    mark, weight = (None, 1.0) if marks is None else (marks[0][source], marks[1][source])
    memory = memory.with_event(source, jnp.where(happens, weight, 0.0))
    return memory, source if model.n_types > 1 else None, mark


def event_by_event(
    advance: Advance,
    state: PyTree,
    model: Process,
    request: Request,
    budget: Budget,
) -> Draw:
    """Fill the capacity from `advance(state, rows) -> (state, (times, types, marks))`."""
    advance = jax.jit(advance)  # traced once, for its shapes and for the loop
    shapes = jax.eval_shape(advance, state, jnp.arange(budget.block, dtype=jnp.int32))[1]
    times, types, marks = jax.tree.map(lambda s: jnp.zeros(budget.capacity, s.dtype), shapes)

    def wanted(carried: PyTree) -> Array:
        offset, made, now, *_ = carried
        going = (now <= request.end) & jnp.isfinite(now) & (made < request.wanted)
        return (offset < budget.capacity) & batch_max(going)

    def block(carried: PyTree) -> PyTree:
        offset, made, _, state, columns = carried
        state, rows = advance(state, offset + jnp.arange(budget.block, dtype=jnp.int32))
        columns = jax.tree.map(
            lambda column, new: lax.dynamic_update_slice(column, new, (offset,)), columns, rows
        )
        made += counted(model, rows[1], jnp.ones(budget.block, bool)).sum(dtype=jnp.int32)
        return offset + budget.block, made, rows[0][-1], state, columns

    carried = jnp.int32(0), jnp.int32(0), request.start, state, (times + jnp.inf, types, marks)
    return finished(lax.while_loop(wanted, block, carried)[-1], model, request)
