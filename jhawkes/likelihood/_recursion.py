"""The one recursion behind every mixture of exponentials (Ozaki 1979), with its integral.

S = Σ weight · exp(−decay · lag), over the earlier events of each type, decays between events and
jumps at them. So one `lax.scan` over the rows gives it at all of them. It is linear, so the lanes
compose: each first learns what it would hand to the next, and is then scanned from what it gets.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree

from jhawkes._backend._shapes import shapes
from jhawkes._util._tracing import batch_max, varying_like
from jhawkes._util._types import Scalar
from jhawkes.likelihood._rows import Row, Rows

Decays = Float[Array, "#targets #sources terms"]
# An event may have several weights, and each is a stream with sums of its own.
Sums = Float[Array, "terms streams #targets sources lanes"]
Weights = Callable[[Row], Float[Array, "streams lanes"]]

_FORGOTTEN = 60.0  # decay × lag; what is left of an event is below 1e-26
_SERIES_TERMS = 4


class RecursionState(NamedTuple):
    sums: list[Sums]  # S, and as many of its derivatives in the decay as are asked for
    pending: Sums  # the weights that wait until time moves on, so that ties do not excite


class Step(NamedTuple):
    """What a reader sees at one row of every lane."""

    row: Row
    decays: Sums
    retained: Sums  # exp(−decay · dt)
    after_previous: list[Sums]
    left_limit: list[Sums]
    totals: PyTree  # of the steps before, if the sweep was given those to begin with

    def integrals(self) -> list[Sums]:
        """Those of S and its derivatives over `dt`, where that was observed."""
        dt, sums = jnp.where(self.row.recorded, self.row.dt, 0), self.after_previous
        moments = decay_moments(self.decays, dt, self.retained, len(sums) - 1)
        return [
            sum((-1) ** k * math.comb(n, k) * sums[n - k] * moments[k] for k in range(n + 1))  # type: ignore[misc]
            for n in range(len(sums))
        ]


class Scattered(eqx.Module):
    """Terms that a sweep adds to the totals of each lane's own type."""

    values: Float[Array, "lanes ..."]
    types: Int[Array, " lanes"]
    n_types: int = eqx.field(static=True)


def sweep(
    decays: Decays,
    rows: Rows,
    read: Callable[[Step], tuple[PyTree, PyTree]],
    weights: Weights | None = None,
    *,
    order: int = 0,
    slowest: Scalar | None = None,
    totals: PyTree = None,
) -> tuple[PyTree, PyTree]:
    """The sum of the first results of `read` over the steps, and the second at each.

    `order` is that of the derivatives in the decay. With the `slowest` decay that matters, the
    lanes hand on only the events that it has not wiped out, in a loop that has no reverse mode.
    """
    decays = like_sums(decays)

    def arriving(row: Row) -> Sums:
        of_type = row.excites & (True if row.type is None else one_hot(row.type, rows.n_types))
        own = 1 if weights is None else weights(row)[:, None, None]
        return jnp.array(jnp.where(of_type, own, 0), decays.dtype, ndmin=5)

    def advance(state: RecursionState, row: Row, totals: PyTree) -> tuple[RecursionState, PyTree]:
        after_previous, retained, (sums, pending) = decay_state(state, decays, row.dt, rows.ordered)
        state = RecursionState(sums, pending + arriving(row))
        return state, read(Step(row, decays, retained, after_previous, sums, totals))

    def step(carried: PyTree, row: Row) -> tuple[PyTree, PyTree]:
        state, (terms, output) = advance(carried[0], row, carried[1] if are_read else None)
        return (state, _each_term(_added, terms, carried[1])), output

    arriving, advance = jax.jit(arriving), jax.jit(advance)  # traced once, for shapes and loops
    pending = jnp.zeros_like(jax.eval_shape(arriving, rows.at(0)))
    state = RecursionState([pending + jnp.zeros_like(decays)] * (order + 1), pending)
    state = varying_like(state, decays, rows.columns.dt)
    terms = jax.eval_shape(advance, state, rows.at(0), totals)[1][0]
    if not (are_read := totals is not None):
        totals = _each_term(_zeros, terms)
    if rows.lanes > 1:
        state = _entering(state, decays, rows, arriving, slowest)
    (_, totals), outputs = rows.scan(
        step, (state, varying_like(totals, state)), frugal=slowest is None
    )
    return _each_term(_in_shape, terms, totals), outputs


def decay_state(
    state: RecursionState, decays: Sums, dt: Array, ordered: bool
) -> tuple[list[Sums], Sums, RecursionState]:
    """The sums as `dt` begins, the share of them that outlasts it, and the state at its end."""
    released = state.pending if ordered else jnp.where(dt > 0, state.pending, 0)
    begun, retained = [state.sums[0] + released, *state.sums[1:]], jnp.exp(-decays * dt)
    # The n-th derivative is Σ (−lag)ⁿ exp(−decay · lag), and every lag grows by dt.
    sums = [retained * of_order for of_order in begun]
    if len(sums) > 2:
        sums[2] -= dt * (2 * sums[1] - dt * sums[0])
    if len(sums) > 1:
        sums[1] -= dt * sums[0]
    return begun, retained, RecursionState(sums, state.pending - released)


