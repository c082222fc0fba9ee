"""The likelihood where the kernel's shape is known, and only baselines and amplitudes are free.

Each event's intensity is then a row of features times its target's coefficients. The features are
computed once, and every step after that is a few matrix products.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jhawkes._backend._log import log
from jhawkes._backend._shapes import shapes
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.starts._search import Starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._by_type import ByType
from jhawkes.likelihood._features import coefficients, features
from jhawkes.models.processes._base import Process

MOST_FEATURES = 2**26


class KnownShape(Likelihood):
    _exposures: Array
    _groups: ByType
    _tiles: Array

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        rows, types, self._exposures = features(model, data, side_by_side)
        self._groups, self.at_once = ByType(types, data.n_types), shapes().numbers_in_memory
        self._tiles = self._groups.tiled(rows)

    def loss(self, model: Process) -> Array:
        rates = _rates(self._tiles, coefficients(model)[self._groups.owners])
        return self.exposure(model) - log(rates).sum()

    def exposure(self, model: Process) -> Array:
        return (coefficients(model) * self._exposures).sum()

    def surrogate(self, model: Process) -> Callable[[Process], Array]:
        """The loss's own second-order expansion, whose Hessian takes one product for all."""
        here = coefficients(model)

        def of_tile(tile: Array, target: Array) -> tuple[Array, Array]:
            rates = _rates(tile, here[target])
            ratios = tile * (1 / rates)
            return log(rates).sum(), ratios @ ratios.T

        logs, products = self._groups.sums(of_tile, self._tiles)

        def loss(moved: Process) -> Array:
            away = coefficients(moved) - here
            # Σ x / λ is Σ x xᵀ θ / λ², so the products hold the gradient too.
            slope = jnp.einsum("tpq,tq->tp", products, here - away / 2)
            return self.exposure(moved) - logs.sum() - (slope * away).sum()

        return loss

    def starts(self, model: Process) -> Starts:
        return []  # there is one maximum


def _rates(tiles: Array, coefficients: Array) -> Array:
    """1 for the rows that are not scored."""
    return jnp.where(tiles[..., 0, :] > 0, jnp.einsum("...p,...pk->...k", coefficients, tiles), 1)
