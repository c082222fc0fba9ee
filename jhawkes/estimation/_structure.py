"""What a fit can make use of: a known shape, sparse edges, exact counts or hidden causes."""

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import constant, is_traced, under_transformation
from jhawkes._util._types import Plain
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import L1, Penalty
from jhawkes.estimation._settings import Options, Settings
from jhawkes.estimation.objectives import _integrated
from jhawkes.estimation.objectives._known_shape import MOST_FEATURES
from jhawkes.estimation.starts._families import MOST_DENSE_TYPES, check_types
from jhawkes.events import Events
from jhawkes.events._binned import Binned
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._features import feature_count
from jhawkes.likelihood.counts._likelihood import may_be_exact
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._traits import has_exact_mixture, is_plain_exponential

MOST_DENSE_ENTRIES = 50_000  # one Hessian then takes 20 GB


def for_the_data(settings: Settings, model: Process, events: Events | Counts) -> Settings:
    data, model = events._data, model.of_path(0)
    if settings.bins and settings.method == "mle":
        counts = data.counts if isinstance(data, Binned) else None
        return settings._replace(exact=may_be_exact(model, settings.bins, counts))
    return settings._replace(hidden=isinstance(data, Padded) and model._hides(data))


def is_integrated(model: Process, events: Events | Counts, options: Options) -> bool:
    if not model._per_path or {*model._per_path} & {*(options.fixed or ()), *(options.tied or ())}:
        return False
    return isinstance(events, Events) and _integrated.suits(model, events._data)


def is_sparse_network(settings: Settings, model: Process) -> bool:
    """Whether the fit goes through `networks/`."""
    return settings.hessian_free and not Layout(model).weights.any()


def for_refits(settings: Settings, model: Process) -> Settings:
    """Refits are compiled whole, and so need the Hessian."""
    if not is_sparse_network(settings, model):
        return settings
    if Layout(model).size > MOST_DENSE_ENTRIES:
        raise InputError(
            f"fit: this would fit a network of {model.n_types:,} types again and again. Fit an "
            "earlier window, and give its model to jh.held_out_score."
        )
    return settings._replace(hessian_free=False)


def with_known_shape(
    settings: Settings, model: Process, events: Events | Counts, fixed: Plain, pooled: bool = True
) -> Settings:
    """For one exponential kernel the recursion is as quick as stored features."""
    by_likelihood = settings.method in ("mle", "em")
    if (
        isinstance(events, Counts)
        or settings.bins
        or not by_likelihood
        or is_traced(fixed)
        or settings.hessian_free
    ):
        return settings
    has_gaps = events._data.gaps is not None and not has_exact_mixture(model)
    if has_gaps or settings.leaders or model._per_path or model._spread:
        return settings
    layout, features = Layout(model), feature_count(model)
    if not features or (model.n_types > 1 and (layout.owners[layout.linear] < 0).any()):
        return settings
    known = not np.isnan(fixed)[~layout.linear].any() and (model.n_types > 1 or layout.linear.all())
    rows = events._data.times.size if pooled else events._data.capacity
    return settings._replace(known_shape=bool(known and features * rows <= MOST_FEATURES))


def is_sparse(
    events: Events | Counts, model: Process, options: Options, penalty: Penalty | None
) -> bool:
    if model.n_types <= MOST_DENSE_TYPES or not (isinstance(penalty, L1) and penalty._selects):
        return False
    check_types(model.n_types)
    size, layout = model.n_types, Layout(model)
    return (
        isinstance(model, Hawkes)
        and is_plain_exponential(model._with(marks=None))
        and not (model.kernel._has_users_code or layout.weights.any())
        and [index.shape for index in layout.indices.values()][:3] == [(size,), (size, size), ()]
        and (options.method, options.optimizer, options.stationary) == ("mle", None, False)
        and not (options.per_path or model._is_cascade or options.counts(events))
        and getattr(events._data, "threshold", None) is None
        and not under_transformation(constant(events, model, options.fixed, penalty.strength))
    )
