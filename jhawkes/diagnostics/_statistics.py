"""Nine tests that rescaled times are a unit Poisson process. Pure, on padded arrays."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc, gammaincc, ndtr

from jhawkes._backend._log import log
from jhawkes.diagnostics import _null_tails
from jhawkes.events._padded import Padded
from jhawkes.likelihood._core import compensator_at_events
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members

NAMES = (
    "count",
    "ks",
    "anderson-darling",
    "autocorrelation",
    "uniformity",
    "lewis",
    "band",
    "arcsine",
    "endpoint",
)
NAMES_IN_SPACE = (*NAMES, "distance", "direction", "neighbour")
_LJUNG_BOX_LAGS = 10


class Rescaled(NamedTuple):
    """`size` rising times on [0, `length`], and then padding."""

    times: Array
    size: Array
    length: Array


def rescaled(model: Process, batch: Padded) -> Rescaled:
    """The members laid end to end. The first stream has all types, each further one a single type.

    The sum of the types' compensators rescales their superposition.
    """

    def with_end(model: Process, data: Padded) -> Array:
        rows = data.resized(data.capacity + _spare(data.capacity))
        return compensator_at_events(model, rows)

    values = over_members(model, with_end, batch)
    values, lengths = values[:, : batch.capacity], values[:, -1]
    values = (values + (jnp.cumsum(lengths, axis=0) - lengths)[:, None]).reshape(-1, model.n_types)
    scored, types = batch.scored.ravel(), batch.type_index.ravel()
    lengths = lengths.sum(axis=0)

    def stream(times: Array, chosen: Array, length: Array) -> Rescaled:
        places = jnp.where(chosen, jnp.cumsum(chosen) - 1, len(times))
        return Rescaled(
            jnp.zeros_like(times).at[places].set(times, mode="drop"), chosen.sum(), length
        )

    if len(batch.times) == 1 and batch.places is None:
        pooled = Rescaled(
            jnp.roll(values.sum(axis=1), -batch.first[0]), scored.sum(), lengths.sum()
        )
    else:
        pooled = stream(values.sum(axis=1), scored, lengths.sum())
    streams = jax.tree.map(lambda leaf: leaf[None], pooled)
    if model.n_types == 1:
        return streams
    by_type = jax.vmap(stream)(
        values.T, scored & (types == jnp.arange(model.n_types)[:, None]), lengths
    )
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), streams, by_type)


def _spare(capacity: int) -> int:
    """Padding rows lie at the end of the window. So many more keep the lanes wide."""
    return max(32, 1 << (capacity.bit_length() // 2))


def statistics(stream: Rescaled, band: str) -> tuple[Array, Array]:
    """The statistics and p-values, in the order of `NAMES`; NaN with too few events for a test."""
    times, length, n = stream.times, stream.length, stream.size.astype(float)
    rank = jnp.arange(1.0, len(times) + 1)
    live = rank <= n
    gaps = jnp.maximum(jnp.diff(times, prepend=0.0), 0)
    rising = _sorted(jnp.where(live, gaps, jnp.inf))
    last = jnp.where(live, times, 0).max()
    uniform = -jnp.expm1(-rising)

    # A gap of 0, from a tie, would make the statistic infinite.
    logs = (2 * rank - 1) * log(jnp.maximum(uniform, 1e-16)) - (2 * (n - rank) + 1) * rising
    anderson = -n - jnp.where(live, logs, 0).sum() / n
    # Durbin's weighted differences of the sorted spacings, cumulated, telescope to this.
    durbin = (jnp.cumsum(jnp.where(live, rising, 0)) + (n - rank) * rising) / last
    departure = _ks(times / length, n)[0] * jnp.sqrt(length)
    heights = jnp.where(live, rank - times, -jnp.inf)
    peak = jnp.where(heights.max() > 0, jnp.minimum(times[heights.argmax()] / length, 1), 0)
    below = 2 / np.pi * jnp.arcsin(jnp.sqrt(peak))
    at_most, at_least = gammaincc(n + 1, length), jnp.where(n > 0, gammainc(n, length), 1)
    endpoint = (n - length) / jnp.sqrt(length)

    tests: list[tuple[int, Any, Any]] = [
        (0, n, 2 * jnp.minimum(at_most, at_least)),
        (1, *_ks(uniform, n)),
        (1, anderson, _null_tails.anderson_darling(anderson)),
        (5, *ljung_box(jnp.where(live, -jnp.expm1(-gaps), 0), live, n)),
        (2, *_ks(times / last, n - 1)),
        (2, *_ks(durbin, n - 1)),
        (
            1,
            departure,
            _null_tails.kolmogorov(departure) if band == "kolmogorov" else 2 * ndtr(-departure),
        ),
        (1, peak, 2 * jnp.minimum(below, 1 - below)),
        (0, endpoint, 2 * ndtr(-jnp.abs(endpoint))),
    ]
    least, values, pvalues = (jnp.array(column) for column in zip(*tests, strict=True))
    return jnp.where(n >= least, values, jnp.nan), jnp.where(
        n >= least, jnp.minimum(pvalues, 1), jnp.nan
    )


def of_uniforms(values: Array) -> tuple[Array, Array]:
    """Kolmogorov and Smirnov's test of those that are not NaN."""
    n = (~jnp.isnan(values)).sum().astype(float)
    results = _ks(_sorted(jnp.nan_to_num(values.ravel(), nan=2.0)), n)
    return jnp.where(n > 0, results[0], jnp.nan), jnp.where(n > 0, results[1], jnp.nan)


def _ks(points: Array, size: Array) -> tuple[Array, Array]:
    rank = jnp.arange(1.0, len(points) + 1)
    distances = jnp.maximum(rank / size - points, points - (rank - 1) / size)
    distance = jnp.where(rank <= size, distances, 0).max()
    return distance, _null_tails.kolmogorov_smirnov(distance, size)


def ljung_box(values: Array, live: Array, n: Array) -> tuple[Array, Array]:
    centred = jnp.where(live, values - values.sum() / n, 0)
    lags, used = np.arange(1, _LJUNG_BOX_LAGS + 1), jnp.minimum(n // 5, _LJUNG_BOX_LAGS)
    correlations = (
        jnp.array([(centred[lag:] * centred[:-lag]).sum() for lag in lags]) / (centred**2).sum()
    )
    statistic = n * (n + 2) * jnp.where(lags <= used, correlations**2 / (n - lags), 0).sum()
    return statistic, gammaincc(used / 2, statistic / 2)


def _sorted(values: Array) -> Array:
    """Floats that are not negative sort like their bits, which XLA compares faster."""
    bits = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    return lax.bitcast_convert_type(lax.sort(bits, is_stable=False), values.dtype)
