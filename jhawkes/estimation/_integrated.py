"""What many short paths share, estimated with their own baselines integrated out.

A baseline that is fitted to a few events takes up some of their clustering, and that bias does not
shrink as paths are added (Neyman and Scott 1948). So each path's baseline is taken to be a common
one times a gamma factor with mean 1, whose variance is estimated too. The point here is that of one
path, and then that variance. Each path's own baseline is fitted afterwards, and is not shrunk.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._types import Scalar
from jhawkes.estimation._arrow import pseudo_inverse
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._uncertainty import FitStatistics
from jhawkes.estimation.solvers._newton import Optimum, Region, Search, newton_step
from jhawkes.events._gaps import outside_gaps
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.models.processes._base import Process

_FEWEST_PATHS = 8  # with fewer, the bias is small beside the standard error
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.2, 1e-4
_STEPS_TO_THE_MODE = 12


def suits(model: Process, data: Padded) -> bool:
    """Whether all that a path has of its own is the level of a linear model's baseline."""
    layout = Layout(model.of_path(0))
    own, rates = layout.named(model._per_path), layout.constrained("rate")
    levels = (own == rates).all() and own.sum() == model.n_types
    plain = model._is_linear and not (model._baseline._has_users_code or model._is_cascade)
    has_kernel = model._kernel is not None and data.threshold is None
    return bool(levels and plain and has_kernel and model._paths >= _FEWEST_PATHS)


def loss(coordinates: Coordinates, data: Padded, point: Vector) -> Scalar:
    model, shape = coordinates.model(point[:-1]), 1 / (point[-1] + _LEAST_VARIANCE)
    rates = _core.intensity_at_events(model, data)
    shares = _core.background_at_events(model, data) / jnp.where(data.scored, rates, 1)
    of_type = data.scored & (data.type_index == jnp.arange(model.n_types)[:, None])
    integral = model._on_clock(data.local)._background_from(data.start, data.end, data.began)
    if data.gaps is not None:
        integral = functools.partial(outside_gaps, integral, data.gaps, data.start)
    factors = _log_mean_factors(jnp.where(of_type, shares, 0), integral(data.end[None])[0], shape)
    return -_core.from_rates(model, data, rates) - factors.sum() - model._side_log_likelihood(data)


def _log_mean_factors(shares: Array, expected: Array, shape: Scalar) -> Array:
    """For each type, log E Π (1 + (u − 1) shares) · exp(−(u − 1) expected), with u gamma.

    The integrand is taken for the gamma density with its mode and curvature in log u. That is exact
    if each event is plainly background or plainly triggered.
    """

    def as_background(u: Array, shares: Array) -> Array:
        return u[:, None] * shares / (1 + (u[:, None] - 1) * shares)

    def improved(u: Array, shares: Array, expected: Array, shape: Scalar) -> Array:
        """Newton's step, which from above never passes the mode."""
        chances = as_background(u, shares)
        slope = expected + shape - (chances * (1 - chances)).sum(axis=1) / u
        return ((chances**2).sum(axis=1) + shape) / slope

    held = lax.stop_gradient((shares, expected, shape))
    u = ((held[0] > 0).sum(axis=1) + held[2]) / (held[1] + held[2])
    u = lax.fori_loop(0, _STEPS_TO_THE_MODE, lambda _, u: improved(u, *held), u)
    for _ in range(2):  # each step from the mode makes one more derivative right
        u = improved(u, shares, expected, shape)
    curvature = (as_background(u, shares) ** 2).sum(axis=1) + shape
    at_the_mode = jnp.log1p((u[:, None] - 1) * shares).sum(axis=1) - (u - 1) * expected
    at_the_mode += shape * (jnp.log(u) - (u - 1))
    # The ratio of the two gamma functions, by Gosper's formula.
    widths = jnp.log((6 * curvature + 1) / (6 * shape + 1)) / 2 - jnp.log(curvature / shape)
    return at_the_mode + widths


@jit_with(QUICK_TO_COMPILE)
def searches(coordinates: Coordinates, of_paths: Search) -> tuple[Search, Search]:
    """From the same starts; and without triggering, to tell what that gains."""
    lower, free, linear = of_paths.region.lower, of_paths.region.free[0], of_paths.region.linear
    starts = jnp.pad(
        of_paths.attempts.point.mean(axis=1), ((0, 0), (0, 1)), constant_values=_FIRST_VARIANCE
    )
    layout = coordinates.layout

    def search(free: Array, starts: Array) -> Search:
        bounds = jnp.append(lower, 0), jnp.append(free, True), jnp.append(linear, False)
        region = Region(*bounds, of_paths.region.noise, (-1,) * (layout.size + 1))
        attempts = of_paths.attempts._replace(point=starts)
        return Search.of(region, Partial(newton_step), attempts, of_paths.max_steps)

    without = jnp.where(np.append(layout.amplitudes, False), 0, starts)
    return search(free, starts), search(free & ~layout.of_kernel, without)


@jit_with(QUICK_TO_COMPILE)
def given(coordinates: Coordinates, shared: Optimum, of_paths: Search) -> Search:
    """The search for each path's own baseline."""
    own, attempts, region = np.array(coordinates.own), of_paths.attempts, of_paths.region
    points = jnp.where(own, jnp.maximum(attempts.point, 1e-3), shared.point[:-1])
    attempts = attempts._replace(point=points, worthwhile=jnp.arange(len(points)) == 0)
    region = Region(region.lower, region.free & own, region.linear, region.noise, ())
    return Search.of(region, of_paths.rule, attempts, of_paths.max_steps)


@jit_with(QUICK_TO_COMPILE)
def combined(
    shared: Optimum, poisson_loss: Scalar, of_paths: Optimum, statistics: FitStatistics
) -> tuple[Optimum, FitStatistics]:
    own, hessian = np.array(statistics.coordinates.own), shared.hessian
    nuisance = np.append(own, True) & (shared.point > 0)
    inverse = pseudo_inverse(hessian, nuisance, np.full(len(hessian), -1))[0]
    information = jnp.where(
        own[:, None] | own, 0, (hessian - hessian @ inverse @ hessian)[:-1, :-1]
    )
    optimum = of_paths._replace(
        gradient=jnp.where(own, of_paths.gradient, shared.gradient[:-1] / len(of_paths.point)),
        converged=of_paths.converged & shared.converged,
        steps=shared.steps,
    )
    gain = poisson_loss - shared.value
    return optimum, statistics._replace(gain=gain, shared_information=information)
