"""A path's random numbers, as a table that can be read at any row, in any order.

An entry depends on the key, its row and its stream alone, so a path does not depend on the blocks,
chunks or capacity that it was drawn in.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._log import log
from jhawkes._util._arrays import float_type
from jhawkes._util._tracing import batch_max

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


class Stream(enum.IntEnum):
    WAIT = 0
    CHOICE = 1
    MARK = 2
    PARTS = 3  # and onward, one for each part of the intensity


class Noise(NamedTuple):
    seed: tuple[Array, Array]

    @classmethod
    def of_path(cls, key: Array, path: Array) -> "Noise":
        low, high = jax.random.bits(key, (2,), jnp.uint32)
        return cls(threefry((low, high), path, 0))

    def uniform(self, rows: Array, stream: Any) -> Array:
        """Uniform on (0, 1), both ends excluded."""
        stream = int(stream) if isinstance(stream, int) else stream
        return _stored(
            lambda: _uniform(*threefry(self.seed, rows, stream)),
            rows,
            jnp.broadcast_shapes(rows.shape, jnp.shape(stream)),
        )

    def exponential(self, rows: Array, stream: Any) -> Array:
        uniform = self.uniform(rows, stream)
        return _stored(lambda: -log(uniform), rows, uniform.shape)


def _uniform(high: Array, low: Array) -> Array:
    if float_type() == jnp.float32:
        return ((high >> 9) + 0.5) * 2.0**-23
    mantissa = (high.astype(jnp.uint64) << 20) | (low >> 12)
    return lax.bitcast_convert_type(mantissa | (1023 << 52) | 1, jnp.float64) - 1


def _stored(compute: Callable[[], Array], rows: Array, shape: tuple[int, ...]) -> Array:
    """Compute once. XLA would repeat the work in each of five consumers, even past an
    `optimization_barrier`, but does not fuse across a branch. This one is always taken."""
    return lax.cond(batch_max(rows.ravel()[0] >= 0), compute, lambda: jnp.zeros(shape))


@jax.jit  # traced once, rather than for every stream
def threefry(seed: Any, first: Any, second: Any) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), bit for bit JAX's own generator.

    JAX lowers it on the CPU as a loop over whole arrays, which took a third of a simulation's
    time. Unrolled, it is one vectorised pass.
    """
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ jnp.uint32(_PARITY)
    x = jnp.asarray(first).astype(jnp.uint32) + keys[0]
    y = jnp.asarray(second).astype(jnp.uint32) + keys[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << rotation) | (y >> (32 - rotation))) ^ x
        x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + group
    return x, y
