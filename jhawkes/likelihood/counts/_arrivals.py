"""What each bin gets from the baseline and from earlier bins. Pure, for one series.

In continuous time an event is taken to lie anywhere in its bin with equal chance. It then has
children in that bin too.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._util._quadrature import gauss, graded_edges
from jhawkes.events._binned import Binned
from jhawkes.models.kernels._evaluation import at_lags, mass_up_to
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process

UNDER_WAY = 5  # events in the first bin, from which a series is taken to have begun earlier
_BINS_BEFORE, _FIRST_BINS = 512, 7
_ERROR_BEFORE = 1.0  # of the first bins' mean, as a guess of that before them, which may be 0
_ROUNDING = 0.05


class Weights(NamedTuple):
    """An event's expected children at each lag from 0, in bins."""

    own: Float[Array, "lags targets sources"]  # of one region, if the types are regions
    shape: Float[Array, " lags"] | None = None  # of those in another region
    coupling: Float[Array, "types types"] | None = None

    def children(self, counts: Float[Array, "bins types"]) -> Float[Array, "bins types"]:
        bins = len(counts)
        spectrum = functools.partial(jnp.fft.rfft, n=2 * bins, axis=0)
        own, sources = spectrum(self.own[:bins]), spectrum(counts)
        found = own[:, 0] * sources if own.shape[1] == 1 else (own * sources[:, None]).sum(axis=2)
        if self.shape is not None:
            found += spectrum(self.shape[:bins])[:, None] * spectrum(counts @ self.coupling.T)  # type: ignore[union-attr]
        return jnp.fft.irfft(found, 2 * bins, axis=0)[:bins]

    def after(self, bins: int, counts: Float[Array, " types"]) -> Float[Array, "bins types"]:
        """The children of the bins before the first, if each had these counts."""

        def tails(weights: Array) -> Array:
            reached = jnp.cumsum(weights, axis=0)
            return reached[_BINS_BEFORE : _BINS_BEFORE + bins] - reached[:bins]

        own = tails(self.own)
        found = own[:, 0] * counts if own.shape[1] == 1 else own @ counts
        if self.shape is None:
            return found
        return found + tails(self.shape)[:, None] * (self.coupling @ counts)  # type: ignore[operator]


class Arrivals(NamedTuple):
    background: Float[Array, "bins types"]
    excitation: Float[Array, "bins types"]
    change: Float[Array, "bins 1"]  # the factor of all children in each bin
    weights: Weights
    before: Float[Array, " types"]

    @property
    def mean(self) -> Float[Array, "bins types"]:
        return self.background + self.excitation

    @property
    def within(self) -> Float[Array, "bins targets sources"]:
        return self.change[..., None] * self.weights.own[0]


def arrivals(model: Process, data: Binned, ahead: Array | int = 0) -> Arrivals:
    """They are right for the real bins, and so many more."""
    model, bins = on_clock(model, data.local), data.capacity
    edges = data.time_of(jnp.minimum(jnp.arange(bins + 1), data.size + ahead))
    background = jnp.diff(_exogenous.integral(model, edges[0], edges, edges[0]), axis=0)
    background *= getattr(model, "_shares", 1)
    change = jnp.ones(bins) if model._change is None else model._change(edges[1:] - data.width / 2)
    weights = weights_of(model, data.width, bins + _BINS_BEFORE)
    earlier = weights._replace(own=weights.own.at[0].set(0))
    found = Arrivals(
        background,
        change[:, None] * earlier.children(data.counts),
        change[:, None],
        weights,
        jnp.zeros(0),
    )
    before = _estimated_before(found, data) if data.before is None else data.before
    excitation = found.excitation + found.change * weights.after(bins, before)
    return found._replace(excitation=excitation, before=before)


def weights_of(model: Any, width: Array, lags: int) -> Weights:
    if (kernel := model._kernel) is None:
        return Weights(jnp.zeros((lags, 1, 1)))
    reached, edges = at_lags(kernel, mass_up_to), width * np.arange(lags)
    if model._is_discrete:
        totals = reached(edges)
    else:
        near, far = gauss(6, graded_edges(12, 4.0)), gauss(4)
        first = jnp.tensordot(near[1], reached(width * near[0]), 1)
        later = jnp.tensordot(far[1], reached(edges[1:] + width * far[0][:, None]), 1)
        totals = jnp.concatenate([first[None], later])
    own = jnp.diff(totals, axis=0, prepend=0).reshape(lags, *(kernel._type_shape or (1, 1)))
    if getattr(model, "neighbours", None) is None:
        return Weights(own)
    shape = jnp.diff(jax.vmap(lambda lag: model._shape_within(lag))(edges), prepend=0)
    return Weights(own, shape, model.coupling * model.neighbours)


def with_those_within(found: Arrivals, counts: Array) -> Float[Array, "bins types"]:
    """The arrivals, and the children that each bin's own counts are expected to have in it."""
    within = found.weights.own[0]
    return found.mean + found.change * (
        counts * within[0] if len(within) == 1 else counts @ within.T
    )


def _estimated_before(found: Arrivals, data: Binned) -> Array:
    """The first bins' mean, times the factor that least squares gives it."""
    guess = data.counts[:_FIRST_BINS].sum(axis=0) / jnp.clip(data.size, 1, _FIRST_BINS)
    guess = lax.stop_gradient(guess) * (data.counts[0].sum() >= UNDER_WAY)
    children = found.change * found.weights.after(data.capacity, guess)
    means = with_those_within(found, data.counts) + children
    weighted = jnp.where(data.live[:, None], children / jnp.maximum(means, 1), 0)
    precision = (weighted * children).sum() + _ERROR_BEFORE**-2
    factor = 1 + (weighted * (data.counts - means)).sum() / precision
    # A kink at 0 would hold a fit, which could then not converge.
    return guess * _ROUNDING * jax.nn.softplus(factor / _ROUNDING)
