"""Whether a fit improves on a simpler one by more than chance."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import constant, host_if_possible, is_traced, plain
from jhawkes._util._types import Plain
from jhawkes.diagnostics._comparison import check_has_a_likelihood, check_same_events
from jhawkes.diagnostics._draws import check_fit, on_the_clock_of, over_draws, rank_pvalue, refitter
from jhawkes.diagnostics._results import left_out
from jhawkes.estimation._fit import fit as fit_model
from jhawkes.estimation._fit import refit
from jhawkes.estimation._result import Fit
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameters
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._poisson import Poisson

_SAME = 1e-5  # log-likelihoods this close are equal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class LikelihoodRatio:
    """The result of `likelihood_ratio_test`.

    Attributes:
        statistic: twice the log-likelihood that the fit gains over the null model.
        pvalue: the chance of so large a gain if the null model is true.
        null: the fit of the null model.
        draws: the number of simulated data sets that were used.
        failed: the number that were left out, because a fit did not converge.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> test = jh.likelihood_ratio_test(jax.random.key(1), jh.fit(events), draws=99)
        >>> round(test.statistic), type(test.null.model).__name__
        (3016, 'Poisson')
    """

    statistic: Plain
    pvalue: Plain
    null: Fit
    draws: Plain
    failed: Plain

    def __repr__(self) -> str:
        if is_traced(self):
            return "LikelihoodRatio(traced)"
        if np.ndim(self.pvalue):
            share = np.sum(self.pvalue <= 0.05) / max(np.isfinite(self.pvalue).sum(), 1)
            return f"{np.size(self.pvalue):,} likelihood-ratio tests; {share:.1%} reject at 5%."
        return (
            f"Likelihood ratio against {type(self.null.model).__name__}: statistic "
            f"{self.statistic:.5g}, p-value {self.pvalue:.3g}.\n"
            f"Ranked among {self.draws:,} draws from that model" + left_out(self.failed)
        )


@usual_promotion
def likelihood_ratio_test(
    key: Array,
    fit: Fit,
    null: Fit | None = None,
    draws: int = 999,
    *,
    progress: bool | None = None,
    max_events: int | None = None,
) -> LikelihoodRatio:
    """Likelihood-ratio test of a fit against a simpler model, with a p-value from the bootstrap.

    The usual chi-square distribution does not hold against a Poisson process: the jump is then on
    its boundary, and the decay means nothing. So both models are refitted to data simulated from
    the null model. If that draws no marks, the observed ones are reused.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        fit: a converged fit of the larger model.
        null: a converged fit of the simpler model to the same events. By default it is the Poisson
            process with the same kind of baseline, or in discrete time the model without
            triggering.
        draws: the number of simulated data sets. The smallest possible p-value is 1 / (draws + 1).
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.
        max_events: the most events in a draw, with its history. Under `jit` or `vmap` it is by
            default twice the room of the events. A longer draw then fails, and if over a tenth
            fail, or the fit did not converge, the results are NaN.

    Returns:
        A `LikelihoodRatio`. A small p-value is evidence against the simpler model.

    Raises:
        InputError: if a fit did not converge, or the two are not of the same events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> jh.likelihood_ratio_test(jax.random.key(1), jh.fit(events), draws=99).pvalue
        0.01
    """
    check_fit(fit)
    check_has_a_likelihood(fit, "fit")
    if null is not None:
        check_fit(null, "null")
        if not is_traced(fit, null):
            check_same_events({"fit": fit, "null": null})
            _check_order(fit, null)
    else:
        check_fit(null := _poisson_like(fit), "null")
    sees_shocks = isinstance(fit.model, DynamicContagion) and not fit.model._hides(fit.events._data)
    if sees_shocks and not isinstance(null.model, DynamicContagion):
        raise InputError("null: it must simulate the shocks too. Give a fit with jumps fixed at 0.")
    fit, null = _at_its_maximum(fit), _at_its_maximum(null)
    gain = fit.log_likelihood - null.log_likelihood
    if fit.events.labels and null.events.labels not in (None, fit.events.labels):
        raise InputError("null: its events have their labels in another order. Use the fit's.")
    fit_both = refitter(fit, from_itself=False), refitter(null, from_itself=True)
    needs_marks = fit.model._marks is not None and null.model._marks is None

    def work(data: Padded) -> tuple[Array, PyTree]:
        if needs_marks:
            data = data.replace(marks=_reused_marks(fit.events._data, data))
        full, simple = (
            fitted(on_the_clock_of(each.events._data, data))
            for fitted, each in zip(fit_both, (fit, null), strict=True)
        )
        converged = full.optimum.converged & simple.optimum.converged
        return converged, full.log_likelihood - simple.log_likelihood

    gains, used, failed = over_draws(
        key, null.model, [fit, null], draws, work, progress, max_events
    )
    pvalue = rank_pvalue(gains >= constant(gain)[0] - _SAME, used)
    return LikelihoodRatio(2 * gain, plain(pvalue), null, used, failed)


def _at_its_maximum(fit: Fit) -> Fit:
    """With per-path baselines the estimate is not there. The draws allow for the maximum's bias."""
    if not fit._settings.integrated:
        return fit
    settings = fit._settings._replace(integrated=False)
    return refit(Fit(fit.events, fit._estimate, fit._controls, settings), fit.events)


