"""Maximum likelihood for a mixture of exponentials, whose derivatives take one sweep."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jhawkes._backend._shapes import shapes
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Scalar
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.objectives._likelihood import Likelihood, gain_over_poisson
from jhawkes.estimation.starts._search import Starts, starts_at_peaks
from jhawkes.estimation.starts._time_scales import profile
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _derivative_rule, _recording
from jhawkes.likelihood._derivative_rule import rows_for
from jhawkes.likelihood._expansion import Expansion
from jhawkes.likelihood._row_sums import row_sum
from jhawkes.likelihood._rows import Rows
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import state_size

_FEW_TERMS = 8


class MixtureLikelihood(Objective):
    """Events that are not traced are laid out on the host, in a shape that serves many lengths."""

    name = Likelihood.name

    rows: Rows
    _for_the_search: Rows | None  # where its one exponential fits more lanes into the cache

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        laid_out = functools.partial(rows_for, model, data, side_by_side, not is_traced(data))
        self.rows, is_large = laid_out(), state_size(model) > _FEW_TERMS * model.n_types
        self._for_the_search = laid_out(numbers=model.n_types) if is_large else None
        self.totals = Totals.of(data if is_traced(data) else jax.device_get(data))
        self.terms, numbers = self.totals.counts.sum(), side_by_side * model.n_types
        if model._marks is not None or not model._baseline._is_constant:
            numbers *= self.rows.summed_at_once
        self.at_once = 4 * shapes().numbers_in_memory // numbers

    def loss(self, model: Process) -> Scalar:
        return -_derivative_rule.log_likelihood(model, self.rows) - self._side(model)

    def surrogate(self, model: Any) -> Callable[[Process], Scalar]:
        expansion = Expansion(model, self.rows, order=2)
        near = functools.partial(expansion.log_likelihood, expansion.sums())
        return lambda moved: -near(moved) - self._side(moved)  # type: ignore[arg-type]

    def starts(self, model: Any) -> Starts:
        return starts_at_peaks(
            model, lambda: profile(model, self._for_the_search or self.rows, self.totals)
        )

    def likelihood_and_gain(self, model: Process, loss: Scalar) -> tuple[Scalar, Scalar]:
        reached = -loss - self._side(model)
        return reached, gain_over_poisson(reached, self.totals)

    def _side(self, model: Process) -> Scalar:
        if model._marks is None or not model._marks._has_density:
            return jnp.zeros(())
        marks = model._marks._frozen_unless(self.totals.counts.sum() > 0)  # or its gradient is NaN
        return row_sum(_recording.log_density, marks, self.rows)
