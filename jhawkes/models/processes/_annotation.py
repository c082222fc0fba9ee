"""What a model's types and times stand for."""

import dataclasses
from typing import Any, Self

import numpy as np

from jhawkes._util._errors import InputError, check_choice, counted
from jhawkes.events._clock import NANOSECONDS, Clock, as_dates, as_text


@dataclasses.dataclass(frozen=True)
class Annotation:
    """The labels of a model's types, and the clock of its times.

    It is static in the pytree, so that `jit` never takes one model's for another's.
    """

    labels: tuple[str, ...] | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    # Whether the baseline follows the clocks on the wall. None leaves that to its period.
    local: bool | None = None

    @classmethod
    def checked(cls, n_types: int, labels: Any, unit: str | None, origin: Any, local: Any) -> Self:
        if labels is not None:
            labels = (labels,) if isinstance(labels, str) else tuple(map(str, labels))
            if not len(labels) == len(set(labels)) == n_types:
                raise InputError(
                    f"labels: got {labels!r:.60}, for {counted(n_types, 'type')}. Give each "
                    "type a name of its own."
                )
        if unit is not None:
            check_choice("unit", unit, NANOSECONDS)
        if isinstance(origin, int | np.integer):
            origin = int(origin)
        elif origin is not None:
            if (date := as_dates("origin", origin)) is None or date.ndim:
                raise InputError(f"origin: got {origin!r:.60}. Give one date, or a whole number.")
            origin = as_text(date)
        local = None if local is None else bool(local)
        return cls(labels, Clock(origin, unit), local=local)
