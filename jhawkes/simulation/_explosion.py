"""Stopping a nonlinear process that explodes. No formula gives its size beforehand."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.kernels._evaluation import mass_up_to
from jhawkes.models.processes._base import Process
from jhawkes.simulation._size import MOST_EVENTS
from jhawkes.simulation.samplers._base import Draw, Request

_DOUBLINGS = 4  # of the count, in a row
_SLOWING = 1.3  # each takes twice as long as the last at a steady rate, and as long in an explosion
_LONG, _MANY = 4096, 4096  # rows, paths
_HIGH_DRIVE = 1e6


def check_growth(
    model: Process, request: Request, numbers: np.ndarray, draw: Draw, paths: int
) -> None:
    """Refuse if a path that has filled its rows will, as it is going, pass the limit."""
    rows = draw.times.shape[1]
    # Short paths are judged only where there are so many that longer ones would cost much.
    if rows < (_LONG if paths < _MANY else _LONG // 4) or not draw.overflowed.any():
        return
    end = np.broadcast_to(request.end, (paths,))[numbers[draw.overflowed]]
    if np.isinf(end).any():
        return
    halves = (rows >> np.arange(_DOUBLINGS, -1, -1)) - 1
    reached = draw.times[draw.overflowed][:, halves].astype(float)
    spans, left = np.diff(reached), end - reached[:, -1]
    unabated = (spans[:, 1:] <= _SLOWING * spans[:, :-1]).all(axis=1)
    passes = left > spans.max(axis=1) * math.log2(MOST_EVENTS / (rows * paths))
    if (unabated & passes).any() and _gain(model, np.max(end - request.start.min())) >= 1:
        at = int((unabated & passes).argmax())
        raise InputError(
            f"model: it explodes. A path has {rows:,} events by time {reached[at, -1]:.6g}, and "
            f"doubles them every {spans[at, -1]:.3g}, so {paths:,} path(s) would pass the limit of "
            f"{MOST_EVENTS:.0e}. Weaken the excitation or shorten the window. To go on anyway, "
            "give max_events."
        )


@jit_with()
def _gain(model: Process, horizon: Array) -> Array:
    """The link's slope at a high drive, times the kernel's positive mass. Below 1 the process is
    stable (Brémaud and Massoulié 1996), however a burst may look."""
    kernel = model._kernel
    assert kernel is not None
    lags = horizon * np.append(0, np.geomspace(1e-14, 1, 512))
    masses = jax.vmap(lambda lag: jnp.atleast_2d(mass_up_to(kernel, lag)))(lags)
    exciting = spectral_radius(jnp.maximum(jnp.diff(masses, axis=0), 0).sum(axis=0))
    return jnp.where(
        exciting > 0, exciting * model._linked(jnp.array(_HIGH_DRIVE)) / _HIGH_DRIVE, 0
    )
