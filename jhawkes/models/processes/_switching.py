"""The Hawkes process whose baseline follows a hidden Markov chain."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._backend import _linalg
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import Parametric, parameter
from jhawkes.models.baselines._base import Baseline, as_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes, SelfExciting

MOST_STATES = 8


class SwitchingHawkes(SelfExciting):
    """A Hawkes process whose baseline switches, λ(t) = rates[state(t)] + Σ kernel(t − t_k).

    The state is a Markov chain that is not observed. It starts from its stationary distribution,
    and goes on through gaps. `intensity` and `residuals` are given the events so far, and
    `state_probabilities` given all of them. With a kernel of 0 it is the Markov-modulated Poisson
    process.

    Args:
        rates: the baseline in each of S states, in events per unit of time. A fit puts them in
            rising order.
        switching: `(S, S)`, whose `[i, j]` is the rate of moving from state j to state i. Its
            diagonal is 0.
        kernel, marks: as for `Hawkes`, with one type of event.

    Raises:
        InputError: if a rate is negative, the shapes do not match, or the chain has no single
            stationary distribution.

    Examples:
        >>> import jhawkes as jh
        >>> kernel = jh.Exponential(jump=0.5, decay=1.0)
        >>> model = jh.SwitchingHawkes([0.2, 1.5], [[0, 0.1], [0.3, 0]], kernel)
        >>> print(f"{jh.log_likelihood(model, jh.Events([1, 2, 4], end=5)):.6f}")
        -6.819715

    References:
        Rydén (1996). An EM algorithm for estimation in Markov-modulated Poisson processes.
            Computational Statistics & Data Analysis 21.
    """

    rates: Numbers = parameter("rate", axes=1)
    switching: Numbers = parameter("rate", axes=2)
    kernel: Kernel = parameter()
    marks: Any = parameter(default=None)

    _BASELINE: ClassVar[str] = "rates"
    _HIDDEN: ClassVar[tuple[str, ...]] = ("switching",)

    @property
    def _baseline(self) -> Baseline:
        """All of it is hidden."""
        return as_baseline(np.zeros(()))  # type: ignore[arg-type]

    @property
    def _generator(self) -> Float[Array, "states states"]:
        return self.switching - jnp.diag(self.switching.sum(axis=0))

    @property
    def _stationary(self) -> Float[Array, " states"]:
        generator = self._generator / self.switching.sum()
        return _linalg.solve(1 - generator, jnp.ones(len(generator)))

    def _hides(self, data: Padded) -> bool:
        return True

    @property
    def _without_formulas(self) -> str:
        return "its baseline switches at random"

    def _on_average(self, start: Array, end: Array) -> Process:
        rate = self.rates @ self._stationary
        return Hawkes._unchecked(baseline=rate, kernel=self.kernel, marks=self.marks, _rank=0)

    def _check(self) -> None:
        if isinstance(self.rates, Parametric) or isinstance(self.switching, Parametric):
            raise InputError("rates: a switching baseline takes plain numbers. Give those.")
        states = np.size(self.rates)
        if self.rates.ndim != 1 or not 2 <= states <= MOST_STATES:
            raise InputError(
                f"rates: got shape {self.rates.shape}. Give one for each of 2 to {MOST_STATES} "
                "states, for one type of event."
            )
        if self.switching.shape != (states, states):
            raise InputError(
                f"switching: got shape {self.switching.shape} for {states} states. Give "
                f"({states}, {states})."
            )
        super()._check()
        if is_traced(self.switching):
            return
        if (moves := np.asarray(self.switching)).diagonal().any():
            raise InputError("switching: its diagonal is not 0. Give only the rates of moving.")
        reached = np.linalg.matrix_power(np.eye(states) + (moves > 0), states) > 0
        if not reached.all(axis=1).any():
            raise InputError(
                "switching: no state can be reached from all the others, so it is not known where "
                "the chain starts. Give more of the rates a value above 0."
            )
