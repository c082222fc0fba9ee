"""The generalised method of moments, on the mean and autocovariances of binned counts
(Da Fonseca and Zaatour 2014)."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._counts import Binned
from jhawkes._quadrature import gauss, graded_edges
from jhawkes.estimation._binned import OfCounts, binned_spectrum
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.models._process import Process

_FOLDS = 8
_GROUPS = list(itertools.pairwise((0, 1, 2, 3, 5, 9, 17, 33)))  # of lags, each one moment
_LAGS = np.arange(_GROUPS[-1][1])
_IN_GROUP = np.array([(first <= _LAGS) & (stop > _LAGS) for first, stop in _GROUPS], float)
_ANGLES, _WEIGHTS = gauss(5, np.union1d(graded_edges(10, 2.0), np.linspace(0, 1, 17)))


class Moments(OfCounts):
    """The weight is the inverse of the moments' covariance, as measured over blocks of time.

    Each fold of the blocks is weighted by the others. A weight from the same blocks would favour
    those with little clustering, and bias the fit (Altonji and Segal 1996).
    """

    name = "the method of moments"

    def __init__(self, model: Process, data: Binned, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        length = math.gcd(data.capacity, 1 << (math.isqrt(data.capacity).bit_length() - 1))
        centred = jnp.where(data.live[..., None], data.counts - self.mean, 0)
        running = jnp.cumsum(jnp.pad(centred, ((0, 0), (len(_LAGS), 0), (0, 0))), axis=1)

        def blocks(values: Array) -> Array:
            return values.reshape(-1, length, values.shape[-1])

        def back(lag: int) -> Array:
            return running[:, len(_LAGS) - lag :][:, : data.capacity]

        earlier = [blocks(back(first) - back(stop)) for first, stop in _GROUPS]
        products = jnp.einsum("bti,gbtj->bgij", blocks(centred), jnp.stack(earlier))
        sums = jax.vmap(_listed)(blocks(data.counts).sum(axis=1), products)
        sizes = blocks(data.live[..., None]).sum(axis=(1, 2))
        self._folds = 1.0 * (np.arange(len(sizes)) % _FOLDS == np.arange(_FOLDS)[:, None])
        self._observed, self._shares = self._folds @ sums, self._folds @ sizes / sizes.sum()
        self._deviations = _deviations(sums, sizes)
        self._weights = (
            jax.vmap(lambda rest: _weight(rest[:, None] * sums, rest * sizes))(1 - self._folds)
            * (1 - self._shares)[:, None, None]
        )

    def _expected(self, model: Process) -> Array:
        mean, spectrum = binned_spectrum(model, self.width, np.pi * np.append(0, _ANGLES))
        waves = np.pi * _LAGS[:, None] * _ANGLES
        covariances = jnp.tensordot(_WEIGHTS * np.cos(waves), spectrum[1:].real, 1)
        covariances -= jnp.tensordot(_WEIGHTS * np.sin(waves), spectrum[1:].imag, 1)
        # Taking off the sample's own mean lowers every autocovariance by that mean's variance.
        covariances -= spectrum[0].real / self.sizes.sum()
        pairs = jnp.maximum(self.sizes[:, None] - _LAGS, 0).sum(axis=0)
        return _listed(self.sizes.sum() * mean, jnp.tensordot(_IN_GROUP * pairs, covariances, 1))

    def _stationary_loss(self, model: Process) -> Array:
        distances = self._observed - self._shares[:, None] * self._expected(model)
        squares = jnp.einsum("ki,kij,kj->k", distances, self._weights, distances)
        return (squares / jnp.where(self._shares > 0, self._shares, 1)).sum() / 2

    def _scores(self, coordinates: Coordinates, point: Array) -> Array:
        slopes = jax.jacfwd(lambda at: self._expected(coordinates.model(at)))(point)
        return jnp.einsum("kb,bi,kip->bp", self._folds, self._deviations, self._weights @ slopes)


def _deviations(sums: Array, sizes: Array) -> Array:
    """Rows whose outer products sum to the covariance of the blocks' total."""
    used = (sizes > 0).sum()
    return (sums - sizes[:, None] / sizes.sum() * sums.sum(axis=0)) * jnp.sqrt(used / (used - 1))


def _weight(sums: Array, sizes: Array) -> Array:
    """The covariance is shrunk to its diagonal, to be positive definite however few the blocks."""
    deviations, moments = _deviations(sums, sizes), sums.shape[1]
    covariance, shrinkage = deviations.T @ deviations, moments / (moments + (sizes > 0).sum())
    scale = jnp.diag(covariance) ** -0.5
    shrunk = (1 - shrinkage) * scale[:, None] * covariance * scale + shrinkage * jnp.eye(moments)
    return scale[:, None] * jnp.linalg.inv(shrunk) * scale


def _listed(totals: Array, products: Array) -> Array:
    """Each moment once: the products at lag 0 are symmetric."""
    return jnp.concatenate(
        [totals, products[0][np.triu_indices(len(totals))], products[1:].ravel()]
    )
