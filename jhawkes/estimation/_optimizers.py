"""Minimising with the user's own optax transformation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jhawkes.estimation._derivatives import Derivatives
from jhawkes.estimation._newton import Optimum, Region, choose, newton_step

_STEPS_BETWEEN_CHECKS = 20
_STOP_AT_GAIN = 1e-8
_CONVERGED_AT_GAIN = 1e-3  # 0.045 standard errors from the maximum
_LEAST_START = 1e-3


def minimise_with(
    optimizer: Any,
    loss: Callable[[Array], Array],
    derivatives: Derivatives,
    start: Array,
    region: Region,
    max_steps: Array,
    n_events: Array,
) -> Optimum:
    """The optimiser sees no bounds and the loss per event, so that usual learning rates suit.

    Newton's expected gain judges whether it has arrived, and never moves the point.
    """
    optimizer = optax.with_extra_args_support(optimizer)
    bounded = jnp.isfinite(region.lower)

    # As squares, parameters at their bound are ordinary minima rather than infinitely far away.
    def bounded_point(roots: Array) -> Array:
        return jnp.where(bounded, roots**2, roots)

    def mean_loss(roots: Array) -> Array:
        return loss(bounded_point(roots)) / n_events

    def step(_: int, carried: Any) -> Any:
        roots, state, best = carried
        value, gradient = jax.value_and_grad(mean_loss)(roots)
        best = choose(value < best[0], (value, roots), best)
        updates, state = optimizer.update(
            gradient, state, roots, value=value, grad=gradient, value_fn=mean_loss
        )
        return optax.apply_updates(roots, updates), state, best

    def going(carried: Any) -> Array:
        (roots, *_), optimum, gain = carried
        return (optimum.steps < max_steps) & (gain > _STOP_AT_GAIN) & jnp.isfinite(roots).all()

    def stretch(carried: Any) -> Any:
        run, optimum, _ = carried
        steps = jnp.minimum(_STEPS_BETWEEN_CHECKS, max_steps - optimum.steps)
        run = lax.fori_loop(0, steps, step, run)
        point = bounded_point(run[2][1])
        value, gradient, hessian = derivatives(point)
        move, gain = newton_step(point, gradient, hessian, region)
        converged = gain < jnp.maximum(_CONVERGED_AT_GAIN, region.noise)
        point = jnp.where(converged & (point + move <= region.lower), region.lower, point)
        return run, Optimum(point, value, gradient, hessian, converged, optimum.steps + steps), gain

    roots = jnp.where(bounded, jnp.sqrt(jnp.maximum(start, _LEAST_START)), start)
    infinite = jnp.array(jnp.inf)
    run = roots, optimizer.init(roots), (infinite, roots)
    return lax.while_loop(going, stretch, (run, Optimum.unknown(start), infinite))[1]
