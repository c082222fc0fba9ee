"""The filter of hidden shocks: how many events they have yet to cause.

A shock of jump c and decay b causes a Poisson number of events, with mean c / b, and each comes
after an exponential delay. So k such pending events have the rate b · k, whatever their shocks.
The shocks that have caused none so far are still a Poisson process, and need no state of their own.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._util._special import log1p_ratio
from jhawkes._util._tracing import batch_max
from jhawkes.likelihood._series import poisson_series, toeplitz
from jhawkes.likelihood.hidden._base import Chain, Filter, Filtered, Waits
from jhawkes.models.processes._contagion import DynamicContagion


class Pending(NamedTuple):
    shown: Float[Array, " degree"]  # the chance of 0, 1, ... of them, from shocks that have shown
    showing: Float[Array, " degree"]  # the rate at which others show, and leave 0, 1, ... more


class ShockFilter(Filter):
    decay: Array
    jumps: Float[Array, " types"]
    arriving: Float[Array, " degree"]  # the rate of the shocks that will cause 1, 2, ... events
    total: Array  # of those that will cause any

    def __init__(self, model: DynamicContagion) -> None:
        kernel, distribution = model._shock_kernel, model._jump_distributions[1]
        self.decay, self.jumps = kernel.decay.reshape(()), kernel.jump.ravel()
        mean, sizes = self.jumps.sum() / self.decay, np.arange(model.degree)
        # A gamma jump makes the number negative binomial.
        spread = 0.0 if distribution is None else 1 / distribution._shape
        of_none = -mean * log1p_ratio(mean * spread)
        ratios = mean * (1 + spread * sizes) / ((1 + mean * spread) * (sizes + 1))
        self.arriving = model.shock_rate * jnp.exp(of_none) * jnp.cumprod(ratios)
        self.total = -model.shock_rate * jnp.expm1(of_none)

    @property
    def shares(self) -> Array:
        jumps = self.jumps + jnp.finfo(self.jumps.dtype).eps ** 2 * self.decay
        return jnp.ones(1) if len(jumps) == 1 else jumps / jumps.sum()

    @property
    def _numbers(self) -> np.ndarray:
        return np.arange(len(self.arriving) + 1.0)

    def first(self) -> Pending:
        return Pending(jnp.zeros_like(self.arriving).at[0].set(1), jnp.zeros_like(self.arriving))

    def rate(self, state: Pending) -> Array:
        return self._after_an_event(state).sum()

    def through(self, state: Pending, waits: Waits) -> tuple[Pending, Filtered]:
        """Long after the start or a gap, shocks show as they arrive, and one matrix serves."""
        if waits.tilt is not None:
            return self._scan(False, state, waits)
        apart = jnp.abs(state.showing - self.arriving).sum() > _rounding(self.total) * self.total
        # At a rate of 0 the two are equal from the start, but their derivatives are not.
        apart |= self.arriving.sum() == 0
        apart |= waits.observed is not None and ~waits.observed.all()
        branches = (functools.partial(self._scan, settled) for settled in (False, True))
        return lax.cond(batch_max(apart), *branches, state, waits)

    def _scan(self, settled: bool, state: Pending, waits: Waits) -> tuple[Pending, Filtered]:
        numbers = self._numbers
        if settled:
            matrix = toeplitz(self.arriving) + self.decay * np.diag(numbers[1:-1], -1)

        def step(state: Pending, row: Waits) -> tuple[Pending, Any]:
            kept = jnp.exp(-self.decay * row.dt * numbers)
            left_limit, hazard = state._replace(shown=state.shown * kept[:-1]), self.total * row.dt
            if not settled:
                left_limit, hazard = self._with_arrivals(state, left_limit, hazard, kept, row)
            caused = left_limit.shown @ matrix if settled else self._after_an_event(left_limit)
            shown = jnp.where(row.is_event, row.rest * left_limit.shown + caused, left_limit.shown)
            found = hazard, left_limit.shown.sum(), caused.sum()
            return left_limit._replace(shown=shown / shown.sum()), found

        state, (hazard, survival, caused) = lax.scan(step, state, waits)
        return state, Filtered(hazard - jnp.log(survival), caused / survival)

    def _with_arrivals(
        self, before: Pending, left_limit: Pending, hazard: Array, kept: Array, row: Waits
    ) -> tuple[Pending, Array]:
        scale, speeds = 1 if row.tilt is None else 1 + row.tilt, self.decay * self._numbers[1:]
        showing = scale * self.arriving + (before.showing - scale * self.arriving) * kept[1:]
        hazard = scale * hazard - ((showing - before.showing) / speeds).sum()
        found = left_limit._replace(showing=showing), hazard
        if row.observed is None:
            return found
        return lax.cond(row.observed, lambda: found, lambda: self._after_a_gap(before, row))

    def _after_a_gap(self, state: Pending, row: Waits) -> tuple[Pending, Array]:
        """Each pending event has fallen into it, or not."""
        numbers, passed = self._numbers, self.decay * jnp.where(row.dt > 0, row.dt, 1e-30)
        logs, lost = np.append(0, np.cumsum(np.log(numbers[1:]))), numbers[:, None] - numbers
        ways = np.where(lost >= 0, logs[:, None] - logs - logs[lost.astype(int)], -np.inf)
        chances = ways - numbers * passed + np.maximum(lost, 0) * jnp.log(-jnp.expm1(-passed))
        left = jnp.exp(chances)
        showing = (state.showing / numbers[1:]) @ left[1:, 1:] * numbers[1:]
        return Pending(state.shown @ left[:-1, :-1], showing), 0 * row.dt

    def _after_an_event(self, state: Pending) -> Array:
        """The rate of hidden events, by how many they leave pending."""
        of_the_shown = jnp.append(self.decay * self._numbers[1:-1] * state.shown[1:], 0)
        return of_the_shown + state.showing @ toeplitz(state.shown)

    def ahead(self, state: Pending) -> Chain:
        numbers = self._numbers
        unshown = poisson_series(state.showing / (self.decay * numbers[1:]))
        rates = self.decay * numbers[:-1, None] * self.shares
        return Chain(unshown @ toeplitz(state.shown), rates, jnp.zeros((len(rates),) * 2), 1)


def _rounding(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 0.8
