"""Minimising by first-order steps: the user's own optax transformation, or EM."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jhawkes.estimation._derivatives import Derivatives
from jhawkes.estimation._newton import Optimum, choose
from jhawkes.estimation._steps import Region, newton_step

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


def optax_stepper(optimizer: Any, mean_loss: Callable[[Array], Array], lower: Array) -> Stepper:
    """The loss is per event, so that usual learning rates suit."""
    optimizer = optax.with_extra_args_support(optimizer)

    def loss(roots: Array) -> Array:
        return mean_loss(from_roots(roots, lower))

    def init(roots: Array) -> Any:
        return roots, optimizer.init(roots), (jnp.array(jnp.inf), roots)

    def step(run: Any) -> Any:
        roots, state, best = run
        value, gradient = jax.value_and_grad(loss)(roots)
        best = choose(value < best[0], (value, roots), best)
        updates, state = optimizer.update(
            gradient, state, roots, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(roots, updates), state, best

    return Stepper(init, step, lambda run: run[2][1])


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
