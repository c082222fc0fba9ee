"""The plain exponential model's log-likelihood and its first two derivatives, in one sweep.

Reverse mode through a scan stores every step and takes four times as long, and a Hessian takes a
further pass per type. Here the sweep carries the decayed sums' derivatives in the decay, and JAX
is told that each order of the expansion is the derivative of the one before. Only the highest
order that is asked for then runs.

Below, S[j] = Σ exp(−decay · lag) over earlier events of type j, and primes are derivatives in
the decay. Each target has a likelihood of its own, in (baseline, D jumps, 1 or D decays).
"""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._log import log, split_exponent
from jhawkes._util._promotion import usual_promotion
from jhawkes.events._padded import Padded
from jhawkes.likelihood._by_type import ByType
from jhawkes.likelihood._integrals import integrals_of_sums
from jhawkes.likelihood._mixture import one_hot
from jhawkes.likelihood._recursion import Recursion, Step, sweep

_HIGHEST_ORDER = 2
_PAIRS = [(i, j) for i in range(3) for j in range(i + 1)]


class Theta(NamedTuple):
    baseline: Array  # [D, 1]
    jump: Array  # [D, D]
    decay: Array  # [D or 1, D or 1]


class EventSums(NamedTuple):
    """Sums over each target's scored events, as far as the order needs them."""

    logs: Array  # log λ
    ratios: Array | None  # (1, S, S′, S″) / λ
    products: Array | None  # the outer product of ∇λ / λ with itself
    at_end: list[Array]  # not a sum: S, S′ and S″ at the window's end


def log_likelihood(baseline: Array, jump: Array, decay: Array, data: Padded) -> Array:
    theta = Theta(jnp.reshape(baseline, (-1, 1)), jnp.atleast_2d(jump), jnp.atleast_2d(decay))
    return _expansion(theta, data, order=0)[0].sum()


@eqx.filter_custom_jvp
def _expansion(theta: Theta, data: Padded, *, order: int) -> list[Array]:
    # Without a baseline even a forgotten event decides whether the intensity is 0.
    forgetting = jnp.where(theta.baseline.min() > 0, theta.decay.min(), 0)
    return _derivatives(theta, data, order, forgetting)


@_expansion.def_jvp
@usual_promotion
def _expansion_jvp(primals: Any, tangents: Any, *, order: int) -> Any:
    (theta, data), (moved, moved_data) = primals, tangents
    if order == _HIGHEST_ORDER or jax.tree.leaves(moved_data):
        return eqx.filter_jvp(functools.partial(_derivatives, order=order), primals, tangents)
    shapes = theta.baseline.shape, theta.jump.shape, (len(theta.jump), theta.decay.shape[1])
    parts = zip(moved, shapes, strict=True)
    direction = jnp.hstack([jnp.broadcast_to(0.0 if d is None else d, shape) for d, shape in parts])
    higher = _expansion(theta, data, order=order + 1)
    along = jax.vmap(lambda derivative, direction: (derivative * direction).sum(axis=-1))
    return higher[:-1], [along(derivative, direction) for derivative in higher[1:]]


def _derivatives(
    theta: Theta, data: Padded, order: int, forgetting: Array | None = None
) -> list[Array]:
    """Each target's value, gradient and Hessian, up to `order`."""
    baseline, jump, decay = theta
    n_types = len(jump)
    recursion = _recursion(decay, data, order, forgetting)
    sums = (_one_type_sums if n_types == 1 else _many_type_sums)(theta, data, order, recursion)
    durations = jnp.broadcast_to(data.end - data.start, baseline.shape)
    masses = [
        jnp.broadcast_to(mass, jump.shape) for mass in integrals_of_sums(decay, data, sums.at_end)
    ]
    result = [sums.logs - (baseline * durations)[:, 0] - (jump * masses[0]).sum(axis=1)]
    if sums.ratios is None:
        return result
    # λ = baseline + Σ jump·S has the gradient (1, S, jump·S′).
    sharing = jnp.eye(n_types) if decay.shape[1] > 1 else jnp.ones((n_types, 1))
    excess = sums.ratios - jnp.hstack([durations, *masses])
    linear, slopes, bends = jnp.split(excess, [1 + n_types, 1 + 2 * n_types], axis=1)
    result.append(jnp.hstack([linear, (jump * slopes) @ sharing]))
    if sums.products is None:
        return result
    cross = jnp.pad(slopes[..., None] * sharing, ((0, 0), (1, 0), (0, 0)))
    own = jax.vmap(jnp.diag)((jump * bends) @ sharing)
    curvature = jnp.block(
        [[jnp.zeros((n_types, 1 + n_types, 1 + n_types)), cross], [cross.mT, own]]
    )
    return [*result, curvature - sums.products]


