"""A fit in words: its status and its table."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import counted
from jhawkes._util._table import Table, printable
from jhawkes._util._types import Plain
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._plan import is_sparse_network
from jhawkes.estimation._problem import HIGHEST_RATIO
from jhawkes.estimation._settings import events_needed
from jhawkes.estimation._values import FitValues
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import has_ratios_per_path
from jhawkes.models.processes._poisson import Poisson

_MOST_NAMES = 4
_MOST_EDGES = _MOST_OWN_ENTRIES = 20
_NOTABLE_BIAS = 0.5  # about so many standard errors


def statuses(fit: FitValues) -> Any:
    names = functools.partial(entry_names, fit._layout, fit.events.labels)
    estimate = jax.device_get(fit._estimate)
    too_few = np.asarray(fit.n_events < events_needed(fit._layout, jax.device_get(fit._controls)))
    texts = [
        _status(fit, names, estimate, index, bool(too_few[index]))
        for index in np.ndindex(too_few.shape)
    ]
    return np.array(texts).reshape(too_few.shape) if too_few.shape else texts[0]


def tables(fit: FitValues) -> list[Table]:
    return [table(fit), *([] if fit._rivals is None else [fit._rivals._table()])]


def table(fit: FitValues) -> Table:
    kernel, marks = getattr(fit.model, "kernel", None), fit.model._marks
    parts = [type(part).__name__ for part in (kernel, fit.model._spread, marks) if part is not None]
    title = type(fit.model).__name__ + (f" ({', '.join(parts)})" if parts else "")
    return _batch_table(fit, title) if fit._batch_shape else _single_table(fit, title)


def _status(
    fit: FitValues,
    names: Callable[[np.ndarray], list[str]],
    estimate: Any,
    index: tuple[int, ...],
    too_few: bool,
) -> str:
    errors, lines = estimate.uncertainty, []
    if too_few:
        return "not converged: there are fewer events than free parameters."
    if not estimate.converged[index]:
        return (
            f"not converged: no maximum after {counted(int(estimate.steps[index]), 'step')}, so "
            "there are no standard errors. Raise max_steps, use the default optimizer, or fix a "
            "parameter that runs away."
        )
    if cause := fit._confounders[index]:
        lines.append(f"confounded: {cause} The fit's own ratio gets no interval.")
    if fit._settings.hessian_free and fit._layout.weights.any():
        lines.append(
            f"no standard errors: they would need the Hessian in all {fit._layout.weights.sum():,} "
            "weights of the network, which is huge and singular. Score held-out events, or use "
            "jh.bootstrap."
        )
    if errors.unidentified[index].any():
        reason = (
            "the events look like a Poisson process, which leaves open"
            if errors.like_poisson[index]
            else "the data do not determine"
        )
        remedy = "Fix the value, or fit a simpler model."
        if (errors.unidentified[index] & fit._layout.of_the_hidden).any() and fit._settings.hidden:
            remedy = f"The hidden cause may be absent, or pass for a steady baseline. {remedy}"
        lines.append(
            f"unidentified: {reason} {_listed(names(errors.unidentified[index]))}. {remedy}"
        )
    # Counts that vary no more than Poisson ones are no cause for doubt.
    if (at_0 := errors.on_boundary[index] & ~fit._layout.named(["dispersion"])).any():
        lines.append(
            f"boundary: the maximum is at 0 for {_listed(names(at_0))}. "
            "The interval there is one-sided, and the others take it as known."
        )
    if errors.at_the_barrier[index]:
        lines.append(
            f"boundary: stationary=True keeps the branching ratio at {HIGHEST_RATIO}, where the "
            "data would take it higher. It gets no interval, and the others take it as known."
        )
    ratio = np.max(errors.ratio[index])
    if ratio >= 1 and not (errors.like_poisson[index] or estimate.model._may_grow):
        model = jax.tree.map(lambda leaf: leaf[index], estimate.model)
        model = model.of_path(path := int(np.argmax(errors.ratio[index])))
        whose = f" of path {path}" * bool(np.ndim(errors.ratio[index]))
        lines.append(
            f"supercritical: the branching ratio{whose} is {ratio:.4g}, so the process has "
            "no stationary state. " + _why_supercritical(model, fit.events, index)
        )
    return "\n".join(lines) or "ok"


def _why_supercritical(model: Process, events: Any, index: tuple[int, ...]) -> str:
    """`index` is the fit's place in a batch of fits, to which `events` all belong."""
    kernel, marks, causes = model._kernel, model._marks, []
    assert kernel is not None
    if np.isinf(mass := float(_ratio_of(kernel))):
        causes.append(
            "The kernel's power is 1 or less, so its tail holds infinitely many children. That is "
            "common in aftershock sequences, and does no harm on a finite window."
        )
    if marks is not None:
        largest = float((events[index] if index else events)._data.on_host("marks").max())
        causes.append(marks._why_supercritical(mass, largest) or "")
    otherwise = "A baseline that grows can do this too."
    if model._is_cascade:
        otherwise = (
            "A cascade that is still growing, or is seen only up to its last event, does this."
        )
    return " ".join(filter(None, causes)) or otherwise


@jit_with(QUICK_TO_COMPILE)
def _ratio_of(kernel: Kernel) -> Plain:
    return kernel.branching_ratio


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def entry_names(
    layout: Layout, labels: tuple[str, ...] | None, chosen: np.ndarray | None = None
) -> list[str]:
    """Names such as `kernel.jump[buy, sell]`, with the types' labels where there are any."""
    names, own = [], layout.model._per_path
    for entry, places in zip(
        Layout(layout.model.of_path(0)).entries, layout.indices.values(), strict=True
    ):
        for index in np.argwhere(places >= 0 if chosen is None else chosen[places]).tolist():
            parts = [str(position) for position in index]
            for axis, size in enumerate(entry.type_shape, start=entry.name in own):
                if labels:
                    parts[axis] = printable(labels[index[axis]]) if size == len(labels) else ":"
            names.append(f"{entry.name}[{', '.join(parts)}]" if parts else entry.name)
    return names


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
    names = entry_names(fit._layout, fit.events.labels, shown)
    if has_ratios_per_path(fit.model):
        ratios = range(fit.model._paths * (shown is None or shown.all()))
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
    if not fit.model._curves:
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
                f"{name}, for each of {model._paths:,} paths: median {median:.4g}, from {low:.4g} "
                f"to {high:.4g}. All are in .params."
            )
    # Each path's own rate takes up some of the clustering (Neyman and Scott 1948).
    error = 0 if has_ratios_per_path(model) else fit.stderr.get("branching_ratio", 0)
    if fit._settings.integrated:
        lines.append(
            "The shared parameters are estimated with the paths' baselines integrated out."
        )
    elif model._paths * error > _NOTABLE_BIAS:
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
    names = [*entry_names(fit._layout, fit.events.labels), "branching_ratio"]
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
