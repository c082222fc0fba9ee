"""The one place that sizes lanes, tiles and chunks, for the device on which the work runs.

A CPU wants each step of a loop to stay in its cache. An accelerator pays about 8 µs for each step,
however small, so it wants few and wide ones. Results agree between the two up to rounding.
"""

from typing import Any, NamedTuple

import jax


class Shapes(NamedTuple):
    # The recursion, over rows that are cut into lanes.
    lanes: int  # at most, over all paths that run side by side
    lanes_per_root: int  # of the number of rows
    rows_without_lanes: int
    numbers_in_a_step: int  # of its state
    rows_in_a_sum: int  # that needs no order
    types_in_a_product: int  # the terms of more are scattered to their types
    # Sums over pairs.
    pairs_in_a_tile: int
    sources_in_a_tile: int
    # Batches.
    paths_in_a_chunk: int
    numbers_in_memory: int  # of one array, of which some dozens may be alive
    numbers_in_cache: int  # likewise, for work that is quick
    bytes_in_a_chunk: int  # of a study's largest array
    # Whether steps cost more than work. Scalar recursions then run in lanes too.
    saves_steps: bool


CPU = Shapes(
    lanes=512,
    lanes_per_root=2,
    rows_without_lanes=300,
    numbers_in_a_step=2**12,
    rows_in_a_sum=2**12,
    types_in_a_product=16,
    pairs_in_a_tile=2**14,
    sources_in_a_tile=64,
    paths_in_a_chunk=256,
    numbers_in_memory=2**22,
    numbers_in_cache=2**13,
    bytes_in_a_chunk=2**22,
    saves_steps=False,
)
ACCELERATOR = Shapes(
    lanes=2**20,
    lanes_per_root=16,
    rows_without_lanes=0,
    numbers_in_a_step=2**25,
    rows_in_a_sum=2**18,
    types_in_a_product=2**11,
    pairs_in_a_tile=2**23,
    sources_in_a_tile=2**10,
    paths_in_a_chunk=2**14,
    numbers_in_memory=2**26,
    numbers_in_cache=2**21,
    bytes_in_a_chunk=2**28,
    saves_steps=True,
)

# `with shaped(ACCELERATOR):` gives any device those shapes. JAX traces anew under it.
shaped = jax.make_user_context()


def shapes() -> Shapes:
    return shaped.value or (CPU if on_cpu() else ACCELERATOR)


def devices() -> list[Any]:
    """All local ones, unless `jax.default_device` names one."""
    chosen = jax.default_device.value
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def on_cpu() -> bool:
    return bool(devices()[0].platform == "cpu")
