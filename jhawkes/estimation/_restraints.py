"""What is added to an estimator's loss: a penalty, the barrier of stationarity, or a pull."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._problem import Controls, Settings
from jhawkes.estimation.solvers._nuclear import nuclear_step
from jhawkes.estimation.solvers._steps import StepRule, convex_step, newton_step, repeated_step
from jhawkes.models._spectral import spectral_radius

HIGHEST_RATIO = 0.999
HELD_ABOVE = 0.9985
_BARRIER_WEIGHTS = (1.0, 1e-2, 1e-4)
_PULL_PER_EVENT = 20.0


class Restraints:
    def __init__(self, settings: Settings, controls: Controls, coordinates: Coordinates) -> None:
        self._settings, self._controls, self._coordinates = settings, controls, coordinates
        self._amplitudes = coordinates.layout.amplitudes
        self.couples_targets = settings.stationary or settings.pulled
        # The barrier is lowered in stages, each from the optimum of the one before.
        self.weights = _BARRIER_WEIGHTS if settings.stationary else (0.0,)

    @property
    def step_rule(self) -> StepRule:
        if not isinstance(self._settings.penalty, Nuclear):
            if self._coordinates.layout.model.n_types == 1 or self.couples_targets:
                return newton_step
            return convex_step if self._settings.known_shape else repeated_step
        cells = np.full(self._coordinates.layout.size, -1)
        places = np.arange(self._coordinates.layout.model.n_types**2)
        cells[self._amplitudes] = np.repeat(places, self._amplitudes.sum() // len(places))
        return functools.partial(nuclear_step, cells, self._controls.strength)

    def term(self, point: Array, barrier: Array | float) -> Array:
        settings, coordinates, total = self._settings, self._coordinates, jnp.zeros(())
        n_types = coordinates.layout.model.n_types
        if settings.penalty is not None:
            children = (coordinates.free * point)[self._amplitudes].reshape(n_types, n_types, -1)
            # The nuclear norm has no derivative, and is left to the step rule.
            if isinstance(settings.penalty, Nuclear):
                children = lax.stop_gradient(children)
            total += self._controls.strength * settings.penalty._size(children)
        if not self.couples_targets:
            return total
        matrix = coordinates.model(point)._branching_matrix()
        if settings.stationary:
            # Unlike the spectral radius, this stays smooth where two eigenvalues meet.
            room = _linalg.log_determinant(HIGHEST_RATIO * jnp.eye(n_types) - matrix)
            inside = spectral_radius(lax.stop_gradient(matrix)) < HIGHEST_RATIO
            total += jnp.where(inside, -barrier * room, jnp.inf)
        if settings.pulled:
            distance = (spectral_radius(matrix) - self._controls.pull) / (1 + self._controls.pull)
            total += _PULL_PER_EVENT * coordinates.totals.counts.sum() * distance**2
        return total

    def feasible(self, point: Array) -> Array:
        if not self._settings.stationary:
            return point
        ratio = self._coordinates.model(point).branching_ratio
        return jnp.where(self._amplitudes, point * jnp.minimum(1, 0.9 / ratio), point)
