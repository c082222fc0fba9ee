"""Named families of models, and their starting values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, check_choice, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.starts._search import search_starts
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.events._resolution import resolution
from jhawkes.likelihood._core import numbers_per_event
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood._lanes import with_gaps
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._piecewise import PiecewiseConstant
from jhawkes.models.kernels._power_law import PowerLaw
from jhawkes.models.kernels._sum_exponential import SumExponential
from jhawkes.models.marks._magnitudes import Magnitudes, rounding_step, step_above
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._poisson import Poisson

FAMILIES = (
    "poisson",
    "exponential",
    "sum-exponential",
    "power-law",
    "etas",
    "etas-exponential",
    "piecewise-constant",
)
SHARING = ("shared", "target", "source", "pair")
MOST_TYPES = 2000
MOST_DENSE_TYPES = 100  # past it only a sparse network is fitted
_MOST_IN_REACH = 300
_MOST_COMPONENTS = 50


@usual_promotion
def initial_model(
    events: Events,
    family: str = "exponential",
    *,
    decay: str = "shared",
    components: int = 2,
    reference: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> Process:
    """A model of the family with starting values read from the events, to pass to `fit`.

    Args:
        family: `"poisson"`, `"exponential"`, `"sum-exponential"`, `"power-law"`, `"etas"` (a power
            law with magnitudes), `"etas-exponential"`, or `"piecewise-constant"`, whose grid spans
            the time scales at which the events cluster.
        decay: with several types, one kernel shape that is `"shared"`, or one for each `"target"`,
            `"source"` or `"pair"`.
        components: the number of terms in a sum of exponentials.
        reference, minimum, maximum: of `Magnitudes`. The first two default to the smallest mark;
            `minimum` less half a step if the marks are rounded.

    >>> import jhawkes as jh
    >>> events = jh.Events.from_types([[1, 2, 6], [1.5, 2.2, 7]], end=10)
    >>> jh.initial_model(events, decay="target").kernel.decay.shape
    (2, 1)
    """
    check_events(events)
    rough = rough_model(events, family, decay, components, reference, minimum, maximum)
    if events.n_types > MOST_DENSE_TYPES:
        raise too_dense(events.n_types)
    return annotated_like(_searched(rough, events._data), events)


def rough_model(
    events: Events | Counts,
    family: str,
    decay: str = "shared",
    components: int = 2,
    reference: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> Process:
    """The family's model at the data's mean rate, without a search of the time scales."""
    if not isinstance(events, Counts):
        check_events(events)
    check_choice("model", family, FAMILIES)
    check_choice("decay", decay, SHARING)
    n_types = events.n_types
    check_types(n_types)
    if n_types > MOST_DENSE_TYPES and (family, decay) != ("exponential", "shared"):
        raise too_dense(n_types)
    xp: Any = jnp if is_traced(events) else np
    duration = xp.sum(events.end - events.start)
    if not is_traced(events):
        check_enough(events, 1)
    counts = events.count_by_type.reshape(-1, n_types).sum(axis=0)
    shape = () if n_types == 1 else (n_types,)
    rates = (counts / duration).reshape(shape)
    if family == "poisson":
        return Poisson(rates)
    sharing = {"target": (n_types, 1), "source": (1, n_types), "pair": (n_types, n_types)}
    decays = xp.full(sharing.get(decay, ()) if shape else (), rates.sum())
    mass = np.full(shape * 2, 0.5 / n_types)
    marks = None
    if family == "piecewise-constant":
        edges = _grid(events, family)
        values = mass[..., None] / (len(edges) - 1) / np.diff(edges)
        return Hawkes(rates / 2, PiecewiseConstant(edges, values))
    if family.startswith("etas"):
        _check_times(events, family)
        assert isinstance(events, Events)
        marks = _magnitudes(events, reference, minimum, maximum)
        mass = (
            mass
            / np.exp(
                float(marks.sensitivity) * (events._data.on_host("marks") - marks.reference)
            ).mean()
        )
    kernel: Kernel = Exponential(jump=mass * decays, decay=decays)
    if family == "sum-exponential":
        components = whole_number("components", components, maximum=_MOST_COMPONENTS)
        spread = decays[..., None] * 6.0 ** np.arange(components)
        kernel = SumExponential(mass[..., None] * spread / components, spread)
    elif family in ("power-law", "etas"):
        kernel = PowerLaw(mass / decays, 1 / decays, xp.full(decays.shape, 2.0))
    return Hawkes(rates / 2, kernel, marks)


def check_types(n_types: int) -> None:
    if n_types > MOST_TYPES:
        raise InputError(
            f"events: they have {n_types:,} types, and a fit takes at most {MOST_TYPES:,}. "
            "Merge some, or check that the types are not ids."
        )


def too_dense(n_types: int) -> InputError:
    return InputError(
        f"events: they have {n_types:,} types. Past {MOST_DENSE_TYPES}, a fit must be that of a "
        "sparse network, as in jh.fit(events, penalty='l1') (--penalty l1): one exponential with a "
        "shared decay, by maximum likelihood with Newton's method, without stationary=True, and "
        "outside jit and vmap. Or merge some types, or check that they are not ids."
    )


def _check_times(events: Events | Counts, family: str) -> None:
    if isinstance(events, Counts):
        raise InputError(
            f"model: {family!r} needs the events' times. For counts choose 'exponential', "
            "'sum-exponential' or 'power-law'."
        )


def _grid(events: Any, family: str) -> np.ndarray:
    """Lags that widen geometrically around the best exponential kernel's time scale."""
    _check_times(events, family)
    if under_transformation(events):
        raise InputError("model: the grid is read from the events. Under jit or vmap give a model.")
    decay = initial_model(events)._exact_mixture().decays.item()
    count, durations = np.sum(events.count), events.end - events.start
    # Each event is paired with all those within the last lag.
    last = min(10 / decay, np.max(durations) / 10)
    last = min(last, _MOST_IN_REACH * np.sum(durations) / count)
    # With rounded times no lag is shorter than a tick, and each piece must hold whole ticks.
    tick = resolution(events._data)
    last = max(last, 10 * tick)
    pieces = int(np.clip(0.6 * (count / events.n_types**2) ** (1 / 3), 4, 24))
    edges = np.geomspace(1, 4 * pieces, pieces + 1) - 1
    edges = np.array([float(f"{edge:.2g}") for edge in edges * last / edges[-1]])
    return np.unique(np.append(0, tick * (np.ceil(edges[1:] / tick) + 0.5)) if tick else edges)


