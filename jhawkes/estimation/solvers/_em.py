"""Expectation-maximisation (Veen and Schoenberg 2008; Lewis and Mohler 2011).

The E-step needs no table of parents. With A = Σ log λ(t_k), the expected number of events that a
rate or an amplitude θ caused is θ ∂A/∂θ, and the expected total lag of a decay's is −∂A/∂decay.
So a step costs one gradient of the likelihood.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.solvers._first_order import Stepper, from_roots, roots_of
from jhawkes.models.baselines._base import Constant
from jhawkes.models.baselines._varying import PiecewiseBaseline
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes

_TRIED_SHARES = (1.0, 0.5, 0.1, 0.0)  # of the decays' move
_TINY = 1e-30


class Em(Likelihood):
    name = "expectation-maximisation"

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        fits = (
            isinstance(model, Hawkes)
            and (model.kernel._mixture_is_exact or model.kernel._is_piecewise)
            and isinstance(model._baseline, Constant | PiecewiseBaseline)
            and not model._baseline._has_users_code
            and model.marks is model.initial_intensity is None
        )
        if fits:
            return None
        return (
            "a Hawkes process with an exponential, sum-of-exponential or piecewise kernel, a "
            "constant or piecewise baseline, and no marks or initial intensity, since only those "
            "have a closed M-step"
        )


class _Run(NamedTuple):
    roots: Array
    before: Array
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


def accelerated_em(likelihood: Likelihood, coordinates: Coordinates) -> Stepper:
    """After every second step the path is extrapolated, if that raises the likelihood further
    (SQUAREM; Varadhan and Roland 2008)."""
    lower = coordinates.lower

    def loss(roots: Array) -> Array:
        return likelihood.loss(coordinates.model(from_roots(roots, lower)))

    def extrapolated(run: _Run, newest: Array) -> tuple[Array, Array]:
        first = run.roots - run.before
        second = newest - run.roots - first
        length = jnp.sqrt((first**2).sum() / ((second**2).sum() + _TINY)).clip(1, run.longest)
        both = jnp.stack([newest, run.before + 2 * length * first + length**2 * second])
        losses = lax.map(loss, both)
        helps = losses[1] <= losses[0]
        longest = jnp.maximum(jnp.where(helps, jnp.maximum(run.longest, 4 * length), length / 2), 2)
        return jnp.where(helps, both[1], newest), longest

    def step(run: _Run) -> _Run:
        point = em_step(likelihood, coordinates, from_roots(run.roots, lower))
        newest = jnp.where(coordinates.free, roots_of(point, lower, 0.0), run.roots)
        operands: Any = run, newest
        newest, longest = lax.cond(
            run.steps % 2 == 1, extrapolated, lambda *_: (newest, run.longest), *operands
        )
        return _Run(newest, run.roots, run.steps + 1, longest)

    return Stepper(lambda r: _Run(r, r, jnp.int32(0), jnp.full((), 4.0)), step, lambda r: r.roots)
