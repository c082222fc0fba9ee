"""Running a sampler block by block, so that its random numbers are drawn outside its loop."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._arrays import SMALLEST_CAPACITY, batch_max
from jhawkes.simulation._request import Draw, Request, finished

_CACHED_STEPS = 2**14


class Budget(NamedTuple):
    """The static sizes of one compiled sampler."""

    capacity: int
    side_by_side: int

    @property
    def block(self) -> int:
        steps = max(_CACHED_STEPS // self.side_by_side, SMALLEST_CAPACITY)
        return math.gcd(self.capacity, 1 << (steps.bit_length() - 1))


def pick(rates: Array, uniform: Array) -> Array:
    """An index drawn in proportion to `rates`."""
    running = jnp.cumsum(rates)
    return (running[:-1] <= uniform * running[-1]).sum(dtype=jnp.int32)


def event_by_event(
    advance: Callable[[Any, Array], tuple[Any, Any]], state: Any, request: Request, budget: Budget
) -> Draw:
    """Fill the capacity from `advance(state, rows) -> (state, (times, types, marks))`."""
    shapes = jax.eval_shape(advance, state, jnp.arange(budget.block))[1]
    times, types, marks = jax.tree.map(lambda s: jnp.zeros(budget.capacity, s.dtype), shapes)

    def wanted(carried: Any) -> Array:
        offset, now, *_ = carried
        going = (now <= request.end) & jnp.isfinite(now) & (offset < request.wanted)
        return (offset < budget.capacity) & batch_max(going)

    def block(carried: Any) -> Any:
        offset, _, state, columns = carried
        state, rows = advance(state, offset + jnp.arange(budget.block, dtype=jnp.int32))
        columns = jax.tree.map(
            lambda column, new: lax.dynamic_update_slice(column, new, (offset,)), columns, rows
        )
        return offset + budget.block, rows[0][-1], state, columns

    carried = jnp.int32(0), request.start, state, (times + jnp.inf, types, marks)
    times, types, marks = lax.while_loop(wanted, block, carried)[-1]
    return finished(times, types, marks, request)
