"""Intervals and bias from the parametric bootstrap."""

import dataclasses
import statistics

import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._util._errors import check_level
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._table import Table, Tabulated
from jhawkes._util._tracing import plain
from jhawkes._util._types import Plain
from jhawkes.diagnostics._draws import check_fit, over_draws, refitter
from jhawkes.diagnostics._results import left_out
from jhawkes.estimation._result import Fit
from jhawkes.estimation._summary import of_the_paths, parameter_rows
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameters

_NORMAL = statistics.NormalDist()


@dataclasses.dataclass(frozen=True, repr=False)
class Bootstrap(Tabulated):
    """The result of `bootstrap`: the estimates from data that were simulated from a fit.

    It prints as a table. Every dict has the keys of `Fit.params`.

    Attributes:
        fit: the fit that the data were simulated from.
        samples: the estimates from each converged draw, along a first axis.
        failed: the number of draws whose fit did not converge. They are left out.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> refits = jh.bootstrap(jax.random.key(1), jh.fit(events))
        >>> print(np.round(refits.interval()["branching_ratio"], 2))
        [0.77 0.85]
    """

    fit: Fit
    samples: dict[str, np.ndarray]  # with the converged draws along a first axis
    failed: int

    @property
    def stderr(self) -> dict[str, Plain]:
        """The standard deviation of each parameter's estimates over the draws."""
        with np.errstate(invalid="ignore"):  # a branching ratio may be infinite
            return {n: plain((s - s[0]).std(axis=0)) for n, s in self.samples.items()}

    @property
    def bias(self) -> dict[str, Plain]:
        """The mean of each parameter's estimates over the draws, less the fit's own estimate."""
        params = self.fit.params
        with np.errstate(invalid="ignore"):
            return {n: plain((s - params[n]).mean(axis=0)) for n, s in self.samples.items()}

    @property
    def corrected(self) -> dict[str, Plain]:
        """The estimates less their bias. Near a bound this can pass it."""
        bias = self.bias
        return {name: value - bias[name] for name, value in self.fit.params.items()}

    def interval(self, level: float = 0.95) -> dict[str, tuple[Plain, Plain]]:
        """Bias-corrected percentile intervals (Efron 1981); NaN where the fit has no error.

        With `per_path`, what the paths share has a bias that can exceed the spread of the draws,
        and no percentile then reaches it. Its draws are centred on the corrected estimate instead.

        Args:
            level: the confidence level, between 0 and 1.

        Returns:
            The pair `(low, high)` for each parameter, by name.
        """
        check_level(level)
        z, stderr, intervals = _NORMAL.inv_cdf((1 + level) / 2), self.fit.stderr, {}
        own, bias = self.fit.model._per_path, self.bias

        def ends(draws: np.ndarray, estimate: float) -> np.ndarray:
            below = ((draws < estimate).sum() + (draws == estimate).sum() / 2 + 0.5) / (
                len(draws) + 1
            )
            levels = [_NORMAL.cdf(2 * _NORMAL.inv_cdf(below) + side) for side in (-z, z)]
            return np.quantile(draws, levels, method="nearest")

        for name, estimate in self.fit.params.items():
            draws = np.moveaxis(self.samples[name], 0, -1)
            both = np.vectorize(ends, signature="(n),()->(2)")(draws, estimate)
            if own and name not in own and np.isfinite(draws).all():
                tails = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], -1, method="weibull")
                both = np.moveaxis(tails - 2 * bias[name], 0, -1)
            both[np.isnan(stderr[name])] = np.nan
            intervals[name] = plain(both[..., 0]), plain(both[..., 1])
        return intervals

    def _table(self) -> Table:
        draws = len(next(iter(self.samples.values())))
        shown = of_the_paths(self.fit)[0] if self.fit.model._per_path else None
        return Table(
            "Parametric bootstrap",
            ["parameter", "corrected", "std. error", "2.5%", "97.5%"],
            parameter_rows(self.fit, self.corrected, self.stderr, self.interval(0.95), shown),
            [f"From {draws:,} simulated and refitted draws" + left_out(self.failed)],
        )


@usual_promotion
def bootstrap(key: Array, fit: Fit, draws: int = 999, *, progress: bool | None = None) -> Bootstrap:
    """Parametric bootstrap: standard errors, bias and percentile intervals.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        fit: a converged fit. Each draw is simulated from its model, and fitted in the same way.
        draws: the number of simulated data sets.
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.

    Returns:
        A `Bootstrap`. Unlike the fit's own standard errors, it does not assume a large sample.

    Raises:
        InputError: if the fit did not converge, or its model cannot be simulated.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> refits = jh.bootstrap(jax.random.key(1), jh.fit(events))
        >>> round(refits.stderr["branching_ratio"], 2)
        0.02

    References:
        Efron (1981). Nonparametric standard errors and confidence intervals. Canadian Journal of
            Statistics 9.
    """
    check_fit(fit, needs_times=False)
    refit, names = refitter(fit, from_itself=True), list(fit.params)

    def work(data: Padded) -> tuple[Array, PyTree]:
        maxima = refit(data)
        values = [entry.value for entry in parameters(maxima.model)]
        ratios = [maxima.model.branching_ratio] if "branching_ratio" in names else []
        return maxima.optimum.converged, values + ratios

    samples, failed = over_draws(key, fit.model, fit, draws, work, progress)
    return Bootstrap(fit, dict(zip(names, samples, strict=True)), failed)
