"""Dynamic contagion as a Hawkes process with the shocks as one type more."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import elementwise
from jhawkes._util._special import log1p_ratio
from jhawkes._util._types import Numbers, Scalar
from jhawkes.models._parameters import parameter, parameters
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel, KernelSum
from jhawkes.models.kernels._evaluation import mass_up_to, value
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._per_path import first_shape, path_count, with_own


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


class Bordered(Kernel):
    """With one type more, which it neither excites nor feels."""

    kernel: Kernel

    def __call__(self, t: Numbers) -> Array:
        return self._bordered(value(self.kernel, jnp.asarray(t)))

    def integral(self, t: Numbers) -> Array:
        return self._bordered(mass_up_to(self.kernel, t))

    @property
    def support(self) -> float:
        return self.kernel.support

    def mixture(self, horizon: Scalar) -> Mixture | None:
        return self._of_mixture(self.kernel._mixture(horizon))

    def _settled_mixture(self) -> Mixture | None:
        return self._of_mixture(self.kernel._settled_mixture())

    def _mass(self) -> Array:
        return self._bordered(self.kernel._mass())

    @property
    def _has_type_axes(self) -> bool:
        return False

    @property
    def _has_users_code(self) -> bool:
        return self.kernel._has_users_code

    def _bordered(self, values: Array) -> Array:
        return jnp.pad(jnp.broadcast_to(values, self.kernel._type_shape or (1, 1)), (0, 1))

    @staticmethod
    def _of_mixture(mixture: Mixture | None) -> Mixture | None:
        if mixture is None:
            return None
        unshared = [(0, size > 1) for size in mixture.decays.shape[:2]]
        return Mixture(
            jnp.pad(mixture.jumps, ((0, 1), (0, 1), (0, 0))),
            jnp.pad(mixture.decays, np.array([*unshared, (0, 0)], int), "edge"),
        )


class Beside(Baseline):
    """With one type more, whose rate is constant."""

    baseline: Baseline
    rate: Array = parameter("rate")

    def __call__(self, t: Numbers) -> Array:
        return jnp.append(self.baseline._rates(jnp.asarray(t)), self.rate)

    @property
    def bound(self) -> Array | None:
        known = self.baseline.bound is not None
        return jnp.append(self.baseline._bound(), self.rate) if known else None

    def _antiderivative(self, start: Array, end: Array) -> Callable[[Array], Array]:
        own = self.baseline._antiderivative(start, end)
        return lambda t: elementwise(lambda t: jnp.append(own(t), self.rate * (t - start)), t)

    def _covers(self, start: Numbers, end: Numbers) -> Any:
        return self.baseline._covers(start, end)

    @property
    def _period(self) -> float | None:
        return self.baseline._period


class WithShocks(Hawkes):
    """Its last type is not counted. It keeps the model if the history's shocks are `hidden`."""

    hidden: Any = parameter(default=None)

    @property
    def _counted_types(self) -> int:
        return self.n_types - 1


@jit_with(static_argnums=1)
def with_shocks_as_a_type(model: DynamicContagion, hidden: bool = False) -> WithShocks:
    if model._per_path:
        each = jax.vmap(lambda path: with_shocks_as_a_type(model.of_path(path), hidden))(
            jnp.arange(path_count(model))
        )
        return with_own(each, {entry.name: entry.value for entry in parameters(each)})
    size, own, outside = model.n_types, model._kernel, model._shock_kernel

    def matrix(own: Array | float, outside: Array, fill: float) -> Array:
        rows = jnp.hstack(
            [jnp.broadcast_to(own, (size, size)), jnp.broadcast_to(outside, (size, 1))]
        )
        return jnp.pad(rows, ((0, 1), (0, 0)), constant_values=fill)

    def with_shocks(jump: Array | float, decay: Array | float) -> Exponential:
        return Exponential(
            jump=matrix(jump, outside.jump, 0), decay=matrix(decay, outside.decay, 1)
        )

    kernel: Kernel
    if type(own) is Exponential:
        kernel = with_shocks(own.jump, own.decay)
    else:
        kernel = KernelSum._unchecked(terms=(Bordered._unchecked(kernel=own), with_shocks(0, 1)))
    baseline: Any = Beside._unchecked(baseline=model.baseline, rate=model.shock_rate)
    if model._baseline._is_constant:
        baseline = jnp.append(model.baseline, model.shock_rate)  # type: ignore[arg-type]
    distributions = model._jump_distributions
    initial = model.initial_intensity
    made = WithShocks._unchecked(
        baseline=baseline,
        kernel=kernel,
        marks=JumpFactors(of_events=distributions[0], of_shocks=distributions[1], n_types=size)
        if any(distributions)
        else None,
        initial_intensity=None if initial is None else jnp.append(initial, model.shock_rate),
        hidden=model if hidden else None,
    )
    return made._with(_rank=len(first_shape(made)))
