"""`fit` and `fit_each`: check, call the core, and report."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jhawkes._backend._optax import optax
from jhawkes._backend._parallel import map_members, uncommitted
from jhawkes._util import _flags, _tracing
from jhawkes._util._errors import ConvergenceWarning, InputError, warn
from jhawkes._util._progress import waiting
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.estimation import _cautions, _optimise, _rounding
from jhawkes.estimation._design import check_first_events_have_a_cause
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._penalties import Penalty
from jhawkes.estimation._pilot import pilot
from jhawkes.estimation._plan import plan
from jhawkes.estimation._problem import Data
from jhawkes.estimation._refusals import check_estimate
from jhawkes.estimation._result import Fit
from jhawkes.estimation._settings import Controls, Options, Settings, events_needed
from jhawkes.estimation._strength import chosen_strength
from jhawkes.estimation._structure import is_sparse_network
from jhawkes.estimation.auto._fit import fit_auto
from jhawkes.estimation.networks import _fit as _network
from jhawkes.estimation.starts._families import check_enough
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import has_users_code

_NO_STRENGTH = (
    "penalty: its strength is chosen only by fit, from events, outside jit, vmap and grad. Give "
    "one, as in jh.L1(10.0)."
)


@usual_promotion
def fit(
    events: Events | Counts,
    model: Process | str = "exponential",
    *,
    method: str = "mle",
    fixed: Mapping[str, Numbers] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    penalty: Penalty | str | None = None,
    stationary: bool = False,
    width: float | None = None,
    search: bool = True,
    max_steps: int | None = None,
    tied: Mapping[str, Numbers] | None = None,
    per_path: Iterable[str] | None = None,
    errors: str = "hessian",
) -> Fit:
    """Fit a model, by default by maximum likelihood. A batch is pooled into one fit.

    The default optimiser is Newton's method, from starting values that are found in the data.
    Events whose `resolution` is too coarse for the likelihood of their times are fitted from the
    count in each tick.

    Args:
        events: one realisation, a batch, or `Counts`.
        model: the name of a family (see `initial_model`), or a model to start from. The parameters
            keep that model's shapes. `"auto"` fits the families that suit the data, with a trend,
            a rhythm and hidden causes among them, and returns the best, with `Fit.comparison`.
        method: `"mle"` (maximum likelihood), `"em"` (expectation-maximisation), `"least-squares"`,
            or from binned counts `"whittle"` or `"moments"`.
        fixed: values that are not fitted, by dotted name, such as `{"kernel.decay": 2.0}`. NaN in
            an array leaves that entry free.
        optimizer: an optax transformation, in place of Newton's method. A model with a large
            network gets `optax.adam(0.01)` by default.
        penalty: `L1`, `L2`, `ElasticNet` or `Nuclear`, or `"l1"`, `"l2"`, `"elastic-net"` or
            `"nuclear"`. Without a strength, one is chosen on held-out time, and the edges that
            `L1` or `ElasticNet` then keep are refitted without it.
        stationary: whether to keep the branching ratio below 0.999.
        width: the width of the bins in which to count the events, in their unit of time. For
            `"whittle"` and `"moments"` it is by default a share of the time scale at which they
            cluster. With `"mle"` it gives the likelihood of those counts.
        search: whether to look for starting values at every time scale in the data. With `False`
            the optimiser goes from `model` alone to the nearest maximum.
        max_steps: the most steps of the optimiser from each start. The default is 200, or 10,000
            for an `optimizer` and for EM.
        tied: whole numbers in a parameter's shape, by its name, such as
            `{"kernel.jump": [[0, 1], [1, 0]]}`. Entries with the same number are one parameter.
        per_path: the parameters that each member of a batch has of its own, such as `["baseline"]`.
            They get a leading axis over the paths, and the rest are shared.
        errors: `"hessian"` for the inverse of the observed information, or `"robust"` for sandwich
            errors, which hold under a wrong model too. They are from scores summed by path, or by
            long blocks of time.

    Returns:
        A `Fit`. `jax.grad` of its model, `params` and log-likelihood is the implicit derivative of
        the optimum, in `fixed` values, a penalty's strength, a part's data, and marks. It is 0 for
        an entry on a boundary, and NaN where there is none, as for a fit that did not converge.

    Raises:
        InputError: if there are too few events, or the options do not suit the model; or if the
            answer depends on a window, a tick or a threshold that was not given. A fit that does
            not converge is returned, with a `ConvergenceWarning`.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> fit = jh.fit(events)
        >>> fit.status, round(fit.params["branching_ratio"], 2)
        ('ok', 0.81)

    References:
        Ozaki (1979). Maximum likelihood estimation of Hawkes' self-exciting point processes. Annals
            of the Institute of Statistical Mathematics 31.
    """
    options = Options(method, fixed, optimizer, penalty, stationary, width, search, max_steps)
    return _fit(events, model, options._replace(tied=tied, per_path=per_path, errors=errors))


def _fit(given: Events | Counts, start: Process | str, options: Options) -> Fit:
    if isinstance(start, str) and start == "auto":
        return fit_auto(given, options, _fit)
    events, model, settings, controls = plan(given, start, options)
    if not _tracing.is_traced(events, controls):
        check_enough(events, int(events_needed(Layout(model), controls)))
    on_host = isinstance(events, Events) and not _tracing.under_transformation(
        events, model, controls
    )
    if on_host:
        assert isinstance(events, Events)
        check_first_events_have_a_cause(model, events, controls.fixed)

    def estimated(events: Events) -> _optimise.Estimate:
        start = estimate.model if settings.refitted else model  # its shape chooses the edges
        return _estimate(settings, start, events, controls, on_host)[0]

    with waiting("fitting"):
        estimate, controls = _estimate(settings, model, events, controls, on_host)
        raises_degree = on_host and options.raises_degree
        while raises_degree and (finer := _optimise.with_a_higher_degree(estimate, events)):
            estimate = _estimate(settings._replace(search=False), finer, events, controls, True)[0]
    if on_host:
        assert isinstance(events, Events)
        if by_counts := _rounding.for_a_coarse_clock(events, estimate, estimated, options):
            return _fit(given, start, by_counts)
        if _can_narrow_its_spread(model, controls):
            _rounding.check_repeated_places(events, estimate)
        check_estimate(estimate.model, events._data, bool(estimate.converged))
        _cautions.warn_of_the_marks(events, estimate)
    return _reported(
        estimate, events, controls, settings, _tracing.host_if_possible(events._truncated).any()
    )


@usual_promotion
def fit_each(
    events: Events | Counts,
    model: Process | str = "exponential",
    *,
    method: str = "mle",
    fixed: Mapping[str, Numbers] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    penalty: Penalty | str | None = None,
    stationary: bool = False,
    width: float | None = None,
    search: bool = True,
    max_steps: int | None = None,
    tied: Mapping[str, Numbers] | None = None,
    errors: str = "hessian",
) -> Fit:
    """Fit every member of a batch on its own, in parallel.

    Args:
        events: a batch of realisations or of `Counts`.
        model, method, fixed, optimizer, penalty, stationary, width, search, max_steps, tied: as for
            `fit`. A penalty needs its strength.
        errors: as for `fit`.

    Returns:
        A `Fit` in which everything has a leading axis over the members. `result[i]` is the fit of
        one. A member with too few events is flagged as not converged.

    Raises:
        InputError: if the events are not a batch, or the options do not suit the model.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> paths = jh.simulate(jax.random.key(0), model, end=100.0, paths=1000)
        >>> ratios = jh.fit_each(paths).params["branching_ratio"]
        >>> ratios.shape, round(float(np.median(ratios)), 2)
        ((1000,), 0.78)
    """
    options = Options(method, fixed, optimizer, penalty, stationary, width, search, max_steps)
    return _fit_each(events, model, options._replace(tied=tied, errors=errors, pooled=False))


def _fit_each(given: Events | Counts, model: Process | str, options: Options) -> Fit:
    events, start, settings, controls = plan(given, model, options)
    if events._data.size.ndim != 1:
        raise InputError("events: fit_each needs a batch. Use jh.fit, or jh.Events.stack.")
    if not _tracing.is_traced(controls.strength) and np.isnan(controls.strength):
        raise InputError(_NO_STRENGTH)
    is_network = is_sparse_network(settings, start)

    def work(data: Data) -> _optimise.Estimate:
        return _optimise.estimate_each(settings, start, data, controls)

    def estimated(events: Any) -> _optimise.Estimate:
        with waiting("fitting"):
            if is_network:  # whose targets are solved in parallel instead
                found = [_network.estimate(settings, start, one, controls)[0] for one in events]
                return jax.tree.map(lambda *own: jax.numpy.stack(own), *found)
            widest = _optimise.widest_chunk(settings, start, events._data)
            return jax.device_put(map_members(work, events._data, widest))

    if _tracing.under_transformation(start, events._data, controls):
        estimate = estimated(events) if is_network else work(events._data)
        return _reported(estimate, events, controls, settings, events._truncated)
    start = uncommitted(start)
    estimate = estimated(events)
    if isinstance(events, Events):
        if by_counts := _rounding.for_a_coarse_clock(events, estimate, estimated, options):
            return _fit_each(given, model, by_counts)
        if has_users_code(start):
            _check_each(estimate, events)
    return _reported(estimate, events, controls, settings, events._truncated)


def refit(fitted: Fit, events: Events) -> Fit:
    """Fit other events in the same way, starting from the fitted model."""
    controls, settings = fitted._controls, fitted._settings
    estimate = _estimate(settings, fitted._estimate.model, events, controls, on_host=False)[0]
    return _reported(estimate, events, controls, settings, False)


def _check_each(estimate: _optimise.Estimate, events: Events) -> None:
    both = jax.device_get((estimate.model, events._data))
    for member in np.flatnonzero(estimate.converged):
        check_estimate(*jax.tree.map(operator.itemgetter(member), both))


def _can_narrow_its_spread(model: Process, controls: Controls) -> bool:
    """A built-in spread narrows by its width, and a user's by any of its parameters."""
    if model._spread is None:
        return False
    layout = Layout(model)
    width = layout.each([entry.name == "spread.width" for entry in layout.entries])
    narrowing = width if width.any() else layout.of_part(model._spread)
    return bool(np.isnan(controls.fixed[narrowing]).any())


