"""How large a simulation will be, and how large it may be."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes.events._capacity import SMALLEST_CAPACITY
from jhawkes.events._padded import Padded
from jhawkes.likelihood._excitation import integral_between
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.kernels._evaluation import FOREVER, mass_up_to
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count
from jhawkes.models.processes._traits import has_users_code, weight_moment
from jhawkes.simulation.samplers._base import UNLIMITED, Request
from jhawkes.theory._renewal import expected_in_cells

MOST_EVENTS = 500_000_000  # expected, over all paths
MOST_ROWS = 2 * MOST_EVENTS  # held: paths times the longest path
_CELLS = 1024


def first_capacity(model: Process, request: Request, paths: int) -> int:
    """Rows per path that will nearly always do. Refuses a request that is past the limit."""
    if (count := int(request.wanted)) != UNLIMITED:
        return count
    if model._per_path:
        model = model.of_path(int(_busiest(model, request)))
    mean, ratio, cluster = map(float, _rough_mean(model, request))
    if model._marks is not None and math.isinf(ratio):
        cause = model._marks._why_infinite(1)
        raise InputError(f"model: an event has infinitely many children on average, since {cause}.")
    endless = np.max(request.end) >= end_of_time(model)
    if not (endless or (ratio < 0.9 and mean * paths <= MOST_EVENTS)) and model._is_linear:
        mean = float(_mean(model, request))
    check_total(mean, paths)
    spread = (
        min(5 * cluster * math.sqrt(mean) + 8 * cluster**2, 7 * mean + 16)
        if ratio < 1
        else 7 * mean + 16
    )
    return min(int(mean + spread) + 1, MOST_ROWS // paths)


def end_of_time(model: Process) -> float:
    """What stands for an infinite end. A power law of 1.05 has 1e-10 of its mass beyond it."""
    return FOREVER if has_users_code(model) or float_type() != np.float64 else 1e200


def check_rows(rows: int, paths: int) -> None:
    if (rows := max(rows, SMALLEST_CAPACITY)) * paths > MOST_ROWS:
        raise InputError(
            f"simulate: {paths:,} path(s) padded to the longest would take {rows * paths:.3g} "
            f"rows, and the limit is {MOST_ROWS:.0e}. Ask for fewer paths at a time, as "
            "monte_carlo does, shorten the window, or lower the branching ratio."
        )


def check_total(mean: float, paths: int) -> None:
    total = mean * paths
    if not total <= MOST_EVENTS:
        expected = f"about {total:.3g}" if total < 1e100 else "more than 1e+100"
        raise InputError(
            f"simulate: the expected count is {expected} events over {paths:,} path(s), and the "
            f"limit is {MOST_EVENTS:.0e}. Shorten the window, lower the branching ratio, or ask "
            "for fewer paths at a time."
        )


def _on_average(model: Process, request: Request) -> Process:
    shift = 0 if request.local is None else jnp.mean(request.local.shift)
    return model._on_average(jnp.mean(request.start) + shift, jnp.mean(request.end) + shift)


def _roots(model: Process, request: Request, cells: int) -> Array:
    """Expected events `[cells, types]` that no new event caused. The history's come at once."""
    start, end = jnp.mean(request.start), jnp.mean(request.end)
    model = on_clock(model, jax.tree.map(jnp.mean, request.local))
    edges = jnp.linspace(start, end, cells + 1)
    roots = jnp.diff(_exogenous.integral(model, start, edges, jnp.mean(request.began)), axis=0)
    if request.past is None or model._kernel is None:
        return roots

    def children(past: Padded) -> Array:
        source = model._own_source(past)
        return integral_between(source, past.end, past.end + end - start)

    return roots.at[0].add(jax.vmap(children)(request.past.as_batch()).mean(axis=0))


@jit_with(QUICK_TO_COMPILE)
def _rough_mean(model: Process, request: Request) -> tuple[Array, Array, Array]:
    """Bounds on the mean count and on a cluster's mean size, which hold if the branching ratio
    within the window is below 1, and between them that ratio."""
    if not model._is_linear:  # only a first guess: what the baseline alone would give
        t = jnp.linspace(jnp.mean(request.start), jnp.mean(request.end), _CELLS)
        model = on_clock(model, jax.tree.map(jnp.mean, request.local))
        rate = model._linked(_exogenous.rates(model, t, t[0])).sum(axis=1).mean()
        return rate * (t[-1] - t[0]), jnp.array(0.5), jnp.array(3.0)
    model = _on_average(model, request)
    roots = _roots(model, request, 1)[0]
    if model._kernel is None:
        return roots.sum(), jnp.zeros(()), jnp.ones(())
    children = jnp.atleast_2d(mass_up_to(model._kernel, jnp.mean(request.end - request.start)))
    children = jnp.where(children > 0, children * weight_moment(model), 0)
    clusters = _linalg.solve(jnp.eye(len(roots)) - children.T, jnp.ones(len(roots)))
    return clusters @ roots, spectral_radius(children), clusters.max()


@jit_with(QUICK_TO_COMPILE)
def _mean(model: Process, request: Request) -> Array:
    model = _on_average(model, request)
    roots = _roots(model, request, _CELLS)
    if model._kernel is None:
        return roots.sum()
    width = jnp.mean(request.end - request.start) / _CELLS
    return expected_in_cells(model._kernel, weight_moment(model), roots, width).sum()


@jit_with(QUICK_TO_COMPILE)
def _busiest(model: Process, request: Request) -> Array:
    """The path whose own parameters give the most events."""
    paths = jnp.arange(path_count(model))
    means, ratios, _ = jax.lax.map(lambda path: _rough_mean(model.of_path(path), request), paths)
    return jnp.where((ratios >= 1).any(), ratios, means).argmax()