def _recursion(decay: Array, data: Padded, order: int, forgetting: Array | None) -> Recursion:
    shape = () if data.types is None else (len(decay), data.n_types)
    decay = decay if shape else decay[0, 0]

    def kick(number: Array, types: Array | None) -> Array:
        live = number < data.size
        return (live if types is None else live & one_hot(types, data.n_types)).astype(float)

    def decayed(sums: list[Array], gap: Array) -> list[Array]:
        moved = [sums[0]]
        if order >= 1:
            moved.append(sums[1] - gap * sums[0])
        if order >= 2:
            moved.append(sums[2] - gap * (sums[1] + moved[1]))
        retained = jnp.exp(-decay[..., None] * gap)
        return [retained * value for value in moved]

    return Recursion(
        empty=([jnp.zeros(shape)] * (order + 1), jnp.zeros(shape[1:])),
        absorb=lambda sums, pending: [sums[0] + pending, *sums[1:]],
        decay=decayed,
        kick=kick,
        forgetting=forgetting,
    )


def _is_scored(step: Step, data: Padded) -> Array:
    return (step.number >= data.first) & (step.number < data.size)


def _one_type_sums(theta: Theta, data: Padded, order: int, recursion: Recursion) -> EventSums:
    """The few sums are kept in the loop, so nothing is stored per event."""
    baseline, jump = theta.baseline[0, 0], theta.jump[0, 0]

    def read(totals: list[Array], step: Step) -> tuple[list[Array], None]:
        scored = _is_scored(step, data)
        rate = jnp.where(scored, baseline + jump * step.arrived[0], 1)
        # The rates are multiplied, with the exponent kept apart, to save a log for each.
        product, exponent = split_exponent(totals[0] * rate)
        terms = [exponent]
        if order >= 1:
            inverse = jnp.where(scored, 1 / rate, 0)
            ratios = [inverse, *(inverse * value for value in step.arrived)]
            terms += ratios
        if order >= 2:
            terms += [ratios[i] * ratios[j] for i, j in _PAIRS]
        return [product, *map(jnp.add, totals[1:], terms)], None

    def empty(lanes: int) -> list[Array]:
        return [jnp.ones(lanes), jnp.zeros(lanes, int), *[jnp.zeros(lanes)] * (0, 3, 10)[order]]

    (product, exponent, *totals), _, at_end = sweep(recursion, data, None, read, empty)
    sums = jnp.stack([jnp.log(product) + exponent * math.log(2), *totals]).sum(axis=1)[None]
    places = [[5 + _PAIRS.index((max(i, j), min(i, j))) for j in range(3)] for i in range(3)]
    chain = jnp.array([1, 1, jump])
    return EventSums(
        logs=sums[:, 0],
        ratios=sums[:, 1 : 3 + order] if order >= 1 else None,
        products=sums[:, jnp.array(places)] * jnp.outer(chain, chain) if order >= 2 else None,
        at_end=[value.reshape(1, 1) for value in at_end],
    )


def _many_type_sums(theta: Theta, data: Padded, order: int, recursion: Recursion) -> EventSums:
    baseline, jump, decay = theta
    n_types = len(jump)

    def read(totals: Any, step: Step) -> tuple[Any, Any]:
        scored, of_type = _is_scored(step, data), one_hot(step.row, n_types)
        own = [
            sums[0] if len(sums) == 1 else jnp.where(of_type[:, None], sums, 0).sum(axis=0)
            for sums in step.arrived
        ]
        jumps = jump.T[:, step.row]
        rate = jnp.where(scored, baseline[step.row, 0] + (jumps * own[0]).sum(axis=0), 1)
        logs = totals[0] + jnp.where(of_type, log(rate), 0).sum(axis=1)
        if order == 0:
            return (logs, None), None
        inverse = jnp.where(scored, 1 / rate, 0)
        ratios = jnp.concatenate([inverse[None], *(inverse * sums for sums in own)])
        totals = logs, totals[1] + of_type.astype(float) @ ratios.T
        if order == 1:
            return totals, None
        moved = jumps * own[1] * inverse
        moved = moved if decay.shape[1] > 1 else moved.sum(axis=0, keepdims=True)
        return totals, (jnp.concatenate([ratios[: 1 + n_types], moved]).T, step.row)

    empty = jnp.zeros(n_types), jnp.zeros((n_types, 1 + (order + 1) * n_types)) if order else None
    (logs, ratios), rows, at_end = sweep(recursion, data, data.types, read, lambda _: empty)
    if order < 2:
        return EventSums(logs, ratios, None, at_end)
    groups = ByType(rows[1].ravel(), n_types)
    tiles = groups.tiled(rows[0].reshape(data.capacity, -1))
    products = groups.sums(lambda tile, _: tile @ tile.T, tiles)
    return EventSums(logs, ratios, products, at_end)
