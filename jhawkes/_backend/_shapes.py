"""The one place that sizes lanes, tiles and chunks, for the device on which the work runs.

A CPU wants each step of a loop to stay in its cache. An accelerator pays about 8 µs for each step,
however small, so it wants few and wide ones. Results agree between the two up to rounding.
"""

from typing import NamedTuple

import jax


class Shapes(NamedTuple):
    pairs_in_a_tile: int
    sources_in_a_tile: int


CPU = Shapes(
    pairs_in_a_tile=2**14,
    sources_in_a_tile=64,
)
ACCELERATOR = Shapes(
    pairs_in_a_tile=2**23,
    sources_in_a_tile=2**10,
)

# `with shaped(ACCELERATOR):` gives any device those shapes. JAX traces anew under it.
shaped = jax.make_user_context()


def shapes() -> Shapes:
    return shaped.value or (CPU if on_cpu() else ACCELERATOR)


def on_cpu() -> bool:
    chosen = jax.default_device.value or jax.default_backend()
    return getattr(chosen, "platform", chosen) == "cpu"
