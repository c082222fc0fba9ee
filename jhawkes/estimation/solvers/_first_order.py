"""Minimising by an optax transformation that needs no Hessian: the user's own, or EM."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._backend._optax import optax
from jhawkes._backend._stale import forget_if_changed
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import choose, strongly_typed
from jhawkes._util._types import Flag, Scalar
from jhawkes.estimation._hessian import Derivatives, derivatives_of
from jhawkes.estimation._layout import Vector
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers._base import Bounds, Optimum, Search, Solver
from jhawkes.estimation.solvers._steps import newton_step

_STEPS_BETWEEN_CHECKS = 20
_STOP_AT_GAIN = 1e-8
_CONVERGED_AT_GAIN = 1e-3  # 0.045 standard errors from the maximum
_LEAST_START = 1e-3
# A network goes on gaining a little for ever, by fitting noise.
_STEPS_OF_A_PLATEAU = 200
_GAIN_ON_A_PLATEAU = 0.1


class Descent(NamedTuple):
    params: PyTree
    state: PyTree
    lowest: Scalar
    best: Vector  # the roots at which the loss was lowest


class Run(NamedTuple):
    descent: Descent
    optimum: Optimum
    going: Flag


def roots_of(point: Vector, lower: Vector, least: float) -> Vector:
    return jnp.where(jnp.isfinite(lower), jnp.sqrt(jnp.maximum(point, least)), point)


def from_roots(roots: Vector, lower: Vector) -> Vector:
    return jnp.where(jnp.isfinite(lower), roots**2, roots)


@dataclasses.dataclass(frozen=True)
class FirstOrder(Solver):
    """It sees the roots of bounded coordinates, for which the bound is an ordinary minimum.

    Newton's expected gain judges whether the steps have arrived, and never moves the point.
    """

    optimizer: "optax.GradientTransformation | None" = None
    of_problem: Callable[[Problem], Any] | None = None  # makes one whose every step descends

    def init(self, problem: Problem, search: Search) -> Run:
        return _begun(self, problem, search)

    def step(self, problem: Problem, search: Search, state: Run) -> Run:
        run = _stretch(self, problem, state)
        if problem.settings.hessian_free:
            return _judged_without_hessian(problem, run, search.bounds)
        here = problem.derivatives(run.optimum.point, np.zeros((), run.optimum.point.dtype))  # type: ignore[arg-type]
        return _judged(run, here, search.bounds)


_compiled = jit_with(FOR_SWEEPS, static_argnums=0)


@_compiled
def _begun(solver: FirstOrder, problem: Problem, search: Search) -> Run:
    optimizer = solver.of_problem(problem) if solver.of_problem else solver.optimizer
    start, owners = search.attempts.point[0], search.bounds.owners
    descent = _first(optimizer, roots_of(start, problem.coordinates.lower, _LEAST_START))
    unknown = Optimum.unknown(start, None if problem.settings.hessian_free else owners)
    return strongly_typed(Run(descent, unknown, jnp.array(True)))


@_compiled
def _stretch(solver: FirstOrder, problem: Problem, run: Run) -> Run:
    optimizer = solver.of_problem(problem) if solver.of_problem else solver.optimizer
    lower, left = problem.coordinates.lower, problem.controls.max_steps - run.optimum.steps

    def mean_loss(roots: Vector) -> Scalar:
        """Per event, so that usual learning rates suit."""
        return problem.loss(from_roots(roots, lower)) / problem.objective.totals.counts.sum()

    def step(_: int, descent: Descent) -> Descent:
        after = _next(optimizer, mean_loss, descent)
        # If every step descends, the last is the best, and the loss need not be computed.
        return (
            after._replace(lowest=descent.lowest, best=after.params) if solver.of_problem else after
        )

    most = _STEPS_OF_A_PLATEAU if problem.settings.hessian_free else _STEPS_BETWEEN_CHECKS
    steps = jnp.minimum(most, left)
    descent = lax.fori_loop(0, steps, step, run.descent)
    optimum = run.optimum._replace(
        point=from_roots(descent.best, lower), steps=run.optimum.steps + steps
    )
    return strongly_typed(
        Run(descent, optimum, (steps < left) & jnp.isfinite(_roots(descent)).all())
    )


@jit_with()
def _judged(run: Run, here: Derivatives, bounds: Bounds) -> Run:
    point = run.optimum.point
    move, gain = newton_step(point, here.gradient, here.hessian, bounds)
    converged = gain < jnp.maximum(_CONVERGED_AT_GAIN, bounds.noise)
    point = jnp.where(converged & (point + move <= bounds.lower), bounds.lower, point)
    optimum = Optimum(point, *here, converged, run.optimum.steps)
    return strongly_typed(Run(run.descent, optimum, run.going & (gain > _STOP_AT_GAIN)))


@jit_with()
def _judged_without_hessian(problem: Problem, run: Run, bounds: Bounds) -> Run:
    """Converged on a plateau where a Newton step would gain little too. That step moves the other
    entries freely, and a network's weights along their gradient."""
    point, weights = run.optimum.point, problem.coordinates.layout.weights
    others, gradient = np.flatnonzero(~weights), jax.grad(problem.loss)(run.optimum.point)
    direction = jnp.where(weights & bounds.free & (point > bounds.lower), gradient, 0)
    direction /= jnp.linalg.norm(direction) + 1e-30

    def loss(few: Vector) -> Scalar:
        return problem.loss(point.at[others].set(few[:-1]) + few[-1] * direction)

    few = jnp.append(point[others], 0)
    here = derivatives_of(loss, few, (-1,) * len(few), problem.objective.at_once)
    limits = (bounds.lower, -jnp.inf), (bounds.free, True), (bounds.linear, False)
    lower, free, linear = (jnp.append(values[others], last) for values, last in limits)
    narrow = Bounds(lower, free, linear, bounds.noise)
    gain = newton_step(few, here.gradient, here.hessian, narrow)[1]
    converged = jnp.maximum(gain, run.optimum.value - here.value) < _GAIN_ON_A_PLATEAU
    optimum = run.optimum._replace(value=here.value, gradient=gradient, converged=converged)
    return strongly_typed(Run(run.descent, optimum, run.going & ~converged))


