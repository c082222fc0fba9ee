"""Named families of models, and their starting values."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, check_choice, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.drift._stand_in import time_scales
from jhawkes.estimation.starts._baselines import with_baseline, with_curves
from jhawkes.estimation.starts._discrete import discrete_model
from jhawkes.estimation.starts._hidden import with_a_hidden_cause
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE, model_in_space
from jhawkes.estimation.starts._marks import starting_marks
from jhawkes.estimation.starts._search import search_starts
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.events._resolution import resolution
from jhawkes.events._windows import from_the_first_event
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood._matching import annotated_like, as_designed
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._piecewise import PiecewiseConstant
from jhawkes.models.kernels._power_law import PowerLaw
from jhawkes.models.kernels._sum_exponential import SumExponential
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._cascade import Cascade
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._traits import curves_of, exact_mixture

FAMILIES = (
    "poisson",
    "exponential",
    "sum-exponential",
    "power-law",
    "etas",
    "etas-exponential",
    "piecewise-constant",
    "cascade",
    "cascade-power-law",
    "contagion",
    "switching",
    "discrete",
    *FAMILIES_IN_SPACE,
)
IMPACTS = ("exponential", "power", "none")
SHARING = ("shared", "target", "source", "pair")
MOST_TYPES = 2000
MOST_DENSE_TYPES = 100  # past it only a sparse network is fitted
_FIRST_REACH, _MOST_PAIRS = 300, 10**9  # events within the last lag of a grid; all their pairs
_WIDENING, _SCALES_IN_REACH = 2.0, 4.0
_MOST_COMPONENTS = 50
_LONGEST_WAIT = 100.0  # in time scales of the kernel


@usual_promotion
def initial_model(
    events: Events | Counts,
    family: str = "exponential",
    *,
    decay: str = "shared",
    components: int = 2,
    reference: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    impact: str | None = None,
    observed_marks: bool = False,
    season: str | None = None,
    baseline: Baseline | None = None,
    min_bandwidth: float | None = None,
    trend: bool = False,
    varying_ratio: bool = False,
    states: int = 2,
    lags: Any = None,
    dispersion: bool = True,
    neighbours: Numbers = None,
    population: Numbers = None,
) -> Process:
    """Build a model of a named family, with starting values from the events, to pass to `fit`.

    Args:
        events: the observed events or `Counts`: one realisation, or a batch.
        family: `"poisson"`, `"exponential"`, `"sum-exponential"`, `"power-law"`, `"etas"` (a power
            law with magnitudes), `"etas-exponential"`, `"piecewise-constant"`, whose grid spans the
            time scales at which the events cluster, or a `Cascade`: `"cascade"` or
            `"cascade-power-law"`. With a hidden cause: `"contagion"` (`DynamicContagion`) or
            `"switching"` (`SwitchingHawkes`). For counts also `"discrete"` (`DiscreteHawkes`).
            In space: `"space-time"` (exponential and Gaussian),
            `"space-time-etas"` (tapered Omori law and power law, on a smoothed background) or
            `"zhuang-etas"` (the model of R's ETAS).
        decay: with several types, which pairs share the kernel's shape: all (`"shared"`), those
            with the same `"target"` or `"source"`, or none (`"pair"`).
        components: the number of terms in a sum of exponentials.
        reference, minimum, maximum: the arguments of `Magnitudes`. The first two default to the
            smallest mark, and `minimum` is half a step lower if the marks are rounded. The
            `reference` of `PowerMarks` is by default the median mark.
        impact: how a mark scales the kernel: `"exponential"` (`Magnitudes`), `"power"`
            (`PowerMarks`) or `"none"`. By default the first for ETAS, and the second for a cascade
            with marks.
        observed_marks: whether to take the observed magnitudes as their distribution, in place of
            the Gutenberg-Richter distribution.
        season: `"day"` gives a baseline with a rate for each hour on the local clock. `"week"`
            gives one for each day from Monday. Times that the gaps close join their neighbours.
        baseline: any other baseline, such as a `CovariateBaseline`, in place of the constant one.
            A season multiplies covariates, as further columns.
        min_bandwidth: the least bandwidth of a `SmoothedBackground`. By default `"zhuang-etas"` has
            0.05 degrees, which is 5.57 km, or on a plane 0.05. `"space-time-etas"` has 0.5 km, or
            on a plane 0.5% of the root of the region's area.
        trend: whether the baseline, with any season and covariates, is multiplied by a smooth
            curve (`SmoothBaseline`).
        varying_ratio: whether the branching ratio changes in time (`VaryingHawkes`).
        states: the number of states of `"switching"`.
        lags: for `"discrete"`, the known weights of the lags: a list from lag 1, or a dict or a
            Series by lag. A whole number fits a weight for each of so many lags. By default they
            fall geometrically, at a rate that is fitted.
        dispersion: whether `"discrete"` is negative binomial, rather than Poisson.
        neighbours, population: as for `DiscreteHawkes`, whose types are then regions.

    Returns:
        A process, whose parameters are starting values and not estimates.

    Raises:
        InputError: if the family is not known, or needs marks or locations that the events lack.

    Examples:
        >>> import jhawkes as jh
        >>> events = jh.Events.from_types([[1, 2, 6], [1.5, 2.2, 7]], end=10)
        >>> jh.initial_model(events, decay="target").kernel.decay.shape
        (2, 1)
    """
    discrete = lags, dispersion, neighbours, population
    marking = reference, minimum, maximum, impact, observed_marks, min_bandwidth
    rough = rough_model(events, family, decay, components, *marking, states, *discrete)
    rough = with_curves(
        with_baseline(rough, events, season, baseline), events, trend, varying_ratio
    )
    if isinstance(events, Counts):
        return annotated_like(rough, events)
    if events.n_types > MOST_DENSE_TYPES:
        raise too_dense(events.n_types)
    events = as_designed(rough, events)
    # A search would put all drift down to the kernel. The fit tries that start too.
    is_left = rough._spread or curves_of(rough) or rough._HIDDEN
    found = unannotated(rough) if is_left else _searched(unannotated(rough), events._data)
    return annotated_like(
        found._with(baseline=rough._baseline.bound) if rough._is_cascade else found, events
    )


def rough_model(
    events: Events | Counts,
    family: str,
    decay: str = "shared",
    components: int = 2,
    reference: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    impact: str | None = None,
    observed_marks: bool = False,
    min_bandwidth: float | None = None,
    states: int = 2,
    lags: Any = None,
    dispersion: bool = True,
    neighbours: Numbers = None,
    population: Numbers = None,
) -> Process:
    """The family's model at the data's mean rate, without a search of the time scales."""
    if not isinstance(events, Counts):
        check_events(events)
    if family == "auto":
        raise InputError("model: 'auto' is no one model, and only jh.fit takes it. Name a family.")
    check_choice("model", family, (*FAMILIES, "auto"))
    check_choice("decay", decay, SHARING)
    n_types = events.n_types
    check_types(n_types)
    if family == "discrete":
        if not is_traced(events):
            check_enough(events, 1)
        return discrete_model(events, lags, dispersion, neighbours, population)
    if not (dispersion and lags is neighbours is population is None):
        raise InputError(
            "lags: they, dispersion, neighbours and population are for the family 'discrete'. "
            "Choose it, or leave them out."
        )
    if n_types > MOST_DENSE_TYPES and (family.removeprefix("etas-"), decay) != (
        "exponential",
        "shared",
    ):
        raise too_dense(n_types)
    xp: Any = jnp if is_traced(events) else np
    if min_bandwidth is not None and family not in FAMILIES_IN_SPACE[1:]:
        raise InputError(f"min_bandwidth: {family!r} smooths no background. Leave it out.")
    if family in FAMILIES_IN_SPACE:
        _check_times(events, family)
    elif isinstance(events, Events):
        events = events._in_time_only()
    if is_cascade := family.startswith("cascade"):
        _check_times(events, family)
        assert isinstance(events, Events)
        events = events._replace(_data=from_the_first_event(events._data))
    duration = xp.sum(events.duration)
    if not is_traced(events):
        check_enough(events, 1)
    counts = events.count_by_type.reshape(-1, n_types).sum(axis=0)
    shape = () if n_types == 1 else (n_types,)
    rates = (counts / duration).reshape(shape)
    if family == "poisson":
        return Poisson(rates)
    sharing = {"target": (n_types, 1), "source": (1, n_types), "pair": (n_types, n_types)}
    speed = rates.sum()
    if is_cascade:  # with no baseline, no event may start out too late for its parent
        speed = xp.minimum(speed, _LONGEST_WAIT / xp.max(events.end - events.start))
    decays = xp.full(sharing.get(decay, ()) if shape else (), speed)
    mass, marks = np.full(shape * 2, 0.5 / n_types), None
    if impact is None:
        has_sizes = is_cascade and getattr(events._data, "marks", None) is not None
        impact = "exponential" if "etas" in family else "power" if has_sizes else "none"
    check_choice("impact", impact, IMPACTS)
    if impact != "none":
        _check_times(events, family)
        assert isinstance(events, Events)
        marks, weight = starting_marks(events, impact, reference, minimum, maximum, observed_marks)
        mass = mass / weight
    if family == "piecewise-constant":
        edges = _grid(events, family)
        values = mass[..., None] / (len(edges) - 1) / np.diff(edges)
        return Hawkes(rates / 2, PiecewiseConstant(edges, values), marks)
    kernel: Kernel = Exponential(jump=mass * decays, decay=decays)
    if family in FAMILIES_IN_SPACE:
        assert isinstance(events, Events)
        return model_in_space(events, family, Hawkes(rates / 2, kernel, marks), min_bandwidth)
    if family in ("contagion", "switching"):
        _check_times(events, family)
        return with_a_hidden_cause(family, Hawkes(rates / 2, kernel, marks), speed, states)
    if family == "sum-exponential":
        components = whole_number("components", components, maximum=_MOST_COMPONENTS)
        spread = decays[..., None] * 6.0 ** np.arange(components)
        kernel = SumExponential(mass[..., None] * spread / components, spread)
    elif family in ("power-law", "etas", "cascade-power-law"):
        kernel = PowerLaw(mass / decays, 1 / decays, xp.full(decays.shape, 2.0))
    return Cascade(kernel=kernel, marks=marks) if is_cascade else Hawkes(rates / 2, kernel, marks)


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
        "shared decay, by maximum likelihood with Newton's method. Each type is then solved alone, "
        "over a few sources. So it cannot take stationary=True or a threshold that changes, which "
        "couple the types, nor jit or vmap, since the number of sources is not known beforehand. "
        "Or merge some types, or check that they are not ids."
    )


def _check_times(events: Events | Counts, family: str) -> None:
    if isinstance(events, Counts):
        raise InputError(
            f"model: {family!r} needs the events' times. For counts choose 'exponential', "
            "'sum-exponential', 'power-law' or 'discrete'."
        )


def _grid(events: Any, family: str) -> np.ndarray:
    """Lags that widen geometrically around the best exponential kernel's time scale, and go on to
    every other at which a kernel of free shape gains."""
    _check_times(events, family)
    if under_transformation(events):
        raise InputError("model: the grid is read from the events. Under jit or vmap give a model.")
    decay = exact_mixture(initial_model(events)).decays.item()
    count, durations = np.sum(events.count), events.duration
    rate, longest = count / np.sum(durations), np.max(durations) / 10
    # With rounded times no lag is shorter than a tick, and each piece must hold whole ticks.
    tick = resolution(events._data)
    last = max(min(10 / decay, longest, _FIRST_REACH / rate), 10 * tick)
    pieces = int(np.clip(0.6 * (count / events.n_types**2) ** (1 / 3), 4, 24))
    edges = list((np.geomspace(1, 4 * pieces, pieces + 1)[1:] - 1) * last / (4 * pieces - 1))
    fastest, slowest = time_scales(events._data, longest)
    while edges[0] > _WIDENING * fastest:
        edges.insert(0, edges[0] / _WIDENING)
    while edges[-1] < min(_SCALES_IN_REACH * slowest, longest):
        edges.append(_WIDENING * edges[-1])
    # Each event is paired with all those within the last lag.
    if edges[-1] > last * _WIDENING**0.5 and (pairs := count * rate * edges[-1]) > _MOST_PAIRS:
        raise InputError(
            f"model: the events cluster up to a lag of {edges[-1]:.3g}, and a grid that long would "
            f"pair {pairs:.2g} of them. Fit 'sum-exponential' or 'power-law', or give a "
            "PiecewiseConstant with a shorter grid."
        )
    lags = np.array([float(f"{edge:.2g}") for edge in edges])
    return np.unique(np.append(0, tick * (np.ceil(lags / tick) + 0.5) if tick else lags))


def check_enough(events: Events | Counts, free: int) -> None:
    count = int(np.sum(events.count))
    if count < max(free, 1):
        raise InputError(
            f"events: too few events to fit. The window holds {count}, and the model needs at "
            f"least {max(free, 1)}, one for each free parameter. Widen the window, or fix some."
        )
    if np.sum(events.duration) == 0:
        raise InputError("events: the window has no length. Give an end after the start.")


@jit_with()
def _searched(model: Process, data: Padded) -> Process:
    starts, layout = search_starts(model, data.as_batch()), Layout(model)
    return layout.rebuilt(layout.vector(starts[0][0])) if starts else model
