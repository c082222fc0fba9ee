"""The likelihood where the kernel's shape is known, and only baselines and amplitudes are free.

Each event's intensity is then a row of features times its target's coefficients. The features are
computed once, and every step after that is a few matrix products.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._log import log
from jhawkes._padded import Padded
from jhawkes.estimation._mle import Likelihood
from jhawkes.estimation._problem import NUMBERS_IN_MEMORY, Starts
from jhawkes.likelihood._by_type import ByType
from jhawkes.likelihood._features import coefficients, features
from jhawkes.models._process import Process

MOST_FEATURES = 16 * NUMBERS_IN_MEMORY


class KnownShape(Likelihood):
    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        rows, types, exposures = jax.vmap(lambda member: features(model, member))(self.data)
        self._exposures, self.at_once = exposures.sum(axis=0), NUMBERS_IN_MEMORY
        self._groups = ByType(types.ravel(), data.n_types)
        self._tiles = self._groups.tiled(rows.reshape(data.times.size, -1))

    def loss(self, model: Process) -> Array:
        return self.exposure(model) - log(self._rates(coefficients(model))).sum()

    def exposure(self, model: Process) -> Array:
        return (coefficients(model) * self._exposures).sum()

    def curved_loss(self, model: Process) -> Array:
        """The loss's own second-order expansion, whose Hessian takes one product for all."""
        here = lax.stop_gradient(coefficients(model))
        away, rates = coefficients(model) - here, self._rates(here)
        products = self._groups.products(self._tiles, 1 / rates)
        # Σ x / λ is Σ x xᵀ θ / λ², so the products hold the gradient too.
        slope = jnp.einsum("tpq,tq->tp", products, here - away / 2)
        return self.exposure(model) - log(rates).sum() - (slope * away).sum()

    def starts(self) -> Starts:
        return []  # there is one maximum

    def _rates(self, by_target: Array) -> Array:
        rates = jnp.einsum("tpk,tp->tk", self._tiles, by_target[self._groups.owners])
        return jnp.where(self._tiles[:, 0] > 0, rates, 1)
