"""A background that is smoothed from the events (Zhuang, Ogata and Vere-Jones 2002)."""

from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._tracing import plain
from jhawkes._util._types import Plain
from jhawkes.events._edge_rule import EdgeRule
from jhawkes.events._nearby import squared_to_neighbour, sum_within_reach
from jhawkes.events._padded import Padded
from jhawkes.events._region import Region
from jhawkes.events._surfaces import Surface
from jhawkes.models._parameters import constant, parameter
from jhawkes.models.backgrounds._base import Background, Uniform, Uniforms, chosen

_SAME_PLACE = 1e-9  # of the region's width; rounding errors are far smaller
_NARROWEST = 1e-6  # likewise
_NEIGHBOURS = 5
# What a Gaussian may add unseen: as a share of the uniform part, and roughly of the mean density.
_NEGLIGIBLE, _ROUGHLY_NEGLIGIBLE = 1e-13, 1e-5


class Bumps(NamedTuple):
    """A Gaussian on each event that the map was fitted to. Padding has no weight."""

    x: Float[Array, " rows"]
    y: Float[Array, " rows"]
    bandwidths: Float[Array, " rows"]
    masses: Float[Array, " rows"]  # the share of each that lies in the region
    weights: Float[Array, " rows"]  # the probability that its event is a background one


