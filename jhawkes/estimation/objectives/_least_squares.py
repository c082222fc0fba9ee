"""Least squares: Σ_i (½ ∫ λ_i² − Σ_k λ_i(t_k)) / rate_i  (Reynaud-Bouret and Schbath 2010).

Dividing by each type's mean rate makes it the negative log-likelihood where excitation is weak.
"""

import jax.numpy as jnp
from jax import Array, lax

from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._hessian import derivatives_of
from jhawkes.estimation.objectives._likelihood import Likelihood
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._derivative_rule import rows_for
from jhawkes.likelihood._recursion import Step, Sums, one_hot, sweep
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates, exact_mixture, has_exact_mixture


class LeastSquares(Likelihood):
    name = "least squares"

    _weights: Array

    def __init__(self, model: Process, data: Padded, side_by_side: int) -> None:
        super().__init__(model, data, side_by_side)
        self._weights = self.totals.duration / jnp.maximum(self.totals.counts, 1)
        # In bursts the intensity, and with it each term, is far above the mean rate.
        self.terms = 100 * self.terms

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        if model._is_plain and has_exact_mixture(model):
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

        owners = (-1,) * len(point) if coordinates.leaders else coordinates.layout.owners.tolist()
        return derivatives_of(total, point, tuple(owners), self.at_once).hessian.dense()


def contrast(model: Process, data: Padded) -> Array:
    """`[types]`: ½ ∫ λ² − Σ λ(t_k)."""
    (jumps, decays), baseline, n_types = exact_mixture(model), constant_rates(model), data.n_types
    rates = decays.reshape(len(decays), -1, 1)

    def parts(sums: Sums) -> Array:
        """`[targets, parts, lanes]`: the excitation, with the sources that share a decay as one."""
        if decays.shape[1] > 1:
            return jnp.einsum("tsk,ktsl->tskl", jumps, sums[:, 0]).reshape(
                n_types, *rates.shape[1:2], -1
            )
        return jnp.einsum("tsk,ktsl->tkl", jumps, sums[:, 0])

    def read(step: Step) -> tuple[Array, None]:
        row, begun = step.row, parts(step.after_previous[0])
        dt, pairs = jnp.where(row.recorded, row.dt, 0), rates[:, :, None] + rates[:, None]
        squares = begun[:, :, None] * begun[:, None] * -jnp.expm1(-pairs * dt) / pairs
        areas = (begun * -jnp.expm1(-rates * dt) / rates).sum(axis=1)
        own = row.scored & (True if row.type is None else one_hot(row.type, n_types))
        at_events = jnp.where(own, (begun * jnp.exp(-rates * row.dt)).sum(axis=1), 0)
        return squares.sum(axis=(1, 2)) / 2 + baseline[:, None] * areas - at_events, None

    of_baseline = baseline * (baseline * data.duration / 2 - data.count_by_type())
    return sweep(decays, rows_for(model, data), read)[0].sum(axis=1) + of_baseline
