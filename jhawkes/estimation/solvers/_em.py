"""Expectation-maximisation (Veen and Schoenberg 2008; Lewis and Mohler 2011).

The E-step needs no table of parents. With A = Σ log λ(t_k), the expected number of events that a
rate or an amplitude θ caused is θ ∂A/∂θ, and the expected total lag of a decay's is −∂A/∂decay.
So a step costs one gradient of the likelihood.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from jhawkes._backend._optax import optax
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers._first_order import from_roots, roots_of

_TRIED_SHARES = (1.0, 0.5, 0.1, 0.0)  # of the decays' move
_TINY = 1e-30


class EmState(NamedTuple):
    before: Array  # the roots one step earlier
    steps: Array
    longest: Array  # the extrapolation that is allowed


def em_step(likelihood: Likelihood, coordinates: Coordinates, point: Array) -> Array:
    layout, values = coordinates.layout, coordinates.values(point)
    linear, decays = coordinates.free & layout.linear, coordinates.free & ~layout.linear

    def exposure(values: Array) -> Array:
        return likelihood.exposure(layout.rebuilt(values))

    cost = jax.grad(exposure)(values)
    slope = cost - jax.grad(lambda values: likelihood.loss(layout.rebuilt(values)))(values)
    caused, lags = jnp.maximum(values * slope, 0), jnp.maximum(-slope, 0)

    def with_amplitudes(values: Array, cost: Array) -> Array:
        return jnp.where(linear & (cost > 0), caused / cost, values)

    def tried(share: Array) -> tuple[Array, Array]:
        """The parameters after that share of the move, and their expected log-likelihood."""
        moved = values * jnp.where(decays, ratio, 1) ** share
        total, cost = jax.value_and_grad(exposure)(moved)
        best = with_amplitudes(moved, cost)
        terms = jnp.where(layout.linear, xlogy(caused, best + _TINY) - cost * (best - moved), 0)
        return best, (terms - jnp.where(decays, lags * best, 0)).sum() - total

    values = with_amplitudes(values, cost)
    if not layout.linear.all():
        # This is the decays' own M-step but for the window's edge, so shorter moves are tried too.
        ratio = jnp.clip((_TINY - jax.grad(exposure)(values)) / (_TINY + lags), 0.1, 10)
        candidates, expected = lax.map(tried, jnp.array(_TRIED_SHARES))
        values = candidates[jnp.nanargmax(expected)]
    return coordinates.point(layout.rebuilt(values))


def accelerated_em(problem: Problem) -> "optax.GradientTransformation":
    """EM as an optax transformation. After every second step the path is extrapolated, if that
    raises the likelihood further (SQUAREM; Varadhan and Roland 2008)."""
    likelihood, coordinates, lower = (
        problem.objective,
        problem.coordinates,
        problem.coordinates.lower,
    )
    assert isinstance(likelihood, Likelihood)

    def extrapolated(state: EmState, roots: Array, newest: Array) -> tuple[Array, Array]:
        first = roots - state.before
        second = newest - roots - first
        length = jnp.sqrt((first**2).sum() / ((second**2).sum() + _TINY)).clip(1, state.longest)
        both = jnp.stack([newest, state.before + 2 * length * first + length**2 * second])
        losses = lax.map(lambda roots: problem.loss(from_roots(roots, lower)), both)
        helps = losses[1] <= losses[0]
        longest = jnp.where(helps, jnp.maximum(state.longest, 4 * length), length / 2)
        return jnp.where(helps, both[1], newest), jnp.maximum(longest, 2)

    def update(_: Array, state: EmState, roots: Array) -> tuple[Array, EmState]:
        point = em_step(likelihood, coordinates, from_roots(roots, lower))
        newest = jnp.where(coordinates.free, roots_of(point, lower, 0.0), roots)
        newest, longest = lax.cond(
            state.steps % 2 == 1,
            lambda: extrapolated(state, roots, newest),
            lambda: (newest, state.longest),
        )
        return newest - roots, EmState(roots, state.steps + 1, longest)

    return optax.GradientTransformation(
        lambda r: EmState(r, jnp.int32(0), jnp.full((), 4.0)), update
    )
