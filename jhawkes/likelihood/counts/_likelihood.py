"""The likelihood of one series of counts, and each count's moments given those before. Pure.

Where `_exact.py` is out of reach, a bin's arrivals are Poisson, and each sets off a cascade within
the bin. Their total has Good's (1960) distribution; for one type, the generalised Poisson.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Float

from jhawkes._backend import _linalg
from jhawkes._util._special import log1p_ratio
from jhawkes._util._tracing import batch_max, is_traced
from jhawkes._util._types import Scalar
from jhawkes.events._binned import Binned
from jhawkes.likelihood.counts import _exact
from jhawkes.likelihood.counts._arrivals import Arrivals, arrivals, with_those_within
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates, exact_mixture, is_plain_exponential

MOST_EXACT_BINS = 2**15
_FEW_PENDING, _TOO_MANY_PENDING = 12.0, 18.0  # on average; the chain has room for 31
_STIRLING_BELOW = 0.02  # dispersion


def may_be_exact(model: Process, bins: int, counts: Any = None) -> bool:
    """Whether the exact recursion is worth compiling. `counts` are given where they are known."""
    if not (is_plain_exponential(model) and model.n_types == 1 and bins <= MOST_EXACT_BINS):
        return False
    if counts is None or is_traced(counts):
        return True
    return bool((np.asarray(counts).max(axis=(-2, -1)) <= _exact.MOST_IN_A_BIN).any())


def log_likelihood(model: Process, data: Binned, exact: bool) -> Scalar:
    found = arrivals(model, data)
    total = log_chances(model, data, found).sum()
    if not exact:
        return total
    share = exactness(model, data, found)

    def corrected() -> Scalar:
        ratio, speed, pending = _in_bins(model, data, found)
        background = jnp.minimum(constant_rates(model)[0] * data.width, 10 * _exact.FASTEST)
        matrices = _exact.transitions(background, ratio, jnp.minimum(speed, _exact.FASTEST))
        chances = _exact.log_chances(matrices, data.counts[:, 0], jnp.minimum(pending[0], 100))
        return total + share * (jnp.where(data.scored, chances, 0).sum() - total)

    return lax.cond(batch_max(lax.stop_gradient(share) > 0), corrected, lambda: total)


def exactness(model: Process, data: Binned, found: Arrivals) -> Scalar:
    """From 1 where the recursion holds, to 0 where the approximation takes over.

    Many pending events, or a fast decay, make the approximation good. The likelihood passes from
    one to the other smoothly, so that a fit can cross between them.
    """

    def below(value: Array, low: float, high: float) -> Array:
        return (1 + jnp.cos(np.pi * jnp.clip((value - low) / (high - low), 0, 1))) / 2

    ratio, speed, pending = _in_bins(model, data, found)
    most = jnp.where(data.live, pending, 0).max() + ratio
    has_room = below(most, _FEW_PENDING, _TOO_MANY_PENDING)
    is_few = data.counts.max() <= _exact.MOST_IN_A_BIN
    return is_few * has_room * below(speed, _exact.FASTEST / 2, _exact.FASTEST)


def _in_bins(model: Process, data: Binned, found: Arrivals) -> tuple[Array, Array, Array]:
    """The ratio, the decay over a bin, and about how many are pending as each begins."""
    jump, decay = (values.reshape(()) for values in exact_mixture(model))
    speed = decay * data.width
    return jump / decay, speed, found.excitation[:, 0] / -jnp.expm1(-speed)


def log_chances(model: Process, data: Binned, found: Arrivals) -> Float[Array, " bins"]:
    """Of each scored bin's counts, given those before; 0 for the others."""
    counts, means = data.counts, with_those_within(found, data.counts)
    happened = data.scored[:, None] & (counts > 0)
    divisors = jnp.where(happened, means, 1)
    logs = counts * jnp.log(jnp.maximum(divisors, 0)) - gammaln(counts + 1)
    if (dispersion := getattr(model, "dispersion", None)) is not None:
        logs += _rising(counts, dispersion) - counts * jnp.log1p(dispersion * means)
        means *= log1p_ratio(dispersion * means)
    total = (logs - means).sum(axis=1)
    if not (model._is_discrete or model._kernel is None):
        children = jnp.where(happened, counts / divisors, 0)[..., None] * found.within
        if model.n_types == 1:
            total += jnp.log1p(-children[:, 0, 0])
        else:
            total += _linalg.log_determinant(jnp.eye(model.n_types) - children)
    return jnp.where(data.scored, total, 0)


def _rising(counts: Array, dispersion: Array) -> Array:
    """Σ log(1 + dispersion · j) over j below the count, with derivatives that hold at 0."""

    def remainder(inverse: Array) -> Array:
        return inverse / 12 - inverse**3 / 360 + inverse**5 / 1260

    is_small = dispersion < _STIRLING_BELOW
    size, grown = 1 / jnp.where(is_small, 1, dispersion), dispersion * counts
    stirling = (counts - 0.5) * jnp.log1p(grown) + counts * (log1p_ratio(grown) - 1)
    stirling += remainder(dispersion / (1 + grown)) - remainder(dispersion)
    return jnp.where(
        is_small, stirling, gammaln(counts + size) - gammaln(size) - counts * jnp.log(size)
    )


class Moments(NamedTuple):
    """Of each count, given those before. Several types come after their total."""

    counts: Float[Array, "bins streams"]
    mean: Float[Array, "bins streams"]
    variance: Float[Array, "bins streams"]
    fourth: Float[Array, "bins streams"]  # cumulant


def moments(model: Process, data: Binned) -> Moments:
    found, dispersion = arrivals(model, data), getattr(model, "dispersion", None)
    mean = jnp.maximum(found.mean, jnp.finfo(data.counts.dtype).eps)
    if model._is_discrete or model._kernel is None:
        variance = mean if dispersion is None else mean * (1 + dispersion * mean)
        fourth = variance if dispersion is None else variance * (1 + 6 * dispersion * variance)
        columns = data.counts, mean, variance, fourth
        return Moments(*(x if model.n_types == 1 else _after(x.sum(axis=1), x) for x in columns))
    cascades = _linalg.inverse(jnp.eye(model.n_types) - found.within)
    counts, mean = data.counts, (cascades * mean[:, None]).sum(axis=2)
    variance = (cascades**2 * mean[:, None]).sum(axis=2)
    if model.n_types > 1:
        variance = _after((cascades.sum(axis=1) ** 2 * mean).sum(axis=1), variance)
        counts, mean = (_after(x.sum(axis=1), x) for x in (counts, mean))
    within = 1 - jnp.sqrt(mean / variance)
    return Moments(
        counts, mean, variance, variance * (1 + 8 * within + 6 * within**2) / (1 - within) ** 4
    )


def _after(total: Array, by_type: Array) -> Array:
    return jnp.hstack([total[:, None], by_type])
