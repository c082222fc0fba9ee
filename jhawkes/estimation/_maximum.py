"""What a solver's optimum says of the model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._types import Count, Scalar
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._problem import Problem
from jhawkes.estimation._settings import events_needed
from jhawkes.estimation._uncertainty import FitStatistics
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers._base import Optimum
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._evaluate import degree_suffices
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import has_valid_parameters
from jhawkes.models.processes._switching import SwitchingHawkes


class Maximum(NamedTuple):
    model: Process
    log_likelihood: Scalar  # of the times alone
    loss: Scalar  # with a curve's roughness, and no other regulariser
    optimum: Optimum
    statistics: FitStatistics
    other_starts: Count | None = None  # how many the search found worth trying


@jit_with(FOR_SWEEPS)
def concluded(problem: Problem, optimum: Optimum, events: Padded | None) -> Maximum:
    """The `events` are given if the objective has seen only their counts."""
    objective, coordinates, controls = problem.objective, problem.coordinates, problem.controls
    if isinstance(coordinates.start, SwitchingHawkes) and len(set(problem.owners)) == 1:
        optimum = _with_states_in_order(coordinates, optimum)
    fitted = coordinates.model(optimum.point)
    enough = objective.totals.counts.sum() >= events_needed(coordinates.layout, controls)
    # Only a transformation can hide a fixed value or a strength that is not valid until now.
    valid = has_valid_parameters(fitted) & (controls.strength >= 0)
    if problem.settings.hidden:
        valid &= degree_suffices(fitted, objective.data).all()  # type: ignore[attr-defined]
    optimum = optimum._replace(converged=optimum.converged & enough & valid)
    loss = optimum.value - problem.regulariser(optimum.point, problem.barriers[-1])
    reached, gain = objective.likelihood_and_gain(fitted, loss)
    if events is not None:
        reached = Likelihood(fitted, events.as_batch(), 1).pooled(_core.log_likelihood, fitted)
    has_errors = optimum.hessian is not None and not problem.settings.penalty
    scores = objective.score_covariance(coordinates, optimum.point) if has_errors else None
    loss += problem.roughness(optimum.point)
    return Maximum(fitted, reached, loss, optimum, FitStatistics(coordinates, gain, scores))


def _with_states_in_order(coordinates: Coordinates, optimum: Optimum) -> Optimum:
    """Of rising rates, unless that would move a value that is fixed or tied."""
    if coordinates.leaders is not None:
        return optimum
    indices, entries = coordinates.layout.indices, jnp.arange(len(optimum.point))
    rates, moves = jnp.asarray(indices["rates"]), jnp.asarray(indices["switching"])
    states = jnp.argsort(coordinates.values(optimum.point)[rates])
    order = entries.at[rates].set(rates[states]).at[moves].set(moves[states][:, states])
    fixed = jnp.nan_to_num(jnp.asarray(coordinates.fixed), nan=-1)
    order = jnp.where((fixed[order] == fixed).all(), order, entries)
    hessian = jax.tree.map(lambda blocks: blocks[:, order][:, :, order], optimum.hessian)
    return optimum._replace(
        point=optimum.point[order], gradient=optimum.gradient[order], hessian=hessian
    )
