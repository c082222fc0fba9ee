"""What a model's types and times stand for."""

import dataclasses

from jhawkes.events._clock import Clock


@dataclasses.dataclass(frozen=True)
class Annotation:
    """The labels of a model's types, and the clock of its times.

    It is static in the pytree, so that `jit` never takes one model's for another's.
    """

    labels: tuple[str, ...] | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    # Whether the baseline follows the clocks on the wall. None leaves that to its period.
    local: bool | None = None
