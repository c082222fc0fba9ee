"""What is asked of a fit: as it was given, and in the two parts that compiled code tells apart."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jhawkes._backend._optax import optax
from jhawkes._util._types import Count, Numbers, Plain
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import Penalty
from jhawkes.events._counts import Counts


class Options(NamedTuple):
    """The arguments of `fit`, as they were given."""

    method: str
    fixed: Mapping[str, Numbers] | None
    optimizer: "optax.GradientTransformation | None"
    penalty: Penalty | str | None
    stationary: bool
    width: float | None
    search: bool
    max_steps: int | None
    tied: Mapping[str, Numbers] | None = None
    per_path: Iterable[str] | None = None
    pooled: bool = True
    errors: str = "hessian"
    raises_degree: bool = True

    def counts(self, events: object) -> bool:
        """Whether the fit is of counts, which may first have to be made."""
        by_method = self.method in ("whittle", "moments") or self.width is not None
        return by_method or isinstance(events, Counts)


class Settings(NamedTuple):
    """Options that a compiled fit is specific to."""

    optimizer: "optax.GradientTransformation | None" = None
    search: bool = True
    method: str = "mle"
    penalty: Penalty | None = None  # its strength is among the controls
    stationary: bool = False
    bins: int | None = None  # room for the counts, if the fit is of those
    exact: bool = False  # their likelihood has the exact recursion, for where that holds
    hidden: bool = False  # shocks or states are summed over
    known_shape: bool = False  # only baselines and amplitudes are free
    profiled: bool = False  # the branching ratio is drawn towards a value, for its profile
    hessian_free: bool = False  # the model holds a network, whose Hessian is never formed
    leaders: tuple[int, ...] | None = None  # the entry that each is tied to
    refitted: bool = False  # the penalty only chooses the edges, which are then fitted without it
    integrated: bool = False  # per-path baselines are integrated out for what the paths share
    robust: bool = False  # the errors are a sandwich
    objective: type | None = None  # for data that are neither events nor counts
    keeps_bandwidths: bool = False  # of the start's smoothed map, which is of the same events

    @property
    def shrinks(self) -> bool:
        return self.penalty is not None and not self.refitted

    @property
    def of_the_errors(self) -> tuple[bool, bool, bool]:
        return self.shrinks, self.stationary, self.hidden

    @property
    def posed(self) -> "Settings":
        """Without how the problem is solved, so that one program serves all ways."""
        return self._replace(optimizer=None, search=True, integrated=False, robust=False)


class Controls(NamedTuple):
    """Options that can change without recompiling."""

    fixed: Plain  # NaN where an entry is free
    max_steps: Plain
    start_was_given: Plain
    strength: Plain  # of the penalty
    width: Plain  # of the bins
    profile_ratio: Plain  # where the branching ratio is drawn to


def events_needed(layout: Layout, controls: Controls) -> Count:
    """One for each free entry, except a network's, and those that a penalty determines."""
    free = (controls.fixed != controls.fixed) & ~(layout.weights | layout.of_curves)
    return (free & ~(layout.amplitudes & (controls.strength != 0)[..., None])).sum(axis=-1)
