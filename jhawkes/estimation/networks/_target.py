"""One target's problem, which is convex once the shape is given, over a few of its sources."""

import types
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from jhawkes._backend._jit import jit_with
from jhawkes._backend._log import log
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._hessian import Derivatives, Hessian
from jhawkes.estimation._layout import Vector
from jhawkes.estimation.solvers._base import Attempt, Bounds, Search, rounding_error, solve
from jhawkes.estimation.solvers._newton import Newton
from jhawkes.estimation.solvers._steps import repeated_step

_LEAST_BASELINE = 1e-9  # of its unit, at the start; so that no event has an intensity of 0


class Target(NamedTuple):
    """Entry 0 is the baseline, and the others are sources. Rows past the events are all 0.

    A free entry is a multiple of its unit: the target's mean rate, or one child per event.
    """

    decay: Float[Array, " slopes"]  # the value, and then its slopes in the shape
    own_sums: Float[Array, "slopes entries rows"]
    lags: Float[Array, "entries rows"]
    exposures: Float[Array, "slopes entries"]
    values: Vector  # in natural units: the start, or the value that is held
    free: Bool[Array, " entries"]
    units: Vector
    l1: Scalar
    l2: Scalar


class Solution(NamedTuple):
    by_entry: Float[Array, "3 entries"]  # in natural units: its value, and ℓ's slope and curvature
    log_likelihood: Scalar
    slopes: Vector  # of that, in the shape
    converged: Flag
    steps: Count


@jit_with()
def solved(target: Target, max_steps: Count) -> Solution:
    is_baseline, scored = jnp.arange(len(target.values)) == 0, target.own_sums[0, 0] > 0
    l1, l2 = (weight * (target.free & ~is_baseline) for weight in (target.l1, target.l2))
    units = jnp.where(target.free, target.units, 1)

    def linear_form(steps: Vector) -> tuple[Array, Vector]:
        """The features and their integrals, to first order around the target's own shape."""
        decay, sums, exposures = (
            own[0] + sum(step * slope for step, slope in zip(steps, own[1:], strict=True))
            for own in (target.decay, target.own_sums, target.exposures)
        )
        return units[:, None] * sums * jnp.exp(-decay * target.lags), units * exposures

    def loss(point: Vector, features: Array, exposures: Vector) -> tuple[Scalar, Array]:
        rates = jnp.where(scored, point @ features, 1)
        return point @ exposures - log(rates).sum(), rates

    def derivatives(point: Vector, _: Scalar) -> Derivatives:
        value, rates = loss(point, features, exposures)
        ratios = features / rates
        return Derivatives(
            value + point @ (l1 + l2 * point / 2),
            exposures - ratios.sum(axis=1) + l1 + l2 * point,
            Hessian.of(ratios @ ratios.T + jnp.diag(l2)),
        )

    features, exposures = linear_form(here := jnp.zeros(len(target.decay) - 1))
    start = target.values / units
    start = jnp.maximum(start, _LEAST_BASELINE * (is_baseline & target.free))
    noise, owners = rounding_error(start, scored.sum()), (-1,) * len(start)
    bounds = Bounds(jnp.zeros_like(start), target.free, jnp.array([True]), noise, owners)
    attempt = Attempt(*(jnp.array([x]) for x in (start, True, 0.0, False, False)))
    search = Search(bounds, Partial(_convex_step), attempt, max_steps)
    problem = types.SimpleNamespace(derivatives=derivatives)
    point, *_, converged, steps = solve(Newton(), problem, search)[1]
    value, rates = loss(point, features, exposures)
    ratios = features / rates / units[:, None]
    by_entry = point * units, ratios.sum(axis=1) - target.exposures[0], (ratios**2).sum(axis=1)
    slopes = jax.jacfwd(lambda steps: -loss(point, *linear_form(steps))[0])(here)
    return Solution(jnp.stack(by_entry), -value, slopes, converged, steps)


def _convex_step(
    point: Vector, gradient: Vector, blocks: Hessian, bounds: Bounds
) -> tuple[Vector, Scalar]:
    """Many edges lie at 0, and a Newton step that is cut off there may not go downhill. A sweep
    of coordinate descent on the quadratic model always does, and lands on the bounds exactly."""

    def descend(entry: Count, here: Vector) -> Vector:
        slope, curvature = gradient[entry] + hessian[entry] @ (here - point), hessian[entry, entry]
        best = jnp.where(curvature > 0, here[entry] - slope / curvature, here[entry] * (slope <= 0))
        return here.at[entry].set(jnp.where(bounds.free[entry], jnp.maximum(best, 0), here[entry]))

    def gain(here: Vector) -> Scalar:
        return (point - here) @ (gradient + hessian @ (here - point) / 2)

    hessian = blocks.dense()
    swept = lax.fori_loop(0, len(point), descend, point)
    slopes = gradient + hessian @ (swept - point)
    onward = swept + repeated_step(swept, slopes, blocks, bounds, convex=True)[0]
    here = jnp.where(gain(onward) > gain(swept), onward, swept)
    return here - point, gain(here)