def _check_order(fit: Fit, null: Fit) -> None:
    """A null that is freer and fits no worse has changed places with the fit."""
    freedom = [(each.n_parameters, not each._settings.stationary) for each in (fit, null)]
    if freedom[1] > freedom[0] and fit.log_likelihood <= null.log_likelihood + _SAME:
        raise InputError(
            f"null: it has {null.n_parameters} parameters to the fit's {fit.n_parameters}, and a "
            f"log-likelihood of {null.log_likelihood:.2f} to its {fit.log_likelihood:.2f}, so it "
            "is not the simpler one. Swap them: the call is likelihood_ratio_test(key, fit, null)."
        )


def _poisson_like(fit: Fit) -> Fit:
    if fit.model._spread is not None or getattr(fit.events, "completeness", None) is not None:
        raise InputError(
            "null: a Poisson process has no locations or magnitudes. Give the simpler model as "
            "null=, such as this one with its kernel's amplitude fixed at 0."
        )
    baseline = getattr(fit.model, "baseline", None)
    if fit.model._kernel is None:
        raise InputError("fit: it is a Poisson process already. Give the simpler one as null=.")
    if fit.model._is_discrete or fit.model._hides(fit.events._data):  # all else stays in the null
        none = {
            e.name: 0.0
            for e in parameters(fit.model)
            if e.constraint == "amplitude" or e.name in ("coupling", "self_jump")
        }
        if not none:
            raise InputError("fit: it has no triggering to fix at 0. Give a simpler fit as null=.")
        return fit_model(fit.events, fit.model, fixed=none)
    own = [name for name in fit.model._per_path if name.startswith("baseline")]
    if not isinstance(baseline, Baseline):
        return fit_model(fit.events, "poisson", per_path=own)
    if not list(parameters(baseline)):
        raise InputError("null: the baseline has nothing to fit. Give a fit with jumps fixed at 0.")
    poisson = Poisson(fit.model.of_path(0).baseline)._with(_annotation=fit.model._annotation)
    return fit_model(fit.events, poisson, per_path=own)


def _reused_marks(observed: Padded, draws: Padded) -> Any:
    """The history's own marks, and then the scored ones in turn. Under the null they are idle."""
    xp: Any = jnp if is_traced(observed, draws) else np
    marks, first, size = (xp.asarray(x) for x in (observed.marks, observed.first, observed.size))
    own, row = np.arange(observed.capacity), np.arange(draws.capacity)
    scored = ((own >= first[..., None]) & (own < size[..., None])).ravel()
    turns = np.arange(draws.times.size).reshape(draws.times.shape) % scored.sum()
    reused = marks.ravel()[xp.argsort(~scored, stable=True)][turns]
    history = marks[..., np.minimum(row, observed.capacity - 1)]
    return xp.where(row < host_if_possible(draws.first)[..., None], history, reused)
