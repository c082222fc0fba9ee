"""The linear Hawkes process."""

from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._curve import CELLS
from jhawkes.models._parameters import check_values, parameter, parameters, with_values
from jhawkes.models.baselines._base import Baseline, as_baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.marks._base import Marks
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import has_exact_mixture, mixture_terms


class SelfExciting(Process):
    """A baseline, a kernel and marks, whose effects add up. It adds no field."""

    if TYPE_CHECKING:
        baseline: Numbers | Baseline
        kernel: Kernel
        marks: Any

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
    def _without_branching(self) -> str | None:
        if self.marks is None or self.marks._can_be_drawn:
            return None
        remedy = self.marks._remedy("quantile").removesuffix(".")
        return f"the distribution of its marks is not known. {remedy}"

    def _on_average(self, start: Array, end: Array) -> Process:
        if self._change is None:
            return self
        factor, own = self._change(jnp.linspace(start, end, CELLS)).mean(), parameters(self.kernel)
        values = [e.value * factor if e.constraint == "amplitude" else e.value for e in own]
        return self._with(kernel=with_values(self.kernel, values))

    def _fitted_to(self, data: Padded) -> Self:
        return self if self.marks is None else self._with(marks=self.marks._fitted_to(data))

    def _side_log_likelihood(self, data: Padded) -> Array:
        if self.marks is None or not self.marks._has_density:
            return jnp.zeros(())
        logs = self.marks._of_rows("log_density", data, data.scored)
        if data.threshold is not None:  # a mark is known to lie above it
            shares = self.marks._share_recorded(data.threshold.at(data.times))
            logs -= jnp.where(data.scored, jnp.log(shares), 0)
        return logs.sum()

    @property
    def _side_parameters(self) -> set[str]:
        if self.marks is None:
            return set()
        every = {entry.name for entry in parameters(self.marks)}
        return {f"marks.{name}" for name in every - self.marks._parameters_of("impact")}

    def _check(self) -> None:
        check_baseline("baseline", getattr(self, "baseline", 0.0))
        check_kernel(self.kernel, self._type_shape)
        if not isinstance(self.marks, Marks | None):
            raise InputError(
                f"marks: got {self.marks!r:.60}. Give jh.Magnitudes(...), jh.PowerMarks(...), an "
                "instance of your own subclass of jh.Marks, or None."
            )
        super()._check()
        check_excites(self.kernel)


class Hawkes(SelfExciting):
    """The linear Hawkes process, λ_i(t) = baseline_i + Σ_{t_k < t} kernel[i, type_k](t − t_k).

    Each event raises the intensity λ, and so triggers more events.

    Args:
        baseline: the rate of background events per unit of time: a number, `(D,)` for D types, or a
            `Baseline` that varies in time.
        kernel: what an event adds to the intensity later, such as an `Exponential` or a `PowerLaw`.
        marks: how an event's mark scales its kernel, such as `Magnitudes` or `PowerMarks`. With
            None, marks are ignored.
        initial_intensity: λ where observation began, if not the baseline. The difference, which may
            be negative, fades at the exponential kernel's decay (`decay[i, i]` for type i).

    Raises:
        InputError: if the baseline or the kernel is negative, or they differ in their number of
            types.

    Examples:
        >>> import jhawkes as jh
        >>> jh.Hawkes(baseline=0.5, kernel=jh.Exponential(jump=2.0, decay=2.5)).branching_ratio
        0.8

    References:
        Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
            Biometrika 58.
    """

    baseline: Numbers | Baseline = parameter("rate")
    kernel: Kernel = parameter()
    marks: Any = parameter(default=None)
    initial_intensity: Numbers = parameter("rate", default=None)

    @property
    def _is_plain(self) -> bool:
        extras = self.marks, self.initial_intensity
        return not isinstance(self.baseline, Baseline) and all(extra is None for extra in extras)

    def _check(self) -> None:
        super()._check()
        if self.initial_intensity is None:
            return
        fades = has_exact_mixture(self) and mixture_terms(self) == 1
        if not fades or isinstance(self.baseline, Baseline):
            raise InputError(
                "initial_intensity: it needs a kernel of one exponential, at whose decay it fades, "
                "and a constant baseline. Give the earlier events as history instead."
            )
        if np.shape(self.initial_intensity) != self._type_shape:
            raise InputError(
                f"initial_intensity: shape {np.shape(self.initial_intensity)} does not match the "
                f"baseline's {self._type_shape}. Give one for each type."
            )


def check_kernel(kernel: object, type_shape: tuple[int, ...]) -> None:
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


def check_excites(kernel: Kernel) -> None:
    for entry in parameters(kernel, "kernel."):
        if entry.constraint == "amplitude":
            check_values(entry.name, entry.value, "nonnegative")
