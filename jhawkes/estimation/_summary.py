"""The table that a fit prints."""

import numpy as np

from jhawkes._util._errors import counted
from jhawkes._util._table import Table
from jhawkes._util._types import Plain
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._status import statuses
from jhawkes.estimation._structure import is_sparse_network
from jhawkes.estimation._values import FitValues
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.models.processes._per_path import has_ratios_per_path, path_count
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._traits import curves_of

_MOST_EDGES = _MOST_OWN_ENTRIES = 20
_NOTABLE_BIAS = 0.5  # about so many standard errors


def tables(fit: FitValues) -> list[Table]:
    return [table(fit), *([] if fit._rivals is None else [fit._rivals._table()])]


def table(fit: FitValues) -> Table:
    kernel, marks = getattr(fit.model, "kernel", None), fit.model._marks
    parts = [type(part).__name__ for part in (kernel, fit.model._spread, marks) if part is not None]
    title = type(fit.model).__name__ + (f" ({', '.join(parts)})" if parts else "")
    return _batch_table(fit, title) if fit._batch_shape else _single_table(fit, title)


def _flat(fit: FitValues, by_name: dict[str, Plain]) -> np.ndarray:
    columns = [np.reshape(value, (*fit._batch_shape, -1)) for value in by_name.values()]
    return np.concatenate(columns, axis=-1)


def number(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{digits}g}"


def parameter_rows(
    fit: FitValues,
    values: dict[str, Plain],
    errors: dict[str, Plain],
    intervals: dict[str, Plain],
    shown: np.ndarray | None = None,
) -> list[list[str]]:
    ends = ({name: pair[side] for name, pair in intervals.items()} for side in (0, 1))
    columns = [_flat(fit, by_name) for by_name in (values, errors, *ends)]
    if shown is not None:
        columns = [np.append(c[: len(shown)][shown], c[len(shown) :]) for c in columns]
    names = fit._layout.names(fit.events.labels, shown)
    if has_ratios_per_path(fit.model):
        ratios = range(path_count(fit.model) * (shown is None or shown.all()))
        names += [f"branching_ratio[{path}]" for path in ratios]
    elif not isinstance(fit.model, Poisson):
        names.append("branching_ratio")
    return [
        [name, number(value, 6), "fixed", "", ""]
        if stderr == 0
        else [name, number(value, 6), number(stderr, 3), number(low, 4), number(high, 4)]
        for name, value, stderr, low, high in zip(names, *columns, strict=False)
    ]


def _single_table(fit: FitValues, title: str) -> Table:
    events = fit.events
    where = (
        f"in {len(events):,} pooled realisations"
        if events._data.batched
        else f"on [{events.start:.10g}, {events.end:.10g}]"
    )
    weights = fit._layout.weights & fit._settings.hessian_free
    waves = fit._layout.each([name.endswith(".waves") for name in fit._layout.indices])
    shown = ~(fit._dropped | weights | waves)
    unlisted: list[str] = []
    if is_sparse_network(fit._settings, fit._estimate.model):
        shown, unlisted = _of_a_large_network(fit)
    if fit.model._per_path:
        shown, unlisted = of_the_paths(fit)
    rows = parameter_rows(fit, fit.params, fit.stderr, intervals_of(fit, 0.95), shown)
    scores = f"log-likelihood {fit.log_likelihood:.4f}   AIC {fit.aic:.2f}   BIC {fit.bic:.2f}"
    where += f" {events.unit}" if events.unit and not events._data.batched else ""
    if getattr(events._data, "gaps", None) is not None:
        where += ", with gaps"
    if events.unit and events._data.batched:
        where += f", in {events.unit}"
    unlisted += _of_the_space(fit) + _of_the_curves(fit)
    if fit._rivals is not None:
        low, high = intervals_of(fit, 0.95)["branching_ratio"]
        covered = (
            " With those that the data cannot tell from it, the branching ratio lies from "
            f"{number(low, 3)} to {number(high, 3)}."
        )
        unlisted.append(f"The best family is {fit._rivals.best!r}.{covered * (not fit.confounded)}")
    return Table(
        f"{title} fitted to {counted(fit.n_events, 'event')} {where}",
        ["parameter", "estimate", "std. error", "2.5%", "97.5%"],
        rows,
        [
            *_of_the_method(fit),
            *unlisted,
            *[f"Weights of the network, which are not listed: {weights.sum():,}."]
            * bool(weights.any()),
            *([] if np.isnan(fit.log_likelihood) else [scores]),
            *f"status: {statuses(fit)}".splitlines(),
        ],
    )


def _of_the_curves(fit: FitValues) -> list[str]:
    if not curves_of(fit.model):
        return []
    lines = [
        f"The curve's waves are in .params. The fit is worth {fit.n_parameters:.1f} parameters."
    ]
    if fit.model._change is not None:
        lines.append("The branching ratio is its geometric mean. For its course use .ratio_at(t).")
    return lines


