"""The numbers of a fit: its estimates, their errors and its flags."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced, plain, take
from jhawkes._util._types import Plain
from jhawkes.estimation import _per_path_errors, _smoothness
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._normal import Estimated, window_and_mark
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._penalties import Penalty
from jhawkes.estimation._ranking import Rivals
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation.drift._rival import confounder
from jhawkes.events import Events
from jhawkes.events._binned import Binned, binned
from jhawkes.likelihood._matching import annotated_like
from jhawkes.likelihood.counts._arrivals import arrivals
from jhawkes.likelihood.counts._likelihood import exactness
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import has_ratios_per_path
from jhawkes.models.processes._traits import curves_of


@usual_promotion_in_methods
class FitValues(eqx.Module):
    """All of a `Fit` that is a number. Its words and its profiles are built on these."""

    events: Any  # the Events or Counts that it was fitted to
    _estimate: Estimate
    _controls: Controls
    _settings: Settings = eqx.field(static=True)
    _rivals: Rivals | None = eqx.field(static=True, default=None)

    @property
    def model(self) -> Any:
        """The fitted model. It has the labels, unit and origin of the events."""
        return annotated_like(self._estimate.model, self.events)

    @property
    def method(self) -> str:
        """The name of the estimator, as it was given to `fit`."""
        return self._settings.method

    @property
    def penalty(self) -> Penalty | None:
        """The penalty, with the strength that was given or chosen."""
        kind = self._settings.penalty
        strength = self._controls.strength
        return kind and dataclasses.replace(
            kind, strength=strength.max() if is_traced(strength) else float(np.max(strength))
        )

    @property
    def width(self) -> Plain:
        """The width of the bins, for an estimator from counts. Otherwise it is None."""
        return plain(self._controls.width) if self._settings.bins else None

    @property
    def params(self) -> dict[str, Plain]:
        """The estimates by dotted name, and `"branching_ratio"` if the model has one."""
        values = {entry.name: plain(entry.value) for entry in parameters(self.model)}
        return values | self._of_ratio(self._estimate.uncertainty.ratio)

    @property
    def stderr(self) -> dict[str, Plain]:
        """Standard errors, like `params`: 0 where fixed, and NaN where `status` warns of one."""
        xp, errors = self._xp, self._estimate.uncertainty
        if self._estimate.model._per_path:
            variances = plain(_per_path_errors.variances(self._layout.model, errors.covariance))
        elif self._settings.hessian_free:
            variances = xp.where(xp.isnan(self._controls.fixed[..., self._leaders]), np.nan, 0)
        else:
            variances = xp.diagonal(self.covariance, axis1=-2, axis2=-1)
        variances = xp.where(self._dropped, np.nan, variances)
        # The root's infinite slope at 0 would spoil the derivatives of whatever is beside it.
        is_0 = variances <= 0
        by_name = self._by_name(xp.where(is_0, 0, xp.sqrt(xp.where(is_0, 1, variances))))
        withheld = self._with_ratio_axes(self.confounded)
        return by_name | self._of_ratio(xp.where(withheld, np.nan, plain(errors.ratio_stderr)))

    @property
    def covariance(self) -> Plain:
        """The covariance matrix of the estimates, in the order of `covariance_names`.

        It is the inverse of the observed information for a likelihood, and a sandwich estimate for
        the other methods.
        """
        if self._settings.hessian_free:  # a view, since the whole matrix might not fit in memory
            return np.broadcast_to(np.nan, (*self._controls.fixed.shape, self._layout.size))
        covariance = plain(self._estimate.uncertainty.covariance)
        if not self._estimate.model._per_path:
            return covariance
        if is_traced(covariance) or self._batch_shape:
            raise InputError("covariance: with per_path= it is of one fit, outside jit and vmap.")
        return _per_path_errors.whole_covariance(self._layout, covariance)

    @property
    def covariance_names(self) -> list[str]:
        """The name of each row and column of `covariance`."""
        return self._layout.names()

    @property
    def log_likelihood(self) -> Plain:
        """The log-likelihood at the estimate, whatever the method.

        For `Counts` it is NaN after `"whittle"` and `"moments"`.
        """
        return plain(self._estimate.log_likelihood)

    @property
    def n_events(self) -> Plain:
        """The number of scored events, over all pooled realisations."""
        count = self._xp.reshape(self.events.count, (*self._batch_shape, -1))
        return plain(count.sum(axis=-1))

    @property
    def n_parameters(self) -> Plain:
        """The number of free entries that `log_likelihood` depends on, for AIC and BIC.

        Tied entries count once, and each path's own for every path. Those that a penalty set to 0
        do not count. A `Curve` counts by its effective number, which is no whole one.
        """
        layout, model, batch = self._layout, self._estimate.model, self._batch_shape
        idle = layout.of_side & ~(layout.of_the_hidden & self._settings.hidden)
        charged = self._xp.isnan(self._controls.fixed) & ~(idle | layout.of_curves | self._dropped)
        if not curves_of(model):
            return plain(charged.sum(axis=-1))
        counts = self._xp.reshape(self.events.count_by_type, (*batch, -1, self.events.n_types))
        duration = self._xp.reshape(self.events.duration, (*batch, -1)).sum(axis=-1)
        freedom = _smoothness.freedom(model, 1.0 * counts.sum(axis=-2), duration, len(batch))
        return plain(charged.sum(axis=-1) + plain(freedom))

    @property
    def approximate(self) -> Plain:
        """Whether it is of counts, by a likelihood that is not their exact one."""
        settings, model, data = self._settings, self._estimate.model, self.events._data
        is_closed = not settings.bins or model._is_discrete or model._kernel is None
        if is_closed or not settings.exact:
            return plain(np.full(self._batch_shape, not is_closed))
        if isinstance(self.events, Events):
            data = binned(data, self._xp.max(self._controls.width), settings.bins)  # type: ignore[arg-type]
        return plain(~_is_exact(model, data, len(self._batch_shape)))

    @property
    def aic(self) -> Plain:
        """Akaike's information criterion, 2 · `n_parameters` − 2 · `log_likelihood`."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> Plain:
        """The Bayesian information criterion, with a penalty of log(`n_events`) per parameter."""
        penalty = self._xp.log(self._xp.maximum(self.n_events, 1))
        return plain(penalty * self.n_parameters - 2 * self.log_likelihood)

    @property
    def converged(self) -> Plain:
        """Whether the slope and curvature show a maximum, not merely that the steps ran out."""
        return plain(self._estimate.converged)

    @property
    def on_boundary(self) -> Plain:
        """Whether a free entry sits at 0, or `stationary=True` keeps the branching ratio down."""
        errors = self._estimate.uncertainty
        at_0 = plain(errors.on_boundary) & ~self._layout.named(["dispersion"])
        return plain(at_0.any(axis=-1) | plain(errors.at_the_barrier))

    @property
    def unidentified(self) -> Plain:
        """Whether the data leave any free entry undetermined."""
        return plain(plain(self._estimate.uncertainty.unidentified).any(axis=-1))

    @property
    def supercritical(self) -> Plain:
        """Whether the branching ratio is 1 or more."""
        ratios = self._xp.reshape(plain(self._estimate.uncertainty.ratio), (*self._batch_shape, -1))
        return plain((ratios >= 1).any(axis=-1))

    @property
    def confounded(self) -> Plain:
        """Whether a baseline that drifts explains the triggering away.

        It is checked when first needed. Under `jit` or `vmap` it cannot be, and is false until the
        fit is returned.
        """
        if is_traced(self):
            return jnp.zeros(self._batch_shape, bool)
        return plain(self._confounders != "")

    @functools.cached_property
    def _confounders(self) -> np.ndarray:
        """For each fit, what confounds it in words, or nothing."""
        found, model = np.full(self._batch_shape, "", object), self._estimate.model
        check = functools.partial(confounder, by_spectrum=self.method != "mle")
        with jax.ensure_compile_time_eval():  # a jit may close over the fit
            for index in map(tuple, np.argwhere(self.converged)):
                if index:
                    own = jax.tree.map(functools.partial(take, index=index), model)
                    found[index] = check(own, self.events[index[0] if len(index) == 1 else index])
                else:
                    found[index] = check(model, self.events)
        return found

    @property
    def _has_errors(self) -> bool:
        return not (self._settings.hessian_free or self._settings.shrinks)

    def _estimated(self, path: int) -> Estimated:
        """Of a fit with per-path parameters, one path's."""
        model, covariance = self._estimate.model, self._estimate.uncertainty.covariance
        if model._per_path:
            of_path: Any = lambda model: model.of_path(path)  # noqa: E731
            for _ in self._batch_shape:
                of_path = jax.vmap(of_path)
            model, covariance = (
                of_path(model),
                take(covariance, (..., path, slice(None), slice(None))),
            )
        return Estimated(model, covariance, *window_and_mark(self.events, self._batch_shape))

    def _with_ratio_axes(self, flags: Plain) -> Plain:
        return (
            self._xp.expand_dims(flags, -1) if has_ratios_per_path(self._estimate.model) else flags
        )

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self) else np

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self._estimate.converged.shape

    @property
    def _layout(self) -> Layout:
        rank = len(self._batch_shape)

        def of_one_member(leaf: Array) -> Array | np.ndarray:
            is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            return leaf[(0,) * rank] if is_key else np.empty(leaf.shape[rank:], leaf.dtype)

        return Layout(jax.tree.map(of_one_member, self.model))

    @property
    def _leaders(self) -> np.ndarray | slice:
        """The entry that each is tied to."""
        if self._settings.leaders is None:
            return slice(None)
        leaders, layout = np.array(self._settings.leaders), self._layout
        if not layout.model._per_path:
            return leaders
        of_all = np.arange(layout.size)
        of_all[layout.by_path] = layout.by_path[:, leaders]
        return of_all

    @property
    def _dropped(self) -> Plain:
        """The amplitudes that a penalty set to 0."""
        if self._settings.penalty is None:
            return np.zeros(self._layout.size, bool)
        values = [entry.value.reshape(*self._batch_shape, -1) for entry in parameters(self.model)]
        return self._layout.amplitudes & (self._xp.concatenate(values, axis=-1) == 0)

    def _of_ratio(self, value: Any) -> dict[str, Plain]:
        return {} if self.model._without_branching else {"branching_ratio": plain(value)}

    def _by_name(self, vector: Any) -> dict[str, Plain]:
        return {name: plain(vector[..., index]) for name, index in self._layout.indices.items()}


@jit_with(QUICK_TO_COMPILE, static_argnums=2)
def _is_exact(model: Process, data: Binned, rank: int) -> Array:
    if rank:
        return jax.vmap(lambda *one: _is_exact(*one, rank - 1))(model, data)
    return jax.vmap(lambda one: exactness(model, one, arrivals(model, one)) == 1)(
        data.as_batch()
    ).all()
