"""The decayed sums' integrals over the window, with their derivatives in the decay."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._util._tracing import batch_max
from jhawkes.events._padded import Padded


def integrals_of_sums(decay: Array, data: Padded, at_end: list[Array]) -> Array:
    """∫ S over the window as `[order + 1, D or 1, D, terms]`: itself, and its derivatives."""

    def from_the_end() -> Array:
        """decay · ∫ S is what came in less what is left, which cancels if the decay is slow."""
        integrals = [(data.count_by_type()[:, None] - at_end[0]) / decay]
        for order, left in enumerate(at_end[1:], start=1):
            integrals.append(-(left + order * integrals[-1]) / decay)
        return jnp.stack(integrals)

    needs_care = (data.first > 0) | (decay.min() * (data.end - data.start) < 0.1)
    by_events = functools.partial(_integrals_by_events, decay, data, len(at_end) - 1)
    return lax.cond(batch_max(needs_care), by_events, from_the_end)


def _integrals_by_events(decay: Array, data: Padded, order: int) -> Array:
    own_decay = (decay if decay.shape[1] == 1 else decay[:, data.types]).swapaxes(1, 2)

    def by_source(values: Array) -> Array:
        if data.types is None:
            return values.sum(axis=2)[:, None]
        return jax.ops.segment_sum(values.T, data.types, data.n_types).transpose(2, 0, 1)

    to_end, to_start = (jnp.maximum(edge - data.times, 0) for edge in (data.end, data.start))

    def integral(shift: Array) -> Array:
        rate = own_decay + shift
        return jnp.exp(-rate * to_start) * -jnp.expm1(-rate * (to_end - to_start)) / rate

    terms: list[Callable[[Array], Array]] = [integral]
    for _ in range(order):
        terms.append(jax.jacfwd(terms[-1]))
    return jnp.stack([by_source(term(jnp.zeros(()))) for term in terms])
