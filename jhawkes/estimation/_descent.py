"""From the starting points to the optimum, by Newton's method, EM or optax."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._problem import Controls, Objective, Settings, Starts
from jhawkes.estimation._restraints import Restraints
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers._derivatives import derivatives_of
from jhawkes.estimation.solvers._em import accelerated_em
from jhawkes.estimation.solvers._first_order import minimise_with, optax_stepper
from jhawkes.estimation.solvers._newton import Optimum, choose, minimise
from jhawkes.estimation.solvers._steps import Region
from jhawkes.likelihood import _core
from jhawkes.models.processes._base import Process

_LEAST_START = 1e-9  # so that no event starts with an intensity of 0


class Descent:
    def __init__(
        self,
        settings: Settings,
        controls: Controls,
        objective: Objective,
        coordinates: Coordinates,
        restraints: Restraints,
    ) -> None:
        self.settings, self.controls, self.objective = settings, controls, objective
        self.coordinates, self.restraints = coordinates, restraints
        layout = coordinates.layout
        separate = objective.by_target and not restraints.couples_targets
        rounding = jnp.finfo(coordinates.lower.dtype).eps * jnp.maximum(objective.terms, 100)
        owners = layout.owners if separate else np.full(layout.size, -1)
        self.region = Region(
            coordinates.lower, coordinates.free, layout.linear, owners, 30 * rounding
        )

    def derivatives(self, barrier: Array | float) -> Any:
        def loss(point: Array) -> Array:
            tried = self.coordinates.model(point)
            return self.objective.curved_loss(tried) + self.restraints.term(point, barrier)

        return derivatives_of(loss, self.region.owners, self.objective.at_once)

    def optimum(self, found: Starts) -> Optimum:
        settings, objective, coordinates = self.settings, self.objective, self.coordinates
        starts = [*found, (coordinates.layout.model, True)]
        points = [self._point_of(start) for start, _ in starts]

        def mean_loss(point: Array) -> Array:
            total = objective.loss(coordinates.model(point)) + self.restraints.term(point, 0.0)
            return total / objective.totals.counts.sum()

        if settings.method == "em":
            assert isinstance(objective, Likelihood)
            stepper = accelerated_em(objective, coordinates)
        elif settings.optimizer is not None:
            stepper = optax_stepper(settings.optimizer, mean_loss, coordinates.lower)
        else:
            return self._best_of(points, [worth for _, worth in starts[:-1]])
        most = self.controls.max_steps
        return minimise_with(stepper, self.derivatives(0.0), points[0], self.region, most)

    def _point_of(self, start: Process) -> Array:
        point = self.restraints.feasible(self.coordinates.point(start))
        return jnp.maximum(point, self.coordinates.lower + _LEAST_START)

    def _best_of(self, points: list[Array], worthwhile: list[Any]) -> Optimum:
        """Run Newton's method from each start that is worth it; the last is the caller's model.
        Then go on from the best with each lower barrier."""
        controls, region = self.controls, self.region
        first, *later = self.restraints.weights
        covered = _core.is_plain_exponential(self.coordinates.layout.model)
        # Where the search covered the model, the caller's is only followed if it is better already.
        needed = (not worthwhile) | ~region.free.all() | (controls.start_was_given & (not covered))
        worthwhile = [*worthwhile, needed | controls.start_was_given, *[True] * len(later)]

        def attempt(best: Optimum, start: Any) -> tuple[Optimum, None]:
            number, point, worth, barrier = start
            in_reserve, goes_on = (number == len(points) - 1) & ~needed, number >= len(points)
            new = minimise(
                self.derivatives(barrier),
                jnp.where(goes_on, best.point, point),
                region,
                worth * controls.max_steps,
                jnp.where(in_reserve & best.converged, best.value, jnp.inf),
                self.restraints.step_rule,
            )
            margin = jnp.maximum(region.noise, 1e-6)
            margin *= jnp.where(best.converged, 1, -1 * new.converged)
            return choose(goes_on | (new.value < best.value - margin), new, best), None

        attempts = (
            jnp.arange(len(worthwhile)),
            jnp.stack(points + points[:1] * len(later)),
            jnp.stack(worthwhile),
            jnp.array([first] * len(points) + later),
        )
        return lax.scan(attempt, Optimum.unknown(points[-1]), attempts)[0]
