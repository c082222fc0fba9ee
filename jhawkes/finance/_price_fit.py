"""The result of fitting a jump-diffusion."""

import statistics
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import check_level
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._table import Table
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Plain
from jhawkes.estimation._intervals import leaning
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._summary import number
from jhawkes.finance._diffusion import JumpDiffusion
from jhawkes.models._parameters import parameters


@usual_promotion_in_methods
class PriceFit(eqx.Module):
    """The result of `finance.fit`: a jump-diffusion with its uncertainty. It prints as a table.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.JumpDiffusion(jh.Poisson(0.1), volatility=1, jump_mean=0, jump_std=5)
        >>> returns = jh.finance.simulate(jax.random.key(0), model, end=1000.0).returns
        >>> list(jh.finance.fit(returns, jumps="poisson").params)
        ['process.rate', 'volatility', 'jump_mean', 'jump_std', 'drift']
    """

    _estimate: Estimate
    _has_room: Array
    _steps: Array

    @property
    def model(self) -> JumpDiffusion:
        """The fitted model."""
        own: Any = self._estimate.model
        names = "process", "volatility", "jump_mean", "jump_std", "drift"
        fields = {name: getattr(own, name) for name in names}
        return JumpDiffusion._unchecked(**fields, correlation=0 * own.drift, initial=0 * own.drift)

    @property
    def params(self) -> dict[str, Plain]:
        """The estimates by dotted name, and `"branching_ratio"` if the jumps trigger more."""
        values = {entry.name: entry.value for entry in parameters(self._estimate.model)}
        return self._with_ratio(values, self._estimate.uncertainty.ratio)

    @property
    def stderr(self) -> dict[str, Plain]:
        """Standard errors, like `params`: NaN where `status` warns of one."""
        errors = self._estimate.uncertainty
        spreads = plain(errors.covariance).diagonal(0, -2, -1) ** 0.5
        names = (entry.name for entry in parameters(self._estimate.model))
        by_name = {name: spreads[..., at] for at, name in enumerate(names)}
        return self._with_ratio(by_name, errors.ratio_stderr)

    def interval(self, level: float = 0.95) -> dict[str, tuple[Plain, Plain]]:
        """Confidence intervals, from the curvature of the likelihood, as for `Fit.interval`.

        Args:
            level: the confidence level, between 0 and 1.

        Returns:
            The pair `(low, high)` for each key of `params`. It is NaN where `stderr` is.
        """
        check_level(level)
        z, xp = statistics.NormalDist().inv_cdf((1 + level) / 2), jnp if is_traced(self) else np
        kinds, errors = (
            {e.name: e.constraint for e in parameters(self._estimate.model)},
            self.stderr,
        )
        ends = {
            name: leaning(xp, kinds.get(name, "nonnegative"), value, z * errors[name])
            for name, value in self.params.items()
        }
        return {name: (plain(low), plain(high)) for name, (low, high) in ends.items()}

    @property
    def log_likelihood(self) -> Plain:
        """The log-likelihood of the returns at the estimate."""
        return plain(self._estimate.log_likelihood)

    @property
    def converged(self) -> Plain:
        """Whether it is a maximum, at which the sum over the jumps is accurate."""
        return plain(plain(self._estimate.converged) & plain(self._has_room))

    @property
    def status(self) -> str:
        """`"ok"`, or the reason not to trust an estimate or an error. It is of one fit."""
        if not self._has_room:
            return (
                "not converged: the returns call for many small jumps, which a volatility that "
                "moves would explain better. Take shorter steps, or scale the returns by that."
            )
        if not self.converged:
            return "not converged: no maximum was found. The returns may have no jumps."
        vague = [name for name, error in self.stderr.items() if np.isnan(error)]
        return f"unidentified: the returns give no error for {', '.join(vague)}." if vague else "ok"

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.converged):
            return "PriceFit(traced or batched)"
        errors, ends, jumps = self.stderr, self.interval(), type(self.model.process).__name__
        rows = [
            [name, number(value, 6), number(errors[name], 3), *(number(x, 4) for x in ends[name])]
            for name, value in self.params.items()
        ]
        return Table(
            f"JumpDiffusion ({jumps}) fitted to {int(self._steps):,} returns",
            ["parameter", "estimate", "std. error", "2.5%", "97.5%"],
            rows,
            [f"log-likelihood {self.log_likelihood:.4f}", f"status: {self.status}"],
        ).as_text()

    def _with_ratio(self, by_name: dict[str, Any], ratio: Array) -> dict[str, Plain]:
        own = {} if self._estimate.model._kernel is None else {"branching_ratio": ratio}
        return {name: plain(value) for name, value in (by_name | own).items()}
