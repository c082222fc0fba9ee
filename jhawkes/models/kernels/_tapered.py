"""The power-law kernel with an exponential taper."""

from typing import Self

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._log import shared_log
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._quadrature import gauss
from jhawkes._util._roots import invert
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import parameter
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.kernels._power_law import PowerLaw

_POINTS = 64
_FADED = 36.0  # e-foldings, past which nothing is left in floating point
_FIRST_CUTOFF = 1e3  # time scales


@usual_promotion_in_methods
class TaperedPowerLaw(Kernel):
    """The tapered Omori law, φ(t) = scale · exp(−t / cutoff) / (offset + t)^power.

    The taper keeps the branching ratio finite at any power. Sums over events take O(N), as for
    `PowerLaw`. The integral is by 64 Gauss points in log(offset + t), to 1e-8 relative.

    Args:
        scale: the amplitude. For D types it is `(D, D)`, and the others are shaped as in
            `PowerLaw`.
        offset: the lag from which the power law holds, in the unit of time.
        power: the exponent of the decay between `offset` and `cutoff`.
        cutoff: the lag from which the decay is exponential, in the unit of time.

    Raises:
        InputError: if the offset, the power or the cutoff is not positive, or the shapes do not
            match.

    Examples:
        >>> import jhawkes as jh
        >>> kernel = jh.TaperedPowerLaw(scale=0.05, offset=0.01, power=1.0, cutoff=100.0)
        >>> round(kernel.branching_ratio, 4)
        0.4317
    """

    scale: Numbers = parameter("amplitude")
    offset: Numbers = parameter("positive")
    power: Numbers = parameter("positive")
    cutoff: Numbers = parameter("positive")

    def __call__(self, t: Numbers) -> Array:
        lags = self._lags(t)
        return self.scale * (self.offset + lags) ** -self.power * jnp.exp(-lags / self.cutoff)

    def integral(self, t: Numbers) -> Array:
        return self.scale * self._unit_mass(self._lags(t))

    def mixture(self, horizon: Scalar) -> Mixture | None:
        """The power law's mixture of exponentials, with 1 / cutoff added to every decay.

        Args:
            horizon: the longest lag that is needed.

        Returns:
            A `Mixture`.
        """
        power_law = PowerLaw._unchecked(scale=self.scale, offset=self.offset, power=self.power)
        longest = jnp.minimum(horizon, _FADED * lax.stop_gradient(jnp.max(self.cutoff)))
        jumps, decays = power_law.mixture(longest)  # type: ignore[misc]
        return Mixture(jumps, decays + 1 / jnp.atleast_2d(self.cutoff)[..., None])

    def _settled_mixture(self) -> Mixture | None:
        return self._mixture(jnp.asarray(jnp.inf))

    def _in_a_tile(self, lags: Array) -> Array:
        logs = shared_log(self.offset + lags)
        return self.scale * jnp.exp(-self.power * logs - lags * (1 / self.cutoff))

    def _unit_mass(self, horizon: Array) -> Array:
        return self._unit_mass_in_logs(self._in_logs(horizon))

    def _in_logs(self, lag: Array) -> Array:
        """log(1 + lag / offset), up to where the kernel has faded."""
        cutoff, power = lax.stop_gradient((self.cutoff, self.power))
        span = jnp.log1p(jnp.minimum(lag, _FADED * cutoff) / self.offset)
        return jnp.minimum(span, _FADED / jnp.maximum(power - 1, 1e-9))

    def _slope_in_logs(self, span: Array) -> Array:
        logs = (1 - self.power) * (jnp.log(self.offset) + span)
        return jnp.exp(logs - self.offset / self.cutoff * (jnp.exp(span) - 1))

    def _unit_mass_in_logs(self, span: Array) -> Array:
        nodes, weights = gauss(_POINTS)
        span = span + jnp.zeros_like(self.offset + self.power + self.cutoff)
        slopes = self._slope_in_logs(nodes.reshape(-1, *[1] * span.ndim) * span)
        return span * jnp.tensordot(weights, slopes, 1)

    def _lag_at(self, mass: Array, low: Array, high: Array) -> Array:
        """The integral is nearly straight in the log of the lag, so Newton's method is quick."""

        def value_and_slope(span: Array) -> tuple[Array, Array]:
            return self._unit_mass_in_logs(span), self._slope_in_logs(span)

        span = invert(value_and_slope, mass / self.scale, self._in_logs(low), self._in_logs(high))
        return self.offset * jnp.expm1(span)

    def _time_scale(self, horizon: Array) -> Array:
        return jnp.minimum(self.offset / jnp.maximum(self.power, 1), self.cutoff).min()

    def _reach(self, horizon: Array) -> Array:
        return _FADED * lax.stop_gradient(jnp.max(self.cutoff))

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        shapes: dict[str, Numbers] = {
            "offset": 0.3 / decay,
            "power": 1.3,
            "cutoff": _FIRST_CUTOFF / decay,
        }
        shapes = {n: jnp.broadcast_to(v, getattr(self, n).shape) for n, v in shapes.items()}
        shaped = self._with(**shapes)
        return [shaped._with(scale=mass / shaped._unit_mass(jnp.asarray(jnp.inf)))]