def _estimate(
    settings: Settings, model: Process, events: Any, controls: Controls, on_host: bool
) -> tuple[_optimise.Estimate, Controls]:
    """The controls come back with the strength, if that was yet to be chosen."""
    unchosen = not _tracing.is_traced(controls.strength) and np.isnan(controls.strength)
    if unchosen and not on_host:
        raise InputError(_NO_STRENGTH)
    if is_sparse_network(settings, model):
        return _network.estimate(settings, model, events, controls)
    if unchosen:
        model, strength = chosen_strength(settings, model, events, controls)
        strength = controls.strength.dtype.type(strength)
        controls = controls._replace(strength=strength, start_was_given=np.True_)
    if on_host and (start := pilot(settings, model, events._data, controls)) is not None:
        found = _optimise.estimate(settings._replace(search=False), start, events._data, controls)
        if found.converged:
            return found, controls
    return _optimise.estimate(settings, model, events._data, controls), controls


def _reported(
    estimate: _optimise.Estimate,
    events: Events | Counts,
    controls: Controls,
    settings: Settings,
    truncated: Any,
) -> Fit:
    if _tracing.is_traced(truncated):
        estimate = estimate._replace(converged=estimate.converged & ~truncated)
    _flags.announce("unconverged", ~_tracing.host_if_possible(estimate.converged))
    batch_shape = estimate.converged.shape
    xp: Any = jax.numpy if _tracing.is_traced(controls) else np
    controls = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, batch_shape + leaf.shape), controls)
    result = Fit(events, estimate, controls, settings)
    if not _tracing.is_traced(estimate.converged) and not np.all(result.converged):
        failed = np.size(result.converged) - np.sum(result.converged)
        several = f"{failed:,} of {np.size(result.converged):,} fits did not converge. See .status."
        if _tracing.is_traced(estimate):
            warn("A fit did not converge, so its derivative is NaN.", ConvergenceWarning)
        else:
            warn(several if batch_shape else result.status, ConvergenceWarning)
    return result
