"""What a model's types and times stand for."""

import dataclasses

from jhawkes.events._clock import Clock


@dataclasses.dataclass(frozen=True, eq=False)
class Annotation:
    """The labels of a model's types, and the clock of its times. It is static in the pytree.

    Models of different data must go through `jax.tree.map` together, which needs equal structures.
    But `jit` reuses compiled code for equal structures. So two annotations are equal unless they
    contradict each other, or a trace has met events that one of them would not take as they are.
    """

    labels: tuple[str, ...] | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    traced_with: set[tuple[tuple[str, ...] | None, Clock]] = dataclasses.field(
        default_factory=set, repr=False
    )
    # Whether the baseline follows the clocks on the wall. None leaves that to its period.
    local: bool | None = None

    def describes(self, labels: tuple[str, ...] | None, clock: Clock) -> bool:
        """Whether events with these labels and this clock can be used as they are."""
        pairs = zip((self.labels, *self.clock[:2]), (labels, *clock[:2]), strict=True)
        return all(ours == theirs or None in (ours, theirs) for ours, theirs in pairs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Annotation):
            return NotImplemented
        if (self.labels, self.clock, self.local) == (other.labels, other.clock, other.local):
            return True
        ours, theirs = self.labels or (), other.labels or ()
        moved = any(theirs.index(label) != at for at, label in enumerate(ours) if label in theirs)
        if moved or len({self.clock.unit, other.clock.unit} - {None}) > 1:
            return False
        met = self.traced_with | other.traced_with
        has_met_dates = any(isinstance(clock.origin, str) for _, clock in met)
        if has_met_dates and (self.clock.origin, self.local) != (other.clock.origin, other.local):
            return False
        return all(side.describes(*events) for side in (self, other) for events in met)

    def __hash__(self) -> int:
        return 0
