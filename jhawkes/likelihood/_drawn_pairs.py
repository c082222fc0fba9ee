"""The excitation near one model, from a few sources for each event that stand in for all.

Nearly all of an event's excitation comes from a few sources. So one pass over the pairs, at the
*anchor*, splits the sources into strata by their row, and draws one from each in proportion to its
term. Weighted by its stratum's sum, it gives that sum at the anchor exactly, and estimates it at
other parameters. The same pass has the exact slopes there, and the estimate is corrected to those.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PyTree

from jhawkes._backend._tiles import in_blocks, taken
from jhawkes.events._padded import Padded
from jhawkes.likelihood._expansion_in_space import Coefficients, Expansion, stacked
from jhawkes.likelihood._pairs import Targets, Tile
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_STRATA = 64
_COARSE = jnp.float32


class DrawnPairs(NamedTuple):
    rows: Int[Array, "rows strata"]  # of the sources
    weights: Float[Array, "rows strata"]  # 0 where a stratum has none
    correction: Coefficients  # what the drawn sources miss, to first order


def drawn_pairs(anchor: SpaceTimeHawkes, data: Padded, wanted: Array, exact: bool) -> DrawnPairs:
    """If not `exact`, the pass is in 32 bits and makes no correction, which is far quicker."""
    strata, first_order = math.gcd(data.capacity, _STRATA), Expansion(anchor, data, 1)
    rounded = anchor._with(kernel=_coarse(anchor.kernel), spread=_coarse(anchor.spread))
    expansion = first_order if exact else Expansion(rounded, data, 0)

    def visit(carried: PyTree, tile: Tile) -> PyTree:
        (totals, seeds, sums, rows, terms), (parts, new) = carried, expansion.of_tile(tile)
        sums = sums + (new := new.astype(sums.dtype))
        # Each source takes its stratum's place with the chance of its share so far.
        replaces = _uniform(seeds, tile.rows) * sums < new
        rows, terms = jnp.where(replaces, tile.rows, rows), jnp.where(replaces, new, terms)
        return list(map(jnp.add, totals, parts)) if exact else totals, seeds, sums, rows, terms

    def of_block(block: tuple[Targets, Array]) -> DrawnPairs:
        targets, seeds = block
        zeros = jnp.zeros((len(targets.times), strata), float if exact else _COARSE)
        start = first_order.no_sums(targets), seeds, zeros, zeros.astype(jnp.int32), zeros
        totals, _, sums, rows, terms = pairs.fold(visit, start, targets, sources, strata)
        weights = jnp.where(terms > 0, sums / terms, 0).astype(float)
        return DrawnPairs(rows, weights, stacked(totals))

    def of_targets(targets: Targets) -> DrawnPairs:
        """A block at a time, whose strata then stay in the cache."""
        targets = pairs.within_reach(targets)
        if not exact:
            targets = targets._replace(position=_from(origin, targets.position))
        return in_blocks(of_block, (targets, jnp.arange(data.capacity)[:, None]), strata)

    pairs, sources = first_order.pairs, expansion.sources()
    origin = taken(sources.position, 0)
    if not exact:  # times keep their digits
        sources = _coarse(sources)._replace(
            times=sources.times, position=_from(origin, sources.position)
        )
    drawn: DrawnPairs = pairs.at_rows(of_targets, wanted)
    if not exact:
        return drawn
    return drawn._replace(correction=drawn.correction - coefficients(first_order, drawn))


def estimate(model: SpaceTimeHawkes, data: Padded, drawn: DrawnPairs) -> Float[Array, " rows"]:
    """Of the excitation, before it is `corrected`."""
    expansion = Expansion(model, data, 0)
    return expansion.at(expansion.monomials(model), coefficients(expansion, drawn))


def coefficients(expansion: Expansion, drawn: DrawnPairs) -> Coefficients:
    pairs, every = expansion.pairs, expansion.sources()

    def of_block(block: tuple[Targets, Array, Array]) -> Coefficients:
        targets, rows, weights = block
        sources = taken(every, rows)
        sources = sources._replace(weights=[(own.T * weights.T).T for own in sources.weights])
        return stacked(expansion.of_tile(pairs.tile(targets, rows, sources))[0])

    targets = pairs.targets(expansion.data.live)
    return in_blocks(of_block, (targets, drawn.rows, drawn.weights), drawn.rows.shape[1])


def corrected(
    estimate: Array,
    model: SpaceTimeHawkes,
    anchor: SpaceTimeHawkes,
    data: Padded,
    drawn: DrawnPairs,
) -> Array:
    """The correction fades away from the anchor, where the estimate is better without it."""
    expansion = Expansion(anchor, data, 1)
    monomials = expansion.fading_monomials(model)
    total = estimate + expansion.at(monomials, drawn.correction)
    return jnp.where(total < 0, 0, total)


def _coarse(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x.astype(_COARSE) if x.dtype.kind == "f" else x, tree)


def _from(origin: Any, position: Any) -> Any:
    """In 32 bits, of which places keep most digits by counting from one of them."""
    return _coarse(jax.tree.map(jnp.subtract, position, origin))


def _uniform(targets: Array, sources: Array) -> Array:
    """A hash of the pair, so that every run draws the same."""
    bits = targets.astype(jnp.uint32) * jnp.uint32(0x9E3779B1) + sources.astype(jnp.uint32)
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ (bits >> 15)) * jnp.uint32(factor)
    return (bits >> 8 | 1).astype(jnp.int32).astype(_COARSE) * 2.0**-24