class SmoothedBackground(Background):
    """A background that a fit estimates, by adaptive kernel smoothing of the declustered events.

    Each event gets a Gaussian, weighted by the probability that no other triggered it. The fit
    alternates between these weights and the parameters until both settle. It is a fixed point,
    and the standard errors take the map as given.

    Args:
        neighbours: which neighbour sets an event's bandwidth. With 5 it is the distance to the
            fifth nearest event. By default the fit chooses among about 5, 10, 20, ... the one
            whose map best predicts the events.
        min_bandwidth: the least bandwidth, in km for a geographic region.
        uniform_share: the share of the background that is uniform, so that no place is impossible.
        leave_one_out: whether the map at an event's own place leaves out that event. Without this
            an event explains itself, and the fit scores better on its own events than on new ones.

    Raises:
        InputError: if the bandwidth is negative, or the share is not from 0 to below 1.

    Examples:
        >>> import jhawkes as jh
        >>> kernel, spread = jh.Exponential(jump=0.5, decay=1.0), jh.GaussianSpread(0.1)
        >>> smoothed = jh.SmoothedBackground(neighbours=10, min_bandwidth=0.05)
        >>> start = jh.SpaceTimeHawkes(1.0, kernel, spread, background=smoothed)  # for jh.fit
        >>> start.background.neighbours
        10

    References:
        Zhuang, Ogata and Vere-Jones (2002). Stochastic declustering of space-time earthquake
            occurrences. Journal of the American Statistical Association 97.
    """

    neighbours: int | None = eqx.field(static=True, default=None)
    min_bandwidth: float = constant("min_bandwidth", default=0.0)
    uniform_share: float = constant("uniform_share", default=0.01)
    leave_one_out: bool = eqx.field(static=True, default=True)
    _bumps: Bumps | None = parameter("data", default=None, init=False, repr=False)

    _is_estimated: ClassVar[bool] = True

    def __check_init__(self) -> None:
        # A default that no `__init__` sets would give the pytree another structure than a copy's.
        object.__setattr__(self, "_bumps", self._bumps)

    @property
    def total(self) -> Plain:
        """The mass in the region of all the weighted Gaussians, history included.

        R's ETAS has μ = baseline · duration / total.
        """
        return plain((self._map.weights * self._map.masses).sum(axis=-1))

    @property
    def _map(self) -> Bumps:
        if self._bumps is None:
            raise InputError(
                "background: a SmoothedBackground has no map until it is fitted. Take the model "
                "from jh.fit, or give a GridBackground or None."
            )
        return self._bumps

    def _check_on(self, region: Region, surface: Surface) -> None:
        assert self._map is not None

    def _density(
        self, region: Region, surface: Surface, x: Array, y: Array, exact: Array | bool = True
    ) -> Array:
        sums = self._sums(region, surface, x, y, exact, only_earlier=False)
        smoothed = sums / (self._map.weights @ self._map.masses)
        return (1 - self.uniform_share) * smoothed + self.uniform_share / region._area_on(surface)

    def _predicted(self, region: Region, surface: Surface) -> Array:
        """The density at each of its own events from the earlier ones alone, and one more that lies
        anywhere. Under the whole map an event's children would help to predict it."""
        bumps, uniform = self._map, 1 / region._area_on(surface)
        sums = self._sums(region, surface, bumps.x, bumps.y, False, only_earlier=True)
        masses = bumps.weights * bumps.masses
        smoothed = (sums + uniform) / (jnp.cumsum(masses) - masses + 1)
        return (1 - self.uniform_share) * smoothed + self.uniform_share * uniform

    def _sums(
        self,
        region: Region,
        surface: Surface,
        x: Array,
        y: Array,
        exact: Array | bool,
        only_earlier: bool,
    ) -> Array:
        """Of the weighted Gaussians; or at its own events, of those in the rows before."""
        same = _SAME_PLACE**2 * region._area_on(surface) if self.leave_one_out else -1.0

        def term(squared: Array, points: Array, tile: Any) -> Array:
            rows, rates, heights = tile
            counts = (squared > same) & (rows < points[:, None] if only_earlier else True)
            return jnp.where(counts, jnp.exp(-rates * squared), 0) @ heights

        bumps = self._map
        rates = 0.5 / bumps.bandwidths**2
        heights, mean = (
            bumps.weights * rates / np.pi,
            bumps.weights.sum() / region._area_on(surface),
        )
        least = mean * jnp.where(exact, _NEGLIGIBLE * self.uniform_share, _ROUGHLY_NEGLIGIBLE)
        logs = jnp.log(heights) - jnp.log(least + jnp.finfo(least.dtype).tiny)
        reach = lax.stop_gradient(logs / rates)
        columns = jnp.arange(len(rates)), rates, heights
        return sum_within_reach(term, surface, (x, y), bumps[:2], reach, columns)

    def _proposed(self, region: Region, surface: Surface, u: Uniforms) -> tuple[Array, Array]:
        bumps, (low, high) = self._map, region._bounds
        # Each part is proposed the more often, the more of its proposals fall outside.
        box = (high[0] - low[0]) * (surface.area_to(high[1]) - surface.area_to(low[1]))
        even = self.uniform_share * box / region._area_on(surface)
        weights = (1 - self.uniform_share) * bumps.weights / (bumps.weights @ bumps.masses)
        bump = chosen(jnp.append(weights, even), u[2])
        distance = bumps.bandwidths[bump] * jnp.sqrt(-2 * jnp.log(u[0]))
        near = surface.moved(bumps.x[bump], bumps.y[bump], distance, 2 * np.pi * u[1])
        anywhere = Uniform()._proposed(region, surface, u)
        x, y = (jnp.where(bump < len(weights), *both) for both in zip(near, anywhere, strict=True))
        return x, y

    def _fitted_to(self, data: Padded, region: Region, surface: Surface) -> Self:
        """With a place for a Gaussian on each event of all members. The fit gives them the rest."""
        assert data.places is not None
        x, y = lax.stop_gradient((data.places.x.ravel(), data.places.y.ravel()))
        return self._with(_bumps=Bumps(x, y, *jnp.ones((3, len(x)))))

    def _widened(
        self, region: Region, surface: Surface, rule: EdgeRule, live: Array, level: Array
    ) -> Self:
        """Each `level` counts half as many events, and so doubles those within a bandwidth."""
        bumps, width = self._map, jnp.sqrt(region._area_on(surface))
        among = live & (jnp.cumsum(live) % 2**level == 0)
        rank = int(self.neighbours or _NEIGHBOURS)
        distances = jnp.sqrt(squared_to_neighbour(surface, bumps.x, bumps.y, live, among, rank))
        distances = jnp.where(live & jnp.isfinite(distances), distances, width)
        bandwidths = jnp.maximum(distances, jnp.maximum(self.min_bandwidth, _NARROWEST * width))
        masses = rule.share(lambda radii: 1 - jnp.exp(-0.5 * (radii / bandwidths[:, None]) ** 2))
        return self._with(_bumps=bumps._replace(bandwidths=bandwidths, masses=masses))

    def _reweighted(self, weights: Array) -> Self:
        return self._with(_bumps=self._map._replace(weights=weights))

    def _check(self) -> None:
        if self.neighbours is not None:
            whole_number("neighbours", self.neighbours, maximum=1000)
        if self.min_bandwidth < 0 or not 0 <= self.uniform_share < 1:
            raise InputError(
                f"SmoothedBackground: got min_bandwidth={self.min_bandwidth} and uniform_share="
                f"{self.uniform_share}. Neither may be negative, and the share is below 1."
            )


OpenSmoothedBackground = twin_of(SmoothedBackground, "min_bandwidth", "uniform_share")
