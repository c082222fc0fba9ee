"""Baselines that vary in steps or in waves."""

import functools
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import antiderivative
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import check_values, constant, grid, parameter
from jhawkes.models.baselines._base import PANELS, Baseline

_PANELS_PER_HARMONIC = 32


@usual_promotion_in_methods
class PiecewiseBaseline(Baseline):
    """The rate is rates[m] for edges[m] ≤ t < edges[m + 1]. For D types `rates` is `(D, M)`.

    With a `period`, the edges span one period and the pattern repeats. Without one, the first and
    the last rate go on beyond the edges. Only the rates are fitted. On dated events, a period of a
    day or a week counts from local midnight.

    >>> day_and_night = PiecewiseBaseline([0, 8, 24], [1.0, 3.0], period=24)
    >>> float(day_and_night(25.0)), float(day_and_night.integral(0, 48))
    (1.0, 112.0)
    """

    edges: tuple[float, ...] = grid("edges")
    rates: Numbers = parameter("rate", axes=1)
    period: float | None = constant("period", default=None)

    _is_vectorised: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return self.rates.T[self._locate(t)[2]]

    def integral(self, start: Numbers, t: Numbers) -> Array:
        areas = (self.rates * np.diff(self.edges)).T
        before = jnp.cumsum(areas, axis=0) - areas

        def total(t: Numbers) -> tuple[Array, Array]:
            cycles, t, piece = self._locate(t)
            inside = self._times(t - jnp.array(self.edges)[piece])
            return self._times(cycles), before[piece] + self.rates.T[piece] * inside

        cycles, part = map(jnp.subtract, total(t), total(start))
        return cycles * areas.sum(axis=0) + part

    @property
    def bound(self) -> Array:
        return self.rates.max(axis=-1)

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.edges

    @property
    def _period(self) -> float | None:
        return self.period

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        return self._jumps(start, end, most)

    def _jumps(self, start: Array, end: Array, most: int = 8 * PANELS) -> Array:
        if self.period is None or self._overrides("breaks"):
            return super()._jumps(start, end, most)
        cycles = self._locate(start)[0] + jnp.arange(most // len(self.edges) + 2)
        return (self.period * cycles[:, None] + np.array(self.edges[:-1])).ravel()

    def _locate(self, t: Numbers) -> tuple[Array, Array, Array]:
        """The whole periods before `t`, what is left of it, and the piece that this lies in."""
        t = jnp.asarray(t, float)
        cycles = jnp.zeros_like(t)
        if self.period is not None:
            cycles = jnp.floor((t - self.edges[0]) / self.period)
            t = t - cycles * self.period
        return cycles, t, jnp.searchsorted(jnp.array(self.edges[1:-1]), t, side="right")

    def _check(self) -> None:
        super()._check()
        pieces, span = len(self.edges) - 1, self.edges[-1] - self.edges[0]
        if self.rates.ndim not in (1, 2) or self.rates.shape[-1] != pieces:
            raise InputError(
                f"rates: got shape {self.rates.shape} for {pieces + 1} edges. "
                f"Give ({pieces},), or (D, {pieces}) for D types."
            )
        if self.period is not None and not np.isclose(span, self.period, rtol=1e-9, atol=0):
            raise InputError(
                f"edges: they span {span}, but period={self.period}. Let them span one period."
            )


@usual_promotion_in_methods
class FourierBaseline(Baseline):
    """level · exp(Σ_h cosines[h] cos(2π(h+1)t / period) + sines[h] sin(2π(h+1)t / period)).

    The exponential keeps the rate positive through quiet hours. For D types `level` is `(D,)` and
    the coefficients are `(D, H)`. The period is not fitted. On dated events, one of a day or a week
    counts from local midnight.

    >>> float(FourierBaseline(2.0, cosines=[0.0], sines=[0.5], period=24)(0.0))
    2.0
    """

    level: Numbers = parameter("rate")
    cosines: Numbers = parameter("real", axes=1)
    sines: Numbers = parameter("real", axes=1)
    period: float = constant("period")

    _is_vectorised: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        harmonics = np.arange(1, self.sines.shape[-1] + 1)
        angles = 2 * np.pi * harmonics * (self._times(t)[..., None] % self.period / self.period)
        waves = self.cosines * jnp.cos(angles) + self.sines * jnp.sin(angles)
        return self.level * jnp.exp(waves.sum(axis=-1))

    def integral(self, start: Numbers, t: Numbers) -> Array:
        return FourierBaseline._antiderivative(self, start, t)(jnp.asarray(t, float))

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        rate = functools.partial(FourierBaseline.__call__, self)
        within = antiderivative(rate, 0.0, self.period, _PANELS_PER_HARMONIC * self.sines.shape[-1])
        whole = within(jnp.asarray(self.period))
        cycles_before, phase_before = jnp.divmod(jnp.asarray(start, float), self.period)

        def from_start(t: Array) -> Array:
            cycles, phase = jnp.divmod(t, self.period)
            return (
                self._times(cycles - cycles_before) * whole + within(phase) - within(phase_before)
            )

        return from_start

    @property
    def _period(self) -> float:
        return self.period

    @property
    def bound(self) -> Array:
        return self.level * jnp.exp(jnp.hypot(self.cosines, self.sines).sum(axis=-1))

    def _check(self) -> None:
        super()._check()
        check_values("period", self.period, "positive")
        shape = self.sines.shape
        if (
            self.level.ndim > 1
            or not self.sines.size
            or not shape
            or ((shape, shape[:-1]) != (self.cosines.shape, self.level.shape))
        ):
            raise InputError(
                f"FourierBaseline: the shapes {self.level.shape}, {self.cosines.shape} and {shape} "
                "do not match. Give (), (H,) and (H,), or (D,), (D, H) and (D, H) for D types."
            )
