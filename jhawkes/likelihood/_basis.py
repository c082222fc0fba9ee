"""A mixture near given parameters, as amplitudes times Taylor's expansion of a shape.

A basis turns the recursion's sums into the derivatives of that shape, summed over the events.
"""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.likelihood._recursion import Sums
from jhawkes.likelihood._taylor import Variables
from jhawkes.models._parameters import parameters, with_values
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._mixture import Mixture

Features = Float[Array, "derivatives components streams #targets sources lanes"]
ByPair = Float[Array, "components #targets #sources"]


class Exponentials:
    """An exact mixture. Each term is a component, whose shape has one variable: its decay."""

    def __init__(self, kernel: Kernel, horizon: Scalar, order: int) -> None:
        self.decays, self.order = kernel._exact_mixture().decays, order

    def features(self, sums: list[Sums]) -> Features:
        return jnp.stack(sums)

    def amplitudes(self, kernel: Kernel) -> ByPair:
        return jnp.moveaxis(kernel._exact_mixture().jumps, -1, 0)

    def steps(self, kernel: Kernel) -> list[ByPair]:
        return [jnp.moveaxis(kernel._exact_mixture().decays - self.decays, -1, 0)]


class Quadrature:
    """A mixture of many terms that follow from a few parameters. It is one component.

    Its terms are summed first. What is left is a few numbers for each source, as for an
    exponential, and with a shared shape no target needs a sum of its own.
    """

    def __init__(self, kernel: Kernel, horizon: Scalar, order: int) -> None:
        self._variables = shape_variables(kernel)

        def mixture(unit: Kernel) -> Mixture:
            return unit._mixture(horizon)  # type: ignore[return-value]

        def coefficients(unit: Kernel) -> list[Array]:
            jumps, decays = mixture(unit)
            shift = decays - self.decays
            return [jumps, jumps * shift, jumps * shift**2 / 2][: self.order + 1]

        unit = _with_unit_amplitude(kernel)
        self.decays = mixture(unit).decays
        # A power law's decays are the nodes of its rule, and have no derivative.
        moves = eqx.filter_eval_shape(eqx.filter_jvp, lambda k: mixture(k).decays, (unit,), (unit,))
        self.order = 0 if moves[1] is None else order
        derivatives = self._variables.derivatives(coefficients, order)
        self._readers = [jnp.stack(of_order) for of_order in zip(*derivatives, strict=True)]

    def features(self, sums: list[Sums]) -> Features:
        pairs = zip(self._readers, sums, strict=True)
        return sum(jnp.einsum("dtsk,katsl->datsl", *pair) for pair in pairs)[:, None]  # type: ignore[index]

    def amplitudes(self, kernel: Kernel) -> ByPair:
        return jnp.array(amplitude_of(kernel), ndmin=3)

    def steps(self, kernel: Kernel) -> list[ByPair]:
        return [jnp.array(step, ndmin=3) for step in self._variables.steps(kernel)]


def basis_of(kernel: Kernel, horizon: Scalar, order: int) -> Exponentials | Quadrature:
    """For derivatives up to this order. Its own `order` is that which the recursion needs."""
    return (Exponentials if kernel._mixture_is_exact else Quadrature)(kernel, horizon, order)


def _lone_amplitude(kernel: Kernel) -> str | None:
    """The name of a parameter that is a factor of the whole kernel, and so needs no derivative."""
    found = [entry for entry in parameters(kernel) if entry.constraint == "amplitude"]
    is_lone = (
        len(found) == 1 == len(kernel._summands) and found[0].type_shape == found[0].value.shape
    )
    return found[0].name if is_lone else None


def amplitude_of(kernel: Kernel) -> Array | float:
    name = _lone_amplitude(kernel)
    return next((entry.value for entry in parameters(kernel) if entry.name == name), 1.0)


def shape_variables(kernel: Kernel) -> Variables:
    """Of the kernel with that factor taken out."""
    names = {entry.name for entry in parameters(kernel)} - {_lone_amplitude(kernel)}
    return Variables(_with_unit_amplitude(kernel), names)


def _with_unit_amplitude(kernel: Kernel) -> Kernel:
    name = _lone_amplitude(kernel)
    values = (
        jnp.ones((1,) * e.value.ndim) if e.name == name else e.value for e in parameters(kernel)
    )
    return with_values(kernel, values)
