"""The base class of processes: what every algorithm may ask of one."""

import abc
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import abstract, is_traced, plain, take
from jhawkes._util._types import Numbers, Plain
from jhawkes.events._completeness import PastThreshold
from jhawkes.events._local import LocalTime
from jhawkes.events._padded import Padded
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import Parametric, leaves, parameters, with_values
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.baselines._shifted import Shifted
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.marks._base import Marks
from jhawkes.models.processes._annotation import Annotation
from jhawkes.models.processes._per_path import of_each_model
from jhawkes.models.spreads._base import Spread


class Source(NamedTuple):
    """A stream of events, and the kernel through which it moves the intensity."""

    kernel: Kernel
    data: Padded
    weights: Array | None  # what each event's kernel is scaled by

    @property
    def live_weights(self) -> Array:
        return jnp.where(self.data.live, 1.0 if self.weights is None else self.weights, 0.0)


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
        object.__setattr__(self, "_rank", len(self._first_shape()))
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
        if not is_traced(path) and path not in range(-self._paths, self._paths):
            raise InputError(f"path: got {path!r:.60}. Give a position below {self._paths:,}.")
        own = {e.name: take(e.value, path) for e in parameters(self) if e.name in self._per_path}
        return self._with_named(own, ())

    def _with_named(self, values: Mapping[str, Numbers], per_path: tuple[str, ...]) -> Self:
        model = with_values(self, [values.get(e.name, e.value) for e in parameters(self)])
        return model._with(_per_path=per_path, _rank=len(model._first_shape()))

    @property
    def _paths(self) -> int:
        return next(len(e.value) for e in parameters(self) if e.name in self._per_path)

    def _on_clock(self, local: LocalTime | None) -> Self:
        """With a baseline, and any changing ratio, that take the times of one realisation."""
        changes: dict[str, Any] = {}
        if local is not None and not self._baseline._is_constant:
            changes[self._BASELINE] = Shifted.of(self._baseline, local)
        if local is not None and (curve := self._change) is not None:
            shift = local.shown(0 * local.shift)
            changes["change"] = curve._with(start=curve.start - shift, end=curve.end - shift)
        return self._with(**changes) if changes else self

    @property
    def _change(self) -> Curve | None:
        """The factor of all excitation at each time, if the branching ratio changes."""
        return None

    def _hides(self, data: Padded) -> bool:
        """Whether a part of the intensity was not observed, and must be filtered."""
        return False

    def _on_average(self, start: Array, end: Array) -> "Process":
        """A process with about as many events in this window, and a formula for their number."""
        return self

    @property
    def _without_formulas(self) -> str | None:
        """Why those for a Hawkes process do not hold, if it is linear and they do not."""
        return None

    def _unit_of(self, field: str) -> Array | None:
        """What a fit should measure one of its own rates in, beside the events' mean rate."""
        return None

    @property
    def _in_logs(self) -> tuple[str, ...]:
        """The rates that a fit takes to be positive."""
        return ()

    @property
    def n_types(self) -> int:
        """The number of types of event."""
        member = jax.tree.map(lambda leaf: leaf[0], self) if self._batched else None
        return (self._type_shape or (1,))[0] if member is None else member.n_types

    @property
    def branching_matrix(self) -> Plain:
        """The matrix whose `[i, j]` is the expected number of children of type i of a type j."""
        return plain(of_each_model(self, lambda model: model._branching_matrix()))

    @property
    def branching_ratio(self) -> Plain:
        """The expected number of children of an event; for several types, the spectral radius."""
        return plain(of_each_model(self, lambda model: spectral_radius(model._branching_matrix())))

    @property
    @abc.abstractmethod
    def _baseline(self) -> Baseline: ...

    @property
    def _parts(self) -> list[Baseline | Kernel | Marks | Spread]:
        parts = self._baseline, self._kernel, self._marks, self._spread
        return [part for part in parts if part is not None]

    @property
    def _spread(self) -> Spread | None:
        """None unless the model is one in space."""
        return None

    @property
    def _estimates_its_map(self) -> bool:
        return False

    @property
    def _in_time(self) -> "Process":
        """The process of the times alone, wherever the events fall."""
        return self

    def _placed(self, data: Padded) -> Self:
        return self

    def _check_ready(self) -> None:
        """Raise if it lacks something that only a fit or the events can give it."""

    @property
    def _has_users_code(self) -> bool:
        return any(part._has_users_code for part in self._parts)

    @property
    def _bare(self) -> Self:
        """Without its annotation, so that compiled code serves any labels and unit."""
        return self._with(_annotation=Annotation())

    @property
    def _kernel(self) -> Kernel | None:
        """The kernel through which the process excites itself."""
        return None

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self.of_path(0)._baseline._type_shape

    @property
    def _constant_rates(self) -> Array:
        """`[types]`: the baseline, if it is constant."""
        return jnp.atleast_1d(self._baseline._bound())

    @property
    def _is_plain(self) -> bool:
        """Whether it is a linear Hawkes process with only constant baselines and a kernel."""
        return False

    @property
    def _is_plain_exponential(self) -> bool:
        """Whether it is plain, and each pair of types has one exponential."""
        return self._is_plain and self._has_exact_mixture and self._mixture_terms == 1

    @property
    def _mixture_terms(self) -> int:
        """The number of exponentials for each pair of types; 0 if the kernel is no mixture."""
        shape = None if self._kernel is None else self._kernel._mixture_shape
        return 0 if shape is None else shape.decays[-1]

    def _mixture(self, horizon: Array) -> Mixture | None:
        return None if self._kernel is None else self._kernel._mixture(horizon)

    def _exact_mixture(self) -> Mixture:
        assert self._kernel is not None
        return self._kernel._exact_mixture()

    def _settled_mixture(self) -> Mixture | None:
        return None if self._kernel is None else self._kernel._settled_mixture()

    @property
    def _has_exact_mixture(self) -> bool:
        return self._kernel is not None and self._kernel._mixture_is_exact

    @property
    def _is_markov(self) -> bool:
        """Whether its past is a few decaying numbers, however long it runs."""
        return self._kernel is None or _has_settled_mixture(*abstract(self._kernel))

    @property
    def _terms(self) -> int:
        """The number of distinct decays in the kernel's mixture; 0 if it is none."""
        shape = None if self._kernel is None else self._kernel._mixture_shape
        return 0 if shape is None else math.prod(shape.decays)

    @property
    def _state_size(self) -> int:
        """How many numbers the likelihood carries from one event to the next."""
        shape = None if self._kernel is None else self._kernel._mixture_shape
        return 4 * self.n_types if shape is None else shape.decays[0] * math.prod(shape.jumps[1:])

    @property
    def _counted_types(self) -> int:
        """A simulation to a count leaves out the types from this one on."""
        return self.n_types

    @property
    def _marks(self) -> Marks | None:
        return None

    @property
    def _without_branching(self) -> str | None:
        """Why the model has no branching matrix, if it has none."""
        return None

    def _weight_moment(self, order: int = 1) -> Array:
        """E weight^order of an event of each type."""
        moment = 1.0 if self._marks is None else self._marks._weight_moment(order)
        return jnp.broadcast_to(moment, (self.n_types,))

    def _branching_matrix(self) -> Array:
        if reason := self._without_branching:
            raise InputError(f"model: it has no branching ratio: {reason}.")
        mass = jnp.zeros(()) if self._kernel is None else self._kernel._mass()
        weight = jnp.where((mass == 0) & jnp.isinf(self._weight_moment()), 0, self._weight_moment())
        return jnp.broadcast_to(mass * weight, (self.n_types, self.n_types))

    def _children_within(self, lag: Array) -> Array:
        """The branching matrix of those that come within a lag."""
        assert self._kernel is not None
        children = jnp.atleast_2d(mass_up_to(self._kernel, lag))
        return jnp.where(children > 0, children * self._weight_moment(), children)

    @property
    def _may_grow(self) -> bool:
        """Whether a ratio above 1 is usual, as in an outbreak."""
        return self._is_discrete or self._change is not None

    @property
    def _curves(self) -> list[Curve]:
        return [curve for curve in (self._baseline._trend, self._change) if curve is not None]

    def _linked(self, drive: Array) -> Array:
        return drive

    def _sources(self, data: Padded) -> list[Source]:
        """The events themselves come first, and then any outside stream."""
        return [] if self._kernel is None else [Source(self._kernel, data, self._impacts(data))]

    def _own_source(self, data: Padded) -> Source:
        """The events themselves, with all their children, wherever those fall."""
        return self._sources(data)[0]

    def _impacts(self, data: Padded) -> Array | None:
        """What each event's kernel is scaled by."""
        if self._marks is None:
            return None
        impacts = self._marks._of_rows("impact", data, data.live)
        if not isinstance(threshold := data.threshold, PastThreshold):
            return impacts
        return impacts * threshold.at(data.times, self._marks._impact_of_all(threshold.levels))

    def _fitted_to(self, data: Padded) -> Self:
        """With what it keeps of the events that it is fitted to: the marks that it resamples."""
        return self

    def _side_log_likelihood(self, data: Padded) -> Array:
        """The log density of what is observed beside the times: marks, shocks and their jumps."""
        return jnp.zeros(())

    @property
    def _side_parameters(self) -> set[str]:
        """The parameters that only that density depends on."""
        return set()

    def _check_side_data(self, data: Padded) -> None:
        """Raise if `_side_log_likelihood` cannot be taken of these events."""

    def _check_own_data(self, data: Padded) -> None:
        """Raise if these events lack something that only this kind of model needs."""

    def _notice_changed_functions(self) -> None:
        """The user's code in a model may read a value that has changed since it was compiled."""
        for part in self._parts:
            part._notice_changed_functions()

    def _first_shape(self) -> tuple[int, ...]:
        first = next(parameters(self), None) or next(leaves(self), None)
        return () if first is None else np.shape(first.value)

    @property
    def _leading_shape(self) -> tuple[int, ...]:
        """That of the batch, if it is one of models."""
        shape = self._first_shape()
        return shape[: len(shape) - self._rank]

    @property
    def _batched(self) -> bool:
        return len(self._first_shape()) > self._rank


@functools.lru_cache(maxsize=256)
def _has_settled_mixture(structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    kernel = jax.tree.unflatten(structure, shapes)
    return jax.eval_shape(lambda kernel: kernel._settled_mixture(), kernel) is not None


def in_time_alone(model: Process, *_: object) -> bool:
    """Sums over pairs in space need the compiler's full optimisation, however few the events."""
    return model._spread is None
