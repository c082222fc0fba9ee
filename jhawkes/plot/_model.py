"""What a model looks like."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from jhawkes import theory
from jhawkes._util._errors import InputError, check_level, type_number
from jhawkes._util._promotion import usual_promotion
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood._matching import check_unit
from jhawkes.models.kernels._evaluation import FOREVER, mass_up_to, value, with_amplitudes
from jhawkes.models.kernels._scales import time_scale
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model, checked_sample
from jhawkes.models.processes._per_path import has_ratios_per_path
from jhawkes.plot._common import BLUE, RED, axes, colour, type_names, with_legend

_MOST_TYPES_IN_FULL = 3
_MOST_NUMBERED_TYPES = 8
_MOST_NAMED_TYPES = 40
_MOST_TYPES_AS_CELLS, _SPARSE = 200, 0.05
_FREQUENCY_GROUPS = 60


@usual_promotion
def kernel(
    model: Process | Fit,
    *,
    max_lag: float | None = None,
    pair: tuple[int | str, int | str] | None = None,
    log: bool | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the kernel against the lag, with pointwise intervals for a `Fit` that has errors.

    Args:
        model: a process or a `Fit`.
        max_lag: the longest lag that is shown. By default it is chosen from the kernel.
        pair: `(target, source)`, as numbers or labels of types. By default all pairs are shown, or
            beyond three types each type's effect on itself.
        log: whether the axes are logarithmic. By default they are if the kernel spans many time
            scales.
        level: the confidence level, between 0 and 1.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model has no kernel.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> jh.plot.kernel(model).get_ylabel()
        'added intensity'
    """
    check_level(level)
    fit, process, labels = _unpacked(model)
    if process._kernel is None:
        raise InputError("model: a Poisson process has no kernel to draw.")
    size = (process._kernel._type_shape or (1,))[0]  # regions share one
    names = type_names(size, labels)
    pairs = [
        (i, j) for i in range(size) for j in range(size) if i == j or size <= _MOST_TYPES_IN_FULL
    ]
    if pair is not None:
        pairs = [(type_number(pair[0], size, labels), type_number(pair[1], size, labels))]
    shortest, longest = _lags_of_interest(process, fit)
    longest = longest if max_lag is None else max_lag
    log = process._is_linear and longest > 3000 * shortest if log is None else log
    lags = np.geomspace(shortest, longest, 400) if log else np.linspace(1e-6, 1, 400) * longest
    layout = Layout(process)

    def curves(vector: jax.Array) -> jax.Array:
        shape = layout.rebuilt(vector)._kernel
        assert shape is not None
        values = jax.vmap(lambda lag: jnp.atleast_2d(value(shape, lag)))(lags)
        return values[:, *np.transpose(pairs)].T

    unit = f" ({process.unit})" if process.unit else ""
    scale = "log" if log else "linear"
    ax = axes(ax, xlabel=f"lag{unit}", ylabel="added intensity", xscale=scale, yscale=scale)
    values = np.asarray(jax.jit(curves)(layout.vector(process)))
    for index, ((target, source), curve) in enumerate(zip(pairs, values, strict=True)):
        label = f"{names[source]} → {names[target]}" if size > 1 else "kernel"
        ax.plot(lags, curve, color=colour(index), label=label, linestyle="-" if index < 7 else ":")
    if fit is not None and not fit._settings.hessian_free:
        margins = special.ndtri((1 + level) / 2) * _errors(fit, jax.jit(jax.jacfwd(curves)))
        for index, (curve, margin) in enumerate(zip(values, margins, strict=True)):
            factor = np.exp(np.minimum(margin / np.maximum(curve, 1e-300), 20))
            low = np.maximum(curve - margin, 0 if process._is_linear else -np.inf)
            ends = (curve / factor, curve * factor) if log else (low, curve + margin)
            label = f"{level:.0%} interval" if size == 1 and np.isfinite(margin).any() else ""
            ax.fill_between(lags, *ends, color=colour(index), alpha=0.25, linewidth=0, label=label)
    return with_legend(ax, "best")


