"""The filter of a baseline that switches: the probability of each state."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jhawkes.likelihood.hidden._base import Chain, Filter, Filtered, Waits
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._switching import SwitchingHawkes

_HALVINGS = 20


class StateFilter(Filter):
    rates: Float[Array, " states"]
    generator: Float[Array, "states states"]
    stationary: Float[Array, " states"]
    slowest: Array  # the rate at which the chance of no event falls in the long run

    def __init__(self, model: SwitchingHawkes) -> None:
        self.rates, self.generator = model.rates, model._generator
        self.stationary = model._stationary
        drift = lax.stop_gradient(self.generator - jnp.diag(self.rates))
        self.slowest = -drift.min() - spectral_radius(drift - drift.min() * jnp.eye(len(drift)))

    @property
    def shares(self) -> Array:
        return jnp.ones(1)

    def first(self) -> Array:
        return self.stationary

    def rate(self, state: Array) -> Array:
        return self.rates @ state

    def through(self, state: Array, waits: Waits) -> tuple[Array, Filtered]:
        observed = jnp.ones_like(waits.dt) if waits.observed is None else waits.observed
        thinning = jnp.diag(self.slowest - self.rates)[..., None] * observed
        moves = jnp.moveaxis(
            _exponentials((self.generator[..., None] + thinning) * waits.dt), -1, 0
        )
        if waits.tilt is not None:
            moves *= 1 + waits.tilt[..., None]
        factors = jnp.where(waits.is_event[:, None], waits.rest[:, None] + self.rates, 1)

        def step(before: Array, matrix: Array) -> tuple[Array, Array]:
            after = (matrix * before).sum(axis=1)
            return after / after.sum(), before

        state, earlier = lax.scan(step, state, factors[..., None] * moves)
        left_limit = (moves * earlier[:, None]).sum(axis=2)
        survival = left_limit.sum(axis=1)
        hazard = self.slowest * observed * waits.dt - jnp.log(survival)
        return state, Filtered(hazard, left_limit @ self.rates / survival)

    def ahead(self, state: Array) -> Chain:
        return Chain(state, self.rates[:, None], jnp.maximum(self.generator, 0), 0)


def _exponentials(matrices: Float[Array, "states states rows"]) -> Array:
    """By squaring the excess over the identity, which keeps the digits of a short wait."""

    def product(left: Array, right: Array) -> Array:
        return sum(left[:, k, None] * right[k] for k in range(len(left)))  # type: ignore[return-value]

    small = matrices * 0.5**_HALVINGS
    excess = small + product(small, small / 2 + product(small, small) / 6)
    excess = lax.scan(lambda x, _: (2 * x + product(x, x), None), excess, length=_HALVINGS)[0]
    return jnp.eye(len(matrices))[..., None] + excess
