"""Monte Carlo expectations with unbiased gradients, by the likelihood ratio (Glynn 1990).

A path is a constant: a count has no derivative along it. Its probability has one. So each path is
weighted by p(path | model) / p(path | the model as it is), which is 1, and whose derivative is the
score. Centring each path's statistic on the mean of the others keeps the gradient unbiased and
removes most of its variance.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import ConvergenceWarning, InputError, warn, whole_number
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._quadrature import panel_edges
from jhawkes._util._tracing import is_traced, plain, undefined_if_moved
from jhawkes._util._types import Flag, Numbers, Plain, RandomKey, Scalar
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.models._parameters import Parameter, leaves, parameters, with_values
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock, unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model, refuse_space
from jhawkes.models.processes._traits import has_users_code, state_size
from jhawkes.simulation._simulate import simulate

_NUMBERS_AT_ONCE = 2**22
_GRID = 1024
_FAR_OFF = 6  # standard errors
_MOST_CHECKED = 100  # parameters, since each path's score is kept

# Each path's likelihood ratio, and a 0 whose derivative is NaN in the entries that have no score.
Weights = tuple[Float[Array, " paths"], Scalar]


@usual_promotion_in_methods
class Expectation(eqx.Module):
    """The result of `expectation`: a statistic's mean and its gradient, with their errors.

    Examples:
        >>> import jax, jhawkes as jh
        >>> key, count = jax.random.key(0), lambda events: events.count
        >>> found = jh.expectation(key, count, jh.Poisson(2.0), end=5.0, paths=9999)
        >>> round(found.mean), round(found.stderr, 2), round(found.gradient["rate"])
        (10, 0.03, 5)
    """

    _mean: PyTree
    _values: PyTree  # of each path
    _model: Process
    _paths: Events

    @property
    def mean(self) -> Plain:
        """The mean, shaped like the statistic. Its derivatives of any order are unbiased."""
        return jax.tree.map(plain, self._mean)

    @property
    def stderr(self) -> Plain:
        """The Monte Carlo error of `mean`."""
        return jax.tree.map(lambda values: plain(_stderr(values)), self._values)

    @property
    def gradient(self) -> dict[str, Plain]:
        """The derivative of `mean` in each parameter, by dotted name.

        The statistic's axes come first, and then the parameter's. It needs a statistic that is one
        array, and takes that to depend on the events alone.
        """
        return {name: plain(terms.mean(axis=0)) for name, terms in self._gradient_terms().items()}

    @property
    def gradient_stderr(self) -> dict[str, Plain]:
        """The Monte Carlo error of `gradient`."""
        return {name: plain(_stderr(terms)) for name, terms in self._gradient_terms().items()}

    @property
    def truncated(self) -> Plain:
        """Whether any path was cut at `max_events`, or had input that was not valid.

        That can happen only under `jit` or `vmap`. The mean and its gradient are then biased.
        """
        return plain(self._paths.truncated.any(axis=-1))

    def __repr__(self) -> str:
        if is_traced(self):
            return "Expectation(traced)"
        cut = ", truncated" * bool(np.any(self.truncated))
        return f"Expectation(mean={self.mean}, stderr={self.stderr}{cut})"

    def _gradient_terms(self) -> dict[str, Array]:
        if not eqx.is_array(self._values) or np.ndim(self.truncated):
            raise InputError(
                "gradient: it is for one expectation of one array. Stack the statistics, read it "
                "inside vmap, or use jax.jacobian of .mean."
            )
        _check_density(self._model)
        model, data = self._model, self._paths._data
        scores, has_no_score = _scores(model, data), _has_no_score(model, data)
        if _is_checked(model, data):
            _warn_of_a_missing_part(model, scores, has_no_score)
        centred = _centred(self._values)
        return {
            entry.name: jax.vmap(lambda value, slope: jnp.tensordot(value, slope, 0))(
                centred, jnp.where(has_no_score(entry), jnp.nan, score)
            )
            for entry, score in zip(parameters(model), scores, strict=True)
        }


@usual_promotion
def expectation(
    key: RandomKey,
    statistic: Callable[[Events], PyTree],
    model: Process,
    *,
    end: Numbers,
    paths: int,
    max_events: int | None = None,
    history: Events | None = None,
) -> Expectation:
    """Estimate E statistic(events) by simulation, with an unbiased gradient in the model.

    The gradient is the score-function estimator, so the statistic may jump, as a count does. It
    does not hold for a parameter that moves a jump of the intensity, such as a change point, or an
    edge of the marks' support. Outside jit that gives a warning.

    Args:
        key: a JAX key. The paths are those of `simulate`.
        statistic: a JAX function of one path, such as `lambda events: events.count > 100`. It
            returns a number, an array or a pytree of them. What it closes over has its derivative
            too.
        model: a process in time.
        end: the end of the window, which starts at 0 or at the end of `history`.
        paths: the number of simulated paths, 2 or more.
        max_events: the most events in a path. It is needed under `jit` and `vmap`; check
            `.truncated` there.
        history: one realisation to go on from.

    Returns:
        An `Expectation`, with `mean`, `stderr`, `gradient`, `gradient_stderr` and `truncated`.

    Raises:
        InputError: if the statistic is not a function, the model is one in space, or the history is
            a batch.

    Examples:
        >>> import jax, jhawkes as jh
        >>> def mean_count(rate):
        ...     key, count = jax.random.key(0), lambda events: events.count
        ...     return jh.expectation(key, count, jh.Poisson(rate), end=5.0, paths=9999).mean
        >>> round(float(jax.grad(mean_count)(2.0)))
        5

    References:
        Glynn (1990). Likelihood ratio gradient estimation for stochastic systems. Communications of
            the ACM 33.
    """
    check_model(model)
    refuse_space(
        model,
        "its likelihood, on which the derivative rests, leaves out the events beyond the region. "
        "Average over jh.simulate, or use model.temporal.",
    )
    if model._is_discrete or isinstance(history, Counts):
        raise InputError("model: an expectation is over events' times. Average over jh.simulate.")
    paths = whole_number("paths", paths, minimum=2)
    if not callable(statistic):
        raise InputError(f"statistic: got {statistic!r:.60}. Give a function of the events.")
    if isinstance(history, Events) and history._data.batched:
        raise InputError("history: it is a batch. Give one realisation, or use jax.vmap.")
    if isinstance(history, Events) and history.completeness is not None:
        raise InputError(
            "history: its threshold changes, and the derivative does not allow for the missed "
            "events. Give a complete history, or average over jh.simulate."
        )
    known, until, past = _constant((model, end, history))
    drawn = simulate(key, known, end=until, paths=paths, history=past, max_events=max_events)
    values = jax.tree.map(lambda value: jnp.asarray(value, float), jax.vmap(statistic)(drawn))
    ratios, missing = _likelihood_ratios(unannotated(model), drawn._data, (end, history))

    def mean(values: Array) -> Array:
        others = lax.stop_gradient(values - _centred(values))
        weighted = jnp.tensordot(ratios - 1, values - others, 1) / paths
        return values.mean(axis=0) + weighted + missing

    return Expectation(jax.tree.map(mean, values), values, unannotated(model), drawn)


def _constant(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, tree)


def _centred(values: Float[Array, "paths ..."]) -> Float[Array, "paths ..."]:
    """Each less the mean of the others."""
    return (values - values.mean(axis=0)) * len(values) / (len(values) - 1)


def _stderr(values: Float[Array, "paths ..."]) -> Array:
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


@eqx.filter_custom_jvp
def _likelihood_ratios(model: Process, data: Padded, window: PyTree) -> Weights:
    return jnp.ones(len(data.times)), jnp.zeros(())


@_likelihood_ratios.def_jvp
@usual_promotion
def _rule(primals: PyTree, tangents: PyTree) -> tuple[Weights, Weights]:
    (model, data, _), (moved, _, moved_window) = primals, tangents
    if jax.tree.leaves(moved_window):
        raise InputError(
            "expectation: it has a derivative in the model, not in end or the history. Put "
            "jax.lax.stop_gradient around those."
        )
    _check_density(model)
    has_no_score = _has_no_score(model, data)
    if _is_checked(model, data):
        _warn_of_a_missing_part(model, _scores(model, data), has_no_score)
    structure: Any = jax.tree.structure(model)
    missing = sum(
        jnp.where(has_no_score(entry), undefined_if_moved(has_no_score(entry), tangent), 0).sum()
        for entry, tangent in zip(leaves(model), structure.flatten_up_to(moved), strict=True)
        if tangent is not None
    )
    weights = _likelihood_ratios(*primals)
    scores = eqx.filter_jvp(lambda m: _log_densities(m, data), (model,), (moved,))[1]
    return weights, (weights[0] * (0 if scores is None else scores), jnp.asarray(missing, float))


def _has_no_score(model: Process, data: Padded) -> Callable[[Parameter], Array]:
    """Where the intensity is 0, no path has the events that raising an entry from 0 would bring."""
    vanishes = _may_vanish(model, data)
    return lambda entry: (entry.value == 0) & (vanishes | (entry.constraint == "rate"))


@jit_with()
def _may_vanish(model: Process, data: Padded) -> Flag:
    start, end = data.start[0], data.end[0]
    model = on_clock(model, jax.tree.map(lambda leaf: leaf[0], data.local))
    edges = panel_edges(start, end, _GRID, model._baseline._jumps(start, end, _GRID))
    rates = model._linked(_exogenous.rates(model, (edges[:-1] + edges[1:]) / 2, data.began[0]))
    return (rates <= 0).any()


def _is_checked(model: Process, data: Padded) -> bool:
    size = sum(np.size(entry.value) for entry in parameters(model))
    return has_users_code(model) and not is_traced(model, data) and size <= _MOST_CHECKED


def _warn_of_a_missing_part(
    model: Process, scores: list[Array], has_no_score: Callable[[Parameter], Array]
) -> None:
    """A score has mean 0 unless its parameter moves a jump, whose part of the gradient is lost."""
    for entry, score in zip(parameters(model), scores, strict=True):
        off = jnp.abs(score.sum(axis=0)) > _FAR_OFF * jnp.sqrt((score**2).sum(axis=0))
        if not is_traced(off) and (off & ~has_no_score(entry)).any():
            warn(
                f"expectation: the gradient in {entry.name} is not reliable, since its score does "
                "not average 0. If it moves a jump of the intensity or an edge of the marks' "
                "support, make that smooth. If it acts on rare events, use more paths.",
                ConvergenceWarning,
            )


def _check_density(model: Process) -> None:
    marks = model._marks
    if marks and not (marks._resamples or marks._has_density) and marks._parameters_of("quantile"):
        raise InputError(
            f"model: the gradient needs the density of its marks. {marks._remedy('log_density')}"
        )


def _log_density(model: Process, path: Padded) -> Scalar:
    """Resampled marks are not drawn from the model's density."""
    resampled = model._marks is not None and model._marks._resamples
    return _core.log_likelihood(model, path) + (
        0 if resampled else model._side_log_likelihood(path)
    )


def _by_path(function: Callable[[Padded], PyTree], model: Process, data: Padded) -> PyTree:
    at_once = max(_NUMBERS_AT_ONCE // (data.capacity * state_size(model)), 1)
    if len(data.times) <= at_once:
        return jax.vmap(function)(data)
    return lax.map(jax.checkpoint(function), data, batch_size=at_once)


@jit_with()
def _log_densities(model: Process, data: Padded) -> Float[Array, " paths"]:
    return _by_path(lambda path: _log_density(model, path), model, data)


@jit_with()
def _scores(model: Process, data: Padded) -> list[Float[Array, "paths ..."]]:
    def score(path: Padded) -> list[Array]:
        values = [entry.value for entry in parameters(model)]
        return jax.grad(lambda values: _log_density(with_values(model, values), path))(values)

    return _by_path(score, model, data)
