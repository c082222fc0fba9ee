"""A long boundary in groups of nearby edges, each with a few points that stand for it from afar.

Far from a group, what is integrated along its edges is smooth, and so is interpolated on a grid
over its box. Each grid point then carries one vector: the integral of its polynomial along them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhawkes._util._quadrature import gauss
from jhawkes.events._capacity import padded_size

_ORDER = 4  # grid points along each side of a box
_FEWEST_PIECES = 2048


class Groups(NamedTuple):
    starts: Float[np.ndarray, "groups edges 2"]
    steps: Float[np.ndarray, "groups edges 2"]
    centres: Float[np.ndarray, "groups 2"]
    halves: Float[np.ndarray, "groups 2"]  # of each box's sides
    points: Float[np.ndarray, "groups points 2"]
    tangents: Float[np.ndarray, "groups points 2"]


def grouped(starts: np.ndarray, ends: np.ndarray) -> Groups:
    total = padded_size(max(5 * len(starts) // 4, _FEWEST_PIECES))
    splits = round(np.log2(total) / 2)
    starts, steps = in_pieces(starts, ends - starts, int(np.ceil(total / 2**splits)) << splits)
    middles, order = starts + steps / 2, np.arange(len(starts))[None]
    for _ in range(splits):
        own = middles[order]
        along = np.take_along_axis(own, np.ptp(own, axis=1).argmax(axis=1)[:, None, None], 2)
        order = np.take_along_axis(order, along[..., 0].argsort(), 1).reshape(2 * len(order), -1)
    starts, steps = starts[order], steps[order]
    low, high = np.minimum(starts, starts + steps).min(1), np.maximum(starts, starts + steps).max(1)
    centres, halves = (low + high) / 2, (high - low) / 2
    halves = np.maximum(halves, 1e-3 * halves.max(axis=1, keepdims=True))

    nodes, (shares, weights) = np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER), gauss(_ORDER)
    on_edges = starts[:, :, None] + np.asarray(shares)[:, None] * steps[:, :, None]
    scaled = (on_edges - centres[:, None, None]) / halves[:, None, None]
    lagrange = scaled[..., None] ** np.arange(_ORDER) @ np.linalg.inv(np.vander(nodes, None, True))
    factors = np.asarray(weights), lagrange[..., 0, :], lagrange[..., 1, :], steps
    tangents = np.einsum("q,geqi,geqj,ged->gijd", *factors).reshape(len(order), -1, 2)
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    return Groups(
        starts, steps, centres, halves, centres[:, None] + grid * halves[:, None], tangents
    )


def in_pieces(starts: np.ndarray, steps: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray]:
    """The longer edges are cut, so that there are `total`."""
    reached = np.cumsum(np.hypot(*steps.T))
    pieces = 1 + np.diff(np.round(reached / reached[-1] * (total - len(steps))), prepend=0).astype(
        int
    )
    edge = np.repeat(np.arange(len(steps)), pieces)
    steps = steps[edge] / pieces[edge, None]
    return starts[edge] + (np.arange(total) - (np.cumsum(pieces) - pieces)[edge])[
        :, None
    ] * steps, steps