def decay_moments(decays: Array, dt: Array, retained: Array, order: int = 0) -> list[Array]:
    """∫ uⁿ exp(−decay · u) du from 0 to `dt`, for n up to `order`, without cancellation.

    That is n! / decayⁿ⁺¹ times the chance that a Poisson count of mean decay · dt exceeds n.
    """
    mean, chances = decays * dt, [retained]
    for count in range(1, order + 2):
        chances.append(chances[-1] * mean * (1 / count))
    series, limit = 1.0, jnp.finfo(mean.dtype).eps ** (1 / (_SERIES_TERMS + 1))
    small = jnp.where(mean < limit, mean, 0)
    for count in range(order + _SERIES_TERMS, order + 1, -1):
        series = 1 + small * (1 / count) * series  # type: ignore[assignment]
    beyond = [jnp.where(mean < limit, chances[-1] * series, 1 - sum(chances[:-1]))]
    for chance in chances[order:0:-1]:
        beyond.insert(0, beyond[0] + chance)
    return [tail * (math.factorial(n) / decays ** (n + 1)) for n, tail in enumerate(beyond)]


def _each_term(function: Callable[..., Array], *trees: PyTree) -> PyTree:
    return jax.tree.map(function, *trees, is_leaf=lambda term: isinstance(term, Scattered))


def _zeros(term: Array | Scattered) -> Array:
    if isinstance(term, Scattered):
        return jnp.zeros((term.n_types, *term.values.shape[1:]))
    return jnp.zeros_like(term)


def _added(term: Array | Scattered, total: Array) -> Array:
    return total.at[term.types].add(term.values) if isinstance(term, Scattered) else total + term


def _in_shape(term: Array | Scattered, total: Array) -> Array:
    return jnp.moveaxis(total, 0, -1) if isinstance(term, Scattered) else total


def _entering(
    empty: RecursionState,
    decays: Sums,
    rows: Rows,
    arriving: Callable[[Row], Sums],
    slowest: Scalar | None,
) -> RecursionState:
    """The state at the head of each lane."""

    def joined(earlier: RecursionState, later: RecursionState, lag: Array) -> RecursionState:
        return jax.tree.map(jnp.add, decay_state(earlier, decays, lag, rows.ordered)[2], later)

    def with_one_earlier(carried: PyTree, row: Row) -> PyTree:
        own, span = carried
        return joined(empty._replace(pending=arriving(row)), own, span), span + row.dt

    def is_remembered(carried: PyTree) -> Array:
        (_, span), left = carried
        return (left > 0) & batch_max((0 if slowest is None else slowest) * span.min() < _FORGOTTEN)

    def going_back(carried: PyTree) -> PyTree:
        return with_one_earlier(carried[0], rows.at(carried[1] - 1)), carried[1] - 1

    def doubled(carried: PyTree, distance: Array) -> tuple[PyTree, None]:
        (own, span), (earlier, earlier_span) = carried, _shifted(carried, distance)
        return (joined(earlier, own, span), span + earlier_span), None

    ends = empty, jnp.zeros_like(rows.at(0).dt)
    if slowest is None and rows.used is None:
        ends = rows.scan(
            lambda *step: (with_one_earlier(*step), None), ends, reverse=True, frugal=True
        )[0]
    else:
        steps = len(rows.columns.dt) if rows.used is None else rows.used
        ends = lax.while_loop(is_remembered, going_back, (ends, steps))[0]
    # Each lane takes in the one before it, then the two before those, and so on.
    distances = 2 ** jnp.arange(rows.lanes.bit_length() - 1)
    return _shifted(lax.scan(doubled, ends, distances)[0][0], 1)


def _shifted(tree: PyTree, distance: Array | int) -> PyTree:
    def shift(values: Array) -> Array:
        lanes = values.shape[-1]
        padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(lanes, 0)])
        return lax.dynamic_slice_in_dim(padded, lanes - distance, lanes, axis=-1)

    return jax.tree.map(shift, tree)


def one_hot(types: Int[Array, " lanes"], n_types: int) -> Bool[Array, "types lanes"]:
    return types == jnp.arange(n_types, dtype=types.dtype)[:, None]


def of_own_target(values: Float[Array, "... #targets sources #lanes"], row: Row) -> Array:
    """`[..., sources, lanes]`: the entries of each row's own type as the target."""
    if values.shape[-3] == 1:
        return values[..., 0, :, :]
    assert row.type is not None
    if values.shape[-1] == 1:
        by_target = jnp.swapaxes(values[..., 0], -1, -2)
        return by_target.at[..., row.type].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
    return jnp.where(one_hot(row.type, values.shape[-3])[:, None], values, 0).sum(axis=-3)


def by_target(values: Float[Array, "... lanes"], row: Row, n_types: int) -> Array | Scattered:
    """Terms whose total has the types for the lanes. With one type those stay, which is faster."""
    if row.type is None:
        return values
    if n_types <= shapes().types_in_a_product:
        return values @ one_hot(row.type, n_types).T.astype(float)
    return Scattered(jnp.moveaxis(values, -1, 0), row.type, n_types)


def by_group(values: Float[Array, "... lanes"], row: Row, groups: int) -> Array:
    """Summed over the lanes of each group. With one group the lanes stay apart, which is faster."""
    if row.group is None:
        return values
    return jnp.moveaxis(jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), row.group, groups), 0, -1)


def mixed(
    jumps: Float[Array, "targets sources terms"], sums: Sums
) -> Float[Array, "targets lanes"]:
    """The excitation of every type."""
    if sums.shape[2] == 1 and jumps.size > 1:
        return jnp.einsum("tsk,ksl->tl", jumps, sums[:, 0, 0])
    return (like_sums(jumps) * sums).sum(axis=(0, 1, 3))


def like_sums(by_pair: Float[Array, "#targets #sources terms"]) -> Sums:
    return jnp.moveaxis(by_pair, -1, 0)[:, None, :, :, None]
