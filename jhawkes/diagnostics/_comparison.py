"""Which of several models of the same events is better."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jhawkes._errors import InputError
from jhawkes._padded import Padded
from jhawkes._table import Table, printable
from jhawkes.diagnostics._draws import check_fit, over_draws, rank_pvalue, refitter
from jhawkes.diagnostics._held_out import held_out_score
from jhawkes.diagnostics._results import left_out
from jhawkes.estimation._fit import fit as fit_model
from jhawkes.estimation._fit import refit
from jhawkes.estimation._result import Fit
from jhawkes.models._baseline import Baseline
from jhawkes.models._contagion import DynamicContagion
from jhawkes.models._poisson import Poisson

if TYPE_CHECKING:
    import pandas as pd

_SAME = 1e-5  # log-likelihoods this close are equal


@dataclasses.dataclass(frozen=True, repr=False)
class LikelihoodRatio:
    """The result of `likelihood_ratio_test`."""

    statistic: float  # twice the gain in log-likelihood
    pvalue: float
    null: Fit
    draws: int
    failed: int

    def __repr__(self) -> str:
        return (
            f"Likelihood ratio against {type(self.null.model).__name__}: statistic "
            f"{self.statistic:.5g}, p-value {self.pvalue:.3g}.\n"
            f"Ranked among {self.draws:,} draws from that model" + left_out(self.failed)
        )


def likelihood_ratio_test(
    key: Array, fit: Fit, null: Fit | None = None, draws: int = 999, *, progress: bool | None = None
) -> LikelihoodRatio:
    """Test whether `fit` improves on the simpler `null` by more than chance.

    The default null is the Poisson process with the same form of baseline. The chi-square law does
    not hold against it: the jump is on its boundary, and the decay then means nothing. So both
    models are refitted to draws from the null. If it draws no marks, the observed ones are reused.
    """
    check_fit(fit)
    null = _poisson_like(fit) if null is None else null
    check_fit(null, "null")
    _check_same_events({"fit": fit, "null": null})
    if isinstance(fit.model, DynamicContagion) and not isinstance(null.model, DynamicContagion):
        raise InputError("null: it must simulate the shocks too. Give a fit with jumps fixed at 0.")
    fit_both = refitter(fit, from_itself=False), refitter(null, from_itself=True)
    needs_marks = fit.model._marks is not None and null.model._marks is None

    def work(data: Padded) -> tuple[Array, Any]:
        if needs_marks:
            data = data.replace(marks=_reused_marks(fit.events._data, data))
        full, simple = (fitted(data) for fitted in fit_both)
        converged = full.optimum.converged & simple.optimum.converged
        return converged, full.log_likelihood - simple.log_likelihood

    gains, failed = over_draws(key, null.model, fit, draws, work, progress)
    gain = fit.log_likelihood - null.log_likelihood
    pvalue = float(rank_pvalue(gains >= gain - _SAME, len(gains)))
    return LikelihoodRatio(2 * gain, pvalue, null, len(gains), failed)


def _poisson_like(fit: Fit) -> Fit:
    baseline = getattr(fit.model, "baseline", None)
    if baseline is None:
        raise InputError("fit: it is a Poisson process already. Give the simpler one as null=.")
    if not isinstance(baseline, Baseline):
        return fit_model(fit.events, "poisson")
    if not jax.tree.leaves(baseline):
        raise InputError("null: the baseline has nothing to fit. Give a fit with jumps fixed at 0.")
    return fit_model(fit.events, Poisson(baseline))


def _reused_marks(observed: Padded, draws: Padded) -> np.ndarray:
    """The history's own marks, and then the scored ones in turn. Under the null they are idle."""
    scored, row = observed.on_host("marks", history=False), np.arange(draws.capacity)
    history = np.asarray(observed.marks)[..., np.minimum(row, observed.capacity - 1)]
    return np.where(
        row < np.asarray(draws.first)[..., None], history, np.resize(scored, draws.times.shape)
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """For each model, by rising AIC: `parameters`, `log_likelihood`, `aic`, `bic`, `held_out`."""

    rows: dict[str, dict[str, float]]
    held_out: float | None

    @property
    def best(self) -> str:
        """The name with the lowest AIC."""
        return next(iter(self.rows))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index")

    def __repr__(self) -> str:
        return self._table().as_text()

    def _repr_html_(self) -> str:
        return self._table().as_html()

    def _table(self) -> Table:
        best = {key: min(row[key] for row in self.rows.values()) for key in ("aic", "bic")}
        rows = [
            [
                printable(name),
                str(row["parameters"]),
                f"{row['log_likelihood']:.2f}",
                *(f"{row[key] - least:.2f}" for key, least in best.items()),
                "-" if np.isnan(row["held_out"]) else f"{row['held_out']:.2f}",
            ]
            for name, row in self.rows.items()
        ]
        notes = ["AIC and BIC are above the best; lower is better."]
        if self.held_out:
            notes.append(
                f"Held out: the log-likelihood of the last {self.held_out:.0%} of the window, "
                "after a fit to the rest, if that converged; higher is better."
            )
        header = ["model", "parameters", "log-likelihood", "AIC", "BIC", "held out"]
        return Table("Comparison of fits", header, rows, notes)


def compare(fits: Mapping[str, Fit], *, held_out: float | None = 0.2) -> Comparison:
    """Compare fits to the same events, given by name, on AIC, BIC and held-out score.

    Args:
        held_out: each model is fitted again without this last share of the window, and scored
            on it. None skips that.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits: give a dict of fits by name, such as {'etas': fit}.")
    if held_out is not None and not 0 < held_out < 1:
        raise InputError(f"held_out: got {held_out}. Give a share of the window, such as 0.2.")
    for name, fit in fits.items():
        check_fit(fit, f"fits[{name!r}]")
    _check_same_events(fits)
    rows = {
        str(name): {
            "parameters": fit.n_parameters,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "held_out": np.nan if held_out is None else _held_out(fit, held_out),
        }
        for name, fit in sorted(fits.items(), key=lambda item: item[1].aic)
    }
    return Comparison(rows, held_out)


def _held_out(fit: Fit, share: float) -> float:
    events = fit.events
    cut = events.end - share * (events.end - events.start)
    # Kept at its capacity, so that the compiled fit serves again.
    seen = events.window(end=cut)
    earlier = refit(fit, seen._replace(_data=seen._data.resized(events._data.capacity)))
    score = held_out_score(earlier.model, events, after=cut).log_likelihood
    return float(np.sum(score)) if earlier.converged else np.nan


def _check_same_events(fits: Mapping[str, Fit]) -> None:
    def scored(fit: Fit) -> list[Any]:
        events = fit.events
        return [
            events._data.on_host("times", history=False),
            events.start,
            events.end,
            events.count_by_type,
        ]

    (first, reference), *others = fits.items()
    for name, fit in others:
        if not all(map(np.array_equal, scored(reference), scored(fit))):
            raise InputError(
                f"fits: {first!r} and {name!r} are of different events, windows or units, so their "
                "likelihoods cannot be compared. Fit both to the same Events."
            )
