"""The nonlinear Hawkes process."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._util._arrays import elementwise
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import Baseline, as_baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import check_kernel

LINKS = {"relu": jax.nn.relu, "softplus": jax.nn.softplus, "exp": jnp.exp}


class NonlinearHawkes(Process):
    """The nonlinear Hawkes process, λ(t) = link(baseline + Σ_{t_k < t} kernel(t − t_k)).

    The kernel and a constant baseline may be negative, so events can inhibit.

    Args:
        baseline: a number, `(D,)` for D types, or a `Baseline` that varies in time.
        kernel: what an event adds to the argument of the link later.
        link: `"relu"`, `"softplus"`, `"exp"`, or a smooth `jax.numpy` function of one number that
            is never negative and never falls.

    Raises:
        InputError: if the link is not known or JAX cannot call it, or the shapes do not match.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> model = jh.NonlinearHawkes(1.0, jh.Exponential(jump=-2.0, decay=1.0))
        >>> print(np.round(jh.intensity(model, jh.Events([1.0], end=3.0), [1.5, 3.0]), 4))
        [0.     0.7293]

    References:
        Brémaud and Massoulié (1996). Stability of nonlinear Hawkes processes. Annals of Probability
            24.
    """

    baseline: Numbers = parameter("real")
    kernel: Kernel = parameter()
    link: str | Callable[[Array], Array] = eqx.field(static=True, default="relu")

    _is_linear: ClassVar[bool] = False

    @property
    def _baseline(self) -> Baseline:
        return as_baseline(self.baseline)

    @property
    def _kernel(self) -> Kernel:
        return self.kernel

    @property
    def _without_branching(self) -> str | None:
        return "a nonlinear process has no clusters, as its events' effects do not add up"

    def _linked(self, drive: Array) -> Array:
        return (
            LINKS[self.link](drive) if isinstance(self.link, str) else elementwise(self.link, drive)
        )

    def _check(self) -> None:
        check_baseline("baseline", self.baseline)
        check_kernel(self.kernel, self._type_shape)
        super()._check()
        if not callable(self.link):
            check_choice("link", self.link, LINKS)
            return
        try:
            jax.eval_shape(self.link, 0.0)
        except TypeError as error:
            raise InputError("link: JAX could not call it. Write it with jax.numpy.") from error
