"""Where events happened: the columns of their coordinates, and the checks of those."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._region import Region

_ENOUGH_TO_JUDGE = 10  # events; fewer may all lie outside by design, as a distant main shock does


class Places(eqx.Module):
    """Each leaf is a column of `Padded`. Without a region every event counts as inside."""

    x: Float[Array, "*batch rows"]
    y: Float[Array, "*batch rows"]
    inside: Bool[Array, "*batch rows"]
    region: Region | None = eqx.field(static=True)
    geographic: bool = eqx.field(static=True)

    @classmethod
    def of(cls, x: Any, y: Any, region: Region | None, geographic: bool = False) -> "Places":
        if region is None:
            return cls(x, y, np.ones(x.shape, bool), None, geographic)  # type: ignore[arg-type]
        return cls(x, y, region._contains(x, y), region, region.geographic)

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
