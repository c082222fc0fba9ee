"""Maximum likelihood for counts."""

import functools
import itertools
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy

from jhawkes._backend._shapes import shapes
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._base import Objective, in_chunks
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.estimation.starts._search import Starts, resembling, with_background
from jhawkes.events._binned import Binned
from jhawkes.likelihood.counts._checked import needs_times
from jhawkes.likelihood.counts._likelihood import log_likelihood
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import curves_of

_START_RATIOS = (0.2, 0.5, 0.75, 0.9)
_START_DECAYS = 10
_WORTH_TRYING = 4.0  # below the best start, in log-likelihood


class CountLikelihood(Objective):
    name = Likelihood.name
    exact: ClassVar[bool] = False

    data: Binned
    members_at_once: int = eqx.field(static=True)

    def __init__(self, model: Process, data: Binned, side_by_side: int) -> None:
        self.data, self.totals = data, Totals.of_counts(data)
        digits = (xlogy(data.counts, data.counts) + 10 * data.counts).sum()
        self.terms = digits + data.size.sum() * (1000 if self.exact else 10)
        numbers = side_by_side * data.capacity * model.n_types * (32 if self.exact else 8)
        self.members_at_once = max(shapes().numbers_in_memory // numbers, 1)
        self.at_once = 4 * max(self.members_at_once // len(data.size), 1)

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        return needs_times(model)

    @property
    def by_target(self) -> bool:
        return False

    def loss(self, model: Process) -> Array:
        return self._loss(model, self.exact)

    def _loss(self, model: Process, exact: bool) -> Array:
        of_member = functools.partial(log_likelihood, model, exact=exact)
        return -in_chunks(of_member, self.data, self.members_at_once).sum()

    def starts(self, model: Process) -> Starts:
        """The best of a grid, and the best that is far from it in its time scale."""
        if (kernel := model._kernel) is None:
            return []
        layout, rates = Layout(model), self.totals.counts / self.totals.duration
        fastest = (1 if model._is_discrete else 3) / self.data.width[0]
        decays = fastest * self.data.size.max() ** -np.linspace(0, 0.9, _START_DECAYS)
        # Half of each type's triggered events come from itself, and half from all.
        shares = (jnp.eye(len(rates)) + rates[:, None] / rates.sum()) / 2
        shares = shares if kernel._type_shape else jnp.ones(())

        def tried(choice: Array) -> tuple[Array, Array]:
            ratio, decay = choice[0], decays[choice[1].astype(int)]
            shaped = [*resembling(kernel, ratio * shares, decay), kernel][0]
            start = with_background(model._with(kernel=shaped), (1 - ratio) * rates, self.data)
            return layout.vector(start), self._loss(layout.rebuilt(layout.vector(start)), False)

        grid = np.array(list(itertools.product(_START_RATIOS, range(_START_DECAYS))))
        vectors, losses = lax.map(tried, jnp.asarray(grid))
        best = jnp.nanargmin(losses)
        far = jnp.abs(grid[:, 1] - jnp.asarray(grid)[best, 1]) > 3
        if curves_of(model):  # which has yet to take its part, and leave less to the kernel
            far = jnp.asarray((grid[:, 0] == _START_RATIOS[0]) & (grid[:, 1] < 4))
        other = jnp.nanargmin(jnp.where(far, losses, jnp.inf))
        is_worth = (losses[other] < losses[best] + _WORTH_TRYING) | bool(curves_of(model))
        is_worth &= (vectors[other] != vectors[best]).any()
        return [(layout.rebuilt(vectors[best]), True), (layout.rebuilt(vectors[other]), is_worth)]

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        data, means = self.data, self.totals.counts / self.data.scored.sum()
        poisson = xlogy(data.counts, means) - means - gammaln(data.counts + 1)
        return -loss, -loss - jnp.where(data.scored[..., None], poisson, 0).sum()


class ExactCountLikelihood(CountLikelihood):
    exact: ClassVar[bool] = True
