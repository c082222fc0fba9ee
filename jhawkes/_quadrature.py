"""Gauss-Legendre rules on [0, 1]."""

import numpy as np


def gauss(nodes: int, edges: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, with `nodes` in each panel between `edges`."""
    edges = np.array([0.0, 1.0]) if edges is None else edges
    points, weights = np.polynomial.legendre.leggauss(nodes)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


def graded_edges(panels: int, ratio: float) -> np.ndarray:
    """Panels that shrink towards 0, where a kernel changes fastest."""
    return np.concatenate([[0.0], ratio ** -np.arange(panels - 1.0, -1, -1)])
