"""The log-likelihood of one type with one exponential, and its derivatives, in one sweep.

Reverse mode through a scan stores every step and takes four times as long. Here the sweep carries
the derivatives of the decayed sum in the decay, and JAX is told that each order of the expansion
is the derivative of the one before. Only the highest order that is asked for then runs.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._arrays import batch_max
from jhawkes._padded import Padded
from jhawkes.likelihood._recursion import Recursion, Step, sweep

_HIGHEST_ORDER = 2
_PAIRS = [(i, j) for i in range(3) for j in range(i + 1)]


def log_likelihood(baseline: Array, jump: Array, decay: Array, data: Padded) -> Array:
    theta = jnp.concatenate([jnp.ravel(value) for value in (baseline, jump, decay)])
    return _expansion(theta, data, order=0)[0]


@eqx.filter_custom_jvp
def _expansion(theta: Array, data: Padded, *, order: int) -> list[Array]:
    return _derivatives(theta, data, order)


@_expansion.def_jvp
def _expansion_jvp(primals: Any, tangents: Any, *, order: int) -> Any:
    (theta, data), (direction, moved_data) = primals, tangents
    if order == _HIGHEST_ORDER or direction is None or jax.tree.leaves(moved_data):
        return eqx.filter_jvp(lambda *args: _derivatives(*args, order), primals, tangents)
    higher = _expansion(theta, data, order=order + 1)
    return higher[:-1], [(derivative * direction).sum(axis=-1) for derivative in higher[1:]]


def _derivatives(theta: Array, data: Padded, order: int) -> list[Array]:
    """The value, gradient and Hessian in (baseline, jump, decay), up to `order`."""
    baseline, jump, decay = theta
    log_sum, *sums = _event_sums(theta, data, order)
    mass = _excitation_mass(decay, data, order)
    duration = data.end - data.start
    result = [log_sum - baseline * duration - jump * mass[0]]
    # λ = baseline + jump·S has the gradient (1, S, jump·S′).
    chain = jnp.stack([1, 1, jump])
    if order >= 1:
        excess = jnp.stack(sums[:3]) - jnp.stack([duration, *mass[:2]])
        result.append(chain * excess)
    if order >= 2:
        products = dict(zip(_PAIRS, sums[4:], strict=True))
        outer = jnp.array([[products[max(i, j), min(i, j)] for j in range(3)] for i in range(3)])
        cross, own = excess[2], jump * (sums[3] - mass[2])
        curvature = jnp.array([[0, 0, 0], [0, 0, cross], [0, cross, own]])
        result.append(curvature - jnp.outer(chain, chain) * outer)
    return result


def _event_sums(theta: Array, data: Padded, order: int) -> list[Array]:
    """Over scored events, sums of log λ; of (1, S, S′, S″) / λ; and of the first three's products.

    S = Σ exp(−decay · lag) over earlier events, and primes are derivatives in the decay.
    """
    baseline, jump, decay = theta

    def decayed(sums: list[Array], gap: Array) -> list[Array]:
        moved = [sums[0]]
        if order >= 1:
            moved.append(sums[1] - gap * sums[0])
        if order >= 2:
            moved.append(sums[2] - gap * (sums[1] + moved[1]))
        retained = jnp.exp(-decay * gap)
        return [retained * value for value in moved]

    def read(totals: list[Array], step: Step) -> tuple[list[Array], None]:
        scored = (step.index >= data.first) & (step.index < data.size)
        rate = jnp.where(scored, baseline + jump * step.arrived[0], 1)
        terms = [jnp.log(rate)]
        if order >= 1:
            inverse = jnp.where(scored, 1 / rate, 0)
            ratios = [inverse, *(inverse * value for value in step.arrived)]
            terms += ratios
        if order >= 2:
            terms += [ratios[i] * ratios[j] for i, j in _PAIRS]
        return [total + term for total, term in zip(totals, terms, strict=True)], None

    zero = jnp.zeros(())
    recursion = Recursion(
        empty=([zero] * (order + 1), zero),
        absorb=lambda sums, pending: [sums[0] + pending, *sums[1:]],
        decay=decayed,
        kick=lambda index, _: jnp.ones(index.shape),  # padding comes last, and excites no event
    )
    totals, _ = sweep(recursion, data, None, read, [zero] * (1, 4, 11)[order])
    return list(jnp.stack(totals).sum(axis=1))


def _excitation_mass(decay: Array, data: Padded, order: int) -> Array:
    """∫ S over the window, and its derivatives in the decay."""

    def up_to(t: Array) -> Array:
        lags = jnp.maximum(t - data.times, 0)
        terms: list[Callable[[Array], Array]] = [lambda rate: -jnp.expm1(-rate * lags) / rate]
        for _ in range(order):
            terms.append(jax.jacfwd(terms[-1]))
        return jnp.stack([term(decay).sum() for term in terms])

    has_history = batch_max(data.first) > 0
    return up_to(data.end) - lax.cond(has_history, up_to, lambda _: jnp.zeros(order + 1), data.start)
