"""The families of models in space, with starting values from each event's nearest earlier one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._tracing import host_if_possible
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.events._surfaces import KM_PER_DEGREE, Surface
from jhawkes.models.backgrounds._smoothed import SmoothedBackground
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._power_law import PowerLaw
from jhawkes.models.kernels._tapered import TaperedPowerLaw
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._space_time import SpaceTimeHawkes, check_located
from jhawkes.models.spreads._radial import GaussianSpread, PowerLawSpread

FAMILIES_IN_SPACE = ("space-time", "space-time-etas", "zhuang-etas")

_EARLIER = 256  # events, among which the nearest is sought
_CLOSE = 0.3  # the share of the events that are taken to be children of their nearest
_POWER, _TAIL, _WIDENING = 1.1, 0.7, 0.5
_R_BANDWIDTH = 0.05  # degrees
_BANDWIDTH, _BANDWIDTH_PER_WIDTH = 0.5, 0.005  # km; and on a plane, of the root of the area


def model_in_space(
    events: Events, family: str, in_time: Hawkes, min_bandwidth: float | None
) -> SpaceTimeHawkes:
    """With the baseline, the marks, and the masses and shapes of this exponential model."""
    if events._data.places is None:
        raise events._lacking("locations")
    check_located(events._data)
    region, is_r = events.region, family == "zhuang-etas"
    assert region is not None
    surface = region._surface(is_r)
    close = _close_pairs(events._data, surface, region._area_on(surface))
    lag, distance = map(host_if_possible, close)
    kernel: Any = in_time.kernel
    baseline, marks, mass = in_time.baseline, in_time.marks, kernel.jump / kernel.decay
    shared = np.ones(np.shape(kernel.decay))
    if family == "space-time":
        kernel = Exponential(jump=mass / lag, decay=shared / lag)
        return SpaceTimeHawkes(
            baseline=baseline,
            kernel=kernel,
            spread=GaussianSpread(distance),
            marks=marks,
            region=region,
        )

    reference = getattr(marks, "reference", 0.0)
    spread = PowerLawSpread(distance / 2, _TAIL, marks and _WIDENING, reference)
    longest, offset = np.max(events.end - events.start), lag / 10
    scale = mass * (_POWER - 1) / (offset ** (1 - _POWER) - (offset + longest) ** (1 - _POWER))
    if is_r:
        kernel, least = PowerLaw(scale, shared * offset, shared * _POWER), _R_BANDWIDTH
        least *= KM_PER_DEGREE if region.geographic else 1
    else:
        kernel = TaperedPowerLaw(scale, shared * offset, shared * _POWER, shared * longest / 4)
        least = _BANDWIDTH if region.geographic else _BANDWIDTH_PER_WIDTH * region.area**0.5
    least = least if min_bandwidth is None else min_bandwidth
    options: Any = {"neighbours": 5, "uniform_share": 0, "leave_one_out": False} if is_r else {}
    background = SmoothedBackground(min_bandwidth=least, **options)
    projection = "flat" if is_r else "sphere"
    return SpaceTimeHawkes(
        baseline=baseline,
        kernel=kernel,
        spread=spread,
        marks=marks,
        background=background,
        projection=projection,
        region=region,
    )


@jit_with()
def _close_pairs(data: Padded, surface: Surface, area: float) -> tuple[Array, Array]:
    """The median lag and distance of the closest pairs, by the product of lag and squared distance
    (Baiesi and Paczuski 2004)."""
    data = jax.lax.stop_gradient(data.as_batch())
    assert data.places is not None
    position, rows = surface.position(data.places.x, data.places.y), jnp.arange(data.capacity)

    def nearer(back: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier = jax.tree.map(lambda x: jnp.roll(x, back, axis=1), (data.times, position))
        lag, squared = data.times - earlier[0], surface.squared_distance(position, earlier[1])
        better = data.scored & (rows >= back) & (lag > 0) & (squared > 0)
        better &= lag * squared < best[0] * best[1]
        return jnp.where(better, lag, best[0]), jnp.where(better, squared, best[1])

    none = jnp.full(data.times.shape, jnp.inf)
    lags, squares = jax.lax.fori_loop(1, min(_EARLIER, data.capacity), nearer, (none, none))
    products = jnp.where(jnp.isfinite(lags), lags * squares, jnp.nan)
    close = products <= jnp.nanquantile(products, _CLOSE)
    lag, squared = (jnp.nanmedian(jnp.where(close, x, jnp.nan)) for x in (lags, squares))
    # With no such pair there is nothing to go by but the window and the region.
    squared = jnp.nan_to_num(squared, nan=area)
    return jnp.nan_to_num(lag, nan=data.duration.mean()), jnp.sqrt(squared)
