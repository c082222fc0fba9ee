"""The distribution of the next event, by quadrature of its hazard.

Until it comes, the hazard of each type is the intensity with no further event. That is tabulated
at Gauss points, on panels that widen geometrically and are cut wherever it jumps. A second table
adds panels where the first shows the probability to lie.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial import legendre

from jhawkes._util._arrays import float_type
from jhawkes._util._quadrature import gauss
from jhawkes._util._types import Scalar
from jhawkes.events._gaps import in_a_gap
from jhawkes.events._padded import Padded
from jhawkes.models.kernels._evaluation import on_every_target, value
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._markov import state_at
from jhawkes.models.processes._traits import exact_mixture, has_exact_mixture

_POINTS = 8  # in each panel
_PANELS_PER_DECADE = 10
_BASELINE_PANELS, _LEVELS, _RECENT_ROWS = 4096, 128, 256
_CERTAIN = 40.0  # a cumulative hazard past which nothing is left
_NUMBERS_AT_ONCE = 2**20
_BISECTIONS = 52
TOLERANCE = 1e-5


class Hazard(NamedTuple):
    edges: Float[Array, " panels+1"]  # waits
    rates: Float[Array, "panels points types"]

    @property
    def widths(self) -> Float[Array, " panels"]:
        return jnp.diff(self.edges)

    @property
    def at_edges(self) -> Float[Array, " panels+1"]:
        """The cumulative hazard of all types."""
        return jnp.append(0, jnp.cumsum(self.widths * (self.rates.sum(-1) @ gauss(_POINTS)[1])))

    def within(self, panel: Array, share: Array) -> Array:
        """The cumulative hazard so far into a panel, by the polynomial through its points."""
        powers = (2 * share[..., None] - 1) ** np.arange(_POINTS + 1)
        weights = powers @ _integrals_of_lagrange_polynomials()
        inside = (weights * self.rates[panel].sum(-1)).sum(-1)
        return self.at_edges[panel] + self.widths[panel] * jnp.maximum(inside, 0)

    def cumulative(self, wait: Array) -> Array:
        wait = jnp.clip(wait, 0, self.edges[-1])
        panel = jnp.clip(jnp.searchsorted(self.edges, wait) - 1, 0, len(self.rates) - 1)
        width = jnp.where(self.widths[panel] > 0, self.widths[panel], 1)
        return self.within(panel, (wait - self.edges[panel]) / width)

    def wait_until(self, level: Array) -> Array:
        """The least wait by which the cumulative hazard reaches `level`, or infinity."""
        panel = jnp.clip(jnp.searchsorted(self.at_edges, level) - 1, 0, len(self.rates) - 1)

        def halve(step: int, share: Array) -> Array:
            further = share + 0.5 ** (step + 1.0)
            return jnp.where(self.within(panel, further) < level, further, share)

        share = lax.stop_gradient(lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(level)))
        # A step of no length, which gives the root its derivative.
        miss, slope = jax.jvp(functools.partial(self.within, panel), (share,), (1 + 0 * share,))
        miss -= level
        share -= (miss - lax.stop_gradient(miss)) / lax.stop_gradient(
            jnp.where(slope > 0, slope, 1)
        )
        wait = self.edges[panel] + share * self.widths[panel]
        return jnp.where(level > self.at_edges[-1], jnp.inf, jnp.where(level > 0, wait, 0 * level))


class Summary(NamedTuple):
    hazard: Hazard
    by_type: Float[Array, " types"]
    none: Scalar
    mean_if_any: Scalar
    unknown: Scalar  # the probability of a wait that passes the end of the covariates
    error: Scalar  # of the baseline's quadrature, as a probability


def summary_of(model: Process, data: Padded) -> Summary:
    model = on_clock(model, data.local)
    decades = 30 if float_type() == np.float64 else 12
    spread = np.logspace(-2 * decades / 3, decades, _PANELS_PER_DECADE * 5 * decades // 3 + 1)
    rates = _hazard(model, data)

    def table(*waits: Any) -> Hazard:
        # The last panels stay geometric, since they tell what lies beyond them.
        cuts = jnp.concatenate([jnp.zeros(1), *waits])
        cuts = jnp.where((cuts > 0) & (cuts < spread[-3]), cuts, 0)
        edges = lax.stop_gradient(jnp.sort(jnp.append(cuts, spread)))
        points = _gauss_points(edges)
        return Hazard(edges, rates(points.ravel()).reshape(*points.shape, -1))

    jumps = _jumps(model, data)
    rough = lax.stop_gradient(table(jumps))
    total = jnp.minimum(rough.at_edges[-1], _CERTAIN) * (1 - 1e-7)
    levels = rough.wait_until(total * np.arange(1, _LEVELS + 1) / _LEVELS)
    nodes = model._baseline._nodes(data.end, data.end + levels[-1], _BASELINE_PANELS) - data.end
    if not model._is_linear:
        nodes = jnp.append(nodes, jnp.linspace(0, levels[-1], _BASELINE_PANELS))
    return _summarised(table(jumps, levels, nodes), model, data, levels)


def _summarised(hazard: Hazard, model: Process, data: Padded, levels: Array) -> Summary:
    (shares, weights), panels = gauss(_POINTS), jnp.arange(len(hazard.rates))[:, None]
    waits = _gauss_points(hazard.edges)
    masses = (hazard.widths[:, None] * weights)[..., None] * hazard.rates
    chances = masses * jnp.exp(-hazard.within(panels, jnp.asarray(shares)))[..., None]
    tails = _beyond(masses.sum(axis=1))
    left, endless = jnp.exp(-hazard.at_edges[-1]), jnp.isinf(tails).any()
    none = jnp.where(endless, 0, left * jnp.exp(-jnp.where(endless, 0, tails).sum()))
    last = masses[-1].sum(axis=0)
    by_type = chances.sum(axis=(0, 1)) + (left - none) * last / jnp.where(last.any(), last.sum(), 1)
    moments = (waits * chances.sum(axis=-1)).sum(axis=1)
    mean = (moments.sum() + _beyond(moments)) / by_type.sum()
    known = model._baseline._covers(data.end, data.end + hazard.edges)
    unknown = jnp.where(jnp.all(known), 0, left)
    # Past the covariates the baseline was left out, which does no harm if the event has come.
    spoilt = jnp.where(unknown > TOLERANCE**2, jnp.nan, 1)
    none = jnp.where(jnp.all(known), none, 0)
    error = _baseline_error(hazard, model, data, levels)
    hazard = hazard._replace(rates=spoilt * hazard.rates)
    return Summary(hazard, spoilt * by_type, spoilt * none, spoilt * mean, unknown, error)


def _gauss_points(edges: Array) -> Float[Array, "panels points"]:
    return edges[:-1, None] + jnp.diff(edges)[:, None] * gauss(_POINTS)[0]


def _beyond(pieces: Array) -> Array:
    """What further panels would add, if they go on falling as the last two do."""
    before, last = pieces[-2], pieces[-1]
    converges = last < (1 - 1e3 * jnp.finfo(last.dtype).eps) * before
    rest = last**2 / jnp.where(converges, before - last, 1)
    return jnp.where(converges | (last == 0), rest, jnp.inf)


def _baseline_error(hazard: Hazard, model: Process, data: Padded, levels: Array) -> Scalar:
    """Against a built-in baseline's own integral, up to each of these waits."""
    baseline = model._baseline
    if baseline._is_constant or baseline._has_users_code:
        return jnp.zeros(())
    points = _gauss_points(hazard.edges)
    alone = Hazard(
        hazard.edges,
        jnp.nan_to_num(_exogenous.rates(model, (data.end + points).ravel(), data.began)).reshape(
            *points.shape, -1
        ),
    )
    exact = _exogenous.integral(model, data.end, data.end + levels, data.began).sum(axis=-1)
    errors = jnp.abs(alone.cumulative(levels) - exact) * jnp.exp(-hazard.cumulative(levels))
    return lax.stop_gradient(jnp.nan_to_num(errors).max())


