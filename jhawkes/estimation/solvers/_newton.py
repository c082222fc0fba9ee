"""The default optimiser: Newton's method within bounds, as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jhawkes.estimation.solvers._derivatives import Derivatives
from jhawkes.estimation.solvers._steps import Region, StepRule

# Gains are in units of log-likelihood. A gain g is √(2g) standard errors from the maximum.
_NEAR = 1e-6
_THERE = 1e-12
_TRUSTED_GAIN = 1e-2
_TRUSTED_ERROR = 100  # times the loss's own rounding error
_TRUSTED_SHARE = 1e5  # likewise: 7e-7 for 1,000 events, and 7e-4 for a million
_BACKTRACK = 0.3
_SHORTEST_SHARE = 1e-8


class NewtonState(NamedTuple):
    """The best point so far, and the step being tried from it."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    step: Array
    gain: Array  # what the whole step is expected to gain
    share: Array  # how much of the step is being tried


class Optimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array
    steps: Array

    @classmethod
    def unknown(cls, point: Array) -> "Optimum":
        zero = jnp.zeros_like(point)
        return cls(point, jnp.array(jnp.inf), zero, jnp.diag(zero), jnp.array(False), jnp.int32(0))


def newton(region: Region, rule: StepRule) -> optax.GradientTransformationExtraArgs:
    """Its update takes `value=` and `hessian=`. A step that did not help is shortened, so one
    evaluation serves both the line search and the next step."""

    def init(point: Array) -> NewtonState:
        zero, infinite = jnp.zeros_like(point), jnp.array(jnp.inf)
        return NewtonState(point, infinite, zero, jnp.diag(zero), zero, infinite, jnp.zeros(()))

    def update(
        gradient: Array, state: NewtonState, point: Array, *, value: Array, hessian: Array
    ) -> tuple[Array, NewtonState]:
        usable = jnp.isfinite(value + gradient.sum() + hessian.sum())
        step, gain = rule(point, gradient, jnp.where(usable, hessian, 0), region)
        state = choose(
            usable & (value <= state.value + region.noise),
            NewtonState(point, value, gradient, hessian, step, gain, jnp.ones(())),
            state._replace(share=_BACKTRACK * state.share),
        )
        return jnp.maximum(state.point + state.share * state.step, region.lower) - point, state

    return optax.GradientTransformationExtraArgs(init, update)


def minimise(
    derivatives: Derivatives,
    start: Array,
    region: Region,
    max_steps: Array,
    give_up_above: Array,
    rule: StepRule,
) -> Optimum:
    """Run `newton` from `start`, unless the loss there is above `give_up_above`."""
    optimizer = newton(region, rule)
    near = jnp.maximum(_NEAR, region.noise)

    def trusted(state: NewtonState, gain_before: Array) -> Array:
        """Whether the gains fall so fast that no pass need check the next step. The quadratic
        model then misses that step's gain by about the share gain / gain_before."""
        share = state.gain / gain_before
        inside = ((state.point + state.step > region.lower) | (state.step == 0)).all()
        # The Hessian is left out of date by that share too, which is allowed where passes are long.
        exact = share < jnp.minimum(1e-3, _TRUSTED_SHARE * region.noise)
        exact &= share * state.gain < _TRUSTED_ERROR * region.noise
        return exact & inside & jnp.isfinite(gain_before) & (state.gain < _TRUSTED_GAIN)

    def going(carried: Any) -> Array:
        _, state, gain_before, steps = carried
        # One more step from near the optimum doubles the digits.
        done = (state.gain < _THERE) | ((state.gain < near) & (gain_before < near))
        done |= trusted(state, gain_before)
        hopeless = (state.share < _SHORTEST_SHARE) | (state.value > give_up_above)
        return (steps < max_steps) & ((steps == 0) | ~(done | hopeless))

    def iterate(carried: Any) -> Any:
        point, before, _, steps = carried
        value, gradient, hessian = derivatives(point)
        updates, state = optimizer.update(gradient, before, point, value=value, hessian=hessian)
        point = jnp.maximum(optax.apply_updates(point, updates), region.lower)
        return point, state, before.gain, steps + 1

    initial = start, optimizer.init(start), jnp.array(jnp.inf), jnp.int32(0)
    _, state, gain_before, steps = lax.while_loop(going, iterate, initial)
    last = trusted(state, gain_before)
    point, value = choose(
        last, (state.point + state.step, state.value - state.gain), (state.point, state.value)
    )
    converged = last | (state.gain < near)
    point = jnp.where(converged & (state.point + state.step <= region.lower), region.lower, point)
    return Optimum(point, value, state.gradient, state.hessian, converged, steps)


def choose(condition: Array, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)
