"""What a model's types and times stand for."""

import dataclasses
from typing import Any, Self, TypeVar

import numpy as np

from jhawkes._util._errors import InputError, check_choice, counted
from jhawkes.events._clock import NANOSECONDS, Clock, as_dates, as_text
from jhawkes.events._local import LocalTime
from jhawkes.models.baselines._shifted import Shifted

Model = TypeVar("Model", bound=Any)  # the base class builds on this module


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


def unannotated(model: Model) -> Model:
    """So that compiled code serves any labels and unit."""
    return model._with(_annotation=Annotation())


def on_clock(model: Model, local: LocalTime | None) -> Model:
    """With a baseline, and any changing ratio, that take the times of one realisation."""
    changes: dict[str, Any] = {}
    if local is not None and not model._baseline._is_constant:
        changes[model._BASELINE] = Shifted.of(model._baseline, local)
    if local is not None and (curve := model._change) is not None:
        shift = local.shown(0 * local.shift)
        changes["change"] = curve._with(start=curve.start - shift, end=curve.end - shift)
    return model._with(**changes) if changes else model
