"""Whether the methods of a user's kernel, baseline or marks agree, wherever it is used."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes._util._quadrature import antiderivative, panel_edges, panel_integrals
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import at_lags, value
from jhawkes.models.marks._base import Marks

# Of the whole integral. The first leaves room for a formula that is itself an approximation.
FORMULA_TOLERANCE = 1e-3
QUADRATURE_TOLERANCE = 1e-5

_LONGEST_CHECKED = 1e15
_FINE_LAGS = 4096
_MOST_WINDOWS = 8

Function = Callable[[Array], Array]


class Comparison(NamedTuple):
    """The integral from the first edge to each, as `[edges, types]`."""

    edges: Float[Array, " edges"]
    stated: Float[Array, "edges types"]
    by_quadrature: Float[Array, "edges types"]
    errors: Float[Array, "edges types"]

    @property
    def shares(self) -> np.ndarray:
        """The errors, as shares of the whole integral."""
        both = [np.asarray(self.by_quadrature), np.where(np.isfinite(self.stated), self.stated, 0)]
        sizes = np.abs(both).max(axis=(0, 1))
        return np.abs(self.errors) / np.where(sizes > 0, sizes, 1)


def _compared(function: Function, integral: Function, edges: Array, by_slope: bool) -> Comparison:
    """The `integral` beside the quadrature of the `function`, in the panels between `edges`.

    Quadrature is itself off in a panel where the function jumps or has a spike. So with `by_slope`
    an error counts only as far as the integral's slope also differs from the function there.
    """

    def slope(t: Array) -> Array:
        return jax.jvp(integral, (t,), (jnp.ones_like(t),))[1]

    stated = integral(edges).reshape(len(edges), -1)
    pieces = panel_integrals(function, edges).reshape(len(edges) - 1, -1)
    errors = jnp.diff(stated, axis=0) - pieces
    if by_slope:
        in_slope = panel_integrals(slope, edges).reshape(pieces.shape) - pieces
        errors = jnp.where(jnp.abs(in_slope) < jnp.abs(errors), in_slope, errors)
    # A formula may overflow where it no longer matters, or be infinite at the first edge.
    terms = jnp.stack([jnp.vstack([0 * stated[:1], pieces]), jnp.vstack([stated[:1], errors])])
    terms = jnp.where(jnp.isfinite(terms), terms, 0)
    return Comparison(edges, stated, *jnp.cumsum(terms, axis=1))


def _check_integral(
    name: str, compare: Callable[[bool], Comparison], remedy: str | None = None
) -> None:
    """Raise where `compare(by_slope)` differs most. A `remedy` says that the integral is ours."""
    tolerance = QUADRATURE_TOLERANCE if remedy else FORMULA_TOLERANCE
    found = jax.device_get(compare(False))
    if found.shares.max() > tolerance and not remedy:
        # A callback, or a function with only a reverse derivative, has no slope.
        with contextlib.suppress(NotImplementedError, TypeError, ValueError):
            found = jax.device_get(compare(True))
    (edges, stated, by_quadrature, errors), shares = found, found.shares
    if shares.max() <= tolerance:
        return
    at = np.unravel_index(np.argmax(shares >= 0.99 * shares.max()), shares.shape)
    if remedy:
        raise InputError(
            f"{name}: it jumps or varies too fast to be integrated numerically: its integral is "
            f"off by {abs(errors[at]):.2g}. {remedy}"
        )
    if shares[0].max() > FORMULA_TOLERANCE:
        raise InputError(
            f"{name}.integral: it gives {stated[0, shares[0].argmax()]:.6g} over a stretch of no "
            "length. Subtract its value at the lower limit."
        )
    raise InputError(
        f"{name}.integral: up to {edges[at[0]]:.6g} it gives {stated[at]:.6g}, but "
        f"{name}.__call__ integrates to {by_quadrature[at]:.6g} there, so integral is "
        f"{'too high' if errors[at] > 0 else 'too low'} for __call__. Correct the one that is not "
        "the formula you meant."
    )


def check_kernel_on(kernel: Kernel, horizon: float, with_approximations: bool = True) -> None:
    """Raise if `integral` or `mixture` disagrees with `__call__` on lags up to `horizon`."""
    if kernel._has_users_code and not under_transformation(kernel, horizon):
        for term in kernel._summands:
            if with_approximations or term._mixture_is_exact:
                check_mixture(term, horizon)
            check_kernel_integral(term, horizon)


def lags_up_to(kernel: Kernel, longest: float) -> np.ndarray:
    longest = min(longest, _LONGEST_CHECKED)
    lags = np.append(0, longest * np.geomspace(1e-24, 1, 500))
    return np.sort(np.append(lags, np.minimum(kernel._breaks, longest))).astype(float_type())


def check_kernel_integral(kernel: Kernel, horizon: float) -> None:
    if kernel._overrides("__call__", "integral"):
        lags = lags_up_to(kernel, min(horizon, kernel.support))
        remedy = "Give it an integral method." if kernel._integral_is_numerical else None
        if remedy:  # a narrow peak can lie between all points of the integral's own panels
            count = max(_FINE_LAGS // math.prod(kernel._type_shape[:1]), 2)
            lags = np.sort(
                np.append(lags, lags[-1] * np.geomspace(1e-5, 1, count, dtype=lags.dtype))
            )
        _check_integral(type(kernel).__name__, functools.partial(_of_kernel, kernel, lags), remedy)


def check_not_negative(kernel: Kernel, horizon: Numbers) -> None:
    if not kernel._has_users_code or under_transformation(kernel, horizon):
        return
    lags = lags_up_to(kernel, min(float(np.max(horizon)), kernel.support))
    masses = np.nan_to_num(_values(kernel, lags[1:])) * np.diff(lags)[:, None]
    if (np.maximum(-masses, 0).sum(axis=0) > FORMULA_TOLERANCE * np.abs(masses).sum(axis=0)).any():
        raise InputError(
            f"{type(kernel).__name__}: it is negative at lag "
            f"{lags[1 + masses.min(axis=1).argmin()]:.3g}, so the intensity of a linear process "
            "could be too. For inhibition use NonlinearHawkes."
        )


@jit_with()
def _values(kernel: Kernel, lags: Array) -> Array:
    return at_lags(kernel, value)(lags).reshape(len(lags), -1)


def check_mixture(kernel: Kernel, horizon: float) -> None:
    if not kernel._overrides("mixture") or (shape := kernel._mixture_shape) is None:
        return
    name, wanted = type(kernel).__name__, kernel._type_shape or (1, 1)
    if shape.jumps[:2] != wanted:
        raise InputError(
            f"{name}.mixture: it is for {shape.jumps[:2]} targets and sources, and {name}.__call__ "
            f"for {wanted}. Give jumps as [targets, sources, terms], or [terms] for one type."
        )
    lags = lags_up_to(kernel, horizon)
    slowest, called, mixed = jax.device_get(_beside_the_mixture(kernel, lags))
    if not slowest > 0:
        raise InputError(f"{name}.mixture: it has a decay of {slowest:.6g}. Decays are positive.")
    widths = np.diff(lags)[:, None]
    errors, whole = widths * np.abs(mixed - called), np.nansum(widths * np.abs(called), axis=0)
    errors = np.where(np.isfinite(called), errors, 0)
    if not (errors.sum(axis=0) <= FORMULA_TOLERANCE * whole).all():
        at = np.unravel_index(np.argmax(errors), errors.shape)
        raise InputError(
            f"{name}.mixture: at lag {lags[at[0] + 1]:.6g} it gives {mixed[at]:.6g}, but "
            f"{name}.__call__ gives {called[at]:.6g}. Correct the one that is not the formula you "
            "meant, or add terms to an approximation."
        )


@jit_with(static_argnums=2)
def _of_kernel(kernel: Kernel, lags: Array, by_slope: bool) -> Comparison:
    integral = at_lags(kernel, lambda kernel, lag: kernel.integral(lag))
    return _compared(at_lags(kernel, value), integral, lags, by_slope)


@jit_with()
def _beside_the_mixture(kernel: Kernel, lags: Array) -> tuple[Array, Array, Array]:
    mixture, lags = kernel._mixture(lags[-1]), lags[1:]
    assert mixture is not None
    mixed = (mixture.jumps * jnp.exp(-mixture.decays * lags[:, None, None, None])).sum(axis=-1)
    return mixture.decays.min(), _values(kernel, lags), mixed.reshape(len(lags), -1)


def check_baseline_on(baseline: Baseline, start: Numbers, end: Numbers, signed: bool) -> None:
    """Raise if a user's formula is negative, or is not integrated well, on these windows."""
    if not baseline._has_users_code or is_traced(baseline, start, end):
        return
    if not np.isfinite(end).all():
        return
    name = type(baseline).__name__
    remedy = (
        None
        if baseline._has_users_integral
        else f"Raise panels={baseline.panels}, give the times at which it jumps as breaks=, or "
        "give a subclass an integral method."
    )
    windows = np.column_stack([np.ravel(edge) for edge in np.broadcast_arrays(start, end)])
    windows = np.unique(windows, axis=0)
    with jax.ensure_compile_time_eval():
        lows, highs = jax.device_get(range_on(baseline, windows.min(), windows.max()))
        lowest, highest = lows.min(), highs.max()
        if not np.isfinite([lowest, highest]).all() or (lowest < 0 and not signed):
            raise InputError(
                f"{name}: it falls to {lowest:.6g} in the window, and rises to {highest:.6g}. "
                "A rate is finite, and 0 or more."
            )
        # Panels that suit several windows by chance are rare, so a few stand for all.
        for at in np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int)):
            if not (remedy and _is_settled(baseline, *windows[at])):
                compare = functools.partial(_of_baseline, baseline, *windows[at])
                _check_integral(name, compare, remedy)


