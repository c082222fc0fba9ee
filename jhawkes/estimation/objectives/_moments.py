"""The generalised method of moments, on the mean and autocovariances of binned counts
(Da Fonseca and Zaatour 2014)."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jhawkes._backend import _linalg
from jhawkes._util._quadrature import gauss, graded_edges
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation.objectives._counts import OfCounts, binned_spectrum
from jhawkes.estimation.starts._search import Starts
from jhawkes.events._binned import Binned
from jhawkes.models.processes._base import Process

_GROUPS = list(itertools.pairwise((0, 1, 2, 3, 5, 9, 17, 33)))  # of lags, each one moment
# JAX keeps an array that it has seen in the precision of that time, so it is never given these
# numbers themselves, only what is computed from them.
_LAGS = np.arange(_GROUPS[-1][1])
_IN_GROUP = np.array([(first <= _LAGS) & (stop > _LAGS) for first, stop in _GROUPS])
_NODES, _WEIGHTS = gauss(5, np.union1d(graded_edges(10, 2.0), np.linspace(0, 1, 17)))
_ANGLES = np.pi * np.append(0, _NODES)
_WAVES = np.exp(1j * _LAGS[:, None] * _ANGLES[1:])


class Moments(OfCounts):
    """It takes two steps. The first finds the best model on a coarse grid, and the second weights
    the moments by their covariance under that model (Bartlett's formula).

    A covariance measured from the counts would bias the fit (Altonji and Segal 1996). It serves
    for the standard errors alone.
    """

    name = "the method of moments"

    _observed: Array
    _deviations: Array
    _weight: Array
    _first_step: Process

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
        self._observed, used = sums.sum(axis=0), (sizes > 0).sum()
        deviations = sums - sizes[:, None] / sizes.sum() * self._observed
        self._deviations = deviations * jnp.sqrt(used / (used - 1))
        white = jnp.broadcast_to(jnp.diag(self.mean), (len(_ANGLES), *[len(self.mean)] * 2))
        self._weight = self._weight_under(white)
        self._first_step = super().starts(model)[0][0]
        self._weight = self._weight_under(binned_spectrum(self._first_step, self.width, _ANGLES)[1])

    def starts(self, model: Process) -> Starts:
        return [(self._first_step, True)]

    def _weight_under(self, spectrum: Array) -> Array:
        """Each product is ∫ tr(A I) over the periodogram I, and two covary by ∫ tr(A f B f)."""
        n_types = len(self.mean)
        pairs = np.eye(n_types**2).reshape(-1, n_types, n_types)
        forms = np.einsum("gl,lw,pij->gpwji", _IN_GROUP, _WAVES, pairs)
        forms = np.concatenate([forms[0, np.triu(np.ones((n_types,) * 2)).ravel() > 0], *forms[1:]])
        weighted = (forms + forms.conj().mT) @ spectrum[1:]
        products = jnp.einsum("w,awij,bwji->ab", _WEIGHTS / 2, weighted, weighted).real
        covariance = self.sizes.sum() * block_diag(spectrum[0].real, products)
        scale = jnp.diag(covariance) ** -0.5
        return scale[:, None] * _linalg.inverse(scale[:, None] * covariance * scale) * scale

    def _expected(self, model: Process) -> Array:
        mean, spectrum = binned_spectrum(model, self.width, _ANGLES)
        covariances = jnp.tensordot(_WEIGHTS * _WAVES.real, spectrum[1:].real, 1)
        covariances -= jnp.tensordot(_WEIGHTS * _WAVES.imag, spectrum[1:].imag, 1)
        # Taking off the sample's own mean lowers every autocovariance by that mean's variance.
        covariances -= spectrum[0].real / self.sizes.sum()
        pairs = jnp.maximum(self.sizes[:, None] - jnp.arange(len(_LAGS)), 0).sum(axis=0)
        return _listed(self.sizes.sum() * mean, jnp.tensordot(_IN_GROUP * pairs, covariances, 1))

    def _stationary_loss(self, model: Process) -> Array:
        distance = self._observed - self._expected(model)
        return distance @ self._weight @ distance / 2

    def _scores(self, coordinates: Coordinates, point: Array) -> Array:
        slopes = jax.jacfwd(lambda at: self._expected(coordinates.model(at)))(point)
        return self._deviations @ self._weight @ slopes


def _listed(totals: Array, products: Array) -> Array:
    """Each moment once: the products at lag 0 are symmetric."""
    return jnp.concatenate(
        [totals, products[0][np.triu_indices(len(totals))], products[1:].ravel()]
    )