def _magnitudes(
    events: Events, reference: float | None, minimum: float | None, maximum: float | None
) -> Magnitudes:
    if events._data.marks is None or is_traced(events):
        raise InputError(
            "events: ETAS starts from each event's magnitude. Pass marks= to Events, or name their "
            "column with mark= (--mark). Under a transformation, give a model."
        )
    marks = events._data.on_host("marks", history=False)
    reference = marks.min() if reference is None else reference
    # Ignoring the rounding would inflate the rate.
    minimum = marks.min() - rounding_step(marks) / 2 if minimum is None else minimum
    if not marks.max() > max(marks.min(), minimum):
        raise InputError(
            f"marks: none is above {max(marks.min(), minimum)}, so their effect cannot be fitted."
        )
    rate = 1 / np.abs(marks - minimum).mean()
    return Magnitudes(rate / 2, reference, rate, minimum, maximum, step=step_above(minimum, marks))


def check_enough(events: Events | Counts, free: int) -> None:
    count = int(np.sum(events.count))
    if count < max(free, 1):
        raise InputError(
            f"events: too few events to fit. The window holds {count}, and the model needs at "
            f"least {max(free, 1)}, one for each free parameter. Widen the window, or fix some."
        )
    if np.sum(events.end - events.start) == 0:
        raise InputError("events: the window has no length. Give an end after the start.")


@jit_with()
def _searched(model: Process, data: Padded) -> Process:
    data = data.as_batch()
    laid_out = jax.vmap(lambda member: with_gaps(member, numbers_per_event(model), len(data.times)))
    starts, layout = search_starts(model, laid_out(data)), Layout(model)
    return layout.rebuilt(layout.vector(starts[0][0])) if starts else model
