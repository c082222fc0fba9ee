"""Dynamic contagion as a Hawkes process with the shocks as one type more."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._special import log1p_ratio
from jhawkes.models._parameters import parameters
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._per_path import with_own


class JumpFactors(Marks):
    """Each jump as a multiple of its mean."""

    of_events: Jumps | None = None
    of_shocks: Jumps | None = None
    n_types: int = eqx.field(static=True, default=1)

    _has_mgf: ClassVar[bool] = True

    def impact(self, mark: Array) -> Array:
        return mark

    @property
    def _resamples(self) -> bool:
        return False

    def _drawn(self, uniform: Array) -> Array:
        events, shocks = (
            jnp.ones_like(uniform)
            if distribution is None
            else distribution._factor_quantile(uniform)
            for distribution in (self.of_events, self.of_shocks)
        )
        return jnp.stack([events] * self.n_types + [shocks], axis=-1)

    def _weight_moment(self, order: int) -> Array:
        return self._by_type(
            lambda distribution: jnp.prod(1 + jnp.arange(order) / distribution._shape), 1.0
        )

    def _log_mgf(self, s: Array) -> Array:
        inverse = self._by_type(lambda distribution: 1 / jnp.asarray(distribution._shape), 0.0)
        return s * log1p_ratio(-s * inverse)

    def _by_type(self, of_distribution: Callable[[Jumps], Array], constant: float) -> Array:
        events, shocks = (
            constant if distribution is None else of_distribution(distribution)
            for distribution in (self.of_events, self.of_shocks)
        )
        return jnp.array([events] * self.n_types + [shocks])


class WithShocks(Hawkes):
    """Its last type is not counted."""

    @property
    def _counted_types(self) -> int:
        return self.n_types - 1


@jit_with()
def with_shocks_as_a_type(model: DynamicContagion) -> WithShocks:
    if model._per_path:
        each = jax.vmap(lambda path: with_shocks_as_a_type(model.of_path(path)))(
            jnp.arange(model._paths)
        )
        return with_own(each, {entry.name: entry.value for entry in parameters(each)})
    size, own, outside = model.n_types, model._kernel, model._shock_kernel

    def matrix(own: Array, outside: Array, fill: float) -> Array:
        rows = jnp.hstack(
            [jnp.broadcast_to(own, (size, size)), jnp.broadcast_to(outside, (size, 1))]
        )
        return jnp.pad(rows, ((0, 1), (0, 0)), constant_values=fill)

    distributions = model._jump_distributions
    initial = model.initial_intensity
    return WithShocks._unchecked(
        baseline=jnp.append(model.baseline, model.shock_rate),
        kernel=Exponential(
            jump=matrix(own.jump, outside.jump, 0), decay=matrix(own.decay, outside.decay, 1)
        ),
        marks=JumpFactors(of_events=distributions[0], of_shocks=distributions[1], n_types=size)
        if any(distributions)
        else None,
        initial_intensity=None if initial is None else jnp.append(initial, model.shock_rate),
        _rank=1,
    )
