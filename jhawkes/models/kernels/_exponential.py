"""The exponential kernel."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jhawkes._util._arrays import float_array
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import check_values, parameter
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._mixture import Mixture


@usual_promotion_in_methods
class Exponential(Kernel):
    """The exponential kernel, φ(t) = jump · exp(−decay · t).

    Its branching ratio is jump / decay. Sums over events take O(N).

    Args:
        jump: what an event adds to the intensity at once, per unit of time. For D types it is
            `(D, D)`, and `jump[i, j]` is what an event of type j adds to the intensity of type i.
        decay: the rate at which that fades, per unit of time. For D types it is a scalar (shared),
            `(D, 1)` (per target), `(1, D)` (per source) or `(D, D)`.

    Raises:
        InputError: if a decay is not positive, or the shapes are ambiguous or do not match.

    Examples:
        >>> import jhawkes as jh
        >>> jh.Exponential(jump=2.0, decay=2.5).branching_ratio
        0.8

    References:
        Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
            Biometrika 58.
    """

    jump: Numbers = parameter("amplitude", kw_only=True)
    decay: Numbers = parameter("positive", kw_only=True)

    _is_its_mixture: ClassVar[bool] = True

    @classmethod
    def from_branching(cls, *, ratio: Numbers, decay: Numbers) -> "Exponential":
        """Build the kernel from its branching ratio: φ(t) = ratio · decay · exp(−decay · t).

        Args:
            ratio: the expected number of children of an event. For D types it is `(D, D)`.
            decay: as for `Exponential`.

        Returns:
            An `Exponential` whose jump is ratio · decay.
        """
        check_values("ratio", float_array("ratio", ratio), "real")
        shaped = cls(jump=ratio, decay=decay)
        return cls(jump=shaped.jump * shaped.decay, decay=shaped.decay)

    def __call__(self, t: Numbers) -> Array:
        return self.jump * jnp.exp(-self.decay * self._lags(t))

    def integral(self, t: Numbers) -> Array:
        return self.jump / self.decay * -jnp.expm1(-self.decay * self._lags(t))

    def _mass(self) -> Array:
        return self.jump / self.decay

    def mixture(self, horizon: Scalar) -> Mixture:
        return Mixture(self.jump[..., None], self.decay[..., None])

    def _unit_mass(self, horizon: Array) -> Array:
        return -jnp.expm1(-self.decay * horizon) / self.decay

    def _lag_at(self, mass: Array, low: Array, high: Array) -> Array:
        return -jnp.log1p(-mass * self.decay / self.jump) / self.decay

    def _time_scale(self, horizon: Array) -> Array:
        return 1 / self.decay.max()

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        return [self._with(jump=mass * decay, decay=decay)]
