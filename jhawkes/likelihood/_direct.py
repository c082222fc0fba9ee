"""Excitation through any kernel, summed over pairs: O(N) memory, and time as far as it reaches."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max
from jhawkes.events._padded import Padded
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target, on_pairs, value
from jhawkes.models.processes._sources import Source

_LEAF = 8
_BRANCHES = 32

Visit = Callable[[PyTree, Array, Array, Array], PyTree]


def reach(source: Source, t: Array) -> Array:
    """The lag past which the kernel no longer counts, for the times `t`."""
    return source.kernel._reach(jnp.maximum(source.data.end, t.max()) - source.data.times[0])


def fold_past(
    visit: Visit, total: PyTree, source: Source, t: Array, newest: Array, oldest: Array
) -> PyTree:
    """Fold `visit(total, rows, lags, weights)` over rows `newest − 1` down to `oldest`.

    Each call has one row for every time in `t`, with weight 0 once that time has run out of rows.
    """
    data, weights = source.data, source.live_weights
    depth = batch_max((newest - oldest).max())

    @jax.checkpoint
    def one(total: PyTree, back: Array) -> tuple[PyTree, None]:
        row = newest - 1 - back
        inside, row = row >= oldest, jnp.maximum(row, 0)
        lags = jnp.where(inside, t - data.times[row], 1)
        return visit(total, row, lags, jnp.where(inside, weights[row], 0)), None

    # A loop that stops at `depth` could not be reversed. Nested branches skip what lies past it.
    def span(total: PyTree, first: Array, length: int) -> PyTree:
        if length == _LEAF:
            return lax.scan(one, total, first + jnp.arange(_LEAF))[0]
        inner = length // _BRANCHES

        @jax.checkpoint
        def branch(total: PyTree, first: Array) -> tuple[PyTree, None]:
            return lax.cond(
                first < depth, lambda x: span(x, first, inner), lambda x: x, total
            ), None

        return lax.scan(branch, total, first + inner * jnp.arange(_BRANCHES))[0]

    length = _LEAF * _BRANCHES
    while length < data.capacity:
        length *= _BRANCHES
    return span(total, jnp.zeros((), int), length)


def exciting_rows(source: Source) -> tuple[Array, Array]:
    """For each scored row, the `newest` and `oldest` of the rows that excite it."""
    data = source.data
    newest = rows_before(data)
    oldest = jnp.searchsorted(data.times, data.times - reach(source, data.end))
    return newest, jnp.where(data.scored, oldest, newest)


def rows_before(data: Padded) -> Array:
    rows = jnp.arange(data.capacity)
    return (
        rows
        if data.ordered
        else lax.cummax(jnp.where(jnp.diff(data.times, prepend=data.times[:1]) > 0, rows, 0))
    )


def pairwise_kernel(source: Source, rows: Array, lags: Array) -> Array:
    """What `rows` add, before their weights, to the type of each event in turn."""
    kernel, types = source.kernel, source.data.types
    return on_pairs(kernel, value, lags, types, None if types is None else types[rows])


def at_events(source: Source) -> Array:
    def visit(total: Array, rows: Array, lags: Array, weights: Array) -> Array:
        return total + weights * pairwise_kernel(source, rows, lags)

    times = source.data.times
    return fold_past(visit, jnp.zeros_like(times), source, times, *exciting_rows(source))


def at_times(source: Source, t: Array, integrated: bool, newest: Array | None = None) -> Array:
    """`newest` counts the rows that excite each time; by default those strictly before it."""
    kernel, data, _ = source
    if integrated:
        t = jnp.append(t, data.start)
    if newest is None:
        newest = jnp.searchsorted(data.times, t)
    lag = reach(source, t)
    newest = jnp.minimum(newest, data.size)
    oldest = jnp.minimum(jnp.searchsorted(data.times, t - lag), newest)
    quantity: Callable[[Kernel, Array], Array] = mass_up_to if integrated else value

    def visit(total: Array, rows: Array, lags: Array, weights: Array) -> Array:
        types = None if data.types is None else data.types[rows]
        return total + weights[:, None] * on_every_target(kernel, quantity, lags, types)

    total = jnp.zeros((len(t), (kernel._type_shape or (1,))[0]))
    total = fold_past(visit, total, source, t, newest, oldest)
    if not integrated:
        return total
    whole = (
        jnp.atleast_2d(mass_up_to(kernel, lag)).T[data.type_index] * source.live_weights[:, None]
    )
    total += jnp.cumsum(jnp.pad(whole, ((1, 0), (0, 0))), axis=0)[oldest]
    return total[:-1] - total[-1]
