"""Gauss-Legendre quadrature."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._arrays import elementwise
from jhawkes._util._types import Numbers

_NODES = 8  # in each panel
GRID_MARGIN = 1.05  # for what a smooth function may rise between two points of a fine grid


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
    function: Callable[[Array], Array],
    low: Numbers,
    high: Numbers,
    panels: int,
    breaks: Numbers = (),
) -> Callable[[Array], Array]:
    """t ↦ ∫ `function` from `low` to t ≤ `high`. `function` maps times to `[*times, ...]`.

    The panels are equal, except that each of `breaks` cuts one in two.
    """
    edges = panel_edges(low, high, panels, breaks)
    if len(breaks):
        return antiderivative_on(function, edges)
    width = jnp.where(high > low, (high - low) / panels, 1)
    return antiderivative_on(function, edges, lambda t: (t - low) / width)


def panel_edges(low: Numbers, high: Numbers, panels: int, breaks: Numbers = ()) -> Array:
    edges = jnp.linspace(low, high, panels + 1)
    if not len(breaks):
        return edges
    return jnp.sort(jnp.append(edges, jnp.clip(jnp.asarray(breaks, float), low, high)))


def antiderivative_on(
    function: Callable[[Array], Array], edges: Array, locate: Callable[[Array], Array] | None = None
) -> Callable[[Array], Array]:
    """The integral from the first edge. `locate` finds a time's panel faster than a search."""
    pieces = panel_integrals(function, edges)
    before = jnp.cumsum(pieces, axis=0) - pieces

    def up_to(t: Array) -> Array:
        place = locate(t) if locate else jnp.searchsorted(edges, t, side="right") - 1
        panel = jnp.clip(place, 0, len(pieces) - 1).astype(int)
        return before[panel] + panel_integrals(function, jnp.stack([edges[panel], t]))[0]

    return lambda t: elementwise(up_to, t)


def panel_integrals(function: Callable[[Array], Array], edges: Array) -> Array:
    """`[panels, ...]`, from one call of `function`."""
    (nodes, weights), widths = gauss(_NODES), jnp.diff(edges)
    values = function((edges[:-1] + widths * nodes[:, None]).ravel())
    means = jnp.tensordot(weights, values.reshape(_NODES, len(widths), *values.shape[1:]), 1)
    return (means.T * widths).T


def power_tail(function: Callable[[Array], Array], low: float) -> Array:
    """The integral from `low` on, if the function keeps falling by the power that it does there."""
    lags = low * jnp.array([math.exp(-1), 1])
    before, last = (function(lags).T * lags).T
    counts = (jnp.abs(last) > 1e-17) & (before * last > 0)
    falls = jnp.log(jnp.where(counts, before, 2) / jnp.where(counts, last, 1))
    finite = falls > 100 * jnp.finfo(falls.dtype).eps
    return jnp.where(counts, jnp.where(finite, last / jnp.where(finite, falls, 1), jnp.inf), 0)