@jit_with()
def range_on(baseline: Baseline, start: Array, end: Array) -> tuple[Array, Array]:
    """Each type's lowest and highest rate on a fine grid."""
    edges = panel_edges(start, end, 8 * int(baseline.panels), baseline._jumps(start, end))
    rates = baseline._rates((edges[:-1] + edges[1:]) / 2)
    return rates.min(axis=0), rates.max(axis=0)


@jit_with()
def _is_settled(baseline: Baseline, start: Array, end: Array) -> Array:
    """Whether the integral agrees with that on finer panels, which are out of step with its own."""
    t, jumps = jnp.linspace(start, end, 12), baseline._jumps(start, end)
    finer = antiderivative(baseline._rates, start, end, 2 * int(baseline.panels) + 1, jumps)(t)
    errors = baseline._antiderivative(start, end)(t) - finer
    return jnp.abs(errors).max() <= QUADRATURE_TOLERANCE * jnp.abs(finer).max()


@jit_with(static_argnums=3)
def _of_baseline(baseline: Baseline, start: Array, end: Array, by_slope: bool) -> Comparison:
    """On panels within the baseline's own, so that steps on their edges are exact in both."""
    edges = panel_edges(start, end, 3 * int(baseline.panels), baseline._jumps(start, end))
    return _compared(baseline._rates, baseline._antiderivative(start, end), edges, by_slope)


def check_impacts(marks: Marks, data: Padded) -> None:
    if marks._overrides("impact") and not under_transformation(marks):
        impacts = np.asarray(_impacts(marks._with(_observed=None), data.marks))
        live = np.arange(data.capacity) < np.asarray(data.size)[..., None]
        check_impacts_of(marks, np.asarray(data.marks), impacts, live)


def check_impacts_of(
    marks: Marks, values: np.ndarray, impacts: np.ndarray, among: np.ndarray | bool
) -> None:
    name = type(marks).__name__
    if impacts.shape != values.shape:
        raise InputError(
            f"{name}.impact: it gives shape {impacts.shape[values.ndim :]}. Give one number."
        )
    if (invalid := among & ~(np.isfinite(impacts) & (impacts >= 0))).any():
        raise InputError(
            f"{name}.impact: it gives {impacts[invalid][0]:.6g} for the mark "
            f"{values[invalid][0]:.6g}. An impact is finite, and 0 or more."
        )


@jit_with()
def _impacts(marks: Marks, values: Array) -> Array:
    return marks._weights(values)