def _hazard(model: Process, data: Padded) -> Callable[[Array], Float[Array, "waits types"]]:
    excitation = _excitation(model, data)

    def rates(waits: Array) -> Array:
        t = data.end + waits
        known = jnp.broadcast_to(model._baseline._covers(t, t), t.shape)
        drive = _exogenous.rates(model, jnp.where(known, t, data.end), data.began) + excitation(
            waits
        )
        shut = ~known if data.gaps is None else ~known | in_a_gap(data.gaps, t)
        # Far out in a tail that has long been 0, a formula such as t**12 * exp(-t) overflows.
        overflows = jnp.isnan(drive) & (waits > 1e6)[:, None]
        return jnp.where(shut[:, None] | overflows, 0, model._linked(drive))

    return rates


def _excitation(model: Process, data: Padded) -> Callable[[Array], Array | float]:
    if model._kernel is None:
        return lambda waits: 0.0
    kernel, weights = model._kernel, model._sources(data)[0].live_weights
    if has_exact_mixture(model):
        state = state_at(model, exact_mixture(model), data, data.end)
        return jax.vmap(lambda wait: state.after(wait).rates())

    def directly(wait: Scalar) -> Array:
        return weights @ on_every_target(kernel, value, data.end - data.times + wait, data.types)

    at_once = max(_NUMBERS_AT_ONCE // (data.capacity * model.n_types), 1)
    return lambda waits: lax.map(directly, waits, batch_size=min(at_once, len(waits)))


def _jumps(model: Process, data: Padded) -> Array:
    """The waits at which the hazard jumps or bends."""
    times = [model._baseline._jumps(data.end, data.end + math.inf, _BASELINE_PANELS)]
    if data.gaps is not None:
        times.append(data.gaps.ravel())
    if model._kernel is not None and len(breaks := model._kernel._breaks):
        recent = jnp.maximum(data.size - 1 - jnp.arange(min(_RECENT_ROWS, data.capacity)), 0)
        times.append((data.times[recent, None] + jnp.array(breaks)).ravel())
    return jnp.concatenate(times) - data.end


def _integrals_of_lagrange_polynomials() -> Float[np.ndarray, "powers points"]:
    """From a panel's beginning, in powers of a position that runs from −1 to 1 across it."""
    basis = np.linalg.inv(legendre.legvander(2 * gauss(_POINTS)[0] - 1, _POINTS - 1))
    return np.array([legendre.leg2poly(legendre.legint(c, lbnd=-1)) for c in basis.T]).T / 2
