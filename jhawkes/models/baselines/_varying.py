"""Baselines that vary in steps or in waves."""

import functools
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import antiderivative
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import check_values, constant, grid, parameter
from jhawkes.models.baselines._base import PANELS, Baseline

_PANELS_PER_HARMONIC = 32


@usual_promotion_in_methods
class PiecewiseBaseline(Baseline):
    """A piecewise-constant baseline: the rate is rates[m] for edges[m] ≤ t < edges[m + 1].

    Args:
        edges: M + 1 rising times. They are not fitted.
        rates: the events per unit of time in each piece, as `(M,)`, or for D types `(D, M)`.
        period: the time after which the pattern repeats, which the edges must span. On dated
            events, a period of a day or a week counts from local midnight. Without a period, the
            first and the last rate go on beyond the edges.

    Raises:
        InputError: if the edges do not rise or span the period, a rate is negative, or the shapes
            do not match.

    Examples:
        >>> import jhawkes as jh
        >>> day_and_night = jh.PiecewiseBaseline([0, 8, 24], [1.0, 3.0], period=24)
        >>> float(day_and_night(25.0)), float(day_and_night.integral(0, 48))
        (1.0, 112.0)
    """

    edges: tuple[float, ...] = grid("edges")
    rates: Numbers = parameter("rate", axes=1)
    period: float | None = constant("period", default=None)

    _is_vectorised: ClassVar[bool] = True
    _is_piecewise: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return self.rates.T[self._locate(t)[2]]

    def integral(self, start: Numbers, t: Numbers) -> Array:
        areas = (self.rates * jnp.diff(jnp.array(self.edges))).T
        before = jnp.cumsum(areas, axis=0) - areas

        def total(t: Numbers) -> tuple[Array, Array]:
            cycles, t, piece = self._locate(t)
            inside = self._times(t - jnp.array(self.edges)[piece])
            return self._times(cycles), before[piece] + self.rates.T[piece] * inside

        cycles, part = map(jnp.subtract, total(t), total(start))
        return cycles * areas.sum(axis=0) + part

    @property
    def bound(self) -> Array:
        """The highest rate of each type."""
        return self.rates.max(axis=-1)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the rate jumps, which are the edges."""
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
        return (self.period * cycles[:, None] + jnp.array(self.edges[:-1])).ravel()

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
        if self.period is None or is_traced(span):
            return
        if not np.isclose(span, self.period, rtol=1e-9, atol=0):
            raise InputError(
                f"edges: they span {span}, but period={self.period}. Let them span one period."
            )


@usual_promotion_in_methods
class FourierBaseline(Baseline):
    """A smooth periodic baseline, whose log is a Fourier series.

    The rate is level · exp(Σ_h cosines[h] cos(ω_h t) + sines[h] sin(ω_h t)), with ω_h = 2π(h + 1) /
    period. The exponential keeps it positive through quiet hours.

    Args:
        level: the geometric mean of the rate, in events per unit of time. For D types it is `(D,)`.
        cosines, sines: the coefficients of H harmonics, as `(H,)`, or for D types `(D, H)`.
        period: the time after which the rate repeats. It is not fitted. On dated events, a period
            of a day or a week counts from local midnight.

    Raises:
        InputError: if the period is not positive, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> float(jh.FourierBaseline(2.0, cosines=[0.0], sines=[0.5], period=24)(0.0))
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
        """A rate that is never exceeded, for each type."""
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


OpenPiecewiseBaseline = twin_of(PiecewiseBaseline, "edges")
OpenFourierBaseline = twin_of(FourierBaseline, "period")
