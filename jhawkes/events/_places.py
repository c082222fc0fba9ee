"""Where events happened: the columns of their coordinates, and the checks of those."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._outline import Outlined
from jhawkes.events._region import Region

_ENOUGH_TO_JUDGE = 10  # events; fewer may all lie outside by design, as a distant main shock does
_ANOTHER_UNIT = 1000  # times as far as all nearer events
_THE_MODELS = "the model's"


class Places(eqx.Module):
    """Each leaf is a column of `Padded`. Without a region every event counts as inside."""

    x: Float[Array, "*batch rows"]
    y: Float[Array, "*batch rows"]
    inside: Bool[Array, "*batch rows"]
    region: Any = eqx.field(static=True)  # a Region or None; in compiled code, `_THE_MODELS`
    geographic: bool = eqx.field(static=True)

    @classmethod
    def of(cls, x: Any, y: Any, region: Outlined | None, geographic: bool = False) -> "Places":
        if region is None:
            return cls(x, y, np.ones(x.shape, bool), None, geographic)  # type: ignore[arg-type]
        named = region if isinstance(region, Region) else _THE_MODELS
        return cls(x, y, region._contains(x, y), named, region.geographic)

    @property
    def _can_open_its_region(self) -> bool:
        return isinstance(self.region, Region)

    def _in(self, region: Region, is_open: bool) -> "Places":
        """See `_backend/_arguments.py`."""
        return dataclasses.replace(
            self, region=self.region and (_THE_MODELS if is_open else region)
        )

    @property
    def names(self) -> tuple[str, str]:
        return ("longitude", "latitude") if self.geographic else ("x", "y")

    @property
    def usable(self) -> Bool[Array, "*batch rows"]:
        """What `check_places` raises on, as a flag for coordinates that are traced."""
        return jnp.isfinite(self.x + self.y) & ((jnp.abs(self.y) <= 90) | (not self.geographic))


def read_places(locations: Numbers | None, region: Region | None, rows: int) -> Places | None:
    if locations is None:
        if region is not None:
            raise InputError("locations: a region needs them. Give one pair for each event.")
        return None
    points = float_array("locations", locations)
    points = points.reshape(0, 2) if points.size == rows == 0 else points
    if points.shape != (rows, 2):
        raise InputError(
            f"locations: got shape {points.shape}, for {counted(rows, 'event')}. Give one pair for "
            "each, as np.column_stack([x, y]) does."
        )
    if not is_traced(points) and (bad := ~np.isfinite(points).all(axis=1)).any():
        raise InputError(
            f"locations: {bad.sum():,} of {rows:,} are NaN or infinite (the first at position "
            f"{bad.argmax()}). Remove or correct them."
        )
    return Places.of(points[:, 0], points[:, 1], region)


def check_places(x: np.ndarray, y: np.ndarray, region: Region) -> None:
    """Raise if the coordinates seem swapped, or to have nothing to do with the region."""
    order = "(longitude, latitude)" if region.geographic else "(x, y)"
    if region.geographic and np.abs(y).max(initial=0) > 90:
        raise InputError(
            f"locations: a latitude of {y[np.abs(y).argmax()]:g} is beyond a pole, so the "
            f"coordinates may be swapped. Give {order}, in degrees."
        )
    if not len(x) or region._contains(x, y).any():
        if (far := far_off(x, y, region)).any():
            raise InputError(
                f"locations: {far.sum():,} of {len(x):,} lie far from all others, as "
                f"({x[far][0]:g}, {y[far][0]:g}) does. Give all in the region's units, and leave "
                "out those that stand for an unknown place."
            )
        return
    if (swapped := int(region._contains(y, x).sum())) >= min(len(x), _ENOUGH_TO_JUDGE) / 2:
        raise InputError(
            f"locations: none lies in the region, but {swapped:,} of {len(x):,} would with their "
            f"coordinates swapped. Give {order}, for both the events and the region."
        )
    if len(x) >= _ENOUGH_TO_JUDGE:
        raise InputError(
            f"region: it is empty. None of the {len(x):,} events lies in {region}. They reach from "
            f"({x.min():.6g}, {y.min():.6g}) to ({x.max():.6g}, {y.max():.6g}). Give both as "
            f"{order}, in the same units."
        )


def far_off(x: np.ndarray, y: np.ndarray, region: Region) -> np.ndarray:
    """Which points are in another unit than the region, or at (0°, 0°) for want of a place."""
    centre, size = region._bounds.mean(axis=0), np.ptp(region._bounds, axis=0).max()
    distances = np.hypot(x - centre[0], y - centre[1])
    if region.geographic:
        return (np.abs(x) > 720) | ((x == 0) & (y == 0) & (distances > size + 10))
    ordered = np.sort(np.append(size, distances[distances > size]))
    beyond = ordered[1:][ordered[1:] > _ANOTHER_UNIT * ordered[:-1]]
    return (distances >= beyond.min(initial=np.inf)) & (distances <= size).any()
