"""The Gaussian and the power-law spread."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._backend._log import log1p, shared_log
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import constant, parameter
from jhawkes.models.spreads._base import Spread


def _per_square_width(spread: "GaussianSpread | PowerLawSpread", mark: Numbers) -> Array:
    if spread.widening is None:
        return spread.width**-2
    return jnp.exp(-spread.widening * (jnp.asarray(mark) - spread.reference)) / spread.width**2


@usual_promotion_in_methods
class GaussianSpread(Spread):
    """The Gaussian spread, f(r) = exp(−r² / 2w²) / (2π w²), at the distance r from the parent.

    The parent's mark sets w² = width² · exp(widening · (mark − reference)).

    Args:
        width: the standard deviation along each axis, in km for a geographic region.
        widening: how the parent's mark widens the spread; None if it does not.
        reference: the mark at which `width` holds.

    Raises:
        InputError: if the width is not positive.

    Examples:
        >>> import jhawkes as jh
        >>> round(float(jh.GaussianSpread(width=2.0).quantile(0.5, 0.0)), 3)
        2.355
    """

    width: Numbers = parameter("positive")
    widening: Numbers = parameter("real", default=None)
    reference: float = constant("reference", default=0.0)

    def __call__(self, distance: Numbers, mark: Numbers) -> Array:
        return GaussianSpread._in_a_tile(self, jnp.square(distance), mark)

    def integral(self, distance: Numbers, mark: Numbers) -> Array:
        return -jnp.expm1(-jnp.square(distance) * _per_square_width(self, mark) / 2)

    def quantile(self, u: Numbers, mark: Numbers) -> Array:
        return jnp.sqrt(-2 * jnp.log1p(-jnp.asarray(u)) / _per_square_width(self, mark))

    def _in_a_tile(self, squared: Array, marks: Array) -> Array:
        rate = _per_square_width(self, marks) / 2
        return rate / np.pi * jnp.exp(-rate * squared)


@usual_promotion_in_methods
class PowerLawSpread(Spread):
    """The power-law spread of ETAS, f(r) = tail / (π w²) · (1 + r² / w²)^−(1 + tail).

    The parent's mark sets w² = width² · exp(widening · (mark − reference)). In Ogata's notation, q
    = 1 + tail, D = width² and γ = widening.

    Args:
        width: the distance from which the power law holds, in km for a geographic region.
        tail: the exponent of the tail. A share (1 + r² / w²)^−tail of the children fall beyond r.
        widening: how the parent's mark widens the spread; None if it does not.
        reference: the mark at which `width` holds.

    Raises:
        InputError: if the width or the tail is not positive.

    Examples:
        >>> import jhawkes as jh
        >>> float(jh.PowerLawSpread(width=2.0, tail=1.0).integral(2.0, 0.0))
        0.5

    References:
        Ogata (1998). Space-time point-process models for earthquake occurrences. Annals of the
            Institute of Statistical Mathematics 50.
    """

    width: Numbers = parameter("positive")
    tail: Numbers = parameter("positive")
    widening: Numbers = parameter("real", default=None)
    reference: float = constant("reference", default=0.0)

    def __call__(self, distance: Numbers, mark: Numbers) -> Array:
        rate = _per_square_width(self, mark)
        return self.tail * rate / np.pi * (1 + rate * jnp.square(distance)) ** -(1 + self.tail)

    def integral(self, distance: Numbers, mark: Numbers) -> Array:
        return 1 - jnp.exp(-self.tail * log1p(jnp.square(distance) * _per_square_width(self, mark)))

    def quantile(self, u: Numbers, mark: Numbers) -> Array:
        squared = jnp.expm1(-jnp.log1p(-jnp.asarray(u)) / self.tail)
        return jnp.sqrt(squared / _per_square_width(self, mark))

    def _in_a_tile(self, squared: Array, marks: Array) -> Array:
        rate = _per_square_width(self, marks)
        return self.tail * rate / np.pi * jnp.exp(-(1 + self.tail) * shared_log(1 + rate * squared))


OpenGaussianSpread = twin_of(GaussianSpread, "reference")
OpenPowerLawSpread = twin_of(PowerLawSpread, "reference")
