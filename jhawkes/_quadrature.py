"""Gauss-Legendre quadrature."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._arrays import elementwise


def gauss(nodes: int, edges: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], with `nodes` in each panel between `edges`."""
    edges = np.array([0.0, 1.0]) if edges is None else edges
    points, weights = np.polynomial.legendre.leggauss(nodes)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


def graded_edges(panels: int, ratio: float) -> np.ndarray:
    """Panels that shrink towards 0, where a kernel changes fastest."""
    return np.concatenate([[0.0], ratio ** -np.arange(panels - 1.0, -1, -1)])


def antiderivative(
    function: Callable[[Array], Array], low: Any, high: Any, panels: int
) -> Callable[[Array], Array]:
    """t ↦ ∫ `function` from `low` to t ≤ `high`. `function` maps times to `[*times, ...]`."""
    nodes, weights = gauss(8)
    edges = jnp.linspace(low, high, panels + 1)

    def between(left: Array, right: Array) -> Array:
        return (right - left) * jnp.tensordot(weights, function(left + (right - left) * nodes), 1)

    pieces = jax.vmap(between)(edges[:-1], edges[1:])
    before = jnp.cumsum(pieces, axis=0) - pieces
    width = jnp.where(high > low, (high - low) / panels, 1)

    def up_to(t: Array) -> Array:
        panel = jnp.clip((t - low) / width, 0, panels - 1).astype(int)
        return before[panel] + between(edges[panel], t)

    return lambda t: elementwise(up_to, t)
