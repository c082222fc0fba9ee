"""Any estimator's fit of one pooled batch. Pure, and unchecked."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._xla import QUICK_TO_COMPILE, jit_with
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._descent import Descent
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._problem import NUMBERS_IN_MEMORY, Controls, Objective, Settings
from jhawkes.estimation._restraints import Restraints
from jhawkes.estimation._uncertainty import Evidence, Uncertainty, uncertainty
from jhawkes.estimation.objectives._counts import OfCounts
from jhawkes.estimation.objectives._known_shape import KnownShape
from jhawkes.estimation.objectives._least_squares import LeastSquares
from jhawkes.estimation.objectives._likelihood import Likelihood, numbers_per_event
from jhawkes.estimation.objectives._moments import Moments
from jhawkes.estimation.objectives._whittle import Whittle
from jhawkes.estimation.solvers._em import Em
from jhawkes.estimation.solvers._newton import Optimum
from jhawkes.events._counts import Binned, binned
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.models.processes._base import Process

METHODS: dict[str, Any] = {
    "mle": Likelihood,
    "em": Em,
    "least-squares": LeastSquares,
    "moments": Moments,
    "whittle": Whittle,
}
_WIDEST_CHUNK = 256
_LIGHT = 2**17  # rows, times the numbers that each one carries


Data = Padded | Binned


class Maximum(NamedTuple):
    model: Process
    log_likelihood: Array  # of the times alone
    loss: Array  # without the restraints
    optimum: Optimum
    evidence: Evidence
    rivals: Array  # how many other starts the search found worth trying


class Estimate(NamedTuple):
    model: Process
    log_likelihood: Array
    converged: Array
    steps: Array
    uncertainty: Uncertainty


def takes_counts(method: str) -> bool:
    return issubclass(METHODS[method], OfCounts)


def events_needed(layout: Layout, controls: Controls) -> Any:
    """One for each free entry, except the amplitudes that a penalty determines."""
    free = controls.fixed != controls.fixed
    return (free & ~(layout.amplitudes & (controls.strength != 0)[..., None])).sum(axis=-1)


def widest_chunk(settings: Settings, model: Process, batch: Data) -> int:
    """How many members to fit side by side. Each waits for the slowest."""
    rows = math.prod(jax.tree.leaves(batch)[0].shape[1:])
    if takes_counts(settings.method):
        return min(_WIDEST_CHUNK // 8, NUMBERS_IN_MEMORY // (16 * max(rows, settings.bins or 0)))
    numbers = numbers_per_event(model) * (4 if _core.is_plain_exponential(model) else 16)
    if settings.method == "em" or settings.known_shape:  # their steps vary widely, or are large
        numbers = max(numbers, 16 * Layout(model).size // model.n_types)
    return min(_WIDEST_CHUNK, NUMBERS_IN_MEMORY // (rows * numbers))


def estimate(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    return _assessed(settings, model, controls, maximise(settings, model, data, controls))


def estimate_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    maxima = maximise_each(settings, model, data, controls)
    return jax.vmap(functools.partial(_assessed, settings, model, controls))(maxima)


def _assessed(settings: Settings, model: Process, controls: Controls, found: Maximum) -> Estimate:
    model, fixed = lax.stop_gradient((model, controls.fixed))
    penalised = settings.penalty is not None
    errors = uncertainty(
        model, fixed, found.optimum, found.evidence, penalised, settings.stationary
    )
    return Estimate(
        found.model, found.log_likelihood, found.optimum.converged, found.optimum.steps, errors
    )


def _is_light(settings: Settings, model: Process, data: Data, *_: Any) -> bool:
    """Whether the fit is so small that compiling takes nearly all of its time."""
    numbers = jax.tree.leaves(data)[0].size * numbers_per_event(model)
    return settings.method == "mle" and numbers <= _LIGHT


@jit_with(QUICK_TO_COMPILE, static_argnums=0, when=_is_light)
def maximise_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    width = len(data.size)
    return jax.vmap(lambda member: _maximum(settings, model, member, controls, width))(data)


@jit_with(QUICK_TO_COMPILE, static_argnums=0, when=_is_light)
def maximise(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    return _maximum(settings, model, data, controls, 1)


def _maximum(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Maximum:
    """`side_by_side` tells how many such fits a `vmap` runs at once."""
    # The loops cannot be reversed, and a derivative of their steps would be a wrong one.
    model, data, controls = lax.stop_gradient((model, data.as_batch(), controls))
    objective = objective_of(settings, model, data, controls, side_by_side)
    coordinates = Coordinates(model, objective.totals, controls.fixed)
    restraints = Restraints(settings, controls, coordinates)
    starts = objective.starts() if settings.search else []
    optimum = Descent(settings, controls, objective, coordinates, restraints).optimum(starts)

    fitted = coordinates.model(optimum.point)
    enough = objective.totals.counts.sum() >= events_needed(coordinates.layout, controls)
    # Only a transformation can hide a fixed value that is not valid until now.
    valid = fitted._has_valid_parameters()
    optimum = optimum._replace(converged=optimum.converged & enough & valid)
    loss = optimum.value - restraints.term(optimum.point, restraints.weights[-1])
    log_likelihood, gain = objective.likelihood_and_gain(fitted, loss)
    if takes_counts(settings.method) and isinstance(data, Padded):
        log_likelihood = Likelihood(model, data, side_by_side).pooled(_core.log_likelihood, fitted)
    scores = None if settings.penalty else objective.score_covariance(coordinates, optimum.point)
    rivals = jnp.sum(jnp.array([worth for _, worth in starts[1:]], bool))
    evidence = Evidence(objective.totals, gain, scores)
    return Maximum(fitted, log_likelihood, loss, optimum, evidence, rivals)


def objective_of(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int = 1
) -> Objective:
    if settings.known_shape:
        assert isinstance(data, Padded)
        return KnownShape(Layout(model).holding(controls.fixed), data, side_by_side)
    if settings.bins and isinstance(data, Padded):
        data = binned(data, controls.width, settings.bins)
    return METHODS[settings.method](model, data, side_by_side)
