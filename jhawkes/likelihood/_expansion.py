"""The log-likelihood of a mixture of exponentials to second order, from one sweep over the rows.

Near a given model, the excitation at an event is c · X. The features X are the decayed sums with
their derivatives in the kernel's shape and in the marks' parameters, and the sweep gives those. The
coefficients c are a small function of the model, which JAX differentiates. To second order,

    Σ log λ′ = Σ log λ + Σ (λ′ / λ − 1) − Σ (λ′ − λ)² / 2λ²,

so the sweep need only add up log λ, X / λ, the outer product of ∇λ / λ, and the integral of X.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._log import log
from jhawkes._util._types import Scalar
from jhawkes.likelihood import _recording
from jhawkes.likelihood._basis import Features, basis_of
from jhawkes.likelihood._by_type import ByType
from jhawkes.likelihood._recursion import Step, by_group, by_target, of_own_target, sweep
from jhawkes.likelihood._row_sums import row_sum
from jhawkes.likelihood._rows import Row, Rows
from jhawkes.likelihood._taylor import Variables, monomials
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._hawkes import Hawkes, SelfExciting
from jhawkes.models.processes._traits import constant_rates

_FEW_COLUMNS = 8  # up to which an outer product is quicker lane by lane than as a matrix product


class EventSums(NamedTuple):
    """As far as the order needs them."""

    logs: Scalar
    counts: Float[Array, " groups"]
    integrals: Features  # with the groups for the lanes
    ratios: Float[Array, "derivatives components streams targets sources"] | None  # X / λ
    inverses: Array | None  # 1 / λ: by target, or at each row if the baseline varies
    products: Float[Array, "targets columns columns"] | None


class Expansion:
    def __init__(self, model: Hawkes, rows: Rows, order: int) -> None:
        self.model, self.rows, self.order = model, rows, order
        self._basis = basis_of(model.kernel, rows.horizon, order)
        self._baseline = Variables(model._baseline, {e.name for e in parameters(model._baseline)})
        self._marks = model.marks and impact_variables(model)

    def sums(self, reversible: bool = False) -> EventSums:
        model, rows, basis = self.model, self.rows, self._basis
        slowest = None
        if model._baseline._is_constant and not reversible:
            # Without a baseline even a forgotten event decides whether the intensity is 0.
            slowest = jnp.where(constant_rates(model).min() > 0, basis.decays.min(), 0)
        weights = None if model.marks is None else self._streams
        totals, (inverses, slopes) = sweep(
            basis.decays, rows, self._read, weights, order=basis.order, slowest=slowest
        )
        logs, counts, integrals, ratios, of_targets, products = totals
        if rows.columns.group is None:
            counts, integrals = jax.tree.map(_over_lanes, (counts, integrals))
        if rows.n_types == 1:
            ratios, of_targets, products = jax.tree.map(_over_lanes, (ratios, of_targets, products))
        elif self.order == 2:
            types = ByType(rows.columns.type, rows.n_types)  # type: ignore[arg-type]
            products = types.sums(lambda tile, _: tile @ tile.T, types.tiled(slopes))
            products = jnp.moveaxis(products, 0, -1)
        return EventSums(
            logs.sum(),
            counts,
            basis.features(integrals),
            None if ratios is None else jnp.swapaxes(ratios, -1, -2),
            of_targets if inverses is None else inverses,
            None if products is None else jnp.moveaxis(products, -1, 0),
        )

    def log_likelihood(self, sums: EventSums, moved: Hawkes | None = None) -> Scalar:
        """Of the model; or of a `moved` one, up to the order."""
        near = self.model if moved is None else moved
        coefficients, shares = self._coefficients(near), _recording.shares(near, self.rows)
        integrals = sums.integrals[..., 0] if shares is None else sums.integrals @ shares
        total = sums.logs - (coefficients * integrals).sum()
        total -= _recording.background_integral(near, self.rows)
        if shares is not None:
            total += sums.counts @ jnp.log(jnp.where(sums.counts > 0, shares, 1))
        if moved is None or sums.ratios is None or sums.inverses is None:
            return total
        total += (coefficients * sums.ratios).sum() - sums.counts.sum()
        if moved._baseline._is_constant:
            total += (constant_rates(moved) * sums.inverses).sum()
        else:
            total += row_sum(_weighted_rates, moved._baseline, self.rows, sums.inverses)
        if sums.products is None:
            return total
        steps = self._steps(moved)
        return total - jnp.einsum("tp,tpq,tq->", steps, sums.products, steps) / 2

    def _read(self, step: Step) -> tuple[PyTree, PyTree]:
        row, rows, order, baseline = step.row, self.rows, self.order, self.model._baseline
        features = of_own_target(self._basis.features(step.left_limit), row)
        amplitudes = of_own_target(self._basis.amplitudes(self.model.kernel)[..., None], row)
        excitation = (amplitudes * features[0, :, 0]).sum(axis=(0, 1))
        rate = jnp.where(row.scored, _own_rates(baseline, row) + excitation, 1)
        inverse = jnp.where(row.scored, 1 / rate, 0)
        integrals = [by_group(integral, row, rows.groups) for integral in step.integrals()]
        counts = by_group(1.0 * row.scored, row, rows.groups)
        totals: list[PyTree] = [log(rate), counts, integrals, None, None, None]
        outputs: list[Array | None] = [None, None]
        if order > 0:
            totals[3] = by_target(features * inverse, row, rows.n_types)
            if baseline._is_constant:
                totals[4] = by_target(inverse, row, rows.n_types)
            else:
                outputs[0] = inverse
        if order > 1:
            slopes = lax.optimization_barrier(self._slopes(row, amplitudes, features) * inverse)
            if rows.n_types > 1:
                outputs[1] = slopes.T
            else:
                totals[5] = self._products(slopes, inverse)
        return totals, outputs

    def _products(self, slopes: Array, inverse: Array) -> Float[Array, "columns columns #lanes"]:
        if len(slopes) <= _FEW_COLUMNS:
            return slopes[:, None] * slopes
        if not self.model._baseline._is_piecewise:
            return (slopes @ slopes.T)[..., None]
        # A row has the slope 1 / λ in its own piece and 0 in the others: their block is diagonal.
        pieces = self._baseline.count
        diagonal, others = jnp.split(slopes @ jnp.vstack([inverse, slopes[pieces:]]).T, [1], axis=1)
        of_pieces = jnp.vstack([jnp.diag(diagonal[:pieces, 0]), others[:pieces].T])
        return jnp.hstack([of_pieces, others])[..., None]

    def _slopes(
        self, row: Row, amplitudes: Array, features: Array
    ) -> Float[Array, "columns lanes"]:
        """∇λ in what the row's own target depends on, in the order of `_steps`."""
        slope = jax.jacfwd(lambda shifts: _own_rates(self._baseline.shifted(shifts), row))
        columns = [slope(jnp.zeros(self._baseline.count)).T] if self._baseline.count else []
        columns.append(features[0, :, 0])
        for at, step in enumerate(self._basis.steps(self.model.kernel), start=1):
            by_source = amplitudes * features[at, :, 0]
            columns.append(by_source if step.shape[-1] > 1 else by_source.sum(axis=1))
        if self._marks and self._marks.count:
            of_marks = features[0, :, 1 : 1 + self._marks.count]
            columns.append((amplitudes[:, None] * of_marks).sum(axis=(0, 2)))
        return jnp.concatenate([column.reshape(-1, len(row.dt)) for column in columns])

    def _steps(self, moved: Hawkes) -> Float[Array, "targets columns"]:
        basis, n_types = self._basis, self.rows.n_types
        amplitudes = basis.amplitudes(moved.kernel) - basis.amplitudes(self.model.kernel)
        amplitudes = jnp.broadcast_to(amplitudes, (len(amplitudes), n_types, n_types))
        of_kernel = [jnp.swapaxes(step, 0, 1) for step in (amplitudes, *basis.steps(moved.kernel))]
        steps = self._baseline.changes(moved._baseline)
        steps += [step.reshape(len(step), -1) for step in of_kernel]
        steps += self._marks.changes(moved.marks) if self._marks else []
        return jnp.hstack([jnp.broadcast_to(step, (n_types, step.shape[-1])) for step in steps])

    def _coefficients(self, moved: Hawkes) -> Array:
        """`[derivatives, components, streams, targets, sources]`."""
        amplitudes, order = self._basis.amplitudes(moved.kernel), self.order
        of_shape = [amplitudes * term for term in monomials(self._basis.steps(moved.kernel), order)]
        of_marks = monomials(self._marks.steps(moved.marks) if self._marks else [], order)
        return (
            jnp.stack(jnp.broadcast_arrays(*of_shape))[:, :, None]
            * jnp.array(of_marks)[:, None, None]
        )

    def _streams(self, row: Row) -> Float[Array, "streams lanes"]:
        """Each row's weight, and then its derivatives."""
        streams = self._marks.derivatives(lambda marks: marks._weights(row.mark), self.order)
        # XLA would not vectorise the formulas if it joined them with the stacking.
        return jnp.stack(lax.optimization_barrier(streams))


def impact_variables(model: SelfExciting) -> Variables:
    return Variables(model.marks, model.marks._parameters_of("impact"))


def _own_rates(baseline: PyTree, row: Row) -> Float[Array, " lanes"]:
    if row.time is None:
        rates = jnp.atleast_1d(baseline._bound())[:, None]
    else:
        rates = baseline._rates(row.time).reshape(len(row.time), -1).T
    return jnp.broadcast_to(of_own_target(rates[:, None], row)[0], row.dt.shape)


def _weighted_rates(baseline: PyTree, rows: Rows, row: Row, weights: Array) -> Scalar:
    return (_own_rates(baseline, row) * weights).sum()


def _over_lanes(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)
