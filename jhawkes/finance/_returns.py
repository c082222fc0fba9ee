"""The likelihood of returns whose jumps are not seen, as a model and an objective for the engine.

Given the number of jumps in its step, a return is normal. Those numbers are the counts of a Hawkes
process, so their hidden Markov model serves, summed over the count.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.starts._search import Starts
from jhawkes.events._binned import Binned
from jhawkes.likelihood.counts._exact import FASTEST, poisson_chances, transitions
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates, exact_mixture

MOST_JUMPS, DEGREE = 6, 24  # in one step; pending
USUAL_JUMPS = 0.05  # in one step
_HARMLESS = 0.05  # in log-likelihood


class Jumping(Process):
    """A `JumpDiffusion` of one asset, with the members that a fit asks for."""

    process: Any = parameter()
    volatility: Array = parameter("positive")
    jump_mean: Array = parameter("real")
    jump_std: Array = parameter("positive")
    drift: Array = parameter("real")
    step: Array = parameter("data")

    @property
    def _baseline(self) -> Baseline:
        return self.process._baseline

    @property
    def _kernel(self) -> Any:
        return self.process._kernel

    def _unit_of(self, field: str) -> Array | None:
        return {"jump_mean": self.jump_std, "drift": self.volatility / jnp.sqrt(self.step)}.get(
            field
        )


def densities(model: Jumping, data: Binned, most: int = MOST_JUMPS) -> tuple[Array, Array]:
    """`[steps, jumps]`: each return's density given so many jumps, over the largest; its log."""
    jumps = np.arange(most + 1)
    spreads = jnp.sqrt(model.volatility**2 * model.step + jumps * model.jump_std**2)
    logs = norm.logpdf(data.counts, model.drift * model.step + jumps * model.jump_mean, spreads)
    largest = lax.stop_gradient(logs.max(axis=1))
    return jnp.exp(logs - largest[:, None]), largest


def log_likelihood(model: Jumping, data: Binned, finer: int = 1) -> Scalar:
    relative, largest = densities(model, data, finer * MOST_JUMPS)
    background = constant_rates(model)[0] * model.step
    if model._kernel is None:
        chances = relative @ poisson_chances(background, relative.shape[1])
        return jnp.where(data.live, largest + jnp.log(chances), 0).sum()
    jump, decay = (values.reshape(()) for values in exact_mixture(model))
    speed = jnp.where(decay * model.step <= FASTEST, decay * model.step, jnp.nan)
    matrices = transitions(background, jump / decay, speed, finer * MOST_JUMPS, finer * DEGREE)
    side_by_side = jnp.hstack(list(matrices))

    def step(state: Array, given: Float[Array, " jumps"]) -> tuple[Array, Array]:
        state = given @ (state @ side_by_side).reshape(len(given), -1)
        return state / state.sum(), state.sum()

    chances = lax.scan(step, jnp.eye(finer * DEGREE)[0], relative)[1]
    return jnp.where(data.live, largest + jnp.log(chances), 0).sum()


def has_room(model: Jumping, data: Binned) -> Array:
    """Whether twice as many jumps, in a step and pending, would leave the likelihood as it is."""
    model, data = lax.stop_gradient((model, data))
    return log_likelihood(model, data, 2) - log_likelihood(model, data) < _HARMLESS


class ReturnLikelihood(Objective):
    name = "maximum likelihood"

    data: Binned

    def __init__(self, model: Process, data: Binned, side_by_side: int) -> None:
        self.data, self.at_once = jax.tree.map(lambda leaf: leaf[0], data), 8
        totals, steps = Totals.of_counts(data), 1.0 * data.size.sum()
        self.totals = totals._replace(counts=jnp.maximum(USUAL_JUMPS * steps, 8)[None])
        self.terms = 1000 * steps

    def loss(self, model: Any) -> Scalar:
        return -log_likelihood(model, self.data)

    def starts(self, model: Any) -> Starts:
        if model._kernel is None:
            return []
        layout, process = Layout(model), model.process

        def tried(choice: Array) -> tuple[Array, Array]:
            ratio, decay = choice[0], choice[1] / model.step
            kernel = process.kernel._with(jump=ratio * decay, decay=decay)
            start = model._with(
                process=process._with(baseline=2 * (1 - ratio) * process.baseline, kernel=kernel)
            )
            return layout.vector(start), self.loss(start)

        grid = jnp.array(list(itertools.product((0.2, 0.5, 0.8), (0.01, 0.04, 0.15, 0.6))))
        vectors, losses = lax.map(tried, grid)
        return [(layout.rebuilt(vectors[jnp.nanargmin(losses)]), True)]

    def likelihood_and_gain(self, model: Process, loss: Scalar) -> tuple[Scalar, Scalar]:
        return -loss, jnp.array(jnp.inf)
