"""What a fit minimises: an estimator's objective, with any penalty, barrier or pull."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._xla import FOR_SWEEPS, QUICK_TO_COMPILE, WIDE_VECTORS
from jhawkes._util._tracing import under_transformation
from jhawkes._util._types import Count, Plain, Scalar
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._derivatives import Derivatives, derivatives_of
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._penalties import Nuclear, Penalty
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.objectives._counts import OfCounts
from jhawkes.estimation.objectives._in_space import LikelihoodInSpace
from jhawkes.estimation.objectives._known_shape import KnownShape
from jhawkes.estimation.objectives._least_squares import LeastSquares
from jhawkes.estimation.objectives._likelihood import ExpectedLikelihood, Likelihood
from jhawkes.estimation.objectives._mixture import MixtureLikelihood
from jhawkes.estimation.objectives._moments import Moments
from jhawkes.estimation.objectives._whittle import Whittle
from jhawkes.events._counts import Binned, binned
from jhawkes.events._padded import Padded
from jhawkes.likelihood._derivative_rule import can_be_expanded
from jhawkes.likelihood._rows import CAPACITIES
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes

METHODS: dict[str, Any] = {
    "mle": Likelihood,
    "em": ExpectedLikelihood,
    "least-squares": LeastSquares,
    "moments": Moments,
    "whittle": Whittle,
}
HIGHEST_RATIO = 0.999

_BARRIERS = (1.0, 1e-2, 1e-4)
_PULL_PER_EVENT = 20.0
_LIGHT = 2**17  # rows, times the numbers that each one carries

Data = Padded | Binned


class Settings(NamedTuple):
    """Options that a compiled fit is specific to."""

    optimizer: "optax.GradientTransformation | None" = None
    search: bool = True
    method: str = "mle"
    penalty: Penalty | None = None  # its strength is among the controls
    stationary: bool = False
    bins: int | None = None  # room for the counts, where events are binned
    known_shape: bool = False  # only baselines and amplitudes are free
    pulled: bool = False  # the branching ratio is drawn towards a value, for its profile
    hessian_free: bool = False  # the model holds a network, whose Hessian is never formed
    leaders: tuple[int, ...] | None = None  # the entry that each is tied to
    refitted: bool = False  # the penalty only chooses the edges, which are then fitted without it
    integrated: bool = False  # per-path baselines are integrated out for what the paths share
    robust: bool = False  # the errors are a sandwich

    @property
    def shrinks(self) -> bool:
        return self.penalty is not None and not self.refitted


class Controls(NamedTuple):
    """Options that can change without recompiling."""

    fixed: Plain  # NaN where an entry is free
    max_steps: Plain
    start_was_given: Plain
    strength: Plain  # of the penalty
    width: Plain  # of the bins
    pull: Plain  # where the branching ratio is drawn to


class Problem(eqx.Module):
    """A loss as a function of a point in the `coordinates`."""

    objective: Objective
    coordinates: Coordinates
    controls: Controls
    penalty: Penalty | None = eqx.field(static=True)
    stationary: bool = eqx.field(static=True)
    pulled: bool = eqx.field(static=True)
    light: bool = eqx.field(static=True)

    @property
    def barriers(self) -> tuple[float, ...]:
        """The barrier of stationarity is lowered in stages, each from the optimum of the last."""
        return _BARRIERS if self.stationary else (0.0,)

    @property
    def couples_targets(self) -> bool:
        return self.stationary or self.pulled or self.coordinates.leaders is not None

    @property
    def owners(self) -> np.ndarray:
        """Each coordinate's target type, or -1 if it meets those of all targets in the loss."""
        layout = self.coordinates.layout
        separate = self.objective.by_target and not self.couples_targets
        return layout.owners if separate else np.full(layout.size, -1)

    def loss(self, point: Vector, barrier: Scalar | float = 0.0) -> Scalar:
        return self.objective.loss(self.coordinates.model(point)) + self.restraint(point, barrier)

    def restraint(self, point: Vector, barrier: Scalar | float) -> Scalar:
        """What is added to the objective."""
        coordinates, controls, total = self.coordinates, self.controls, jnp.zeros(())
        n_types = coordinates.start.n_types
        if self.penalty is not None:
            children = coordinates.followed(coordinates.free * point)[coordinates.layout.amplitudes]
            # The nuclear norm has no derivative, and is left to the step rule.
            if isinstance(self.penalty, Nuclear):
                children = lax.stop_gradient(children)
            total += controls.strength * self.penalty._size(children.reshape(n_types, n_types, -1))
        if not (self.stationary or self.pulled):
            return total
        matrix = coordinates.model(point)._branching_matrix()
        if self.stationary:
            # Unlike the spectral radius, this stays smooth where two eigenvalues meet.
            room = _linalg.log_determinant(HIGHEST_RATIO * jnp.eye(n_types) - matrix)
            inside = spectral_radius(lax.stop_gradient(matrix)) < HIGHEST_RATIO
            total += jnp.where(inside, -barrier * room, jnp.inf)
        if self.pulled:
            distance = (spectral_radius(matrix) - controls.pull) / (1 + controls.pull)
            total += _PULL_PER_EVENT * coordinates.totals.counts.sum() * distance**2
        return total

    def feasible(self, point: Vector) -> Vector:
        if not self.stationary:
            return point
        shrunk = point * jnp.minimum(1, 0.9 / self.coordinates.model(point).branching_ratio)
        return jnp.where(self.coordinates.layout.amplitudes, shrunk, point)


