"""The Hawkes process whose branching ratio changes in time."""

from typing import Any

from jhawkes._util._types import Numbers
from jhawkes.models._curve import Curve, check_curve
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._hawkes import SelfExciting


class VaryingHawkes(SelfExciting):
    """A Hawkes process with a changing ratio, λ(t) = baseline + change(t) · Σ kernel(t − t_k).

    The factor is taken at the child's time, so the ratio at t is the instantaneous reproduction
    number. `branching_ratio` is its geometric mean over the curve's span.
    `initial_model(events, varying_ratio=True)` builds one, and `Fit.ratio_at` gives its band.

    Args:
        baseline, kernel, marks: as for `Hawkes`.
        change: a `Curve`, which all types share.

    Raises:
        InputError: if the baseline or the kernel is negative, or the shapes do not match.

    Examples:
        >>> import jhawkes as jh
        >>> falling = jh.Curve(0, 100, waves=[0.3])
        >>> model = jh.VaryingHawkes(0.5, jh.Exponential(jump=1.0, decay=2.0), falling)
        >>> [round(model.branching_ratio * float(model.change(t)), 2) for t in (0, 100)]
        [0.69, 0.32]

    References:
        Fraser (2007). Estimating individual and household reproduction numbers in an emerging
            epidemic. PLoS ONE 2.
    """

    baseline: Numbers | Baseline = parameter("rate")
    kernel: Kernel = parameter()
    change: Curve = parameter()
    marks: Any = parameter(default=None)

    @property
    def _change(self) -> Curve:
        return self.change

    @property
    def _without_formulas(self) -> str:
        return "its branching ratio changes in time"

    def _check(self) -> None:
        check_curve("change", self.change, ())
        super()._check()
