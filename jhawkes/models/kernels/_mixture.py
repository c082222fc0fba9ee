"""Sums of exponentials, the form in which a kernel reaches the O(N) recursion."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._util._errors import InputError
from jhawkes._util._types import Numbers


class Mixture(NamedTuple):
    """A sum of exponentials, φ(t) = Σ_k jumps[k] · exp(−decays[k] · t), for `Kernel.mixture`.

    Args:
        jumps: the K terms' values at lag 0, as `(K,)`, or for D types `(D, D, K)`. One term may do
            without the last axis. A jump may be negative, as in a kernel that rises before it
            falls.
        decays: their positive rates of decay, as `(K,)`, `(D, 1, K)`, `(1, D, K)` or `(D, D, K)`.

    Examples:
        >>> import jhawkes as jh
        >>> mixture = jh.Exponential(jump=2.0, decay=2.5).mixture(horizon=100.0)
        >>> print(mixture.jumps, mixture.decays)
        [2.] [2.5]
    """

    jumps: Float[Array, "*types terms"]
    decays: Float[Array, "*types terms"]


class MixtureShape(NamedTuple):
    """What is known of a kernel's mixture without computing it."""

    jumps: tuple[int, ...]
    decays: tuple[int, ...]
    exact: bool  # it is the same for every horizon, so it is the kernel itself


def with_three_axes(mixture: Numbers) -> Mixture:
    """Both arrays as `[targets, sources, terms]`. Decays have length 1 where they are shared."""
    jumps, decays = (jnp.asarray(values, float) for values in mixture)
    jumps, decays = (
        x[..., None] if x.ndim == 2 else jnp.array(x, ndmin=3) for x in (jumps, decays)
    )
    try:
        shape = np.broadcast_shapes(jumps.shape, decays.shape)
        return Mixture(
            jnp.broadcast_to(jumps, shape), jnp.broadcast_to(decays, (*decays.shape[:2], shape[2]))
        )
    except ValueError:
        raise InputError(
            f"mixture: jumps of shape {jumps.shape} do not match decays of shape {decays.shape}. "
            "Put the terms along the last axis of both."
        ) from None


def joined(mixtures: list[Mixture | None]) -> Mixture | None:
    known = [mixture for mixture in mixtures if mixture is not None]
    if len(known) < len(mixtures):
        return None
    shared = np.broadcast_shapes(*(mixture.decays.shape[:2] for mixture in known))
    decays = [jnp.broadcast_to(m.decays, (*shared, m.decays.shape[2])) for m in known]
    return Mixture(jnp.concatenate([m.jumps for m in known], -1), jnp.concatenate(decays, -1))
