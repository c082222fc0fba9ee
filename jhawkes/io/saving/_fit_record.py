"""A fit as plain data: its results, its data, and enough of its options to fit again."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._penalties import PENALTIES
from jhawkes.estimation._ranking import COLUMNS, QUANTILES, Rivals
from jhawkes.estimation._result import Fit
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation._structure import for_the_data, with_known_shape
from jhawkes.estimation._uncertainty import Uncertainty
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.events import Events
from jhawkes.events._counts import Counts, room_for_bins
from jhawkes.io.saving._data_record import (
    counts_from,
    counts_record,
    events_from,
    events_record,
    require,
)
from jhawkes.io.saving._model_record import Custom, model_from, model_record
from jhawkes.likelihood._matching import as_designed
from jhawkes.models.processes._per_path import has_ratios_per_path, path_count

_SINCE_VERSION_6 = "refitted", "integrated", "robust"


def fit_record(fit: Fit) -> dict[str, Any]:
    estimate, controls = jax.tree.map(np.asarray, (fit._estimate, fit._controls))
    errors, settings, penalty = estimate.uncertainty, fit._settings, fit.penalty
    kinds = {kind: name for name, kind in PENALTIES.items()}
    binned = isinstance(fit.events, Counts)
    return {
        "model": model_record(fit._estimate.model),
        "method": settings.method,
        "log_likelihood": estimate.log_likelihood,
        "converged": estimate.converged,
        "steps": estimate.steps,
        "branching_ratio": errors.ratio,
        "branching_ratio_stderr": errors.ratio_stderr,
        "like_poisson": errors.like_poisson,
        "held_stationary": errors.at_the_barrier,
        "entries": fit.covariance_names,
        "fixed": controls.fixed,
        "on_boundary": errors.on_boundary,
        "unidentified": errors.unidentified,
        "covariance": None if settings.hessian_free else errors.covariance,
        "rise_from_0": None if settings.hessian_free else errors.rise,
        **{name: getattr(settings, name) for name in _SINCE_VERSION_6},
        "penalty": penalty and {"type": kinds[type(penalty)], **dataclasses.asdict(penalty)},
        "stationary": settings.stationary,
        "tied_to": settings.leaders and list(settings.leaders),
        "anchor": None if binned or not fit.events._anchor else fit.events._anchor._asdict(),
        "search": settings.search,
        "rivals": fit._rivals and _rivals_record(fit._rivals),
        "max_steps": int(controls.max_steps.max()),
        "width": float(controls.width.max()) if settings.bins else None,
        "counts" if binned else "events": (counts_record if binned else events_record)(fit.events),
    }


def _rivals_record(rivals: Rivals) -> dict[str, Any]:
    rows = {name: jax.tree.map(np.asarray, row) for name, row in rivals.rows.items()}
    return {"rows": rows, "ends": rivals.ends, "behind": rivals.behind, "left_out": rivals.left_out}


def _rivals_from(record: dict[str, Any]) -> Rivals:
    rows = {name: {key: float(row[key]) for key in COLUMNS} for name, row in record["rows"].items()}
    behind = np.asarray(record["behind"], float).ravel()
    ends = np.asarray(record["ends"], float).reshape(len(behind), len(QUANTILES), 2)
    require(rows and (behind == 0).any(), "rivals")
    return Rivals(
        rows, None, ends, behind, {name: str(why) for name, why in record["left_out"].items()}
    )


def fit_from(record: dict[str, Any], custom: Custom) -> Fit:
    batch, real = np.shape(record["converged"]), float_type()
    model = jax.device_put(model_from(record["model"], custom, len(batch)))
    events = counts_from(record["counts"]) if "counts" in record else events_from(record["events"])
    member = jax.tree.map(lambda leaf: np.asarray(leaf)[(0,) * len(batch)], model)
    layout = Layout(member)
    require(layout.names() == record["entries"] and member.n_types == events.n_types, "entries")
    require(record["method"] in METHODS, "options")
    if np.all(record["converged"]):
        member.of_path(0)._check()

    if anchor := record.get("anchor"):
        assert isinstance(events, Events)
        note = member.annotated(origin=anchor["origin"], local=anchor["local"])
        events = as_designed(note, events)
    one = Layout(member.of_path(0)).size
    leaders = tuple(map(int, record.get("tied_to") or ()))
    require(len(leaders) in (0, one) and all(0 <= at < one for at in leaders), "ties")
    own = (path_count(member),) if member._per_path else ()

    def array(name: str, dtype: Any, shape: tuple[int, ...] = ()) -> Any:
        kind = np.asarray(record[name]).dtype.kind  # NaN and infinity are text
        require(kind == "b" if dtype is bool else kind in "iufU", f"values of {name}")
        return np.asarray(record[name], dtype).reshape(batch + shape)

    hessian_free = record["covariance"] is None
    none: Any = np.zeros((*batch, 0, 0), real)
    rise: Any = np.full((*batch, 0 if hessian_free else layout.size, 2), np.nan, real)
    if record.get("rise_from_0") is not None:
        rise = array("rise_from_0", real, (layout.size, 2))
    errors = Uncertainty(
        rise=rise,
        covariance=none if hessian_free else array("covariance", real, (*own, one, one)),
        on_boundary=array("on_boundary", bool, (layout.size,)),
        unidentified=array("unidentified", bool, (layout.size,)),
        like_poisson=array("like_poisson", bool),
        at_the_barrier=array("held_stationary", bool),
        ratio=array("branching_ratio", real, own * has_ratios_per_path(member)),
        ratio_stderr=array("branching_ratio_stderr", real, own * has_ratios_per_path(member)),
    )
    reached = array("log_likelihood", real), array("converged", bool), array("steps", np.int32)
    options, width = dict(record["penalty"] or {}), record["width"]
    strength = options.pop("strength", 0)
    settings = Settings(
        search=bool(record["search"]),
        method=record["method"],
        penalty=PENALTIES[options.pop("type")](**options) if options else None,
        stationary=bool(record["stationary"]),
        bins=events._data.capacity
        if isinstance(events, Counts)
        else width and room_for_bins(events, width, 1),
        hessian_free=hessian_free,
        leaders=leaders or None,
        **{name: bool(record.get(name)) for name in _SINCE_VERSION_6},  # type: ignore[arg-type]
    )
    fixed = array("fixed", float, (layout.size,))
    controls = Controls(
        fixed,
        np.full(batch, record["max_steps"], np.int32),
        np.full(batch, True),
        *(np.full(batch, value, real) for value in (strength, width or 0, 0)),
    )
    settings = with_known_shape(settings, member, events, fixed[(0,) * len(batch)], not batch)
    settings = for_the_data(settings, member, events)
    rivals = _rivals_from(record["rivals"]) if record.get("rivals") else None
    return Fit(
        events, jax.device_put(Estimate(model, *reached, errors)), controls, settings, rivals
    )
