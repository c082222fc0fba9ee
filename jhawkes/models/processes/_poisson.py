"""The Poisson process."""

from typing import ClassVar

from jhawkes._util._types import Numbers
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import Baseline, as_baseline, check_baseline
from jhawkes.models.processes._base import Process


class Poisson(Process):
    """The Poisson process, whose events trigger nothing.

    Args:
        rate: the events per unit of time: a number, `(D,)` for D types, or a `Baseline` that varies
            in time.

    Raises:
        InputError: if a rate is negative or not finite.

    Examples:
        >>> import jhawkes as jh
        >>> jh.Poisson(2.0).branching_ratio
        0.0
    """

    rate: Numbers = parameter("rate")

    _BASELINE: ClassVar[str] = "rate"

    @property
    def _baseline(self) -> Baseline:
        return as_baseline(self.rate)

    def _check(self) -> None:
        super()._check()
        check_baseline("rate", self.rate)
