"""Least squares: Σ_i (½ ∫ λ_i² − Σ_k λ_i(t_k)) / rate_i  (Reynaud-Bouret and Schbath 2010).

Dividing by each type's mean rate makes it the negative log-likelihood where excitation is weak.
"""

import jax.numpy as jnp
from jax import Array, lax

from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._derivatives import derivatives_of
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._lanes import lane_count
from jhawkes.likelihood._recursion import Step, decayed_sums
from jhawkes.models.processes._base import Process


class LeastSquares(Likelihood):
    name = "least squares"

    _weights: Array

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        self._weights = self.totals.duration / jnp.maximum(self.totals.counts, 1)
        # In bursts the intensity, and with it each term, is far above the mean rate.
        self.terms, self.at_once = 100 * self.terms, self._fitting(side_by_side)

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        if model._is_plain and model._has_exact_mixture:
            return None
        return (
            "a Hawkes process with an exponential or sum-of-exponential kernel, a constant "
            "baseline, and no marks or initial intensity, since only then is ∫λ² closed"
        )

    def loss(self, model: Process) -> Array:
        return self.pooled(lambda model, data: contrast(model, data) @ self._weights, model)

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        return self.pooled(_core.log_likelihood, model), -loss - self.totals.counts.sum() / 2

    def score_covariance(self, coordinates: Coordinates, point: Array) -> Array:
        """The score is a martingale that jumps by weight · ∇λ at each event."""

        def half_squares(model: Process, data: Padded) -> Array:
            rates = self._weights[data.type_index] * _core.intensity_at_events(model, data)
            return jnp.where(data.scored, (rates - lax.stop_gradient(rates)) ** 2, 0).sum() / 2

        def total(point: Array) -> Array:
            return self.pooled(half_squares, coordinates.model(point))

        return derivatives_of(total, coordinates.layout.owners, self.at_once)(point)[2]


def contrast(model: Process, data: Padded) -> Array:
    """`[types]`: ½ ∫ λ² − Σ λ(t_k)."""
    mixture, n_types = model._exact_mixture(), data.n_types
    baseline, decays = model._constant_rates, mixture.decays
    # A row of padding at the end closes the last gap.
    data = data.replace(waits=None).resized(data.capacity + lane_count(data.capacity))
    rates = decays.reshape(len(decays), -1, 1)

    def parts(sums: Array) -> Array:
        """`[targets, parts, lanes]`: the excitation, with the sources that share a decay as one."""
        if decays.shape[1] > 1:
            return (mixture.jumps[..., None] * sums).reshape(n_types, -1, sums.shape[-1])
        if len(sums) == 1:
            return jnp.einsum("tsk,skl->tkl", mixture.jumps, sums[0])
        return (mixture.jumps[..., None] * sums).sum(axis=1)

    def read(step: Step) -> Array:
        types, (since_start, scored) = step.type, step.extra
        inside, departed = jnp.clip(since_start, 0, step.gap), parts(step.departed)
        entering = departed * jnp.exp(-rates * (step.gap - inside))
        pairs = rates[:, :, None] + rates[:, None]
        squares = entering[:, :, None] * entering[:, None] * -jnp.expm1(-pairs * inside) / pairs
        areas = (entering * -jnp.expm1(-rates * inside) / rates).sum(axis=1)
        own = scored & (True if types is None else types == jnp.arange(n_types)[:, None])
        arrived = jnp.where(own, (departed * jnp.exp(-rates * step.gap)).sum(axis=1), 0)
        return (squares.sum(axis=(1, 2)) / 2 + baseline[:, None] * areas - arrived).sum(axis=1)

    swept = decayed_sums(decays, data, None, read, (data.times - data.start, data.scored))
    of_baseline = baseline * (baseline * (data.end - data.start) / 2 - data.count_by_type())
    return swept.outputs.sum(axis=0) + of_baseline
