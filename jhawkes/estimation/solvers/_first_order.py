"""Minimising by first-order steps: the user's own optax transformation, or EM."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._errors import InputError
from jhawkes.estimation.solvers._derivatives import Derivatives
from jhawkes.estimation.solvers._newton import Optimum, choose
from jhawkes.estimation.solvers._steps import Region, newton_step

_STEPS_BETWEEN_CHECKS = 20
_STOP_AT_GAIN = 1e-8
_CONVERGED_AT_GAIN = 1e-3  # 0.045 standard errors from the maximum
_LEAST_START = 1e-3


class Stepper(NamedTuple):
    """It sees the roots of bounded coordinates, for which the bound is an ordinary minimum."""

    init: Callable[[Array], Any]
    step: Callable[[Any], Any]
    best: Callable[[Any], Array]


def roots_of(point: Array, lower: Array, least: float) -> Array:
    return jnp.where(jnp.isfinite(lower), jnp.sqrt(jnp.maximum(point, least)), point)


def from_roots(roots: Array, lower: Array) -> Array:
    return jnp.where(jnp.isfinite(lower), roots**2, roots)


def check_optimizer(optimizer: Any, size: int) -> None:
    """Trace a step on a simple loss of `size` parameters, so that a failure names the optimizer."""
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer: got {optimizer!r:.60}. Give an optax transformation, such as "
            "optax.adam(0.05) or optax.lbfgs()."
        )

    def one_step(point: Array) -> Array:
        stepper = optax_stepper(optimizer, lambda x: (x**2).sum(), jnp.zeros_like(point))
        return lax.fori_loop(0, 2, lambda _, run: stepper.step(run), stepper.init(point))[0]

    try:
        if not forget_if_changed(("optimizer", optimizer), one_step, np.ones(size)):
            jax.eval_shape(one_step, np.ones(size))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"optimizer: it cannot take a step ({str(error).splitlines()[0]:.200}). Its update is "
            "given the gradient, its state, a vector of parameters, and value, grad and value_fn, "
            "or obj_fn, or grad_fn. Use another, or your own loop on jh.log_likelihood."
        ) from error


def optax_stepper(optimizer: Any, mean_loss: Callable[[Array], Array], lower: Array) -> Stepper:
    """The loss is per event, so that usual learning rates suit."""

    def loss(roots: Array) -> Array:
        return mean_loss(from_roots(roots, lower))

    def init(roots: Array) -> Any:
        params: Any = roots
        # Lookahead keeps slow parameters beside the fast ones. Only its state shows that.
        if isinstance(_initial_state(optimizer, roots), optax.LookaheadState):
            params = optax.LookaheadParams.init_synced(roots)
        return roots, (params, optimizer.init(params)), (jnp.array(jnp.inf), roots)

    def step(run: Any) -> Any:
        roots, (params, state), best = run
        value, gradient = jax.value_and_grad(loss)(roots)
        best = choose(value < best[0], (value, roots), best)
        conventions: list[dict[str, Any]] = [
            {"value": value, "grad": gradient, "value_fn": loss},
            {"obj_fn": loss},
            {"grad_fn": lambda roots, _: jax.grad(loss)(roots)},
            {},
        ]
        updates, state = _updated(optimizer, (gradient, state, params), conventions)
        params = optax.apply_updates(params, updates)
        return getattr(params, "fast", params), (params, state), best

    return Stepper(init, step, lambda run: run[2][1])


def _initial_state(optimizer: Any, roots: Array) -> Any:
    """Tried on lookahead's pair, since it logs a complaint about anything else. None on failure."""
    try:
        return jax.eval_shape(optimizer.init, optax.LookaheadParams.init_synced(roots))
    except (TypeError, ValueError, AttributeError):
        return None


def _updated(optimizer: Any, arguments: tuple[Any, ...], conventions: list[dict[str, Any]]) -> Any:
    """Optax has several conventions for further arguments. Neither a transformation's type nor its
    signature tells which it follows, so each is tried in turn while tracing."""
    failures = []
    for extras in conventions:
        try:
            return optimizer.update(*arguments, **extras)
        except (TypeError, ValueError) as error:
            failures.append(error)
    raise failures[-1]


def minimise_with(
    stepper: Stepper, derivatives: Derivatives, start: Array, region: Region, max_steps: Array
) -> Optimum:
    """Newton's expected gain judges whether the steps have arrived, and never moves the point."""

    def going(carried: Any) -> Array:
        (roots, *_), optimum, gain = carried
        return (optimum.steps < max_steps) & (gain > _STOP_AT_GAIN) & jnp.isfinite(roots).all()

    def stretch(carried: Any) -> Any:
        run, optimum, _ = carried
        steps = jnp.minimum(_STEPS_BETWEEN_CHECKS, max_steps - optimum.steps)
        run = lax.fori_loop(0, steps, lambda _, run: stepper.step(run), run)
        point = from_roots(stepper.best(run), region.lower)
        value, gradient, hessian = derivatives(point)
        move, gain = newton_step(point, gradient, hessian, region)
        converged = gain < jnp.maximum(_CONVERGED_AT_GAIN, region.noise)
        point = jnp.where(converged & (point + move <= region.lower), region.lower, point)
        return run, Optimum(point, value, gradient, hessian, converged, optimum.steps + steps), gain

    run = stepper.init(roots_of(start, region.lower, _LEAST_START))
    return lax.while_loop(going, stretch, (run, Optimum.unknown(start), jnp.array(jnp.inf)))[1]
