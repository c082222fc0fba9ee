"""Marks that are sizes."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import check_values, constant, parameter
from jhawkes.models.marks._base import Marks


@usual_promotion_in_methods
class PowerMarks(Marks):
    """An event's kernel is scaled by (mark / reference)^exponent, for volumes and followers.

    No distribution of the marks is assumed. A fitted model resamples those that it was fitted to,
    and its branching ratio is their mean. An event with a mark of 0 triggers nothing.

    Args:
        exponent: the exponent, which is 0 if the size does not matter, and 1 if each unit of it
            counts alike.
        reference: the size at which the kernel is not scaled. It is not fitted.

    Raises:
        InputError: if the reference is not positive, or the exponent is not one number.

    Examples:
        >>> import jhawkes as jh
        >>> round(float(jh.PowerMarks(0.5, reference=100).impact(400.0)), 9)
        2.0
    """

    exponent: Numbers = parameter("real")
    reference: float = constant("reference", default=1.0)

    def impact(self, mark: Numbers) -> Array:
        sizes = jnp.asarray(mark, float) / self.reference
        powers = jnp.exp(self.exponent * jnp.log(jnp.where(sizes == 0, 1, sizes)))
        return jnp.where(sizes == 0, 0, powers)

    def _check_marks(self, data: Padded) -> None:
        if not self._overrides("impact") and (least := data.on_host("marks").min(initial=0)) < 0:
            raise InputError(
                f"marks: one is {least:g}, and PowerMarks takes sizes of 0 or more. Give their "
                "absolute values, or for magnitudes and logs use Magnitudes."
            )

    def _check(self) -> None:
        super()._check()
        check_values("reference", self.reference, "positive")
        if np.ndim(self.exponent):
            raise InputError("exponent: it is a scalar, shared by all types.")


OpenPowerMarks = twin_of(PowerMarks, "reference")
