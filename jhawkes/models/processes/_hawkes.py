"""The linear Hawkes process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import check_values, parameter, parameters
from jhawkes.models.baselines._base import Baseline, as_baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.marks._base import Magnitudes, Marks
from jhawkes.models.processes._base import Process


class Hawkes(Process):
    """λ_i(t) = baseline_i + Σ_{t_k < t} kernel[i, type_k](t − t_k)  (Hawkes 1971).

    Args:
        baseline: a number, a vector with one for each type, or a baseline that varies in time.
        marks: how an event's mark scales its kernel.
        initial_intensity: λ where observation began, if not the baseline. The difference, which
            may be negative, fades at the exponential kernel's decay (`decay[i, i]` for type i).

    >>> Hawkes(baseline=0.5, kernel=Exponential(jump=2.0, decay=2.5)).branching_ratio
    0.8
    """

    baseline: Any = parameter("rate")
    kernel: Kernel = parameter()
    marks: Any = parameter(default=None)
    initial_intensity: Any = parameter("rate", default=None)

    @property
    def _baseline(self) -> Baseline:
        return as_baseline(self.baseline)

    @property
    def _kernel(self) -> Kernel:
        return self.kernel

    @property
    def _marks(self) -> Marks | None:
        return self.marks

    @property
    def _is_plain(self) -> bool:
        """Whether it is nothing but constant baselines and the kernel."""
        extras = self.marks, self.initial_intensity
        return not isinstance(self.baseline, Baseline) and all(extra is None for extra in extras)

    @property
    def _without_branching(self) -> str | None:
        if isinstance(self.marks, Magnitudes) and self.marks.rate is None:
            return "the law of its marks is not known. Give Magnitudes a rate"
        return None

    def _side_log_likelihood(self, data: Padded) -> Array:
        if self.marks is None or self.marks.rate is None:
            return jnp.zeros(())
        return jnp.where(data.scored, self.marks._log_density(data.marks), 0).sum()

    @property
    def _side_parameters(self) -> set[str]:
        return {"marks.rate"}

    def _check_side_data(self, data: Padded) -> None:
        if self.marks is not None and self.marks.rate is not None and not is_traced(data):
            self.marks._check_range(data.on_host("marks", history=False))

    def _check(self) -> None:
        check_baseline("baseline", self.baseline)
        check_kernel(self.kernel, self._type_shape)
        if not isinstance(self.marks, Magnitudes | None):
            raise InputError(f"marks: got {self.marks!r:.60}. Give jh.Magnitudes(...), or None.")
        super()._check()
        for entry in parameters(self.kernel, "kernel."):
            if entry.constraint == "amplitude":
                check_values(entry.name, entry.value, "nonnegative")
        if self.initial_intensity is None:
            return
        fades = isinstance(self.kernel, Exponential) and self.kernel._mixture_is_exact
        if not fades or isinstance(self.baseline, Baseline):
            raise InputError(
                "initial_intensity: it needs a plain Exponential kernel, at whose decay it fades, "
                "and a constant baseline. Give the earlier events as history instead."
            )
        if np.shape(self.initial_intensity) != self._type_shape:
            raise InputError(
                f"initial_intensity: shape {np.shape(self.initial_intensity)} does not match the "
                f"baseline's {self._type_shape}. Give one for each type."
            )


def check_kernel(kernel: Any, type_shape: tuple[int, ...]) -> None:
    if not isinstance(kernel, Kernel):
        raise InputError(
            f"kernel: got {kernel!r:.60}. Give a kernel, such as jh.Exponential(jump=, decay=)."
        )
    kernel._check()
    if kernel._type_shape != type_shape * 2:
        raise InputError(
            f"kernel: its shape {kernel._type_shape} does not match the baseline's {type_shape}. "
            "For one type both are scalars; for D types they are (D, D) and (D,)."
        )
