"""What a fit minimises: an estimator's objective, with any penalty, barrier or constraint."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS, QUICK_TO_COMPILE
from jhawkes._util._tracing import under_transformation
from jhawkes._util._types import Scalar
from jhawkes.estimation import _smoothness
from jhawkes.estimation._coordinates import Coordinates, PathCoordinates
from jhawkes.estimation._hessian import Derivatives, Owners, derivatives_of
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.objectives._choice import objective_for
from jhawkes.estimation.objectives._mixture import MixtureLikelihood
from jhawkes.events._binned import Binned, binned
from jhawkes.events._padded import Padded
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import of_each_model
from jhawkes.models.processes._traits import curves_of

HIGHEST_RATIO = 0.999

_BARRIERS = (1.0, 1e-2, 1e-4)
_STIFFNESS_PER_EVENT = 20.0  # of the profile's constraint

Data = Padded | Binned


class Problem(eqx.Module):
    """A loss as a function of a point in the `coordinates`."""

    objective: Objective
    coordinates: Coordinates
    controls: Controls
    settings: Settings = eqx.field(static=True)

    @property
    def barriers(self) -> tuple[float, ...]:
        """The barrier of stationarity is lowered in stages, each from the optimum of the last."""
        return _BARRIERS if self.settings.stationary else (0.0,)

    @property
    def couples_targets(self) -> bool:
        settings, changes = self.settings, self.coordinates.start._change is not None
        return settings.stationary or settings.profiled or bool(settings.leaders) or changes

    @property
    def owners(self) -> Owners:
        layout = self.coordinates.layout
        separate = layout.model._per_path or (self.objective.by_target and not self.couples_targets)
        return tuple((layout.owners if separate else np.full(layout.size, -1)).tolist())

    def loss(self, point: Vector, barrier: Scalar | float = 0.0) -> Scalar:
        return self.objective.loss(self.coordinates.model(point)) + self.regulariser(point, barrier)

    def regulariser(self, point: Vector, barrier: Scalar | float) -> Scalar:
        """What is added to the objective."""
        coordinates, controls, settings = self.coordinates, self.controls, self.settings

        def of_its_ratio(model: Process) -> Scalar:
            matrix, total = model._branching_matrix(), jnp.zeros(())
            if settings.stationary:
                # Unlike the spectral radius, this stays smooth where two eigenvalues meet.
                room = _linalg.log_determinant(HIGHEST_RATIO * jnp.eye(len(matrix)) - matrix)
                inside = spectral_radius(lax.stop_gradient(matrix)) < HIGHEST_RATIO
                total += jnp.where(inside, -barrier * room, jnp.inf)
            if settings.profiled:
                wanted = controls.profile_ratio
                distance = (spectral_radius(matrix) - wanted) / (1 + wanted)
                total += _STIFFNESS_PER_EVENT * coordinates.totals.counts.sum() * distance**2
            return total

        total = self.roughness(point)
        if settings.penalty is not None:
            children = coordinates.followed(coordinates.free * point)
            # The nuclear norm has no derivative, and is left to the step rule.
            if isinstance(settings.penalty, Nuclear):
                size = Nuclear._size(coordinates.layout.by_pair(lax.stop_gradient(children)))
            else:
                size = settings.penalty._size(children[coordinates.layout.amplitudes])
            total += controls.strength * size
        if settings.stationary or settings.profiled:
            total += of_each_model(coordinates.model(point), of_its_ratio).sum()
        return total

    def roughness(self, point: Vector) -> Scalar:
        """The part of the regulariser that belongs to the model."""
        if not curves_of(self.coordinates.start):
            return jnp.zeros(())
        return _smoothness.penalty(self.coordinates.model(point), *self.coordinates.totals[:2])

    def feasible(self, point: Vector) -> Vector:
        if not self.settings.stationary:
            return point
        ratio = jnp.max(self.coordinates.model(point).branching_ratio)
        shrunk = point * jnp.minimum(1, 0.9 / ratio)
        return jnp.where(self.coordinates.layout.amplitudes, shrunk, point)

    def derivatives(self, point: Vector, barrier: Scalar) -> Derivatives:
        return derivatives(self, point, barrier)


@jit_with(FOR_SWEEPS)
def derivatives(problem: Problem, point: Vector, barrier: Scalar) -> Derivatives:
    surrogate = problem.objective.surrogate(problem.coordinates.model(point))

    def loss(point: Vector) -> Scalar:
        return surrogate(problem.coordinates.model(point)) + problem.regulariser(point, barrier)

    return derivatives_of(loss, point, problem.owners, problem.objective.at_once)


def problem_of(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int = 1
) -> Problem:
    """`side_by_side` tells how many such fits a `vmap` runs at once."""
    on_host = not under_transformation(model, data, controls)
    if not (on_host and objective_for(settings, model, data) is MixtureLikelihood):
        return _compiled(settings.posed, model, data, controls, side_by_side)
    if model._marks is not None and model._marks._resamples:
        model = _fitted_to(model, data)
    return jax.device_put(_posed(settings.posed, model, jax.device_get(data), controls, 1))


@jit_with(FOR_SWEEPS, static_argnums=(0, 4))
def _compiled(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Problem:
    if isinstance(data, Padded) and not settings.keeps_bandwidths:
        model = _fitted_to(model, data)
        data = binned(data.as_batch(), controls.width, settings.bins) if settings.bins else data
    return _posed(settings, model, data, controls, side_by_side)


def _posed(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Problem:
    known = Layout(model).with_fixed(controls.fixed) if settings.known_shape else model
    objective = objective_for(settings, model, data)(known, data.as_batch(), side_by_side)
    kind = PathCoordinates if model._per_path else Coordinates
    coordinates = kind(model, objective.totals, controls.fixed, settings.leaders)
    return Problem(objective, coordinates, controls, settings)


@jit_with(QUICK_TO_COMPILE)
def point_of(problem: Problem, model: Process) -> Vector:
    return problem.coordinates.point(model)


@jit_with(QUICK_TO_COMPILE)
def _fitted_to(model: Process, data: Padded) -> Process:
    return model._fitted_to(data.as_batch())
