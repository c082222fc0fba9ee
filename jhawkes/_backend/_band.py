"""A sum over pairs in which each target meets one run of the sources, such as the recent ones.

It costs the pairs in that band, in reverse mode too, and its memory is linear in both.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, PyTree

from jhawkes._backend._shapes import shapes
from jhawkes._backend._tiles import cut, joined
from jhawkes._util._tracing import batch_max, varying_like

_MOST_BRANCHES = 32


class Band(NamedTuple):
    """Each target meets the sources from `first` up to `last`, which is left out."""

    first: Int[Array, " targets"]
    last: Int[Array, " targets"]


def fold_band(
    visit: Callable[[Any, Any, Array, Any], Any],
    start: PyTree,
    targets: PyTree,
    sources: PyTree,
    band: Band,
    tile: tuple[int, int],
) -> PyTree:
    """Fold `visit(carried, some targets, some rows, those sources)` over the rows, in order.

    The leaves of `start` and `targets` have a first axis over the targets. Neighbours share a
    `tile` of so many targets and sources, so they also meet rows outside their own band.
    """
    count, rows, (height, width) = len(band.first), len(jax.tree.leaves(sources)[0]), tile
    runs = -(-count * width // max(shapes().pairs_in_a_tile, height * width))
    blocks = -(-count // (runs * height))  # side by side in a run
    start = varying_like(start, targets, sources, band)
    start, targets, band = cut((start, targets, band), (runs, blocks))
    first = jnp.where(band.first < band.last, band.first, rows).min(axis=-1)
    steps = batch_max(-((first - band.last.max(axis=-1)) // width).min(axis=-1))

    def of_run(run: PyTree) -> PyTree:
        carried, *others, is_needed = run
        return lax.cond(is_needed, jax.vmap(visit), lambda same, *_: same, carried, *others)

    def step(carried: PyTree, number: Array) -> PyTree:
        met = (first[..., None] + number * width + jnp.arange(width)).astype(jnp.int32)
        met_sources = jax.tree.map(lambda column: jnp.take(column, met, 0, mode="clip"), sources)
        every = carried, targets, met, met_sources, number < steps
        if runs == 1:  # which is quicker to compile
            return jax.vmap(jax.vmap(visit))(*every[:-1])
        return lax.map(jax.checkpoint(of_run, prevent_cse=False), every)

    return joined(_reversible_loop(step, start, steps.max(), -(-rows // width)), count, 3)


def _reversible_loop(
    step: Callable[[Any, Array], Any], start: PyTree, steps: Array, most: int
) -> PyTree:
    """`lax.fori_loop`, which could not be reversed. Nested branches skip what lies past `steps`."""
    levels = max(math.ceil(math.log(most, _MOST_BRANCHES)), 1)
    branches = math.ceil(most ** (1 / levels))

    def span(level: int, carried: PyTree, first: Array) -> PyTree:
        def branch(carried: PyTree, first: Array) -> tuple[PyTree, None]:
            inner = step if level == 0 else lambda *own: span(level - 1, *own)
            return lax.cond(first < steps, inner, lambda same, _: same, carried, first), None

        firsts = first + branches**level * jnp.arange(branches)
        return lax.scan(jax.checkpoint(branch, prevent_cse=False), carried, firsts)[0]

    return span(levels - 1, start, jnp.zeros((), int))
