"""Intervals and bias from the parametric bootstrap."""

import dataclasses
import statistics
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._util._errors import check_level
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._table import Table, Tabulated
from jhawkes._util._tracing import host_if_possible, is_traced, plain
from jhawkes._util._types import Plain
from jhawkes.diagnostics._draws import check_fit, over_draws, refitter
from jhawkes.diagnostics._results import left_out
from jhawkes.estimation._result import Fit
from jhawkes.estimation._summary import of_the_paths, parameter_rows
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameters

_NORMAL = statistics.NormalDist()


@usual_promotion_in_methods
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Bootstrap(Tabulated):
    """The result of `bootstrap`: the estimates from data that were simulated from a fit.

    It prints as a table. Every dict has the keys of `Fit.params`.

    Attributes:
        fit: the fit that the data were simulated from.
        samples: the estimates from each converged draw, along a first axis. Under `jit` or `vmap`
            the other draws are there too, as NaN.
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
    samples: dict[str, Plain]
    failed: Plain

    @property
    def stderr(self) -> dict[str, Plain]:
        """The standard deviation of each parameter's estimates over the draws."""
        with np.errstate(invalid="ignore"):  # a branching ratio may be infinite
            errors = {name: self._errors(name) for name in self.fit.params}
            spreads = {n: x - self._mean(x)[..., None] for n, x in errors.items()}
            return {name: plain(self._mean(x**2) ** 0.5) for name, x in spreads.items()}

    @property
    def bias(self) -> dict[str, Plain]:
        """The mean of each parameter's estimates over the draws, less the fit's own estimate."""
        with np.errstate(invalid="ignore"):
            return {name: plain(self._mean(self._errors(name))) for name in self.fit.params}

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
        xp, tails = self._xp, np.array([(1 - level) / 2, (1 + level) / 2])
        cdf, inverse = (np.vectorize(f, [float]) for f in (_NORMAL.cdf, _NORMAL.inv_cdf))
        sides = inverse(tails)
        if xp is jnp:
            cdf, inverse = jax.scipy.special.ndtr, jax.scipy.special.ndtri  # type: ignore[assignment]
        own, bias, stderr, intervals = self.fit.model._per_path, self.bias, self.fit.stderr, {}
        for name, estimate in self.fit.params.items():
            draws, estimate = xp.sort(self._draws(name), axis=-1), xp.asarray(estimate)[..., None]
            count = (~xp.isnan(draws)).sum(axis=-1, keepdims=True)
            below = ((draws < estimate) + (draws == estimate) / 2).sum(axis=-1, keepdims=True)
            levels = cdf(2 * inverse((below + 0.5) / (count + 1)) + sides)
            both = xp.take_along_axis(draws, xp.round(levels * (count - 1)).astype(int), axis=-1)
            if own and name not in own:
                with np.errstate(invalid="ignore"):
                    centred = (
                        _quantiles(xp, draws, count, tails) - 2 * xp.asarray(bias[name])[..., None]
                    )
                both = xp.where(xp.isfinite(centred), centred, both)
            both = xp.where(xp.isnan(stderr[name])[..., None], np.nan, both)
            intervals[name] = plain(both[..., 0]), plain(both[..., 1])
        return intervals

    def __repr__(self) -> str:
        return "Bootstrap(traced)" if is_traced(self) else super().__repr__()

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self) else np

    @property
    def _sound(self) -> Any:
        first = self._draws(next(iter(self.fit.params)))
        return ~self._xp.isnan(
            first.reshape(*self.fit._batch_shape, -1, first.shape[-1])[..., 0, :]
        )

    def _draws(self, name: str) -> Any:
        """Along a last axis. A study puts its replicates before them."""
        return self._xp.moveaxis(
            host_if_possible(self.samples[name]), len(self.fit._batch_shape), -1
        )

    def _errors(self, name: str) -> Any:
        draws, estimate = self._draws(name), self._xp.asarray(self.fit.params[name])[..., None]
        return draws - estimate

    def _mean(self, values: Any) -> Any:
        """Over the last axis, without the draws that failed."""
        sound = self._sound
        sound = self._xp.expand_dims(sound, tuple(range(sound.ndim - 1, values.ndim - 1)))
        return self._xp.where(sound, values, 0).sum(axis=-1) / sound.sum(axis=-1)

    def _table(self) -> Table:
        if shape := self.fit._batch_shape:
            notes = ["Each of stderr, bias, corrected and interval() has an entry for each."]
            return Table(
                f"{np.prod(shape):,} parametric bootstraps",
                ["parameter"],
                [[n] for n in self.fit.params],
                notes,
            )
        draws = self._sound.sum()
        shown = of_the_paths(self.fit)[0] if self.fit.model._per_path else None
        return Table(
            "Parametric bootstrap",
            ["parameter", "corrected", "std. error", "2.5%", "97.5%"],
            parameter_rows(self.fit, self.corrected, self.stderr, self.interval(0.95), shown),
            [f"From {draws:,} simulated and refitted draws" + left_out(self.failed)],
        )


def _quantiles(xp: Any, rising: Any, count: Any, levels: np.ndarray) -> Any:
    """The k-th of n draws is at the level k / (n + 1)."""
    places = xp.clip(levels * (count + 1) - 1, 0, count - 1)
    low, high = (xp.take_along_axis(rising, f(places).astype(int), -1) for f in (xp.floor, xp.ceil))
    return low + (high - low) * (places % 1)


@usual_promotion
def bootstrap(
    key: Array,
    fit: Fit,
    draws: int = 999,
    *,
    progress: bool | None = None,
    max_events: int | None = None,
) -> Bootstrap:
    """Parametric bootstrap: standard errors, bias and percentile intervals.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        fit: a converged fit. Each draw is simulated from its model, and fitted in the same way.
        draws: the number of simulated data sets.
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.
        max_events: the most events in a draw, with its history. Under `jit` or `vmap` it is by
            default twice the room of the events. A longer draw then fails, and if over a tenth
            fail, or the fit did not converge, the results are NaN.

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
    check_fit(fit)
    refit, names = refitter(fit, from_itself=True), list(fit.params)

    def work(data: Padded) -> tuple[Array, PyTree]:
        maxima = refit(data)
        values = [entry.value for entry in parameters(maxima.model)]
        ratios = [maxima.model.branching_ratio] if "branching_ratio" in names else []
        return maxima.optimum.converged, values + ratios

    samples, _, failed = over_draws(key, fit.model, [fit], draws, work, progress, max_events)
    every = Bootstrap(fit, dict(zip(names, samples, strict=True)), failed)
    if is_traced(samples):
        return every
    sound = every._sound
    return Bootstrap(fit, {name: values[sound] for name, values in every.samples.items()}, failed)