def check_optimizer(optimizer: "optax.GradientTransformation", size: int) -> None:
    """Trace a step on a simple loss of `size` parameters, so that a failure names the optimizer."""
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer: got {optimizer!r:.60}. Give an optax transformation, such as "
            "optax.adam(0.05) or optax.lbfgs()."
        )

    def one_step(point: Vector) -> Vector:
        step = functools.partial(_next, optimizer, lambda x: (x**2).sum())
        return _roots(
            lax.fori_loop(0, 2, lambda _, descent: step(descent), _first(optimizer, point))
        )

    try:
        if not forget_if_changed(("optimizer", optimizer), one_step, np.ones(size)):
            jax.eval_shape(one_step, np.ones(size))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"optimizer: it cannot take a step ({str(error).splitlines()[0]:.200}). Its update is "
            "given the gradient, its state, a vector of parameters, and value, grad and value_fn, "
            "or obj_fn, or grad_fn. Use another, or your own loop on jh.log_likelihood."
        ) from error


def _first(optimizer: "optax.GradientTransformation", roots: Vector) -> Descent:
    params: PyTree = roots
    # Lookahead keeps slow parameters beside the fast ones. Only its state shows that.
    if isinstance(_initial_state(optimizer, roots), optax.LookaheadState):
        params = optax.LookaheadParams.init_synced(roots)
    return Descent(params, optimizer.init(params), jnp.array(jnp.inf), roots)


def _next(
    optimizer: "optax.GradientTransformation", loss: Callable[[Vector], Scalar], descent: Descent
) -> Descent:
    params, state, lowest, best = descent
    value, gradient = jax.value_and_grad(loss)(roots := _roots(descent))
    conventions: list[dict[str, Any]] = [
        {"value": value, "grad": gradient, "value_fn": loss},
        {"obj_fn": loss},
        {"grad_fn": lambda roots, _: jax.grad(loss)(roots)},
        {},
    ]
    updates, state = _updated(optimizer, (gradient, state, params), conventions)
    lowest, best = choose(value < lowest, (value, roots), (lowest, best))
    return Descent(optax.apply_updates(params, updates), state, lowest, best)


def _roots(descent: Descent) -> Vector:
    return getattr(descent.params, "fast", descent.params)


def _initial_state(optimizer: "optax.GradientTransformation", roots: Vector) -> Any:
    """Tried on lookahead's pair, since it logs a complaint about anything else. None on failure."""
    try:
        return jax.eval_shape(optimizer.init, optax.LookaheadParams.init_synced(roots))
    except (TypeError, ValueError, AttributeError):
        return None


def _updated(
    optimizer: "optax.GradientTransformation",
    arguments: tuple[Any, ...],
    conventions: list[dict[str, Any]],
) -> Any:
    """Optax has several conventions for further arguments. Neither a transformation's type nor its
    signature tells which it follows, so each is tried in turn while tracing."""
    failures = []
    for extras in conventions:
        try:
            return optimizer.update(*arguments, **extras)
        except (TypeError, ValueError) as error:
            failures.append(error)
    raise failures[-1]
