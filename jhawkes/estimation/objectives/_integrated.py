"""What many short paths share, estimated with their own baselines integrated out.

A baseline that is fitted to a few events takes up some of their clustering, and that bias does not
shrink as paths are added (Neyman and Scott 1948). So each path's baseline is taken to be a common
one times a gamma factor with mean 1, whose variance is estimated too.
"""

import functools
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._util._arrays import float_type
from jhawkes._util._types import Numbers, Scalar
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.starts._search import Starts, search_starts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core, _in_space
from jhawkes.likelihood._recording import recorded_integral
from jhawkes.models._parameters import parameter
from jhawkes.models.baselines._base import Baseline, as_baseline
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count, with_named
from jhawkes.models.processes._traits import curves_of

_FEWEST_PATHS = 8  # with fewer, the bias is small beside the standard error
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.2, 1e-4
_STEPS_TO_THE_MODE = 12


def suits(model: Process, data: Padded) -> bool:
    """Whether all that a path has of its own is the level of a linear model's baseline."""
    layout = Layout(model.of_path(0))
    own, rates = layout.named(model._per_path), layout.constrained("rate")
    levels = (own == rates).all() and own.sum() == model.n_types
    plain = model._is_linear and not (model._baseline._has_users_code or model._is_cascade)
    plain = plain and not (curves_of(model) or model._hides(data))
    has_kernel = model._kernel is not None and data.threshold is None
    return bool(levels and plain and has_kernel and path_count(model) >= _FEWEST_PATHS)


class RandomLevel(Baseline):
    """It puts the variance first among a model's parameters."""

    variance: Array = parameter("nonnegative")
    common: Array | Baseline = parameter("rate")

    _is_vectorised: ClassVar[bool] = True
    _differs_by_path: ClassVar[bool] = True

    def __call__(self, t: Numbers) -> Array:
        return as_baseline(self.common)._rates(t)

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return as_baseline(self.common)._type_shape


def with_random_level(model: Any) -> Process:
    variance = float_type().type(_FIRST_VARIANCE)
    level = RandomLevel._unchecked(variance=variance, common=model.baseline)
    return with_named(model._with(baseline=level), {}, ())  # type: ignore[no-any-return]


def with_common_level(model: Any) -> Process:
    return with_named(model._with(baseline=model.baseline.common), {}, ())  # type: ignore[no-any-return]


class IntegratedLikelihood(Likelihood):
    def loss(self, model: Process) -> Array:
        return -self.pooled(_log_likelihood, model) - self._side(model)

    def starts(self, model: Process) -> Starts:
        found = search_starts(with_common_level(model), self.data, self.side_by_side, True)
        return [(with_random_level(start), worth) for start, worth in found]


def _log_likelihood(random: Any, data: Padded) -> Scalar:
    model, shape = with_common_level(random), 1 / (random.baseline.variance + _LEAST_VARIANCE)
    background, rates = _in_space.parts_at_events(model, data)
    shares = background / jnp.where(data.scored, rates, 1)
    of_type = data.scored & (data.type_index == jnp.arange(model.n_types)[:, None])
    integral = functools.partial(_exogenous.in_window, on_clock(model, data.local), data)
    [expected] = recorded_integral(model, data, data.end[None], integral)
    factors = _log_mean_factors(jnp.where(of_type, shares, 0), expected, shape)
    return _core.from_rates(model, data, rates) + factors.sum()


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
