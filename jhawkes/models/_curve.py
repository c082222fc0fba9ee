"""A smooth factor over time, for a baseline or a branching ratio that changes."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import Parametric, parameter

CELLS, _CELLS_AHEAD = 256, 64  # between `start` and `end`, and after them
_MOST_WAVES = 128
_WIDEST_SLOPE = 3.0  # its prior's standard deviation


@usual_promotion_in_methods
class Curve(Parametric):
    """A positive factor that changes smoothly in time, for `SmoothBaseline` and `VaryingHawkes`.

    Its log is a sum of cosines, with a mean of 0 between `start` and `end`, and is constant within
    each of 256 equal steps. It goes on for a quarter of that span, and then keeps its last value.
    `initial_model` builds one for `trend=True` and `varying_ratio=True`.

    A fit takes the log to be a random walk, and chooses the `roughness` from the data. With a
    `slope` it is the walk's slope that wanders, so that a trend goes on for a while.

    Args:
        start, end: the times that it spans. They are not fitted.
        waves: the amplitudes of K cosines, the slowest first: `(K,)`, or for D types `(D, K)`.
        slope: what a straight line adds to the log from `start` to `end`, or for D types `(D,)`.
        roughness: wave k is expected to be about this over k, or with a slope over k². It is shaped
            like the slope.

    Raises:
        InputError: if `end` is not after `start`, or the shapes do not match.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> doubling = jh.Curve(0, 100, waves=np.zeros(8), slope=np.log(2))
        >>> round(float(doubling(99.9) / doubling(0.0)), 2)
        1.99
    """

    start: Numbers = parameter("data")
    end: Numbers = parameter("data")
    waves: Numbers = parameter("real", axes=1)
    slope: Numbers = parameter("real", default=None)
    roughness: Numbers = parameter("positive", default=None)

    def __post_init__(self) -> None:
        if self.roughness is None:
            object.__setattr__(self, "roughness", np.full(np.shape(self.waves)[:-1], 0.5))
        for name in ("start", "end"):
            if isinstance(edge := getattr(self, name), int):
                object.__setattr__(self, name, float(edge))
        super().__post_init__()

    def __call__(self, t: Numbers) -> Array:
        """Evaluate the factor.

        Args:
            t: a time, or an array of them.

        Returns:
            The factor, in the shape of `t`, and then an axis for several types.
        """
        return self._factors[self._cell(t)]

    @property
    def _basis(self) -> "Basis":
        return _basis(self.waves.shape[-1], 1 if self.slope is None else 2)

    @property
    def _factors(self) -> Float[Array, "cells ..."]:
        logs = self._basis.waves @ self.waves.T
        return jnp.exp(
            logs if self.slope is None else logs + jnp.tensordot(self._basis.line, self.slope, 0)
        )

    @property
    def _edges(self) -> Float[Array, " cells"]:
        """Where each step begins."""
        return self.start + (self.end - self.start) / CELLS * np.arange(CELLS + _CELLS_AHEAD)

    def _cell(self, t: Numbers) -> Array:
        place = (jnp.asarray(t, float) - self.start) / (self.end - self.start) * CELLS
        return jnp.clip(place, 0, CELLS + _CELLS_AHEAD - 1).astype(jnp.int32)

    def _weighted(
        self, integral: Callable[[Array], Array], start: Array, end: Array
    ) -> Callable[[Array], Array]:
        """From the integral of a rate, from `start` up to `end`, that of its product with this."""
        reached = integral(jnp.clip(self._edges, start, end).at[0].set(start))
        factors = jnp.expand_dims(self._factors, range(self.waves.ndim, reached.ndim))
        pieces = factors[:-1] * jnp.diff(reached, axis=0)
        before = jnp.cumsum(jnp.concatenate([0 * pieces[:1], pieces]), axis=0)

        def up_to(t: Array) -> Array:
            cell = self._cell(t)
            return before[cell] + factors[cell] * (integral(t) - reached[cell])

        return up_to

    def _penalty(self, information: Array) -> Array:
        """What a fit adds to its loss, if the data have so much `information` on the whole log.

        It is the prior's, with Laplace's correction for the waves that are not integrated out. The
        last term keeps the roughness off 0, where the errors would take the curve as known (Chung
        et al. 2013).
        """
        size = ((self.waves / self._basis.scales) ** 2).sum(axis=-1) / self.roughness**2
        if self.slope is not None:
            size += (self.slope / _WIDEST_SLOPE) ** 2
        shrinkage = jnp.log1p(self._signal_to_noise(information)).sum(axis=-1)
        shrinkage += jnp.log1p(information)  # for the level, which the curve multiplies
        return ((size + shrinkage) / 2 + jnp.log(self.roughness + 1 / self.roughness)).sum()

    def _freedom(self, information: Array) -> Array:
        """How many free parameters it is worth."""
        return (1 - 1 / (1 + self._signal_to_noise(information))).sum()

    def _signal_to_noise(self, information: Array) -> Array:
        variances = self.roughness[..., None] ** 2 * self._basis.variances
        if self.slope is not None:
            of_the_line = jnp.full_like(variances[..., :1], _WIDEST_SLOPE**2 / 12)
            variances = jnp.concatenate([of_the_line, variances], axis=-1)
        return information[..., None] * variances

    def _check(self) -> None:
        super()._check()
        span, types = (self.start, self.end), np.shape(self.waves)[:-1]
        if any(map(np.ndim, span)) or not (is_traced(span) or 0 < np.diff(span)[0] < np.inf):
            raise InputError(f"Curve: it spans {span[0]} to {span[1]}. Give two rising times.")
        shapes = {
            types,
            np.shape(self.roughness),
            types if self.slope is None else self.slope.shape,
        }
        if self.waves.ndim not in (1, 2) or not 0 < self.waves.shape[-1] <= _MOST_WAVES:
            raise InputError(
                f"waves: got shape {self.waves.shape}. Give (K,), or (D, K) for D types, with up "
                f"to {_MOST_WAVES} waves."
            )
        if len(shapes) > 1:
            raise InputError(f"Curve: give its slope and its roughness the shape {types}.")


class Basis(NamedTuple):
    line: Float[np.ndarray, " cells"]
    waves: Float[np.ndarray, "cells waves"]  # with no level, nor any slope, within the span
    scales: Float[np.ndarray, " waves"]  # of their prior, for a roughness of 1
    variances: Float[np.ndarray, " waves"]  # of its principal components within the span


@functools.cache
def _basis(count: int, order: int) -> Basis:
    middles, number = np.arange(CELLS + _CELLS_AHEAD) + 0.5, np.arange(1.0, count + 1)
    line, scales = middles / CELLS - 0.5, number**-order
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(middles / len(middles), number))
    plain = np.vander(line, order)
    waves -= plain @ np.linalg.lstsq(plain[:CELLS], waves[:CELLS], rcond=None)[0]
    variances = np.linalg.svd(waves[:CELLS] * scales, compute_uv=False) ** 2 / CELLS
    return Basis(line, waves, scales, variances)


def check_curve(name: str, curve: object, types: tuple[int, ...]) -> None:
    if not isinstance(curve, Curve):
        raise InputError(f"{name}: got {curve!r:.60}. Give a jh.Curve.")
    curve._check()
    if curve.waves.shape[:-1] != types:
        raise InputError(
            f"{name}: its waves have shape {curve.waves.shape}. Give "
            + (f"({types[0]}, K), a row for each type." if types else "(K,).")
        )
