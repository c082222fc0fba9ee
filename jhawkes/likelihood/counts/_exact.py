"""The exact likelihood of the counts of an exponential Hawkes process. Pure, for one series.

Each event has a Poisson number of children, which each come after an exponential delay. So the
number of children that are pending is a Markov chain, and with k of them the intensity is
baseline + decay · k. The counts are a hidden Markov model, with one matrix for each count.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes.likelihood._series import toeplitz

MOST_IN_A_BIN, DEGREE = 15, 32
FASTEST = 96.0  # decay · width, up to which the steps below are short enough
_HALVINGS, _ORDER = 10, 6


def transitions(
    background: Array, ratio: Array, speed: Array, most: int = MOST_IN_A_BIN, degree: int = DEGREE
) -> Float[Array, "counts pending pending"]:
    """`[n, k, l]`: the chance that a bin which begins with k pending has n events, and leaves l.

    `background` is the baseline, and `speed` the decay, times the width.
    """
    due, children = speed * np.arange(degree), toeplitz(poisson_chances(ratio, degree))
    at_an_event = background * children + due[:, None] * jnp.roll(children, 1, axis=0)
    nothing = np.zeros((most + 1, degree, degree))
    nothing[0] = np.eye(degree)

    def horner(series: Array, term: Array) -> tuple[Array, None]:
        one_more = jnp.pad(series[:-1] @ at_an_event, ((1, 0), (0, 0), (0, 0)))
        return nothing + (one_more - series * (background + due)) * 0.5**_HALVINGS / term, None  # type: ignore[return-value]

    def doubled(series: Array, _: None) -> tuple[Array, None]:
        return jnp.einsum("ikm,inml->nkl", series, toeplitz(series)), None

    brief = lax.scan(horner, jnp.asarray(nothing), jnp.arange(_ORDER, 0.0, -1))[0]
    return lax.scan(doubled, brief, length=_HALVINGS)[0]


def poisson_chances(mean: Array, size: int) -> Float[Array, " size"]:
    return jnp.cumprod(jnp.append(jnp.exp(-mean), mean / np.arange(1, size)))


def log_chances(matrices: Array, counts: Array, pending: Array) -> Float[Array, " bins"]:
    """Of each count, given those before. `pending` is the mean number at the start."""
    tiny = jnp.finfo(matrices.dtype).tiny ** 0.4

    def step(state: Array, count: Array) -> tuple[Array, Array]:
        state = state @ matrices[count] + tiny
        return state / state.sum(), state.sum()

    rows = jnp.minimum(counts, MOST_IN_A_BIN).astype(jnp.int32)
    return jnp.log(lax.scan(step, poisson_chances(pending, DEGREE), rows)[1])
