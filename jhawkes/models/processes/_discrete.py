"""The Hawkes process in discrete time."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._types import Numbers
from jhawkes.models._curve import Curve, check_curve
from jhawkes.models._parameters import Parametric, check_values, constant, parameter, parameters
from jhawkes.models.baselines._base import Baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to, with_amplitudes
from jhawkes.models.processes._hawkes import SelfExciting, check_excites, check_kernel


class DiscreteHawkes(SelfExciting):  # type: ignore[misc]
    """Counts in discrete time, with the mean m_t = μ_t + change(t) · Σ_s w_s · y_(t − s).

    μ_t is the baseline's integral over bin t, and w_s the kernel's from s − 1 to s widths. Nothing
    is triggered within a bin, and the first bin is given, not scored. A ratio above 1 is legal.
    `initial_model(counts, "discrete")` builds one.

    With `neighbours` or `population`, the types are regions that share one baseline and one kernel.

    Args:
        baseline: the rate of background events per unit of time, as for `Hawkes`.
        kernel: `Lags` for known weights, `Exponential` for geometric ones, or any other.
        dispersion: with it a count is negative binomial, with the variance m (1 + dispersion · m).
            Without it, it is Poisson.
        width: that of a bin. It is not fitted.
        change: a `Curve`, if the ratio changes in time.
        neighbours: `(D, D)`, whose `[i, j]` weighs region j's effect on region i. It is not fitted.
        coupling: an event's children in another region, for each unit of that weight.
        population: `(D,)`: what the baseline is multiplied by in each region. It is not fitted.

    Raises:
        InputError: if a value is negative, or the shapes do not match.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.DiscreteHawkes(2.0, jh.Lags(0.6, [0.3, 0.5, 0.2]), dispersion=0.1)
        >>> jh.simulate(jax.random.key(0), model, end=100).bins
        100

    References:
        Held, Höhle and Hofmann (2005). A statistical framework for the analysis of multivariate
            infectious disease surveillance counts. Statistical Modelling 5.
    """

    baseline: Numbers | Baseline = parameter("rate")
    kernel: Kernel = parameter()
    dispersion: Numbers = parameter("nonnegative", default=None)
    width: float = constant("width", default=1.0, kw_only=True)
    change: Any = parameter(default=None, kw_only=True)
    neighbours: Numbers = parameter("data", default=None, kw_only=True)
    coupling: Numbers = parameter("nonnegative", default=None, kw_only=True)
    population: Numbers = parameter("data", default=None, kw_only=True)

    marks = None
    _is_discrete: ClassVar[bool] = True

    @property
    def _change(self) -> Curve | None:
        return self.change

    @property
    def _without_formulas(self) -> str:
        return "it is in discrete time"

    @property
    def _regions(self) -> tuple[int, ...]:
        given = self.neighbours if self.population is None else self.population
        return np.shape(given)[-1:]

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self._regions or super()._type_shape

    @property
    def _shares(self) -> Array:
        """Of the baseline, for each type."""
        return jnp.ones(self.n_types) if self.population is None else 1.0 * self.population

    def _branching_matrix(self) -> Array:
        return self._between(self.kernel._mass(), jnp.ones(()))

    def _children_within(self, lag: Array) -> Array:
        return self._between(mass_up_to(self.kernel, lag), self._shape_within(lag))

    def _between(self, own: Array, shape: Array) -> Array:
        if not self._regions:
            return jnp.atleast_2d(own)
        others = 0 if self.neighbours is None else self.coupling * self.neighbours * shape
        return own * jnp.eye(self.n_types) + others

    def _shape_within(self, lag: Array) -> Array:
        """The share of the children within a lag, which one amplitude has no part in, even at 0."""
        amplitudes = sum(
            e.value.size for e in parameters(self.kernel) if e.constraint == "amplitude"
        )
        kernel = with_amplitudes(self.kernel, 1.0) if amplitudes == 1 else self.kernel
        return mass_up_to(kernel, lag) / (kernel._mass() + 1e-30)

    def _check(self) -> None:
        check_baseline("baseline", self.baseline)
        check_kernel(self.kernel, self._baseline._type_shape)
        check_excites(self.kernel)
        check_values("width", self.width, "positive")
        if self.change is not None:
            check_curve("change", self.change, ())
        if (self.neighbours is None) != (self.coupling is None):
            raise InputError("neighbours: they go with a coupling. Give both, or neither.")
        shapes = {"neighbours": self._regions * 2, "population": self._regions}
        for name, shape in (shapes | {"dispersion": (), "coupling": ()}).items():
            if (value := getattr(self, name)) is None:
                continue
            if isinstance(value, Parametric) or value.shape != shape or shape in ((1,), (1, 1)):
                wanted = (
                    "an entry for each of two regions or more" if name in shapes else "a number"
                )
                raise InputError(f"{name}: got {value!r:.60}. Give {wanted}.")
            check_values(name, value, "nonnegative")
        if self._regions and self._baseline._type_shape:
            raise InputError(
                "baseline: regions share one, and one kernel. Give those of one type, and scale "
                "the baseline with population=."
            )
        Parametric._check(self)
