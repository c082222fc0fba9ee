"""Draws from a posterior."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError, check_level, counted
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._table import Table, Tabulated
from jhawkes._util._tracing import plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._summary import number
from jhawkes.events import Events
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models._parameters import parameters, with_values
from jhawkes.models.processes._base import Process
from jhawkes.simulation._forecast import simulated_futures
from jhawkes.simulation._futures import Forecast

_HIGHEST_RHAT = 1.01
_LEAST_SIZE_PER_CHAIN = 100


@usual_promotion_in_methods
@dataclasses.dataclass(frozen=True, repr=False)
class Posterior(Tabulated):
    """The result of `posterior`: its draws and their summaries. It prints as a table.

    Every dict has the keys of `Fit.params`.

    Attributes:
        events: the events that the posterior is conditional on.
        models: a model whose parameters have the draws along a first axis, chain by chain.
        samples: each parameter's draws, in the same order.
        rhat: the split, rank-normalised and folded R-hat (Vehtari and others 2021). It is NaN for a
            fixed entry.
        ess: the effective sample size.
        divergences: the number of steps that diverged.
        chains: the number of chains.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> draws = jh.posterior(jax.random.key(1), events, chains=2)
        >>> draws.samples["kernel.decay"].shape, draws.rhat["kernel.decay"] < 1.01
        ((2000,), True)
    """

    events: Events
    models: Any  # a model whose parameters have the draws along a first axis, chain by chain
    samples: dict[str, np.ndarray]
    rhat: dict[str, Plain]
    ess: dict[str, Plain]  # the effective sample size
    divergences: int
    chains: int

    @property
    def mean(self) -> dict[str, Plain]:
        """The posterior mean of each parameter."""
        return {name: plain(draws.mean(axis=0)) for name, draws in self.samples.items()}

    @property
    def std(self) -> dict[str, Plain]:
        """The posterior standard deviation of each parameter."""
        with np.errstate(invalid="ignore"):  # a branching ratio may be infinite
            return {name: plain((s - s[0]).std(axis=0)) for name, s in self.samples.items()}

    def interval(self, level: float = 0.95) -> dict[str, tuple[Plain, Plain]]:
        """Credible intervals with equal tails.

        Args:
            level: the posterior probability inside each interval, between 0 and 1.

        Returns:
            The pair `(low, high)` for each parameter, by name.
        """
        check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        ends = {n: np.quantile(s, tails, axis=0, method="nearest") for n, s in self.samples.items()}
        return {name: (plain(low), plain(high)) for name, (low, high) in ends.items()}

    @property
    def converged(self) -> bool:
        """Whether `status` is `"ok"`."""
        return self.status == "ok"

    @property
    def status(self) -> str:
        """`"ok"`, or the faults that R-hat, the effective sample sizes and divergences show."""
        rhat, ess = (_flat(by_name) for by_name in (self.rhat, self.ess))
        rhat, ess, faults = rhat[~np.isnan(rhat)], ess[~np.isnan(ess)], []
        if not len(rhat):
            return "not converged: the chains did not move. Check the prior."
        if rhat.max() > _HIGHEST_RHAT:
            faults.append(f"R-hat reaches {rhat.max():.3f}")
        if ess.min() < _LEAST_SIZE_PER_CHAIN * self.chains:
            faults.append(f"an effective sample size is only {ess.min():.0f}")
        if self.divergences:
            faults.append(f"{counted(self.divergences, 'step')} diverged")
        remedy = "Raise draws and warmup, or give a narrower prior."
        return f"not converged: {', '.join(faults)}. {remedy}" if faults else "ok"

    def forecast(self, key: Array, *, until: Numbers, paths: int = 10_000) -> Forecast:
        """Posterior predictive forecast, which allows for the uncertainty of the parameters.

        Args:
            key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
            until: the time or date at which the forecast ends.
            paths: the number of simulated futures.

        Returns:
            A `Forecast`.
        """
        if self.events._data.batched:
            raise InputError("events: the posterior is of a batch. Forecast from its .models.")

        def drawn(draws: int, _: Array) -> dict[str, Array]:
            rows = np.linspace(0, len(next(iter(self.samples.values()))) - 1, draws).round()
            return {entry.name: entry.value[rows.astype(int)] for entry in parameters(self.models)}

        result = simulated_futures(key, self._model(0), self.events, until, drawn, paths=paths)
        return dataclasses.replace(result, _parameters="drawn from their posterior")

    def to_arviz(self) -> Any:
        """The draws by chain, for ArviZ's plots and summaries. It needs the extra `arviz`.

        Returns:
            ArviZ's own container (`InferenceData`, or from ArviZ 1.0 a `DataTree`), whose group
            `posterior` has a variable for each of `samples`. Axes over types have their labels.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz: it needs ArviZ. Install jhawkes[arviz].") from None
        draws = {name: x.reshape(self.chains, -1, *x.shape[1:]) for name, x in self.samples.items()}
        n_types, dims = self.events.n_types, {}
        for entry in parameters(self._model(0)):
            axes = [f"{entry.name}_dim_{axis}" for axis in range(np.ndim(entry.value))]
            for axis, size in enumerate(entry.type_shape):
                axes[axis] = ("target", "source")[axis] if size == n_types else axes[axis]
            dims[entry.name] = axes
        types = list(self.events.labels or range(n_types))
        options: dict[str, Any] = {"dims": dims, "coords": {"target": types, "source": types}}
        if int(arviz.__version__.partition(".")[0]) < 1:
            return arviz.from_dict(posterior=draws, **options)
        return arviz.from_dict({"posterior": draws}, **options)

    def _model(self, draw: int) -> Process:
        return jax.tree.map(lambda leaf: leaf[draw], self.models)

    def _table(self) -> Table:
        names = [*Layout(self._model(0)).names(self.events.labels), "branching_ratio"]
        ends = ({name: pair[side] for name, pair in self.interval().items()} for side in (0, 1))
        columns = map(_flat, (self.mean, self.std, *ends, self.rhat, self.ess))
        rows = [
            [name, *map(number, values, (5, 3, 4, 4, 4)), number(np.round(size), 9)]
            for name, *values, size in zip(names, *columns, strict=False)
        ]
        draws = len(next(iter(self.samples.values())))
        return Table(
            f"Posterior from {draws:,} draws in {counted(self.chains, 'chain')}",
            ["parameter", "mean", "std. dev.", "2.5%", "97.5%", "R-hat", "eff. size"],
            rows,
            [f"status: {self.status}"],
        )

    @classmethod
    def _of(
        cls, events: Events, fitted: Process, by_chain: list[np.ndarray], divergences: int
    ) -> "Posterior":
        """`by_chain` has the draws of each parameter of `fitted`, whose data all draws share."""
        chains, values = len(by_chain[0]), [x.reshape(-1, *x.shape[2:]) for x in by_chain]
        alike = jax.tree.map(lambda x: np.broadcast_to(x, (len(values[0]), *x.shape)), fitted)
        models = annotated_like(with_values(alike, values), events)
        samples = {entry.name: entry.value for entry in parameters(models)}
        if fitted._kernel is not None and not fitted._without_branching:
            ratios = jax.vmap(lambda values: with_values(fitted, values).branching_ratio)(values)
            samples["branching_ratio"] = np.asarray(ratios)
        rhat, ess = {}, {}
        for name, draws in samples.items():
            rhat[name], ess[name] = _mixing(draws.reshape(chains, -1, *draws.shape[1:]))
        return cls(events, models, samples, rhat, ess, divergences, chains)


def _flat(by_name: dict[str, Plain]) -> np.ndarray:
    return np.concatenate([np.ravel(value) for value in by_name.values()])


def _mixing(by_chain: np.ndarray) -> tuple[Plain, Plain]:
    from blackjax import diagnostics

    varies = (by_chain != by_chain[0, 0]).any(axis=(0, 1))
    # R-hat folds the draws about their median, which an infinite branching ratio may be.
    finite = np.minimum(by_chain, np.finfo(by_chain.dtype).max / 4)
    rhat, ess = (
        np.reshape(jax.jit(measure)(finite), varies.shape)
        for measure in (diagnostics.rhat, diagnostics.ess_bulk)
    )
    return plain(np.where(varies, rhat, np.nan)), plain(np.where(varies, ess, np.nan))
