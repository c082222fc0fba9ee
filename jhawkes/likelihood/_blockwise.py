"""The recursion over `Blocks`, for several streams of weights at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._util._types import Count, Scalar
from jhawkes.events._blocks import Block, Blocks
from jhawkes.likelihood._lanes import FORGOTTEN, joined, spread
from jhawkes.likelihood._recursion import Memory, no_memory, waited

Weights = Float[Array, "steps streams lanes"]
Features = list[Float[Array, "streams terms lanes"]]  # S, and its derivatives in the decay


class Decays(NamedTuple):
    """The sweep runs in their precision. A unit of time keeps any data within float32's range."""

    values: Float[Array, " terms"]
    unit: Scalar | float = 1.0

    def in_unit(self, gaps: Array) -> Array:
        return (gaps / self.unit).astype(self.values.dtype)

    def retained(self, gaps: Float[Array, "*steps lanes"]) -> Float[Array, "*steps terms lanes"]:
        return jnp.exp(-self.values[:, None] * self.in_unit(gaps)[..., None, :])


def at_lane_heads(
    decays: Decays,
    blocks: Blocks,
    weights_of: Callable[[Block], Weights],
    order: int,
    forgetting: Scalar,
) -> Memory:
    """What each lane starts from. Blocks that the decay `forgetting` wipes out are passed over."""

    def advance(memory: Memory, _: Count, block: Block) -> Memory:
        return through(decays, blocks, block, weights_of(block), memory, lambda *_: (None, None))[0]

    def idle(memory: Memory, span: Array) -> Memory:
        tied = not blocks.ordered and span <= 0
        return waited(memory, decays.in_unit(span), decays.retained(span), tied)[1]

    any_block = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), blocks.columns)
    _, streams, lanes = jax.eval_shape(weights_of, any_block).shape
    empty, first = (
        no_memory(decays.values[None, None], streams, order),
        forgetting * blocks.lags > FORGOTTEN,
    )
    own = blocks.fold(advance, spread(empty, lanes), first.sum())
    return joined(idle, empty, blocks.spans, own)


def through(
    decays: Decays,
    blocks: Blocks,
    block: Block,
    weights: Weights,
    memory: Memory,
    read: Callable[[PyTree, Features, PyTree], tuple[PyTree, PyTree]],
    totals: PyTree = None,
    extra: PyTree = None,
) -> tuple[Memory, PyTree, PyTree]:
    """Scan `read(totals, the sums just before the row, its extra) -> (totals, output)`."""

    def step(carried: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        gap, retained, weights, extra = row
        sums, pending = waited(carried[0], gap, retained, not blocks.ordered and gap <= 0)[1]
        totals, output = read(carried[1], [of_order[0] for of_order in sums], extra)
        return (Memory(sums, pending + weights), totals), output

    # Inside the scan XLA would not vectorise the exponentials.
    rows = decays.in_unit(block.gaps), decays.retained(block.gaps), weights, extra
    (memory, totals), outputs = lax.scan(step, (memory, totals), rows)
    return memory, totals, outputs