def _of_the_space(fit: FitValues) -> list[str]:
    model, lines = fit.model, []
    if model._spread is not None:
        unit = " km²" * model.region.geographic
        lengths = " Widths are in km." * model.region.geographic
        lines.append(
            f"The baseline is the rate in the whole region, whose area is {model._area:,.6g}{unit}."
            + lengths
        )
    if model._estimates_its_map:
        lines.append(
            "The background is smoothed from the events. The errors and AIC take it as given."
        )
    if getattr(fit.events, "completeness", None):
        lines.append(
            "The estimates are of the complete catalogue. The allowance for missed events is "
            "approximate, and jh.bootstrap measures its bias."
        )
    return lines


def _of_a_large_network(fit: FitValues) -> tuple[np.ndarray, list[str]]:
    """The entries that are listed, and a line on the others."""
    (baselines, jumps, _), indices = list(fit.params.values())[:3], fit._layout.indices
    edges, shown = int(np.count_nonzero(jumps)), np.zeros(fit._layout.size, bool)
    strongest = np.argsort(-np.ravel(jumps))[: min(_MOST_EDGES, edges)]
    shown[indices["kernel.jump"].ravel()[strongest]] = shown[~fit._layout.linear] = True
    return shown, [
        f"Listed are the {len(strongest)} strongest of {counted(edges, 'edge')} among "
        f"{len(baselines):,} types. The baselines run from {baselines.min():.3g} to "
        f"{baselines.max():.3g}. All are in .params."
    ]


def of_the_paths(fit: FitValues) -> tuple[np.ndarray, list[str]]:
    """The entries that are listed, and lines on those that are each path's own."""
    model, own, lines = fit.model, fit._layout.named(fit.model._per_path), []
    if many := own.sum() > _MOST_OWN_ENTRIES:
        for name in (*model._per_path, *["branching_ratio"] * has_ratios_per_path(model)):
            low, median, high = np.quantile(
                fit.params.get(name, np.nan), [0, 0.5, 1], method="nearest"
            )
            lines.append(
                f"{name}, for each of {path_count(model):,} paths: median {median:.4g}, from "
                f"{low:.4g} to {high:.4g}. All are in .params."
            )
    # Each path's own rate takes up some of the clustering (Neyman and Scott 1948).
    error = 0 if has_ratios_per_path(model) else fit.stderr.get("branching_ratio", 0)
    if fit._settings.integrated:
        lines.append(
            "The shared parameters are estimated with the paths' baselines integrated out."
        )
    elif path_count(model) * error > _NOTABLE_BIAS:
        lines.append(
            "With paths this short, their own parameters bias the branching ratio down, by an "
            "amount that its interval does not allow for. jh.bootstrap measures and removes that."
        )
    return ~(own & many), lines


def _of_the_method(fit: FitValues) -> list[str]:
    bins = "" if fit.width is None else f", from bins of width {np.max(fit.width):.6g}"
    how = f"By {METHODS[fit.method].name}{bins}"
    if bins and fit.method == "mle":
        kind = "approximate" if fit.approximate else "exact"
        how = f"By the {kind} likelihood of the counts, in bins of {np.max(fit.width):.6g}"
    if (penalty := fit.penalty) is not None:
        zeros = fit._dropped.sum()
        effect = "Shrinkage biases the estimates, so there are no standard errors."
        if fit._settings.refitted:
            effect = "It chose the edges, which are refitted without it."
            effect += " The errors take that choice as known." * fit._has_errors
        return [
            f"{how}, with the penalty {type(penalty).__name__} at strength {penalty.strength:.4g}. "
            + effect,
            *[f"Amplitudes at 0, which are not listed: {zeros:,}."] * bool(zeros),
        ]
    if fit._settings.robust:
        return [f"{how}, with robust standard errors."]
    if fit.method == "mle":
        return [f"{how}."] * bool(bins)
    return [f"{how}." if fit.method == "em" else f"{how}, with sandwich standard errors."]


def _batch_table(fit: FitValues, title: str) -> Table:
    estimates = _flat(fit, fit.params)[fit.converged]
    names = [*fit._layout.names(fit.events.labels), "branching_ratio"]
    rows = [
        [name, *(number(q, 5) for q in np.quantile(column, [0.5, 0.025, 0.975], method="nearest"))]
        for name, column in zip(names, estimates.T, strict=False)
        if len(column)
    ]
    flags = {
        "not converged (left out above)": ~fit.converged,
        "unidentified": fit.unidentified,
        "on a boundary": fit.on_boundary,
        "supercritical": fit.supercritical,
        "confounded": fit.confounded,
    }
    return Table(
        f"{title} fitted to each of {np.size(fit.converged):,} realisations",
        ["estimates of", "median", "2.5%", "97.5%"],
        rows,
        [", ".join(f"{flag.sum():,} {name}" for name, flag in flags.items())],
    )
