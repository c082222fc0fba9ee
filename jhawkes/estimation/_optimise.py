"""One fit, from its parts: the problem, its starts, a solver and the uncertainty. Unchecked.

Each part is compiled apart, and so serves every fit that shares it. From Python plain loops drive
them. Under a transformation the same parts run in `lax` loops, inside one `jit`.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._shapes import shapes
from jhawkes._backend._stale import up_to_date
from jhawkes._backend._xla import FOR_SWEEPS, QUICK_TO_COMPILE
from jhawkes._util._tracing import constant, is_traced, under_transformation
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation import _sandwich, _stages
from jhawkes.estimation._implicit import Outputs, with_derivatives
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._maximum import Maximum, concluded
from jhawkes.estimation._per_path_errors import uncertainty_per_path
from jhawkes.estimation._problem import Data, Problem, problem_of
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation._uncertainty import Uncertainty, uncertainty
from jhawkes.estimation.objectives._in_space import LikelihoodInSpace
from jhawkes.estimation.solvers._base import Solver, solve
from jhawkes.estimation.solvers._em import accelerated_em
from jhawkes.estimation.solvers._first_order import FirstOrder
from jhawkes.estimation.solvers._newton import Newton
from jhawkes.estimation.solvers._rounds import Rounds
from jhawkes.estimation.starts._attempts import search_of
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import check_degree, degree_suffices
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import is_plain_exponential, state_size

_SHORT = 2**14  # rows, up to which the loop in Python would cost as much as the passes
_HIGHEST_DEGREE = 128  # that a fit goes to by itself. A step there costs ten times as much.


class Estimate(NamedTuple):
    model: Process
    log_likelihood: Scalar
    converged: Flag
    steps: Count
    uncertainty: Uncertainty


def estimate(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    found = maximise(settings, *constant(model, data, controls))
    return _assessed(settings, model, controls, data, found)


def estimate_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    found = maximise_each(settings, *constant(model, data, controls))
    if is_traced(model, data, controls) or settings.robust:
        return jax.vmap(functools.partial(_assessed, settings, model, controls))(data, found)
    return _each_assessed(settings.posed, model, controls, found)


def maximise(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    run = _traced_maximum if under_transformation(model, data, controls) else _maximum
    return run(settings._replace(robust=False), model, data, controls, 1)


def maximise_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    if not is_fitted_alone(data) or under_transformation(model, data, controls):
        return side_by_side(settings, model, data, controls)
    found = maximise(settings, model, jax.tree.map(lambda x: np.asarray(x)[0], data), controls)
    return jax.tree.map(lambda x: np.asarray(x)[None], found)


def is_fitted_alone(chunk: Data) -> bool:
    """One long member takes the programs of a single fit, and so compiles next to nothing."""
    return len(chunk.size) == 1 and jax.tree.leaves(chunk)[0].size > _SHORT


@jit_with(FOR_SWEEPS, static_argnums=0)
def side_by_side(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    width = len(data.size)
    return jax.vmap(lambda member: _maximum(settings, model, member, controls, width))(data)


@jit_with(QUICK_TO_COMPILE, static_argnums=0)
def _each_assessed(
    settings: Settings, model: Process, controls: Controls, found: Maximum
) -> Estimate:
    return jax.vmap(functools.partial(_assessed, settings, model, controls, None))(found)


def widest_chunk(settings: Settings, model: Process, batch: Data) -> int:
    """How many members to fit side by side. Each waits for the slowest."""
    model, widest = model.of_path(0), shapes().paths_in_a_chunk // 2
    rows = math.prod(jax.tree.leaves(batch)[0].shape[1:])
    if settings.hessian_free:
        return 1
    if model._spread is not None:
        return min(widest, shapes().pairs_in_a_tile // (256 * rows))
    if settings.bins:
        rows = max(rows, settings.bins) * (4 if settings.exact else 1) + 2**15 * settings.exact
        return min(widest // 4, shapes().numbers_in_memory // (16 * rows))
    if settings.hidden:  # their steps vary widely
        return min(widest // 32, shapes().numbers_in_memory // (64 * rows))
    numbers = state_size(model) * (4 if is_plain_exponential(model) else 16)
    if settings.method == "em" or settings.known_shape:  # their steps vary widely, or are large
        numbers = max(numbers, 16 * Layout(model).size // model.n_types)
    return min(widest, shapes().numbers_in_memory // (rows * numbers))


def _maximum(
    settings: Settings, model: Process, data: Data, controls: Controls, width: int
) -> Maximum:
    if settings.refitted or settings.integrated:
        in_stages = _stages.refitted if settings.refitted else _stages.integrated
        stage = functools.partial(_maximum, width=width)
        return in_stages(stage, settings, model, data, controls)
    problem = problem_of(settings, model, data, controls, width)
    solver = _solver(settings, problem)
    # The events, where the objective sees only their counts.
    unseen = data if isinstance(data, Padded) and settings.bins else None
    if search_of.is_new(problem, settings.search):
        _compile_ahead(settings, solver, problem, unseen)
    search, other_starts = search_of(problem, settings.search)
    return concluded(*solve(solver, problem, search), unseen)._replace(other_starts=other_starts)


_traced_maximum = up_to_date(jax.jit(_maximum, static_argnums=(0, 4)))


def _solver(settings: Settings, problem: Problem) -> Solver:
    if settings.method == "em":
        return FirstOrder(of_problem=accelerated_em)
    if settings.optimizer or settings.hessian_free:
        return FirstOrder(settings.optimizer or _for_networks())
    return Rounds() if isinstance(problem.objective, LikelihoodInSpace) else Newton()


@functools.cache
def _for_networks() -> "optax.GradientTransformation":
    return optax.adam(0.01)


def _compile_ahead(
    settings: Settings, solver: Solver, problem: Problem, unseen: Padded | None
) -> None:
    """Go through the fit with shapes alone, so that one part compiles as the next is traced."""
    if (solved := solver.ahead(problem, search_of.ahead(problem, settings.search)[0])) is None:
        return
    found = concluded.ahead(*solved, unseen)
    if not found.model._per_path:
        uncertainty.ahead(found.optimum, found.statistics, *settings.of_the_errors)


def _assessed(
    settings: Settings, model: Process, controls: Controls, data: Data | None, found: Maximum
) -> Estimate:
    optimum, fitted, reached, statistics = (
        found.optimum,
        found.model,
        found.log_likelihood,
        found.statistics,
    )
    if settings.robust:
        scores = _sandwich.score_covariance(statistics.coordinates, optimum.point, *constant(data))
        statistics = statistics._replace(score_covariance=scores)
    assess = uncertainty_per_path if fitted._per_path else uncertainty
    errors = assess(optimum, statistics, *settings.of_the_errors)
    result = Estimate(fitted, reached, optimum.converged, optimum.steps, errors)
    if data is None or not is_traced(model, data, controls):
        return result
    settings, controls = _stages.last_stage(settings, model, data, controls, found)
    return differentiable(result, optimum.point, settings, model, data, controls)


def differentiable(
    estimate: Estimate,
    point: Vector,
    settings: Settings,
    model: Process,
    data: Data,
    controls: Controls,
) -> Estimate:
    fitted, reached, converged, steps, errors = estimate
    outputs = Outputs(
        point, fitted, reached, errors.ratio, (errors.covariance, errors.ratio_stderr)
    )
    outputs = with_derivatives(settings, model, data, controls, outputs, converged)
    _, fitted, reached, ratio, (covariance, ratio_stderr) = outputs
    errors = errors._replace(ratio=ratio, covariance=covariance, ratio_stderr=ratio_stderr)
    return Estimate(fitted, reached, converged, steps, errors)


def with_a_higher_degree(estimate: Estimate, events: Any) -> Process | None:
    """The estimate with room for more pending events, if it failed for lack of that."""
    model: Any = estimate.model
    if estimate.converged or not (hasattr(model, "degree") and model._hides(events._data)):
        return None
    if 2 * model.degree > _HIGHEST_DEGREE:
        check_degree(model, events._data)
    suffices = np.all(degree_suffices(model, events._data))
    return None if suffices else model._with(degree=2 * model.degree)
