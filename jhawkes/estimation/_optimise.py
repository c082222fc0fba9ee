"""One fit, from its parts: the problem, its starts, a solver and the uncertainty. Unchecked.

Each part is compiled apart, and so serves every fit that shares it. From Python plain loops drive
them. Under a transformation the same parts run in `lax` loops, inside one `jit`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jhawkes._backend._jit import Jitted, jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._stale import up_to_date
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation import _per_path, _sandwich, _smoothing
from jhawkes.estimation._derivatives import Derivatives
from jhawkes.estimation._implicit import Outputs, with_derivatives
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._problem import (
    Controls,
    Data,
    Problem,
    Settings,
    derivatives,
    derivatives_in_space,
    events_needed,
    problem_of,
    stage,
    takes_counts,
)
from jhawkes.estimation._uncertainty import FitStatistics, Uncertainty, uncertainty
from jhawkes.estimation.objectives._base import NUMBERS_IN_MEMORY
from jhawkes.estimation.objectives._known_shape import KnownShape
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers import _newton
from jhawkes.estimation.solvers._em import accelerated_em
from jhawkes.estimation.solvers._first_order import Solver, minimise_with
from jhawkes.estimation.solvers._newton import Attempt, Optimum, Region, Search
from jhawkes.estimation.solvers._nuclear import NuclearStep
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.models.processes._base import Process

_WIDEST_CHUNK = 128


class Maximum(NamedTuple):
    model: Process
    log_likelihood: Scalar  # of the times alone
    loss: Scalar  # without the restraint
    optimum: Optimum
    statistics: FitStatistics
    other_starts: Count  # how many the search found worth trying


class Estimate(NamedTuple):
    model: Process
    log_likelihood: Scalar
    converged: Flag
    steps: Count
    uncertainty: Uncertainty


def estimate(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    found = maximise(settings, *_constant(model, data, controls))
    return _assessed(settings, model, controls, data, found)


def estimate_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Estimate:
    found = maximise_each(settings, *_constant(model, data, controls))
    assess = functools.partial(_assessed, settings, model, controls)
    if is_traced(model, data, controls) or settings.robust:
        return jax.vmap(assess)(data, found)
    return jax.vmap(functools.partial(assess, None))(found)


def maximise(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    settings = settings._replace(robust=False)  # so that the same programs serve
    if settings.refitted:
        return _refitted(maximise, settings, model, data, controls)
    if under_transformation(model, data, controls):
        return _traced_maximum(settings, model, data, controls, 1)
    return _maximum(settings, model, data, controls, 1)


@jit_with(FOR_SWEEPS, static_argnums=0)
def maximise_each(settings: Settings, model: Process, data: Data, controls: Controls) -> Maximum:
    one = functools.partial(_maximum, side_by_side=len(data.size))
    one = functools.partial(_refitted, one) if settings.refitted else one
    return jax.vmap(lambda member: one(settings, model, member, controls))(data)


def _refitted(
    solve: Callable[..., Maximum],
    settings: Settings,
    model: Process,
    data: Data,
    controls: Controls,
) -> Maximum:
    """The edges that the penalty keeps, without its shrinkage."""
    settings, layout = settings._replace(refitted=False), Layout(model)
    sparse = solve(settings, model, data, controls)
    dropped = layout.amplitudes & (layout.vector(sparse.model) == 0)
    controls = controls._replace(
        fixed=jnp.where(dropped, 0, controls.fixed), strength=0 * controls.strength
    )
    found = solve(settings._replace(penalty=None), sparse.model, data, controls)
    converged = found.optimum.converged & sparse.optimum.converged
    return found._replace(optimum=found.optimum._replace(converged=converged))


def widest_chunk(settings: Settings, model: Process, batch: Data) -> int:
    """How many members to fit side by side. Each waits for the slowest."""
    model = model.of_path(0)
    rows = math.prod(jax.tree.leaves(batch)[0].shape[1:])
    if settings.hessian_free or model._spread is not None:
        return 1
    if takes_counts(settings.method):
        return min(_WIDEST_CHUNK // 4, NUMBERS_IN_MEMORY // (16 * max(rows, settings.bins or 0)))
    numbers = model._state_size * (4 if model._is_plain_exponential else 16)
    if settings.method == "em" or settings.known_shape:  # their steps vary widely, or are large
        numbers = max(numbers, 16 * Layout(model).size // model.n_types)
    return min(_WIDEST_CHUNK, NUMBERS_IN_MEMORY // (rows * numbers))


def _maximum(
    settings: Settings, model: Process, data: Data, controls: Controls, side_by_side: int
) -> Maximum:
    if model._per_path:
        assert isinstance(data, Padded)
        return Maximum(*_per_path.maximum(settings, model, data, controls), jnp.int32(0))
    # The problem is the same whatever solves it.
    posed = settings._replace(optimizer=None, search=True)
    return _solved(settings, problem_of(posed, model, data, controls, side_by_side), data)


def _solved(settings: Settings, problem: Problem, data: Data) -> Maximum:
    if _starts.is_new(problem, settings.search, settings.hessian_free):
        _compile_ahead(settings, problem, data)
    search, first, other_starts = _starts(problem, settings.search, settings.hessian_free)
    if solver := _first_order_solver(settings):
        optimum = minimise_with(solver, problem, first, search.region)
    elif problem.coordinates.start._estimates_its_map:
        problem, optimum = _smoothing.fixed_point(derivatives_in_space, problem, search)
    else:
        optimum = _newton.minimise(functools.partial(_derivatives_for(problem), problem), search)
    return Maximum(*_concluded(problem, optimum, _unseen(settings, data)), other_starts)


def _compile_ahead(settings: Settings, problem: Problem, data: Data) -> None:
    """Go through `_solved` with shapes alone, so that one part compiles as the next is traced."""
    search = _starts.ahead(problem, settings.search, settings.hessian_free)[0]
    if not _first_order_solver(settings):
        here = _derivatives_for(problem).ahead(problem, search.point, search.barrier)
        _newton.compile_ahead(search, here)
        *_, optimum, statistics = _concluded.ahead(problem, search.best, _unseen(settings, data))
        uncertainty.ahead(optimum, statistics, settings.shrinks, settings.stationary)


def _derivatives_for(problem: Problem) -> Jitted[Derivatives]:
    return derivatives if problem.coordinates.start._spread is None else derivatives_in_space


def _unseen(settings: Settings, data: Data) -> Padded | None:
    """The events, where the objective sees only their counts."""
    return data if isinstance(data, Padded) and takes_counts(settings.method) else None


_traced_maximum = up_to_date(jax.jit(_maximum, static_argnums=(0, 4)))


def _first_order_solver(settings: Settings) -> Solver | None:
    if settings.method == "em":
        return Solver(of_problem=accelerated_em)
    if settings.hessian_free:
        return Solver(settings.optimizer or _for_networks(), hessian_free=True)
    return settings.optimizer and Solver(settings.optimizer)


@functools.cache
def _for_networks() -> "optax.GradientTransformation":
    return optax.adam(0.01)


@jit_with(FOR_SWEEPS, static_argnums=(1, 2))
def _starts(problem: Problem, search: bool, hessian_free: bool) -> tuple[Search, Array, Count]:
    """Newton's attempts, the best start, and how many others the search found worth trying.

    The caller's model comes after those that were found, and then each lower barrier.
    """
    coordinates, controls, given = problem.coordinates, problem.controls, problem.coordinates.start
    found = problem.objective.starts(given) if search else []
    points = [problem.feasible(coordinates.point(start)) for start, _ in [*found, (given, True)]]
    points = [jnp.maximum(point, coordinates.lower + _newton.LEAST_START) for point in points]
    # Where the search covered the model, the caller's is only followed if it is better already.
    needed = (not found) | ~coordinates.free.all()
    needed |= controls.start_was_given & (not given._is_plain_exponential)
    highest, *lower = problem.barriers
    rows = [
        (point, worth, highest, False, False)
        for point, (_, worth) in zip(points, found, strict=False)
    ]
    rows.append((points[-1], needed | controls.start_was_given, highest, ~needed, False))
    rows += [(points[0], True, barrier, False, True) for barrier in lower]
    attempts = Attempt(*(jnp.array(column) for column in zip(*rows, strict=True)))

    noise = _newton.rounding_error(points[0], problem.objective.terms)
    linear, owners = jnp.asarray(coordinates.layout.linear), tuple(problem.owners.tolist())
    region = Region(coordinates.lower, coordinates.free, linear, noise, owners)
    begun = Search.of(region, _step_rule(problem), attempts, controls.max_steps)
    if hessian_free:  # Newton's state would hold a Hessian
        begun = begun._replace(best=None, state=None)  # type: ignore[arg-type]
    return begun, points[0], attempts.worthwhile[1 : len(found)].sum()


def _step_rule(problem: Problem) -> _newton.StepRule:
    layout, n_types = problem.coordinates.layout, problem.coordinates.start.n_types
    if isinstance(problem.penalty, Nuclear):
        cells = np.full(layout.size, -1)
        cells[layout.amplitudes] = np.arange(n_types**2).repeat(
            layout.amplitudes.sum() // n_types**2
        )
        return NuclearStep(jnp.asarray(cells), problem.controls.strength, n_types)
    if n_types == 1 or problem.couples_targets:
        return Partial(_newton.newton_step)
    convex = isinstance(problem.objective, KnownShape)
    return Partial(_newton.convex_step if convex else _newton.repeated_step)


@stage
def _concluded(
    problem: Problem, optimum: Optimum, events: Padded | None
) -> tuple[Process, Scalar, Scalar, Optimum, FitStatistics]:
    objective, coordinates, controls = problem.objective, problem.coordinates, problem.controls
    fitted = coordinates.model(optimum.point)
    enough = objective.totals.counts.sum() >= events_needed(coordinates.layout, controls)
    # Only a transformation can hide a fixed value or a strength that is not valid until now.
    valid = fitted._has_valid_parameters() & (controls.strength >= 0)
    optimum = optimum._replace(converged=optimum.converged & enough & valid)
    loss = optimum.value - problem.restraint(optimum.point, problem.barriers[-1])
    log_likelihood, gain = objective.likelihood_and_gain(fitted, loss)
    if events is not None:
        log_likelihood = Likelihood(fitted, events.as_batch(), 1).pooled(
            _core.log_likelihood, fitted
        )
    has_errors = optimum.hessian.size and not problem.penalty
    scores = objective.score_covariance(coordinates, optimum.point) if has_errors else None
    return fitted, log_likelihood, loss, optimum, FitStatistics(coordinates, gain, scores)


def _constant(*inputs: object) -> tuple:
    """The loops cannot be reversed, and a derivative of their steps would be a wrong one."""
    return lax.stop_gradient(inputs) if is_traced(inputs) else inputs


def _assessed(
    settings: Settings, model: Process, controls: Controls, data: Data | None, found: Maximum
) -> Estimate:
    optimum, fitted, reached = found.optimum, found.model, found.log_likelihood
    if fitted._per_path:
        errors = _per_path.uncertainty_per_path(fitted, optimum, found.statistics)
    else:
        statistics = found.statistics
        if settings.robust:
            scores = _sandwich.score_covariance(
                statistics.coordinates, optimum.point, *_constant(data)
            )
            statistics = statistics._replace(score_covariance=scores)
        errors = uncertainty(optimum, statistics, settings.shrinks, settings.stationary)
    if data is not None and is_traced(model, data, controls):
        spreads = errors.covariance, errors.ratio_stderr
        outputs = Outputs(optimum.point, fitted, reached, errors.ratio, spreads)
        outputs = with_derivatives(settings, model, data, controls, outputs, optimum.converged)
        _, fitted, reached, ratio, (covariance, ratio_stderr) = outputs
        errors = errors._replace(ratio=ratio, covariance=covariance, ratio_stderr=ratio_stderr)
    return Estimate(fitted, reached, optimum.converged, optimum.steps, errors)
