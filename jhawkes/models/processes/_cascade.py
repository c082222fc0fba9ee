"""A cascade: one event, and all that it sets off."""

from typing import ClassVar

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameter
from jhawkes.models.processes._hawkes import Hawkes


class Cascade(Hawkes):
    """A cascade, such as a post and its shares: a Hawkes process without a baseline.

    Every function takes the first event of a path without history as that history, and starts the
    window there. `simulate` starts from one event at `start`.

    Args:
        kernel: what an event adds to the intensity later.
        marks: how an event's mark scales its kernel.
        baseline, initial_intensity: leave them out. The baseline is 0, and a fit keeps it fixed
            there.

    Raises:
        InputError: if it is given a baseline or an initial intensity.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Cascade(jh.Exponential(jump=0.5, decay=1.0))
        >>> print(f"{jh.log_likelihood(model, jh.Events([0, 1], end=50)):.4f}")
        -2.6931
    """

    baseline: Numbers = parameter("rate", default=None, kw_only=True)

    _is_cascade: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.baseline is None:
            shape = getattr(self.kernel, "_type_shape", ())[:1]
            object.__setattr__(self, "baseline", np.zeros(shape))
        super().__post_init__()

    def _check_own_data(self, data: Padded) -> None:
        if self.marks is None or is_traced(data):
            return
        first, size, marks = map(np.asarray, (data.first, data.size, data.marks))
        barren = (first == 1) & (size > 1) & (marks[..., 0] == 0)
        if not barren.any() or is_traced(impact := self.marks._weights(np.zeros(()))):
            return
        if impact == 0:
            where = f" of path {barren.argmax()}" * data.batched
            raise InputError(
                f"marks: the first event{where} has a mark of 0, so it could trigger nothing, and "
                "yet events follow. Add 1 to all marks, or leave them out (--mark none)."
            )

    def _check(self) -> None:
        super()._check()
        has_baseline = not self._baseline._is_constant or (
            not is_traced(self.baseline) and np.any(np.asarray(self.baseline))
        )
        if has_baseline or self.initial_intensity is not None:
            raise InputError("Cascade: it has no baseline or initial intensity. Use jh.Hawkes.")