def takes_counts(method: str) -> bool:
    return issubclass(METHODS[method], OfCounts)


def events_needed(layout: Layout, controls: Controls) -> Count:
    """One for each free entry, except a network's and the amplitudes that a penalty determines."""
    free = (controls.fixed != controls.fixed) & ~layout.weights
    return (free & ~(layout.amplitudes & (controls.strength != 0)[..., None])).sum(axis=-1)


def is_light(settings: Settings, model: Process, data: Data, *_: object) -> bool:
    """Whether the fit is so small that compiling takes nearly all of its time."""
    rows = data.times.size if isinstance(data, Padded) else data.counts.size
    heavy = settings.hessian_free or model._spread is not None
    heavy = heavy or rows * model.of_path(0)._state_size > _LIGHT
    return settings.method == "mle" and not heavy


# For a function of a problem, which is compiled once for all fits of that model and size.
stage = jit_with(QUICK_TO_COMPILE, when=lambda problem, *_: problem.light)


def objective_for(settings: Settings, model: Process) -> Any:
    if settings.known_shape:
        return KnownShape
    if isinstance(model, SpaceTimeHawkes):
        return LikelihoodInSpace
    expands = settings.method == "mle" and can_be_expanded(model)
    return MixtureLikelihood if expands else METHODS[settings.method]


def problem_of(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Problem:
    """`side_by_side` tells how many such fits a `vmap` runs at once."""
    on_host = not under_transformation(model, data, controls)
    if not (on_host and objective_for(settings, model) is MixtureLikelihood):
        return _compiled_problem(settings, model, data, controls, side_by_side)
    if model._marks is not None and model._marks._resamples:
        model = _fitted_to(model, data)
    objective = MixtureLikelihood(model, jax.device_get(data).as_batch(), 1)
    least = CAPACITIES[0] if model.n_types == 1 else _LIGHT // model._state_size
    light = objective.rows.columns.dt.size <= least and not settings.hessian_free
    return jax.device_put(_problem(settings, model, objective, controls, light))


@jit_with(QUICK_TO_COMPILE, static_argnums=(0, 4), when=is_light)
def _compiled_problem(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Problem:
    light, data = is_light(settings, model, data), data.as_batch()
    if isinstance(data, Padded):
        model = model._fitted_to(data)
        data = binned(data, controls.width, settings.bins) if settings.bins else data
    known = Layout(model).with_fixed(controls.fixed) if settings.known_shape else model
    objective = objective_for(settings, model)(known, data, side_by_side)
    return _problem(settings, model, objective, controls, light)


def _problem(
    settings: Settings, model: Process, objective: Objective, controls: Controls, light: bool
) -> Problem:
    coordinates = Coordinates(model, objective.totals, controls.fixed, settings.leaders)
    options = settings.penalty, settings.stationary, settings.pulled
    return Problem(objective, coordinates, controls, *options, light)


@jit_with(QUICK_TO_COMPILE)
def _fitted_to(model: Process, data: Padded) -> Process:
    return model._fitted_to(data.as_batch())


@jit_with(FOR_SWEEPS)
def derivatives(problem: Problem, point: Vector, barrier: Scalar) -> Derivatives:
    near = problem.objective.surrogate(problem.coordinates.model(point))

    def loss(point: Vector) -> Scalar:
        return near(problem.coordinates.model(point)) + problem.restraint(point, barrier)

    return derivatives_of(loss, problem.owners, problem.objective.at_once)(point)


@jit_with(WIDE_VECTORS)
def derivatives_in_space(problem: Problem, point: Vector, barrier: Scalar) -> Derivatives:
    """The sum over pairs is all elementwise arithmetic, and gains from wider vectors."""
    return derivatives.function(problem, point, barrier)
