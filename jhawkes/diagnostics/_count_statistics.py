"""Five tests that counts vary about their predictions as a model says. Pure, on padded arrays."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jhawkes.diagnostics import _null_tails
from jhawkes.diagnostics._statistics import NAMES_IN_SPACE, ljung_box
from jhawkes.events._binned import Binned
from jhawkes.likelihood.counts._likelihood import Moments, moments
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members

NAMES_OF_COUNTS = ("count", "dispersion", "autocorrelation", "band", "rhythm")


def of_counts(model: Process, batch: Binned) -> tuple[Array, Array]:
    """`[streams, tests]`, with the members laid end to end."""
    found = over_members(model, moments, batch)  # type: ignore[arg-type]
    scored = batch.scored.ravel()
    order = jnp.argsort(~scored, stable=True)
    streams = jax.tree.map(lambda x: x.reshape(len(scored), -1)[order].T, found)
    return jax.vmap(_statistics, (0, None))(streams, scored[order])


def _statistics(stream: Moments, live: Array) -> tuple[Array, Array]:
    excess, variance, fourth = (
        jnp.where(live, x, 0) for x in (stream.counts - stream.mean, stream.variance, stream.fourth)
    )
    n, total = live.sum().astype(float), variance.sum()
    pearson = excess / jnp.sqrt(jnp.where(live, variance, 1))
    count = excess.sum() / jnp.sqrt(total)
    # These weights keep both the emptiest bins and the fullest from deciding alone.
    weights = 1 / (1 + variance)
    squares, expected = weights @ excess**2, weights @ variance
    spread = (squares - expected) / jnp.sqrt(weights**2 @ (2 * variance**2 + fourth))
    bridge = jnp.cumsum(excess - variance * excess.sum() / total)
    departure = jnp.abs(bridge).max() / jnp.sqrt(total)
    power = jnp.abs(jnp.fft.rfft(jnp.where(live, pearson - pearson.sum() / n, 0))[1:]) ** 2
    peak = power.max() / power.mean()
    tests = [
        (count, 2 * ndtr(-jnp.abs(count))),
        (squares / expected, 2 * ndtr(-jnp.abs(spread))),
        ljung_box(pearson, live, n),
        (departure, _null_tails.kolmogorov(departure)),
        (peak, -jnp.expm1(len(power) * jnp.log1p(-jnp.exp(-peak)))),
    ]
    values, pvalues = (jnp.array(column) for column in zip(*tests, strict=True))
    return jnp.where(n >= 5, values, jnp.nan), jnp.where(n >= 5, pvalues, jnp.nan)


def names_of(tests: int) -> tuple[str, ...]:
    return NAMES_OF_COUNTS if tests == len(NAMES_OF_COUNTS) else NAMES_IN_SPACE[:tests]
