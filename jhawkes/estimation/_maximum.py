"""What a solver's optimum says of the model."""

from typing import NamedTuple

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._types import Count, Scalar
from jhawkes.estimation._problem import Problem
from jhawkes.estimation._settings import events_needed
from jhawkes.estimation._uncertainty import FitStatistics
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers._base import Optimum
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import has_valid_parameters


class Maximum(NamedTuple):
    model: Process
    log_likelihood: Scalar  # of the times alone
    loss: Scalar  # without the regulariser
    optimum: Optimum
    statistics: FitStatistics
    other_starts: Count | None = None  # how many the search found worth trying


@jit_with(FOR_SWEEPS)
def concluded(problem: Problem, optimum: Optimum, events: Padded | None) -> Maximum:
    """The `events` are given if the objective has seen only their counts."""
    objective, coordinates, controls = problem.objective, problem.coordinates, problem.controls
    fitted = coordinates.model(optimum.point)
    enough = objective.totals.counts.sum() >= events_needed(coordinates.layout, controls)
    # Only a transformation can hide a fixed value or a strength that is not valid until now.
    valid = has_valid_parameters(fitted) & (controls.strength >= 0)
    optimum = optimum._replace(converged=optimum.converged & enough & valid)
    loss = optimum.value - problem.regulariser(optimum.point, problem.barriers[-1])
    reached, gain = objective.likelihood_and_gain(fitted, loss)
    if events is not None:
        reached = Likelihood(fitted, events.as_batch(), 1).pooled(_core.log_likelihood, fitted)
    has_errors = optimum.hessian is not None and not problem.settings.penalty
    scores = objective.score_covariance(coordinates, optimum.point) if has_errors else None
    return Maximum(fitted, reached, loss, optimum, FitStatistics(coordinates, gain, scores))
