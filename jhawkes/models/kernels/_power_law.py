"""The power-law kernel."""

import math
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jhawkes._backend._log import shared_log
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._special import exprel, log1p_ratio
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import parameter
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import with_amplitudes
from jhawkes.models.kernels._mixture import Mixture

_TERMS = 80
_NEGLIGIBLE = 1e-30  # of the kernel's peak; below it the error is absolute
_TAIL_ERROR = 1e-9
_SETTLED = 1e9  # time scales


@usual_promotion_in_methods
class PowerLaw(Kernel):
    """The power-law kernel, or Omori-Utsu law, φ(t) = scale / (offset + t)^power.

    Sums over events take O(N), through 80 exponentials that match the kernel to 1e-7 relative on
    windows of up to 1e11 offsets.

    Args:
        scale: the amplitude, Omori's K. For D types it is `(D, D)`, and the other two are a scalar,
            `(D, 1)`, `(1, D)` or `(D, D)`.
        offset: the lag from which the power law holds, Omori's c, in the unit of time.
        power: the exponent, Omori's p. A power of 1 or less gives an infinite branching ratio, and
            is legal on a finite window.
        direct: whether to sum the kernel itself in place of the exponentials, in O(N²) time and
            O(N) memory.

    Raises:
        InputError: if the offset or the power is not positive, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> jh.PowerLaw(scale=0.05, offset=0.1, power=2.0).branching_ratio
        0.5

    References:
        Utsu, Ogata and Matsu'ura (1995). The centenary of the Omori formula for a decay law of
            aftershock activity. Journal of Physics of the Earth 43.
    """

    scale: Numbers = parameter("amplitude")
    offset: Numbers = parameter("positive")
    power: Numbers = parameter("positive")
    direct: bool = eqx.field(static=True, default=False, kw_only=True)

    def __call__(self, t: Numbers) -> Array:
        return self.scale * (self.offset + self._lags(t)) ** -self.power

    def integral(self, t: Numbers) -> Array:
        lags = self._lags(t)
        endless = jnp.isinf(lags)
        finite = self.scale * self._unit_mass(jnp.where(endless, 0, lags))
        # A subclass's `_mass` may be the general one, which calls this method.
        return jnp.where(endless, PowerLaw._mass(self), finite)

    def _mass(self) -> Array:
        excess = jnp.where(self.power > 1, self.power - 1, 1)
        finite = self.scale * self.offset**-excess / excess
        return jnp.where((self.power > 1) | (self.scale == 0), finite, jnp.inf)

    def _in_a_tile(self, lags: Array) -> Array:
        return self.scale * jnp.exp(-self.power * shared_log(self.offset + lags))

    def _unit_mass(self, horizon: Array) -> Array:
        """Written so that it is smooth through power = 1."""
        span = jnp.log1p(horizon / self.offset)
        return self.offset ** (1 - self.power) * span * exprel((1 - self.power) * span)

    def _lag_at(self, mass: Array, low: Array, high: Array) -> Array:
        reduced = mass / self.scale * self.offset ** (self.power - 1)
        return self.offset * jnp.expm1(reduced * log1p_ratio((1 - self.power) * reduced))

    def _time_scale(self, horizon: Array) -> Array:
        return (self.offset / jnp.maximum(self.power, 1)).min()

    def mixture(self, horizon: Scalar) -> Mixture | None:
        """Approximate x⁻ᵖ = ∫ sᵖ exp(−sx) d(log s) / Γ(p) by the trapezoid rule in log s.

        Args:
            horizon: the longest lag that is needed.

        Returns:
            A `Mixture`, or None if the kernel is `direct`.
        """
        if self.direct:
            return None
        scale, offset, power = (
            jnp.atleast_2d(value)[..., None] for value in (self.scale, self.offset, self.power)
        )
        # The rule holds wherever its nodes lie, so they need no derivative.
        slowest, step = lax.stop_gradient(_log_rates(offset, power, horizon))
        log_rates = slowest + step * jnp.arange(_TERMS - 1)
        weights = step * jnp.exp(power * log_rates - jnp.exp(log_rates) * offset - gammaln(power))
        # Two nodes carry the mass and the mean of the endless series of slower ones.
        edge = step * jnp.exp(power * slowest - gammaln(power))
        tail, moved = edge / jnp.expm1(power * step), edge / jnp.expm1((power + 1) * step)
        weights = weights.at[..., :1].add(moved * jnp.exp(-jnp.exp(slowest) * offset))
        return Mixture(
            scale * jnp.concatenate([tail - moved, weights], axis=-1),
            jnp.exp(jnp.concatenate([slowest - 20, log_rates], axis=-1)),
        )

    def _settled_mixture(self) -> Mixture | None:
        """Its slowest term stands for all of the far tail."""
        horizon, unit = _SETTLED * self._time_scale(jnp.ones(())), with_amplitudes(self, 1.0)
        mixture, per_unit = self._mixture(horizon), unit._mixture(horizon)
        if mixture is None or per_unit is None:
            return None
        rest = unit._mass() - (per_unit.jumps / per_unit.decays)[..., 1:].sum(axis=-1)
        slowest = per_unit.jumps[..., 0] / jnp.maximum(rest, 1e-12 * unit._mass())
        targets, sources, _ = mixture.decays.shape
        return mixture._replace(decays=mixture.decays.at[..., 0].set(slowest[:targets, :sources]))

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        offset, power = 0.3 / decay, 1.5
        return [
            self._with(
                scale=mass * (power - 1) * offset ** (power - 1),
                offset=jnp.broadcast_to(offset, self.offset.shape),
                power=jnp.full(self.power.shape, power),
            )
        ]


def _log_rates(offset: Array, power: Array, horizon: Array) -> tuple[Array, Array]:
    """The slowest node and the step. At a lag x, the rates s that matter have s·x ~ Gamma(p)."""
    span = jnp.minimum(jnp.log1p(horizon / offset), -math.log(_NEGLIGIBLE) / power)
    lowest = (math.log(_TAIL_ERROR) + gammaln(power + 1)) / (power + 2) - span
    highest = jnp.log(power + 6 * jnp.sqrt(power) + 16)
    return lowest - jnp.log(offset), (highest - lowest) / (_TERMS - 2)
