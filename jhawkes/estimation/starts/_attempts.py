"""From a problem to where a solver starts, and by which rule it steps."""

import jax.numpy as jnp
from jax.tree_util import Partial

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._types import Count
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers import _steps
from jhawkes.estimation.solvers._base import Attempt, Bounds, Search, rounding_error
from jhawkes.estimation.solvers._nuclear import NuclearStep
from jhawkes.models.processes._traits import is_plain_exponential

_LEAST_START = 1e-9  # above a bound, so that no event starts with an intensity of 0
_ROOM = 8  # for attempts, so that the solver is compiled once, with a search or without
_FEW_TYPES = 8  # the sums by type of more are vectorised only with full optimisation


@jit_with(FOR_SWEEPS, static_argnums=1, when=lambda p, _: p.coordinates.start.n_types <= _FEW_TYPES)
def search_of(problem: Problem, all_time_scales: bool) -> tuple[Search, Count]:
    """Also how many starts beside the best were found worth trying.

    The caller's model comes after those that were found, and then each lower barrier.
    """
    coordinates, controls, given = problem.coordinates, problem.controls, problem.coordinates.start
    found = problem.objective.starts(given) if all_time_scales else []
    points = [problem.feasible(coordinates.point(start)) for start, _ in [*found, (given, True)]]
    points = [jnp.maximum(point, coordinates.lower + _LEAST_START) for point in points]
    # Where the search covered the model, the caller's is only followed if it is better already.
    needed = (not found) | ~coordinates.free.all()
    needed |= controls.start_was_given & (not is_plain_exponential(given.of_path(0)))
    highest, *lower = problem.barriers
    rows = [
        (point, worth, highest, False, False)
        for point, (_, worth) in zip(points, found, strict=False)
    ]
    rows.append((points[-1], needed | controls.start_was_given, highest, ~needed, False))
    rows += [(points[0], True, barrier, False, True) for barrier in lower]
    rows += [(points[-1], False, highest, False, False)] * (-len(rows) % _ROOM)
    attempts = Attempt(*(jnp.array(column) for column in zip(*rows, strict=True)))

    linear, noise = coordinates.layout.linear, rounding_error(points[0], problem.objective.terms)
    bounds = Bounds(coordinates.lower, coordinates.free, jnp.asarray(linear), noise, problem.owners)
    search = Search(bounds, _step_rule(problem), attempts, controls.max_steps)
    return search, attempts.worthwhile[1 : len(found)].sum()


def _step_rule(problem: Problem) -> _steps.StepRule:
    if isinstance(problem.settings.penalty, Nuclear):
        return NuclearStep.of(problem)
    if problem.coordinates.start.n_types == 1 or problem.couples_targets:
        return Partial(_steps.newton_step)
    return Partial(_steps.convex_step if problem.settings.known_shape else _steps.repeated_step)
