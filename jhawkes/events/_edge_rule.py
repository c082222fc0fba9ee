"""A quadrature rule for the share of a round distribution that lies in a polygon.

Seen from the centre, each edge spans a signed triangle, which holds ∫ P(r) dθ / 2π, where P is the
mass within the radius r. With h the distance to the edge's line, the Gauss points lie in v, where
h·sinh v is the way along it. P is smooth in log r, so the points of all edges are then
moved onto one set of Chebyshev nodes, and a fit's cost does not grow with the number of edges.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._backend._log import log
from jhawkes._util._quadrature import gauss
from jhawkes.events._region import Region
from jhawkes.events._surfaces import Sphere, Surface

_POINTS, _FEW_EDGES = 48, 32  # on each edge; more edges are shorter, and get half as many
_NODES = 48
_NEAREST = 1e-7  # of the farthest corner; no distribution has mass that counts within it
_POINTS_AT_ONCE = 2**16


class EdgeRule(NamedTuple):
    radii: Float[Array, "*batch rows nodes"]
    weights: Float[Array, "*batch rows nodes"]

    def share(self, mass_within: Callable[[Array], Array]) -> Float[Array, " rows"]:
        return jnp.maximum((self.weights * mass_within(self.radii)).sum(axis=-1), 0)


def edge_rule(region: Region, surface: Surface, x: Array, y: Array) -> EdgeRule:
    """For distributions centred on each of the points, which may lie outside."""
    corners = jnp.asarray(region._ring, x.dtype)
    steps = jnp.roll(corners, -1, axis=0) - corners
    points = _POINTS if len(corners) <= _FEW_EDGES else _POINTS // 2
    along, gauss_weights = gauss(points)
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    # From the Chebyshev moments of the points to the weights of the nodes.
    transform = np.cos(np.outer(np.arange(_NODES), angles)) * 2 / _NODES
    transform[0] /= 2

    def around(centre: tuple[Array, Array]) -> EdgeRule:
        def offsets(shares: Array) -> tuple[Array, Array]:
            on_edges = (corners[:, axis, None] + shares * steps[:, axis, None] for axis in (0, 1))
            return surface.offset(*centre, *on_edges)

        foot, height = lax.stop_gradient(_feet(region, surface, corners, steps, *centre))
        low, high = jnp.arcsinh(-foot / height), jnp.arcsinh((1 - foot) / height)
        growth = jnp.exp(low + (high - low) * along)
        shares, slopes = (
            foot + height * (growth - 1 / growth) / 2,
            height * (growth + 1 / growth) / 2,
        )
        (east, north), moves = jax.jvp(offsets, (shares,), (slopes * (high - low) * gauss_weights,))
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

    at_once = 1 << max(_POINTS_AT_ONCE // (points * len(corners)), 1).bit_length() - 1
    return lax.map(around, (x, y), batch_size=int(np.gcd(at_once, len(x))))


def _feet(
    region: Region, surface: Surface, corners: Array, steps: Array, x: Array, y: Array
) -> tuple[Array, Array]:
    """Where each edge's line passes the point and how far from it, in lengths of that edge.

    On the sphere that is on a flat map around the point. It only decides where the Gauss points
    crowd, and is exact enough where they must.
    """
    squeeze = jnp.cos(jnp.radians(y)) + 1e-9 if isinstance(surface, Sphere) else 1.0
    stretch = jnp.array([squeeze, 1.0] if isinstance(surface, Sphere) else surface.stretch)
    to_point, steps = stretch * (jnp.array([region._near(x), y]) - corners), stretch * steps
    squared = (steps**2).sum(axis=1)
    height = jnp.abs(steps[:, 0] * to_point[:, 1] - steps[:, 1] * to_point[:, 0]) / squared
    foot = (steps * to_point).sum(axis=1) / squared
    return foot[:, None], jnp.maximum(height, _NEAREST)[:, None]
