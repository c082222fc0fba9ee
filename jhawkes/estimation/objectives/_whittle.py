"""Whittle's likelihood: Σ log det f(ω) + tr f(ω)⁻¹ I(ω), over the periodogram I of the counts."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend import _linalg
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation.objectives._base import for_few_sums
from jhawkes.estimation.objectives._counts import OfCounts, binned_spectrum, stretches
from jhawkes.events._binned import Binned
from jhawkes.models.processes._base import Process

_WIDEST_BAND = 0.06  # of its frequency; the spectrum then bends by under 1e-3 across a band
_MOST_STRETCHES = 32
_SHORTEST_STRETCH = 16


class Periodograms(eqx.Module):
    """Of several series, summed over bands of frequencies, so that a step does not cost n."""

    angles: tuple[float, ...] = eqx.field(static=True)  # from 0
    weights: Array  # the frequencies in each band, per bin
    power: Array  # [series, bands, D, D]
    means: Array
    sizes: Array

    @classmethod
    def of(cls, counts: Array, live: Array) -> "Periodograms":
        length, sizes = counts.shape[1], 1.0 * live.sum(axis=1)
        means = counts.sum(axis=1) / jnp.maximum(sizes, 1)[:, None]
        waves = jnp.fft.rfft(jnp.where(live[..., None], counts - means[:, None], 0), axis=1)
        harmonics = np.arange(waves.shape[1])
        shares = np.where((harmonics == 0) | (2 * harmonics == length), 0.5, 1) / length
        bands = np.unique(np.log(harmonics + 0.1) // _WIDEST_BAND, return_inverse=True)[1]
        weights = np.bincount(bands, shares)
        products = jnp.einsum("k,ski,skj->ksij", shares, waves, waves.conj())
        products = products.real if counts.shape[2] == 1 else products
        power = jax.ops.segment_sum(products, bands, len(weights), indices_are_sorted=True)
        angles = 2 * np.pi / length * np.bincount(bands, shares * harmonics) / weights
        return cls(tuple(angles.tolist()), jnp.asarray(weights), power.swapaxes(0, 1), means, sizes)

    def losses(self, model: Process, width: Array) -> Array:
        mean, spectrum = binned_spectrum(model, width, np.array(self.angles))
        if len(mean) == 1:
            inverse, logs = 1 / spectrum, jnp.log(spectrum[:, 0, 0])
        else:
            inverse, logs = _linalg.inverse(spectrum), _linalg.log_determinant(spectrum)
        # At frequency 0 the periodogram is of the distance from the model's mean.
        distance = self.means - mean
        at_zero = ((distance @ inverse[0].real) * distance).sum(axis=1) / 2
        traces = jnp.einsum("bij,sbji->s", inverse, self.power).real
        return self.sizes * (self.weights @ logs + at_zero) + traces


class Whittle(OfCounts):
    name = "Whittle's likelihood"

    _data: Binned
    _whole: Periodograms

    def __init__(self, model: Process, data: Binned, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        self._data, self._whole = data, Periodograms.of(data.counts, data.live)

    def _stationary_loss(self, model: Process) -> Array:
        return self._whole.losses(model, self.width).sum()

    def _scores(self, coordinates: Coordinates, point: Array) -> Array:
        """Counts are far from normal, so the Hessian would understate the errors. The score's
        variance is measured over stretches that overlap by half."""
        data = self._data
        parts = min(_MOST_STRETCHES // len(data.size), data.capacity // _SHORTEST_STRETCH)
        length = data.capacity // math.gcd(data.capacity, 1 << (max(parts, 1).bit_length() - 1))
        pieces = Periodograms.of(*stretches(data, length, length // 2))
        scores = jax.jacfwd(lambda at: pieces.losses(coordinates.model(at), self.width))(point)
        shares, whole = pieces.sizes / pieces.sizes.sum(), self.sizes.sum()
        scale = whole / (pieces.sizes.sum() * (1 - pieces.sizes.max() / whole))
        scale *= for_few_sums(whole / pieces.sizes.max() - 1)
        return jnp.sqrt(scale) * (scores - shares[:, None] * scores.sum(axis=0))
