"""The base class of processes.

Its private members are those that a kind of process may replace. What follows from them is a
function: of its parts in `_traits.py`, of paths in `_per_path.py`, of clocks in `_annotation.py`.
"""

import abc
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced, plain, take
from jhawkes._util._types import Plain
from jhawkes.events._padded import Padded
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import Parametric, parameters
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to
from jhawkes.models.marks._base import Marks
from jhawkes.models.processes._annotation import Annotation, unannotated
from jhawkes.models.processes._per_path import (
    first_shape,
    is_batched,
    of_each_model,
    path_count,
    with_named,
)
from jhawkes.models.processes._sources import Source, impacts
from jhawkes.models.processes._traits import weight_moment
from jhawkes.models.spreads._base import Spread


@usual_promotion_in_methods
class Process(Parametric):
    """Base class of point processes, defined by their conditional intensity.

    A process is an immutable pytree of its parameters, so it goes through `jit`, `vmap`, `grad` and
    optax. Build one of the subclasses, such as `Hawkes`.

    λ(t) = link(baseline(t) + the excitation from earlier events and outside shocks).

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> isinstance(model, jh.Process), [float(leaf) for leaf in jax.tree.leaves(model)]
        (True, [0.5, 2.0, 2.5])
    """

    # How many axes the first parameter had when built. `vmap` and `fit_each` put more in front.
    _rank: int = eqx.field(static=True, init=False, repr=False)
    _annotation: Annotation = eqx.field(
        static=True, init=False, repr=False, default_factory=Annotation
    )

    # The names of the parameters that have a leading axis over the paths of a batch.
    _per_path: tuple[str, ...] = eqx.field(static=True, init=False, repr=False, default=())

    _is_linear: ClassVar[bool] = True
    _is_cascade: ClassVar[bool] = False  # it has no baseline, and starts from a given event
    _is_discrete: ClassVar[bool] = False  # it is of counts, and has no times
    _BASELINE: ClassVar[str] = "baseline"  # the name of that field
    # The fields of a hidden cause, which the data determine together or not at all.
    _HIDDEN: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_rank", len(first_shape(self)))
        object.__setattr__(self, "_annotation", Annotation())
        object.__setattr__(self, "_per_path", ())

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each type, in the order of the parameters. Events are matched by these."""
        return self._annotation.labels

    @property
    def unit(self) -> str | None:
        """The unit of time that the parameters are in. Events in another are refused."""
        return self._annotation.clock.unit

    @property
    def origin(self) -> Any:
        """The date or integer that time 0 stands for, if the baseline varies in time."""
        origin = self._annotation.clock.origin
        return np.datetime64(origin) if isinstance(origin, str) else origin

    def annotated(
        self,
        *,
        labels: Iterable[str] | None = None,
        unit: str | None = None,
        origin: Any = None,
        local: bool | None = None,
    ) -> Self:
        """The same model, with a statement of what its types and times stand for.

        A fitted model has that of its events. What is not given here is dropped, so
        `model.annotated()` takes any events as they are, with their types by position.

        Args:
            labels: a name for each type, in the order of the parameters.
            unit: of time, from `"nanoseconds"` to `"years"`. No parameter is converted.
            origin: the date or whole number that time 0 stands for. It matters only for a baseline
                that varies in time.
            local: whether the baseline follows the local clocks of dated events, with `origin` as
                they show it. By default a daily or weekly baseline without an `origin` does.

        Returns:
            A model with the same parameters, and these `labels`, `unit` and `origin`.

        Raises:
            InputError: if the labels are not one for each type, or the unit is not known.

        Examples:
            >>> import jhawkes as jh
            >>> model = jh.Poisson([2.0, 0.5]).annotated(labels=["sell", "buy"])
            >>> print(jh.intensity(model, jh.Events([1.0], types=["buy"], end=2.0), 1.5))
            [2.  0.5]
        """
        return self._with(_annotation=Annotation.checked(self.n_types, labels, unit, origin, local))

    def of_path(self, path: int | Array) -> Self:
        """The model of one path, after a fit with `per_path=`. Any other model is its own.

        Args:
            path: the position in the batch that was fitted.

        Returns:
            An ordinary model, with the shared parameters and that path's own.
        """
        if not self._per_path:
            return self
        if not is_traced(path) and path not in range(-(paths := path_count(self)), paths):
            raise InputError(f"path: got {path!r:.60}. Give a position below {paths:,}.")
        own = {e.name: take(e.value, path) for e in parameters(self) if e.name in self._per_path}
        return with_named(self, own, ())

    @property
    def n_types(self) -> int:
        """The number of types of event."""
        member = jax.tree.map(lambda leaf: leaf[0], self) if is_batched(self) else None
        return (self._type_shape or (1,))[0] if member is None else member.n_types

    @property
    def branching_matrix(self) -> Plain:
        """The matrix whose `[i, j]` is the expected number of children of type i of a type j."""
        return _of_its_branching(self, False)

    @property
    def branching_ratio(self) -> Plain:
        """The expected number of children of an event; for several types, the spectral radius."""
        return _of_its_branching(self, True)

    # Its parts.

    @property
    @abc.abstractmethod
    def _baseline(self) -> Baseline: ...

    @property
    def _kernel(self) -> Kernel | None:
        """The kernel through which the process excites itself."""
        return None

    @property
    def _marks(self) -> Marks | None:
        return None

    @property
    def _spread(self) -> Spread | None:
        """None unless the model is one in space."""
        return None

    @property
    def _change(self) -> Curve | None:
        """The factor of all excitation at each time, if the branching ratio changes."""
        return None

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self.of_path(0)._baseline._type_shape

    @property
    def _is_plain(self) -> bool:
        """Whether it is a linear Hawkes process with only constant baselines and a kernel."""
        return False

    # For the likelihood.

    def _sources(self, data: Padded) -> list[Source]:
        """The events themselves come first, and then any outside stream."""
        if self._kernel is None:
            return []
        return [Source(self._kernel, data, impacts(self._marks, data))]

    def _own_source(self, data: Padded) -> Source:
        """The events themselves, with all their children, wherever those fall."""
        return self._sources(data)[0]

    def _linked(self, drive: Array) -> Array:
        return drive

    def _hides(self, data: Padded) -> bool:
        """Whether a part of the intensity was not observed, and must be filtered."""
        return False

    def _side_log_likelihood(self, data: Padded) -> Array:
        """The log density of what is observed beside the times: marks, shocks and their jumps."""
        return jnp.zeros(())

    @property
    def _side_parameters(self) -> set[str]:
        """The parameters that only that density depends on."""
        return set()

    def _check_own_data(self, data: Padded) -> None:
        """Raise if these events lack something that only this kind of model needs."""

    def _placed(self, data: Padded) -> Self:
        """In the region of these events."""
        return self

    # For a fit.

    def _fitted_to(self, data: Padded) -> Self:
        """With what it keeps of the events that it is fitted to: the marks that it resamples."""
        return self

    @property
    def _estimates_its_map(self) -> bool:
        return False

    def _unit_of(self, field: str) -> Array | None:
        """What a fit should measure one of its own rates in, beside the events' mean rate."""
        return None

    @property
    def _in_logs(self) -> tuple[str, ...]:
        """The rates that a fit takes to be positive."""
        return ()

    # For theory and simulation.

    def _branching_matrix(self) -> Array:
        if reason := self._without_branching:
            raise InputError(f"model: it has no branching ratio: {reason}.")
        mass = jnp.zeros(()) if self._kernel is None else self._kernel._mass()
        weight = weight_moment(self)
        weight = jnp.where((mass == 0) & jnp.isinf(weight), 0, weight)
        return jnp.broadcast_to(mass * weight, (self.n_types, self.n_types))

    def _children_within(self, lag: Array) -> Array:
        """The branching matrix of those that come within a lag."""
        assert self._kernel is not None
        children = jnp.atleast_2d(mass_up_to(self._kernel, lag))
        return jnp.where(children > 0, children * weight_moment(self), children)

    @property
    def _without_branching(self) -> str | None:
        """Why the model has no branching matrix, if it has none."""
        return None

    @property
    def _without_formulas(self) -> str | None:
        """Why those for a Hawkes process do not hold, if it is linear and they do not."""
        return None

    def _on_average(self, start: Array, end: Array) -> "Process":
        """A process with about as many events in this window, and a formula for their number."""
        return self

    @property
    def _in_time(self) -> "Process":
        """The process of the times alone, wherever the events fall."""
        return self

    @property
    def _counted_types(self) -> int:
        """A simulation to a count leaves out the types from this one on."""
        return self.n_types

    @property
    def _leading_shape(self) -> tuple[int, ...]:
        """That of the batch, if it is one of models. `_backend/_arguments.py` asks for it."""
        shape = first_shape(self)
        return shape[: len(shape) - self._rank]


def _of_its_branching(model: Process, as_ratio: bool) -> Plain:
    """A user's code may read a value that has changed, so it runs as it stands."""
    parts = getattr(model, "kernel", None), model._marks
    is_users = any(part is not None and part._has_users_code for part in parts)
    run = _branching.function if is_users or is_traced(model) else _branching
    return plain(run(unannotated(model), as_ratio))


@jit_with(QUICK_TO_COMPILE, static_argnums=1)
def _branching(model: Process, as_ratio: bool) -> Array:
    summary: Callable[[Array], Array] = spectral_radius if as_ratio else jnp.asarray
    return of_each_model(model, lambda own: summary(own._branching_matrix()))


def in_time_alone(model: Process, *_: object) -> bool:
    """Sums over pairs in space need the compiler's full optimisation, however few the events."""
    return model._spread is None
