"""A quadrature rule for the share of a round distribution that lies in a region.

Seen from the centre, each edge spans a signed triangle, which holds ∫ P(r) dθ / 2π, where P is the
mass within the radius r. With h the distance to the edge's line, the Gauss points lie in v, where
h·sinh v is the way along it. P is smooth in log r, so the points of all edges are then
moved onto one set of Chebyshev nodes, and a fit's cost does not grow with the number of edges.
Of a long boundary only the nearest edges need so many points.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._backend._log import log
from jhawkes._backend._shapes import shapes
from jhawkes._util._quadrature import gauss
from jhawkes.events._boundary import Groups
from jhawkes.events._outline import MANY_EDGES, Outlined
from jhawkes.events._surfaces import Sphere, Surface

_POINTS, _FEW_EDGES = 48, 32  # on each edge; more edges are shorter, and get half as many
_NEAR_GROUPS, _NEAR_EDGES, _PLAIN_POINTS = 10, 16, 2
_NODES = 48
_NEAREST = 1e-7  # of the farthest corner; no distribution has mass that counts within it

Nodes = tuple[Float[Array, "2 nodes"], Float[Array, "2 nodes"]]  # places, and weighted tangents


class EdgeRule(NamedTuple):
    radii: Float[Array, "*batch rows nodes"]
    weights: Float[Array, "*batch rows nodes"]

    def share(self, mass_within: Callable[[Array], Array]) -> Float[Array, " rows"]:
        return jnp.maximum((self.weights * mass_within(self.radii)).sum(axis=-1), 0)


def edge_rule(region: Outlined, surface: Surface, x: Array, y: Array) -> EdgeRule:
    """For distributions centred on each of the points, which may lie outside."""
    pieces = jax.tree.map(lambda values: jnp.asarray(values, x.dtype), region._outline.pieces)
    edges = MANY_EDGES if isinstance(pieces, Groups) else pieces.shape[1]
    points = _POINTS if edges <= _FEW_EDGES else _POINTS // 2
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    # From the Chebyshev moments of the points to the weights of the nodes.
    transform = np.cos(np.outer(np.arange(_NODES), angles)) * 2 / _NODES
    transform[0] /= 2

    def around(centre: tuple[Array, Array]) -> EdgeRule:
        # On the sphere this is a flat map around the point. It only decides where the Gauss points
        # crowd, and is exact enough where they must.
        squeeze = jnp.cos(jnp.radians(centre[1])) + 1e-9 if isinstance(surface, Sphere) else 1.0
        stretch = jnp.array([squeeze, 1.0] if isinstance(surface, Sphere) else surface.stretch)
        here = lax.stop_gradient((jnp.array([region._near(centre[0]), centre[1]]), stretch))
        if isinstance(pieces, Groups):
            nodes = _near_and_far(pieces, *here, points)
        else:
            nodes = _crowded(pieces[0], pieces[1], *here, points)
        (east, north), moves = jax.jvp(
            lambda at: surface.offset(*centre, *at), nodes[:1], nodes[1:]
        )
        squared = east**2 + north**2
        squared = jnp.maximum(squared, _NEAREST**2 * squared.max())
        weights = (east * moves[1] - north * moves[0]) / (2 * np.pi * squared)
        logs = log(squared) / 2
        middle, half = lax.stop_gradient(((logs.max() + logs.min()) / 2, jnp.ptp(logs) / 2 + 1e-6))
        scaled = (logs - middle) / half

        def moment(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], 2 * scaled * pair[1] - pair[0]), pair[0].sum()

        moments = lax.scan(moment, (weights, weights * scaled), length=_NODES)[1]
        if isinstance(surface, Sphere):  # seen from the far side of the Earth, bearings mislead
            far = (moments[0] < -0.5) | (middle - half > np.log(np.pi / 2 * surface.radius))
            moments = jnp.where(far, 0, moments)
        return EdgeRule(jnp.exp(middle + half * np.cos(angles)), moments @ transform)

    at_once = max(8 * shapes().numbers_in_cache // (points * edges), 1)
    at_once = len(x) if at_once >= len(x) else np.gcd(1 << at_once.bit_length() - 1, len(x))
    return lax.map(around, (x, y), batch_size=int(at_once))


def _crowded(starts: Array, steps: Array, point: Array, stretch: Array, points: int) -> Nodes:
    foot, height = _feet(starts, steps, point, stretch)
    low, high = jnp.arcsinh(-foot / height), jnp.arcsinh((1 - foot) / height)
    along, weights = gauss(points)
    growth = jnp.exp(low + (high - low) * along)
    slopes = height * (growth + 1 / growth) / 2 * (high - low)
    return _on_edges(starts, steps, foot + height * (growth - 1 / growth) / 2, slopes * weights)


def _near_and_far(groups: Groups, point: Array, stretch: Array, points: int) -> Nodes:
    """Near and far are by the distance in units of a group's or an edge's own size."""
    sizes, distances = (
        ((stretch * v) ** 2).sum(axis=1) for v in (groups.halves, groups.centres - point)
    )
    near = lax.top_k((sizes / distances).astype(np.float32), _NEAR_GROUPS)[1]
    far = groups.points, jnp.asarray(groups.tangents).at[near].set(0)
    starts, steps = groups.starts[near].reshape(-1, 2), groups.steps[near].reshape(-1, 2)
    foot, height = _feet(starts, steps, point, stretch)
    nearest = lax.top_k(-jnp.hypot(foot - 0.5, height)[:, 0].astype(np.float32), _NEAR_EDGES)[1]
    along, weights = gauss(_PLAIN_POINTS)
    plain = _on_edges(starts, steps, along, jnp.ones_like(foot).at[nearest].set(0) * weights)
    parts = (
        [own.reshape(-1, 2).T for own in far],
        plain,
        _crowded(starts[nearest], steps[nearest], point, stretch, points),
    )
    places, tangents = (jnp.concatenate(own, axis=1) for own in zip(*parts, strict=True))
    return places, tangents


def _on_edges(starts: Array, steps: Array, shares: Array | np.ndarray, weights: Array) -> Nodes:
    places, tangents = (
        starts.T[..., None] + shares * steps.T[..., None],
        weights * steps.T[..., None],
    )
    return places.reshape(2, -1), tangents.reshape(2, -1)


def _feet(starts: Array, steps: Array, point: Array, stretch: Array) -> tuple[Array, Array]:
    """Where each edge's line passes the point and how far from it, in lengths of that edge."""
    to_point, steps = stretch * (point - starts), stretch * steps
    squared = (steps**2).sum(axis=1)
    height = jnp.abs(steps[:, 0] * to_point[:, 1] - steps[:, 1] * to_point[:, 0]) / squared
    foot = (steps * to_point).sum(axis=1) / squared
    return foot[:, None], jnp.maximum(height, _NEAREST)[:, None]
