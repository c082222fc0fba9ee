"""Which of several models of the same events is better."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes.diagnostics._draws import check_fit
from jhawkes.diagnostics._held_out import split_at
from jhawkes.estimation._fit import refit
from jhawkes.estimation._ranking import Comparison
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.likelihood._evaluate import log_likelihood


@usual_promotion
def compare(fits: Mapping[str, Fit], *, held_out: float | None = 0.2) -> Comparison:
    """Compare fits to the same events by AIC, BIC and held-out log-likelihood.

    With k free parameters, n events and the log-likelihood ℓ, AIC = 2k − 2ℓ and BIC = k log n − 2ℓ.
    Lower is better for both, and higher is better for the held-out score.

    Args:
        fits: a dict of converged fits, by any names.
        held_out: a share of the window, between 0 and 1. Each model is fitted again without this
            last part, and scored on it. None skips that.

    Returns:
        A `Comparison`, which prints as a table.

    Raises:
        InputError: if a fit did not converge, or the fits are not of the same events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> fits = {"poisson": jh.fit(events, "poisson"), "hawkes": jh.fit(events)}
        >>> jh.compare(fits, held_out=None).best
        'hawkes'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits: give a dict of fits by name, such as {'etas': fit}.")
    if held_out is not None and not 0 < held_out < 1:
        raise InputError(f"held_out: got {held_out}. Give a share of the window, such as 0.2.")
    for name, fit in fits.items():
        check_fit(fit, f"fits[{name!r}]")
        check_has_a_likelihood(fit, f"fits[{name!r}]")
    check_same_events(fits)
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
    seen, unseen = split_at(events, cut)
    if isinstance(seen, Events):  # kept at its capacity, so that the compiled fit serves again
        seen = seen._replace(_data=seen._data.resized(events._data.capacity))
    earlier = refit(fit, seen)
    score = log_likelihood(earlier.model, unseen)
    return float(np.sum(score)) if earlier.converged else np.nan


def check_has_a_likelihood(fit: Fit, name: str) -> None:
    if isinstance(fit.events, Counts) and fit.method != "mle":
        raise InputError(f"{name}: {fit.method!r} gives counts no likelihood. Fit them by 'mle'.")


def _check_same_counts(names: tuple[str, str], both: tuple[Any, Any]) -> None:
    parts = [(x.start, x.end, x._data.counts) if isinstance(x, Counts) else (np.nan,) for x in both]
    if not all(map(np.array_equal, *parts)):
        raise InputError(
            f"fits: {names[0]!r} and {names[1]!r} are not of the same counts and bins. A model in "
            "discrete time takes the first bin as history, so fit the others to its fit.events."
        )


def check_same_events(fits: Mapping[str, Fit]) -> None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        both = reference.events, fit.events
        if any(isinstance(events, Counts) for events in both):
            _check_same_counts((first, name), both)
            continue
        if both[0]._data.ordered != both[1]._data.ordered and any(map(_has_ties, both)):
            raise InputError(
                f"fits: {first!r} and {name!r} are under different rules for ties, so their "
                "likelihoods cannot be compared. Fit both to the same Events."
            )
        spaces = [
            (e.region, getattr(f.model, "_surface", None))
            for e, f in zip(both, (reference, fit), strict=True)
        ]
        if spaces[0] != spaces[1] or both[0].completeness != both[1].completeness:
            raise InputError(
                f"fits: {first!r} and {name!r} differ in being in space, or in their region, "
                "projection or threshold, so their likelihoods are densities of different things. "
                "Compare held_out_score(...).temporal, or fit them alike."
            )
        if both[0].labels and set(both[0].labels) == set(both[1].labels or ()):
            both = both[0], both[1]._relabelled(both[0].labels)
        if not all(map(np.array_equal, *map(_scored, both))):
            remedy = "Fit both to the same Events."
            if reference.model._is_cascade != fit.model._is_cascade:
                remedy = (
                    "A cascade takes its first event as history. Fit the other model to the "
                    "cascade's fit.events."
                )
            raise InputError(
                f"fits: {first!r} and {name!r} are of different events, types, windows, gaps or "
                f"units, so their likelihoods cannot be compared. {remedy}"
            )


def _scored(events: Events) -> list[Any]:
    """What a likelihood is the density of. The order of tied events counts only if they excite."""
    data = events._data
    times = data.on_host("times", history=False)
    types = 0 * times if data.types is None else data.on_host("types", history=False)
    order = slice(None) if data.ordered and _has_ties(events) else np.lexsort((types, times))
    places = [data.on_host(f"places.{axis}", history=False) for axis in "xy" if data.places]
    window = events.start, events.end, events.duration
    return [times, types[order], *window, events.count_by_type, *map(np.sort, places)]


def _has_ties(events: Events) -> bool:
    data = events._data
    return bool((np.asarray(data.scored)[..., 1:] & (np.diff(np.asarray(data.times)) == 0)).any())
