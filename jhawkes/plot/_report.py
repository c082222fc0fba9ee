"""A fit as one self-contained HTML page."""

import base64
import html
import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jhawkes._util._table import Table, printable
from jhawkes.diagnostics._decluster import decluster
from jhawkes.diagnostics._results import FitTests
from jhawkes.estimation._result import Fit
from jhawkes.events._counts import Counts
from jhawkes.models.marks._base import mean_impact
from jhawkes.models.processes._traits import may_grow
from jhawkes.plot import _courses, _panel, _simulation
from jhawkes.plot import _maps as _map_plots
from jhawkes.simulation._futures import Forecast

_LEVEL, _AS_GOOD = 0.05, 3.84
_MOST_ROWS_IN_VIEW = 40
_MEANINGS = {
    "count": "the number of events is not what the model expects",
    "ks": "the gaps between events have the wrong distribution",
    "anderson-darling": "very short or very long gaps are too rare or too common",
    "autocorrelation": "neighbouring residuals resemble each other, so some clustering is left",
    "uniformity": "the rate drifts in a way that the model misses",
    "lewis": "the spacing of events is wrong, even allowing for their number",
    "band": "over some stretch there are too many or too few events",
    "arcsine": "the excess of events peaks at an unlikely time",
    "endpoint": "the total differs from what the model expects",
    "dispersion": "the counts vary more, or less, than the model expects",
    "rhythm": "the counts have a period that the model misses",
    "distance": "triggered events lie at the wrong distances from their parents",
    "direction": "triggered events favour a direction, as they do along a fault",
    "neighbour": "events lie closer to recent ones, or farther from them, than the model expects",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; color: #555; padding-bottom: .3rem }
th, td { padding: .15rem .8rem; text-align: right; white-space: nowrap }
th:first-child, td:first-child { text-align: left } thead { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f4f4f4 } #tests caption { display: none }
.table p { color: #555; margin: .4rem 0; white-space: pre-wrap }
.warnings { background: #fff4e5; border-left: 4px solid #D55E00; padding: .6rem 1rem .6rem 2rem }
img { max-width: 100% } pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap }
"""


def page(
    fit: Fit,
    name: str,
    notes: list[str],
    tests: FitTests | str,
    warnings: list[str],
    command: str,
    forecast: Forecast | None = None,
    table: Table | None = None,
) -> str:
    """`tests` may be the reason why there are none. `table` is that of a forecast."""
    from jhawkes import __version__

    status = [] if fit.status == "ok" else fit.status.splitlines()
    cautions = [text[0].upper() + text[1:] for text in dict.fromkeys(warnings + status)]
    estimates = f'<div class="table">{fit._repr_html_()}</div>'
    if estimates.count("<tr>") > _MOST_ROWS_IN_VIEW:
        estimates = f"<details><summary>Show all estimates</summary>{estimates}</details>"
    sections = {
        "In short": "".join(f"<p>{_text(line)}</p>" for line in _summary(fit, tests)),
        "Warnings": _list(cautions, "warnings") if cautions else "<p>None.</p>",
        "Data": _list([*notes, *_sizes(fit)]),
        "Estimates": estimates,
        "Tests of fit": _tests(tests),
        "Plots": _figure(fit),
        "Maps": _maps(fit),
        "Forecast": "" if table is None else _forecast(table, forecast),
        "To reproduce": f"<pre>{_text(command)}</pre><p>With jhawkes {__version__}.</p>",
    }
    title = _text(f"Fit of {name}")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n"
        + "".join(f"<h2>{heading}</h2>\n{body}\n" for heading, body in sections.items() if body)
        + "</body></html>\n"
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _list(items: Iterable[str], style: str = "") -> str:
    return f'<ul class="{style}">{"".join(f"<li>{_text(item)}</li>" for item in items)}</ul>'


def _summary(fit: Fit, tests: FitTests | str) -> list[str]:
    if not fit.converged:
        return ["The fit did not converge, so its estimates should not be used."]
    lines = [*_of_the_rivals(fit), *_of_the_ratio(fit)]
    if isinstance(tests, str):
        return [*lines, "The model was not tested."]
    pvalues = [outcome.pvalue for outcome in tests.values() if not np.isnan(outcome.pvalue)]
    failed = sum(pvalue <= _LEVEL for pvalue in pvalues)
    if min(pvalues, default=1) * len(pvalues) <= _LEVEL:
        verdict = "It does not describe these events well, so read its intervals with care."
    elif failed:
        verdict = (
            "That is weak evidence against the model, since among so many tests it may be chance."
        )
    elif tests.draws is None:
        verdict = "They do not allow for the fitting, so they are too lenient to vouch for it."
    else:
        verdict = "Nothing here speaks against the model."
    return [*lines, f"{failed} of {len(pvalues)} tests reject the model at the 5% level. {verdict}"]


def _of_the_rivals(fit: Fit) -> list[str]:
    if fit.comparison is None:
        return []
    rows, best = fit.comparison.rows, fit.comparison.best
    close = [name for name in rows if 0 < rows[name]["hqc"] - rows[best]["hqc"] < _AS_GOOD]
    others = f" The data cannot tell it from {', '.join(close)}." * bool(close)
    return [f"Of {len(rows)} families, the best is {best}.{others}"]


def _of_the_ratio(fit: Fit) -> list[str]:
    model, ratio = fit.model, fit.params.get("branching_ratio", 0)
    if fit._estimate.uncertainty.like_poisson:
        return ["The events show no more clustering than a Poisson process does by chance."]
    if model._kernel is None:
        return []
    if np.ndim(ratio):
        return [
            f"An event triggers from {ratio.min():.3g} to {ratio.max():.3g} others on average, "
            "depending on its path."
        ]
    if fit.confounded:
        return [
            f"The fit's branching ratio of {ratio:.3g} is not to be trusted: {fit._confounders}"
        ]
    if np.isinf(ratio):
        return _of_an_infinite_ratio(fit)
    low, high = fit.interval(0.95)["branching_ratio"]
    ends = f"{low:.3g} or more" if np.isinf(high) else f"{low:.3g} to {high:.3g}"
    interval = f" (95% interval {ends})" if high > low else ""
    lines = [f"An event triggers {ratio:.3g} others on average{interval}."]
    if model._change is not None:
        lines.append("That is the geometric mean of a ratio that changes, as the plots show.")
    elif ratio >= 1 and not may_grow(model):
        lines.append(
            "At 1 or more the process may grow without end. The warnings say what can cause that."
        )
    return lines


def _of_an_infinite_ratio(fit: Fit) -> list[str]:
    """What is infinite is an extrapolation, so the finite figure that the data show comes first."""
    model, causes, remedies = fit.model.of_path(0), [], []
    if np.isinf(model.kernel.branching_ratio):
        causes.append("the kernel falls so slowly that it would go on triggering events for ever")
        remedies.append(
            "Forecasts over a finite time are not harmed by the slow kernel. It can also come of "
            "a baseline that drifts, or of small events that are missing."
        )
    if model.marks is not None and np.isinf(mean_impact(model.marks)).any():
        causes.append(
            "larger events gain in effect faster than they become rare, and nothing limits their "
            "size"
        )
        remedies.append(
            "For a finite ratio and for forecasts, give the largest possible magnitude "
            "(--max-mark), or keep to the observed ones (--observed-marks)."
        )
    background = decluster(fit.model, fit.events).background
    background = np.concatenate(background) if isinstance(background, list) else background
    return [
        f"The fit puts {1 - np.mean(background):.0%} of these events down to earlier ones.",
        "Its branching ratio, the number of others that an event triggers on average, is infinite. "
        "That is not something seen in the data, and does not mean that they explode. It comes of "
        f"carrying the model beyond them: {', and '.join(causes)}.",
        " ".join(remedies),
    ]


def _sizes(fit: Fit) -> list[str]:
    events, unit = fit.events, fit.events.unit or "units of time"
    paths = f", over {len(events):,} paths" if events._data.batched else ""
    gaps = ", without the gaps" * (getattr(events._data, "gaps", None) is not None)
    lines = [f"{fit.n_events:,} events in {np.sum(events.duration):,.6g} {unit}{paths}{gaps}."]
    if fit.model._is_cascade:
        lines.append("The first event of each cascade is given, and is not among these.")
    if events.n_types > 1:
        counts = events.count_by_type.reshape(-1, events.n_types).sum(axis=0)
        pairs = zip(events.labels or range(events.n_types), counts, strict=True)
        lines.append(f"By type: {', '.join(f'{label} ({count:,})' for label, count in pairs)}.")
    return lines


def _tests(tests: FitTests | str) -> str:
    if isinstance(tests, str):
        return f"<p>{_text(tests)}</p>"
    rejected = [f"{n}: {_MEANINGS[n]}." for n, outcome in tests.items() if outcome.pvalue <= _LEVEL]
    meanings = f"<p>What the rejections suggest:</p>{_list(rejected)}" if rejected else ""
    return f'<div class="table" id="tests">{tests._repr_html_()}</div>{meanings}'


def _figure(fit: Fit) -> str:
    if not fit.converged:
        return "<p>There is no fitted model to draw.</p>"
    figure = Figure(figsize=_panel.SIZE, layout="constrained")
    caption = "The grey bands are for known parameters and too wide after a fit: go by the tests."
    if fit.events._data.batched and isinstance(fit.events, Counts):
        caption = f"These are of the longest series. {caption}"
    elif fit.events._data.batched:
        caption = f"The paths are pooled, but for the intensity, which is of the longest. {caption}"
    return _image(_panel.diagnostics(fit, figure=figure), "Plots of the fit", caption) + _course(
        fit
    )


def _course(fit: Fit) -> str:
    model, events = fit.model, fit.events
    if model._per_path or events._data.batched:
        return ""
    plots: list[tuple[Any, str]] = [(_courses.ratio, "Branching ratio")] * bool(model._change)
    plots += [(_courses.baseline, "Baseline")] * bool(model._baseline._trend)
    plots += [(_courses.hidden, "Hidden cause, given all events")] * model._hides(events._data)
    if not plots:
        return ""
    figure = Figure(figsize=(13, 3.2 * len(plots)), layout="constrained")
    for (plot, title), ax in zip(
        plots, figure.subplots(len(plots), squeeze=False).flat, strict=True
    ):
        plot(fit, ax=ax).set_title(title)
    return _image(figure, "What the fit says of each time", "")


def _maps(fit: Fit) -> str:
    if fit.model._spread is None or not fit.converged:
        return ""
    figure, events = Figure(figsize=(13, 9.5), layout="constrained"), fit.events
    panels = figure.subplot_mosaic("AB;CC", height_ratios=[2.2, 1])
    one = events[int(np.argmax(events.count))] if events._data.batched else events
    _map_plots.event_map(one, ax=panels["A"]).set_title(
        "Events" + " of the longest path" * (one is not events)
    )
    _map_plots.background_map(fit, ax=panels["B"]).set_title("Background")
    _map_plots.spatial_residuals(fit, ax=panels["C"]).set_title("Are the locations right?")
    caption = (
        "Each event's location is ranked among simulated ones. Under the model the ranks are flat."
    )
    return _image(figure, "Maps of the events and the background", caption)


def _forecast(table: Table, forecast: Forecast | None) -> str:
    text = f'<div class="table">{table.as_html()}</div>'
    if forecast is None:
        return text
    in_space = getattr(forecast.paths, "region", None) is not None
    figure = Figure(figsize=(13, 6 if in_space else 4), layout="constrained")
    panels = figure.subplots(1, 1 + in_space, squeeze=False)[0]
    _simulation.forecast(forecast, ax=panels[0]).set_title("How many?")
    if in_space:
        _map_plots.rate_map(forecast, ax=panels[1]).set_title("Where?")
    return text + _image(
        figure, "Plots of the forecast", "A blank cell had no simulated event." * in_space
    )


def _image(figure: Figure, description: str, caption: str) -> str:
    figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img alt="{description}" src="{source}"><p>{caption}</p>'
