"""The passes over all events of a network, at one decay. None keeps an array of events × types."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._util._types import Scalar
from jhawkes.estimation.networks._streams import Streams
from jhawkes.events._capacity import pad_last, padded_size
from jhawkes.likelihood._recursion import RecursionState, decay_state


class Decayed(NamedTuple):
    """Each array has its derivative in the decay under it."""

    decay: float
    own_sums: Float[np.ndarray, "2 rows"]  # of an event's own type just after it, in that order
    exposures: Float[np.ndarray, "2 sources"]  # the decayed sums' integrals over the window


def decayed(streams: Streams, decay: float) -> Decayed:
    order = streams.by_type
    columns = streams.own_gaps, streams.to_start[order], streams.to_end[order]
    sums, masses = np.asarray(_own(decay, *map(_padded, columns)))[..., : len(order)]
    exposures = [np.bincount(streams.types[order], own, streams.n_types) for own in masses]
    return Decayed(decay, sums, np.array(exposures))


def pair_sums(streams: Streams, decay: float, rates: Float[np.ndarray, " rows"]) -> np.ndarray:
    """`[2, targets, sources]`: over the target's events, the sums of S / λ and of its square."""
    inverses = np.where(streams.scored, 1 / rates, 0)
    columns = map(_padded, (streams.gaps, streams.types, inverses))
    totals = _pair_sums(streams.n_types, streams.ordered, decay, *columns)
    return np.moveaxis(np.asarray(totals, float), 1, 0)


def _padded(column: np.ndarray) -> np.ndarray:
    return pad_last(column, padded_size(len(column)), 0, column.dtype)


@jit_with()
def _own(decay: Scalar, gaps: Array, to_start: Array, to_end: Array) -> Array:
    def of_decay(decay: Scalar) -> Array:
        retained = jnp.exp(-decay * gaps)
        sums = lax.scan(lambda total, share: (total * share + 1,) * 2, jnp.zeros(()), retained)[1]
        inside = -jnp.expm1(-decay * (to_end - to_start))
        return jnp.stack([sums, jnp.exp(-decay * to_start) * inside / decay])

    return jnp.stack(jax.jvp(of_decay, (decay,), (jnp.ones_like(decay),)), axis=1)


@jit_with(static_argnums=(0, 1))
def _pair_sums(n_types: int, ordered: bool, decay: Scalar, *columns: Array) -> Array:
    def step(carried: PyTree, row: PyTree) -> tuple[PyTree, None]:
        (state, totals), (dt, kind, inverse) = carried, row
        sums, pending = decay_state(state, decay, dt, ordered)[2]
        ratios = sums[0] * inverse
        own = lax.dynamic_index_in_dim(totals, kind) + jnp.stack([ratios, ratios**2])
        state = RecursionState(sums, pending + (kind == jnp.arange(n_types)))
        return (state, lax.dynamic_update_index_in_dim(totals, own, kind, 0)), None

    empty = RecursionState([jnp.zeros(n_types)], jnp.zeros(n_types))
    return lax.scan(step, (empty, jnp.zeros((n_types, 2, n_types))), columns)[0][1]
