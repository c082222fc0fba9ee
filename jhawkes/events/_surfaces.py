"""How distances are measured: on a plane, on the sphere, or on a flat map of a part of it."""

import math
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

EARTH_RADIUS = 6378.1  # km, as in the benchmarks of earthquake forecasting
KM_PER_DEGREE = EARTH_RADIUS * math.pi / 180
_ARC_TERMS = 9
_FARTHEST = 1e15  # a heavy tail may draw a distance whose square would overflow

Position: TypeAlias = tuple[Array, ...]  # in the form from which distances are quickest


def wrapped(longitude: Array, centre: float) -> Array:
    """Within 180 degrees of `centre`. One that is there already keeps every digit."""
    return longitude - 360 * ((longitude - centre + 180) // 360)


class Plane(NamedTuple):
    """Lengths are `stretch` times the differences of the coordinates.

    With a `meridian` it is a flat map of longitudes and latitudes around that one.
    """

    stretch: tuple[float, float] = (1.0, 1.0)
    meridian: float | None = None

    def position(self, x: Array, y: Array) -> Position:
        x = x if self.meridian is None else wrapped(x, self.meridian)
        return self.stretch[0] * x, self.stretch[1] * y

    def squared_distance(self, one: Position, other: Position) -> Array:
        return (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2

    def offset(self, x: Array, y: Array, to_x: Array, to_y: Array) -> tuple[Array, Array]:
        """How far east and north the second point lies from the first."""
        here, there = self.position(x, y), self.position(to_x, to_y)
        return there[0] - here[0], there[1] - here[1]

    def moved(self, x: Array, y: Array, distance: Array, angle: Array) -> tuple[Array, Array]:
        """The angle is anticlockwise from the east."""
        distance = jnp.minimum(distance, _FARTHEST)
        x = x + distance * jnp.cos(angle) / self.stretch[0]
        y = y + distance * jnp.sin(angle) / self.stretch[1]
        return x, y if self.meridian is None else jnp.clip(y, -90, 90)

    def area_to(self, y: Array) -> Array:
        """The area of a strip one unit of x wide, from y = 0."""
        return self.stretch[0] * self.stretch[1] * y

    def height_of(self, area: Array) -> Array:
        """The inverse of `area_to`."""
        return area / (self.stretch[0] * self.stretch[1])


class Sphere(NamedTuple):
    """Great circles on the Earth, in km. Its methods are those of `Plane`."""

    radius: float = EARTH_RADIUS

    def position(self, x: Array, y: Array) -> Position:
        x, y = jnp.radians(x), jnp.radians(y)
        return jnp.cos(y) * jnp.cos(x), jnp.cos(y) * jnp.sin(x), jnp.sin(y)

    def squared_distance(self, one: Position, other: Position) -> Array:
        """By the series of arcsin² at half the arc, since XLA does not vectorise arcsin.

        It is exact to 1e-9 up to 10,000 km, and to 1e-4 at the far side of the Earth.
        """
        chord = sum((a - b) ** 2 for a, b in zip(one, other, strict=True))
        half = chord / (2 + jnp.sqrt(jnp.maximum(4 - chord, 1e-30)))
        series = jnp.zeros_like(half)
        for n in range(_ARC_TERMS, 0, -1):
            series = series * half + 2 / (n**2 * math.comb(2 * n, n))
        return 4 * self.radius**2 * half * series

    def offset(self, x: Array, y: Array, to_x: Array, to_y: Array) -> tuple[Array, Array]:
        """On the azimuthal equidistant map around the first point."""
        turn, y, to_y = jnp.radians(to_x - x), jnp.radians(y), jnp.radians(to_y)
        drop = 2 * jnp.cos(to_y) * jnp.sin(turn / 2) ** 2
        east, north = jnp.cos(to_y) * jnp.sin(turn), jnp.sin(to_y - y) + jnp.sin(y) * drop
        sine = jnp.sqrt(east**2 + north**2 + 1e-36)
        scale = self.radius * jnp.arctan2(sine, jnp.cos(to_y - y) - jnp.cos(y) * drop) / sine
        return scale * east, scale * north

    def moved(self, x: Array, y: Array, distance: Array, angle: Array) -> tuple[Array, Array]:
        arc, y = jnp.minimum(distance, _FARTHEST) / self.radius, jnp.radians(y)
        east, north = jnp.sin(arc) * jnp.cos(angle), jnp.sin(arc) * jnp.sin(angle)
        outward = jnp.cos(arc) * jnp.cos(y) - north * jnp.sin(y)
        up = jnp.cos(arc) * jnp.sin(y) + north * jnp.cos(y)
        latitude = jnp.arctan2(up, jnp.hypot(east, outward))
        return x + jnp.degrees(jnp.arctan2(east, outward)), jnp.degrees(latitude)

    def area_to(self, y: Array) -> Array:
        return self.radius**2 * math.pi / 180 * jnp.sin(jnp.radians(y))

    def height_of(self, area: Array) -> Array:
        return jnp.degrees(jnp.arcsin(area / (self.radius**2 * math.pi / 180)))


Surface: TypeAlias = Plane | Sphere
