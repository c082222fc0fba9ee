"""A sum of exponential kernels."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import parameter
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._mixture import Mixture


@usual_promotion_in_methods
class SumExponential(Kernel):
    """A kernel with several time scales, φ(t) = Σ_k jumps[k] · exp(−decays[k] · t).

    Args:
        jumps: what each of K terms adds to the intensity at once, as `(K,)`, or for D types
            `(D, D, K)`.
        decays: their rates of decay per unit of time, as `(K,)` (shared by all types), `(D, 1, K)`,
            `(1, D, K)` or `(D, D, K)`.

    Raises:
        InputError: if a decay is not positive, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> jh.SumExponential(jumps=[0.25, 5.0], decays=[1.0, 10.0]).branching_ratio
        0.75
    """

    jumps: Numbers = parameter("amplitude", axes=1)
    decays: Numbers = parameter("positive", axes=1)

    _is_its_mixture: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return (self.jumps * jnp.exp(-self.decays * self._lags(t, 1))).sum(axis=-1)

    def integral(self, t: Numbers) -> Array:
        return (self.jumps * self._unit_mass(self._lags(t, 1))).sum(axis=-1)

    def _mass(self) -> Array:
        return (self.jumps / self.decays).sum(axis=-1)

    def mixture(self, horizon: Scalar) -> Mixture:
        return Mixture(self.jumps, self.decays)

    def _unit_mass(self, horizon: Array) -> Array:
        return -jnp.expm1(-self.decays * horizon) / self.decays

    def _time_scale(self, horizon: Array) -> Array:
        return 1 / self.decays.max()

    def _resembling(self, mass: Array, decay: Array) -> list[Self]:
        """The terms spread around the one decay, then towards the slow side, then the fast."""
        terms = self.decays.shape[-1]
        ranks, middle = np.arange(terms), (terms - 1) / 2
        kernels = []
        for spread in (6.0 ** (ranks - middle), 20.0 ** (ranks - 2 * middle), 20.0**ranks):
            decays = jnp.broadcast_to(decay[..., None] * spread, self.decays.shape)
            kernels.append(self._with(jumps=mass[..., None] * decays / terms, decays=decays))
        return kernels

    def _check(self) -> None:
        super()._check()
        if self.jumps.shape[-1] != self.decays.shape[-1] or self.jumps.size == 0:
            raise InputError(
                f"SumExponential: got {self.jumps.shape[-1]} jumps and {self.decays.shape[-1]} "
                "decays along the last axis. Give one of each for every term."
            )
