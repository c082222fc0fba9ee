"""What a model's types and times stand for."""

import dataclasses

from jhawkes._clock import Clock


@dataclasses.dataclass(frozen=True, eq=False)
class Annotation:
    """The labels of a model's types, and the clock of its times. It is static in the pytree.

    A model without any has the same tree structure as one with some, so that a fitted model can go
    through `jax.tree.map` beside its start. But `jit` reuses compiled code for equal structures.
    So two annotations stop being equal once a trace has met events that tell them apart.
    """

    labels: tuple[str, ...] | None = None
    clock: Clock = dataclasses.field(default_factory=Clock)
    traced_with: set[tuple[tuple[str, ...] | None, Clock]] = dataclasses.field(
        default_factory=set, repr=False
    )

    @property
    def is_empty(self) -> bool:
        return self.labels is None and self.clock == Clock()

    def describes(self, labels: tuple[str, ...] | None, clock: Clock) -> bool:
        """Whether events with these labels and this clock can be used as they are."""
        pairs = zip((self.labels, *self.clock), (labels, *clock), strict=True)
        return all(ours == theirs or None in (ours, theirs) for ours, theirs in pairs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Annotation):
            return NotImplemented
        if self.is_empty == other.is_empty:
            return (self.labels, self.clock) == (other.labels, other.clock)
        met = self.traced_with | other.traced_with
        return all(side.describes(*events) for side in (self, other) for events in met)

    def __hash__(self) -> int:
        return 0
