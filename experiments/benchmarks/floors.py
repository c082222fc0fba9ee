"""The time of the vectorised exp, log and random bits that a workload cannot avoid."""

import functools
import timeit

import jax
import jax.numpy as jnp

_CACHED, _ROUNDS = 2**14, 64


def _bits(round: jax.Array, x: jax.Array) -> jax.Array:
    return x + jax.random.uniform(jax.random.fold_in(jax.random.key(0), round), x.shape)


_OPERATIONS = {"exp": lambda _, x: jnp.exp(-x), "log": lambda _, x: jnp.log(x + 2), "draw": _bits}


@functools.cache
def seconds_each(operation: str) -> float:
    """JAX's own, on one core, with the numbers in the cache."""
    loop = jax.jit(lambda x: jax.lax.fori_loop(0, _ROUNDS, _OPERATIONS[operation], x))
    times = timeit.repeat(lambda: loop(jnp.ones(_CACHED)).block_until_ready(), number=1, repeat=20)
    return min(times) / (_CACHED * _ROUNDS)


def floor(counts: dict[str, float]) -> float:
    return sum(count * seconds_each(operation) for operation, count in counts.items())


# Fits count three passes. The exponential one needs no log, since it multiplies the intensities.
COUNTS = {
    1: {"exp": 1e6},
    2: {"exp": 3e6},
    3: {"draw": 2e7, "log": 3e7, "exp": 1e7},
    4: {"exp": 3e6},
    5: {"draw": 2e6, "log": 3e6, "exp": 1e6},
    6: {"exp": 1e5, "log": 3e5},
    7: {"exp": 3e5, "log": 3e5},
    8: {"exp": 3 * 80 * 5e3, "log": 3 * 5e3},
    9: {"draw": 5e3, "log": 3 * 5e3, "exp": 2 * 5e3},
    10: {"draw": 2e6, "log": 3e6, "exp": 5e6},
    11: {"exp": 3e6},
    12: {"exp": 3 * 16e6, "log": 3e6},
}