@usual_promotion
def branching_matrix(model: Process | Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the branching matrix: the expected children of each target type, for each source type.

    Args:
        model: a linear process or its `Fit`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model has no branching matrix.

    Examples:
        >>> import jhawkes as jh
        >>> kernel = jh.Exponential(jump=[[0.3, 0.1], [0.9, 0.2]], decay=2.0)
        >>> ax = jh.plot.branching_matrix(jh.Hawkes([0.4, 0.2], kernel))
        >>> [text.get_text() for text in ax.texts]
        ['0.15', '0.05', '0.45', '0.1']
    """
    _, process, labels = _unpacked(model)
    matrix, names = np.atleast_2d(process.branching_matrix), type_names(process.n_types, labels)
    ax = axes(ax, xlabel="source", ylabel="target")
    top = matrix[np.isfinite(matrix)].max(initial=0) or 1
    image = ax.imshow(np.minimum(matrix, top), cmap="Blues", vmin=0, vmax=top)
    ax.figure.colorbar(image, ax=ax, label="children per event")
    if len(matrix) > _MOST_TYPES_AS_CELLS and np.mean(matrix > 0) < _SPARSE:
        # A cell is smaller than a pixel, and a lone edge would fade into its neighbours.
        targets, sources = np.nonzero(matrix > 0)
        shades = image.cmap(np.minimum(matrix[targets, sources] / top, 1))
        ax.scatter(sources, targets, s=2, c=shades, marker="s", linewidths=0)
    few = len(names) <= _MOST_NUMBERED_TYPES
    size, named = "medium" if few else "x-small", labels is not None
    if few or (named and len(names) <= _MOST_NAMED_TYPES):
        rotation = 0 if len(names) <= 4 else 90
        ax.set_xticks(range(len(names)), names, rotation=rotation, fontsize=size)
        ax.set_yticks(range(len(names)), names, fontsize=size)
    for (target, source), entry in np.ndenumerate(matrix if few else np.zeros((0, 0))):
        ink = "white" if entry > 0.6 * top else "black"
        ax.text(source, target, f"{entry:.2g}", ha="center", va="center", color=ink)
    return ax


@usual_promotion
def spectrum(
    model: Process | Fit,
    events: Events | None = None,
    *,
    max_frequency: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the model's spectrum of all types together, and the events' smoothed periodogram.

    Args:
        model: a stationary linear process, or its `Fit`, which brings its own events.
        events: one realisation or a batch. Without events only the model's spectrum is drawn.
        max_frequency: the highest angular frequency, in radians per unit of time. By default it is
            chosen from the kernel.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Raises:
        InputError: if the model is not linear and stationary.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=4.0, decay=5.0))
        >>> jh.plot.spectrum(model).get_xlabel()
        'angular frequency'
    """
    fit, process, _ = _unpacked(model)
    events = fit.events if fit and events is None and isinstance(fit.events, Events) else events
    shortest, longest = _lags_of_interest(process, fit) if process._kernel else (0.01, 10.0)
    low, high = 0.1 / longest, max_frequency or 0.5 / shortest
    ax = axes(ax, xlabel="angular frequency", ylabel="power", xscale="log", yscale="log")
    if events is not None:
        check_events(events)
        check_unit(process, events)
        duration, count = np.max(events.end - events.start), np.max(events.count)
        high = max_frequency or min(high, 2 * np.pi * max(count / 3, 100_000) / duration)
        frequency, power = theory.periodogram(events, high)
        # Bands of at least 8 frequencies, which widen geometrically.
        marks = np.geomspace(1, len(frequency) / 8 + 1, _FREQUENCY_GROUPS, endpoint=False)
        edges = 8 * np.unique(marks.astype(int) - 1)
        sizes = np.diff(edges, append=len(frequency))
        means = (
            np.add.reduceat(column, edges) / sizes for column in (frequency, _all_types(power))
        )
        ax.plot(*means, "o", color=BLUE, markersize=3, label="periodogram")
        low = frequency[0]
    grid = np.geomspace(low, high, 300)
    ax.plot(grid, _all_types(theory.spectrum(process, grid)), color=RED, label="model")
    return with_legend(ax, "upper right")


def _all_types(power: Any) -> np.ndarray:
    return np.reshape(power, (len(power), -1)).sum(axis=1).real


def _unpacked(model: Process | Fit) -> tuple[Fit | None, Process, tuple[str, ...] | None]:
    fit, process = (model, model.model) if isinstance(model, Fit) else (None, model)
    sample = checked_sample(process)
    if has_ratios_per_path(process):  # the first path's kernel would pass for that of all
        check_model(process)
    return fit, sample, process.labels


def _lags_of_interest(model: Process, fit: Fit | None) -> tuple[float, float]:
    """The lags by which the kernel has 2% and 99% of its mass, within the window."""
    assert model._kernel is not None
    horizon = FOREVER if fit is None else np.max(fit.events.end - fit.events.start)
    unit, lags = with_amplitudes(model._kernel, 1.0), np.geomspace(1 / FOREVER, horizon, 2000)
    masses = np.abs(jax.jit(jax.vmap(mass_up_to, (None, 0)))(unit, lags)).reshape(len(lags), -1)
    shares = masses / masses[-1]
    shortest, longest = (
        lags[(shares.max(axis=1) > 0.02).argmax()],
        lags[(shares.min(axis=1) > 0.99).argmax()],
    )
    scale = float(time_scale(unit, longest))
    shortest, longest = min(shortest, scale / 10), min(longest, 1e7 * scale)
    return shortest, 1.05 * unit.support if np.isfinite(unit.support) else longest


def _errors(fit: Fit, jacobian: Any) -> np.ndarray:
    """By the delta method; NaN where the curve leans on an entry that has no standard error."""
    model = fit.model.of_path(0)
    covariance = np.asarray(fit._estimate.uncertainty.covariance)
    covariance = covariance[0] if fit.model._per_path else covariance
    slopes = np.asarray(jacobian(Layout(model).vector(model)))
    variance = ((slopes @ np.nan_to_num(covariance)) * slopes).sum(axis=-1)
    unknown = (slopes[..., np.isnan(np.diag(covariance))] != 0).any(axis=-1)
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variance, 0)))
