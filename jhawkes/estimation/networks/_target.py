"""One target's problem, which is convex once the decay is given, over a few of its sources."""

import types
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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

    decay: Scalar
    own_sums: Float[Array, "2 entries rows"]  # with their derivative in the decay
    lags: Float[Array, "entries rows"]
    exposures: Float[Array, "2 entries"]  # likewise
    values: Vector  # in natural units: the start, or the fixed value
    free: Bool[Array, " entries"]
    mean_rate: Scalar
    mean_duration: Scalar
    l1: Scalar
    l2: Scalar


class Solution(NamedTuple):
    values: Vector
    rates: Float[Array, " rows"]
    log_likelihood: Scalar
    slope: Scalar  # of the penalised loss, in the decay
    converged: Flag
    steps: Count


def unit_of_a_jump(decay: Scalar | float, mean_duration: Scalar | float) -> Scalar:
    """The jump that gives one child within the window, as in `Coordinates`."""
    xp = np if isinstance(decay, float) else jnp
    return decay / -xp.expm1(-decay * mean_duration)


@jit_with()
def solved(target: Target, max_steps: Count) -> Solution:
    is_baseline, scored = jnp.arange(len(target.values)) == 0, target.own_sums[0, 0] > 0
    l1, l2 = (weight * (target.free & ~is_baseline) for weight in (target.l1, target.l2))

    def units(decay: Scalar) -> Vector:
        jump = unit_of_a_jump(decay, target.mean_duration)
        return jnp.where(target.free, jnp.where(is_baseline, target.mean_rate, jump), 1)

    def linear_form(decay: Scalar) -> tuple[Array, Vector]:
        """The features and their integrals, to first order around the target's own decay."""
        sums, exposures = (
            pair[0] + pair[1] * (decay - target.decay)
            for pair in (target.own_sums, target.exposures)
        )
        unit = units(decay)
        return unit[:, None] * sums * jnp.exp(-decay * target.lags), unit * exposures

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

    features, exposures = linear_form(target.decay)
    start = target.values / units(target.decay)
    start = jnp.maximum(start, _LEAST_BASELINE * (is_baseline & target.free))
    noise, owners = rounding_error(start, scored.sum()), (-1,) * len(start)
    bounds = Bounds(jnp.zeros_like(start), target.free, jnp.array([True]), noise, owners)
    attempt = Attempt(*(jnp.array([x]) for x in (start, True, 0.0, False, False)))
    search = Search(bounds, Partial(_convex_step), attempt, max_steps)
    problem = types.SimpleNamespace(derivatives=derivatives)
    point, *_, converged, steps = solve(Newton(), problem, search)[1]
    # At the optimum the entries' own response to the decay changes nothing to first order.
    value, slope, rates = jax.jvp(
        lambda decay: loss(point, *linear_form(decay)),
        (target.decay,),
        (jnp.ones_like(target.decay),),
        has_aux=True,
    )
    return Solution(point * units(target.decay), rates, -value, slope, converged, steps)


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
