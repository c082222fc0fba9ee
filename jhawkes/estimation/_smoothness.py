"""What keeps a trend or a changing ratio smooth, and how many parameters each is worth."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._types import Scalar
from jhawkes.models._curve import Curve
from jhawkes.models.kernels._evaluation import mass_up_to, with_amplitudes
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count
from jhawkes.models.processes._traits import curves_of

SLOW = 1 / 8  # of the window. Beside a trend, no kernel that is slower can be told from it.
_FALL = 3.0


def penalty(model: Process, counts: Array, duration: Array) -> Scalar:
    return _summed(Curve._penalty, model, counts, duration)


@jit_with(QUICK_TO_COMPILE, static_argnums=3)
def freedom(model: Process, counts: Array, duration: Array, rank: int) -> Array:
    """`rank` is that of a batch of fits."""
    if rank:
        return jax.vmap(lambda *one: freedom(*one, rank - 1))(model, counts, duration)
    return _summed(Curve._freedom, model, counts, duration)


def _summed(of_curve: Any, model: Process, counts: Array, duration: Array) -> Scalar:
    def of_path(own: Process) -> Scalar:
        total = jnp.zeros(())
        for curve in curves_of(own):
            field = "change" if curve is own._change else f"{own._BASELINE}.trend"
            apart = path_count(model) if f"{field}.waves" in model._per_path else 1
            total += apart * of_curve(curve, _information(own, curve, counts, duration) / apart)
        return total

    if not (model._per_path and curves_of(model)):
        return of_path(model)
    return jax.vmap(lambda path: of_path(model.of_path(path)))(jnp.arange(path_count(model))).mean()


def _information(model: Any, curve: Curve, counts: Array, duration: Array) -> Array:
    """On the log of the curve. A part of the intensity that causes m of n events has m² / n."""
    span, baseline = curve.end - curve.start, model._baseline
    background = baseline._antiderivative(curve.start, curve.end)(curve.end[None])[0]
    background = background * duration / span * getattr(model, "_shares", jnp.ones(len(counts)))
    variance = counts + 1
    if getattr(model, "dispersion", None) is not None:
        variance *= 1 + model.dispersion * counts * model.width / duration
    triggered = counts - background
    if curve is model._change:
        return (triggered**2 / variance).sum()
    if model._kernel is not None:
        # What a slow kernel explains is drift all the same, and must not lighten the penalty.
        shape = with_amplitudes(model._kernel, 1.0)
        quick, whole = (mass_up_to(shape, lag).sum() for lag in (SLOW * span, span))
        triggered *= quick / whole
    # About (counts − triggered)², but with a straight log. One that fell ever faster would make a
    # second maximum where nothing is left of the baseline.
    by_type = counts**2 * jnp.exp(-_FALL * jnp.maximum(triggered / (counts + 1), -1)) / variance
    return by_type if curve.waves.ndim > 1 else by_type.sum()
