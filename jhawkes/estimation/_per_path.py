"""A pooled fit in which some parameters are each path's own.

A point is `[paths, entries]`, with the shared entries alike in every row. One path's parameters
meet no other's, so the Hessian is a small matrix for each path, and Newton's system is solved by
the Schur complement in the shared entries. Time and memory are linear in the number of paths.
"""

import functools
from collections.abc import Callable, Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import xlogy
from jaxtyping import Float

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import host_if_possible
from jhawkes._util._types import Plain, Scalar
from jhawkes.estimation import _integrated
from jhawkes.estimation._arrow import Arrow, pseudo_inverse
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._derivatives import Derivatives, derivatives_of
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._problem import Controls, Settings, events_needed, objective_for
from jhawkes.estimation._uncertainty import FitStatistics, Uncertainty, uncertainty
from jhawkes.estimation.objectives._base import NUMBERS_IN_MEMORY
from jhawkes.estimation.solvers import _newton
from jhawkes.estimation.solvers._newton import Attempt, Optimum, Region, Search
from jhawkes.estimation.starts._search import search_starts
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process

Points = Float[Array, "paths entries"]
Hessians = Float[Array, "paths entries entries"]


def with_own(model: Process, names: Iterable[str], paths: int) -> Process:
    """With an axis over the paths for the parameters that these names are, or begin."""
    known = [entry.name for entry in parameters(model)]
    own: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        # A Poisson process calls its baseline its rate.
        field, dot, rest = str(name).partition(".")
        name = (model._BASELINE if field == "baseline" else field) + dot + rest
        if not (found := {k for k in known if k == name or k.startswith(f"{name}.")}):
            raise InputError(
                f"per_path: the model has no parameter {name!r}. It has {', '.join(known)}."
            )
        own |= found
    values = {e.name: host_if_possible(e.value) for e in parameters(model) if e.name in own}
    return model._with_own({name: x[None].repeat(paths, axis=0) for name, x in values.items()})


class Paths(eqx.Module):
    """The loss of each path, as a function of its row of the point."""

    data: Padded
    coordinates: Coordinates  # of one path, but with every path's row of fixed values
    per_path: tuple[str, ...] = eqx.field(static=True)

    def coordinates_with(self, fixed: Vector) -> Coordinates:
        return eqx.tree_at(lambda coordinates: coordinates.fixed, self.coordinates, fixed)

    def model(self, points: Points) -> Process:
        rows = jax.vmap(lambda fixed, point: self.coordinates_with(fixed).values(point))
        values, layout = rows(self.coordinates.fixed, points), self.coordinates.layout
        own = {name: values[:, layout.indices[name]] for name in self.per_path}
        return layout.rebuilt(values[0])._with_own(own)


class ArrowStep(eqx.Module):
    """Newton's step for the sum over the paths."""

    own: tuple[bool, ...] = eqx.field(static=True)

    def __call__(
        self, points: Points, gradients: Points, hessians: Hessians, region: Region
    ) -> tuple[Points, Scalar]:
        own, shared = np.flatnonzero(self.own), np.flatnonzero(np.logical_not(self.own))
        places = len(shared) + np.arange(len(points) * len(own)).reshape(len(points), -1)

        def joined(rows: Array, summed: bool = False) -> Vector:
            rows = jnp.broadcast_to(rows, points.shape)
            return jnp.append(rows[:, shared].sum(0) if summed else rows[0, shared], rows[:, own])

        def by_path(vector: Vector) -> Points:
            rows = jnp.zeros_like(points).at[:, shared].set(vector[: len(shared)])
            return rows.at[:, own].set(vector[places])

        def solve(scale: Vector, diagonal: Vector, right: Vector) -> Vector:
            scales = by_path(scale)
            scaled = scales[:, :, None] * hessians * scales[:, None]
            blocks = scaled[:, own[:, None], own] + jax.vmap(jnp.diag)(diagonal[places])
            corner = scaled[:, shared[:, None], shared].sum(0) + jnp.diag(diagonal[: len(shared)])
            parts = blocks, scaled[:, own[:, None], shared], corner
            return Arrow.of_parts(*parts, places, _newton.downhill).solve(right)

        lower, free, linear = (joined(x) for x in (region.lower, region.free, region.linear))
        curvature = joined(jnp.diagonal(hessians, axis1=1, axis2=2), True)
        step, gain = _newton.bounded_step(
            joined(points),
            joined(gradients, True),
            curvature,
            Region(lower, free, linear, region.noise, ()),
            solve,
        )
        return by_path(step), gain


def maximum(
    settings: Settings, model: Process, data: Padded, controls: Controls
) -> tuple[Process, Scalar, Scalar, Optimum, FitStatistics]:
    paths, search = _posed(settings, model, data, controls)
    shared = None
    if settings.integrated:
        pooled = functools.partial(_integrated_derivatives, paths)
        searches = _integrated.searches(paths.coordinates, search)
        shared, poisson = (_newton.minimise(pooled, each) for each in searches)
        search = _integrated.given(paths.coordinates, shared, search)
    optimum = _newton.minimise(functools.partial(_derivatives, paths), search)
    fitted, reached, loss, optimum, statistics = _concluded(paths, optimum, controls)
    if shared is not None:
        loss = shared.value
        optimum, statistics = _integrated.combined(shared, poisson.value, optimum, statistics)
    return fitted, reached, loss, optimum, statistics


@jit_with(static_argnums=0)
def _posed(
    settings: Settings, model: Process, data: Padded, controls: Controls
) -> tuple[Paths, Search]:
    layout, sample = Layout(model), model.of_path(0)._fitted_to(data)
    places = layout.by_path
    own = places[0] != places[-1] if len(places) > 1 else Layout(sample).named(model._per_path)
    totals, fixed = Totals.of(data), jnp.asarray(controls.fixed)[places]
    coordinates = Coordinates(sample, totals, fixed, settings.leaders, tuple(own.tolist()))
    paths, one = Paths(data, coordinates, model._per_path), coordinates.layout
    point = paths.coordinates_with(fixed[0]).point

    # Each path's own rates start in proportion to its events.
    shares = (data.size - data.first + 0.5) / jnp.maximum(
        data.duration, 1e-6 * totals.mean_duration
    )
    shares *= totals.duration / totals.counts.sum()
    in_proportion = jnp.where(own & one.constrained("rate"), shares[:, None], 1)
    own_rates = bool((own & one.constrained("rate")).any())
    found = search_starts(sample, data, own_rates=own_rates) if settings.search else []
    given = jax.vmap(lambda values: point(one.rebuilt(values)))(layout.vector(model)[places])
    alike = (given == given[0]).all()
    starts = [point(start) * in_proportion for start, _ in found]
    starts.append(given * jnp.where(alike, in_proportion, 1))
    worth = [
        *(worth for _, worth in found),
        (not found) | controls.start_was_given | ~jnp.isnan(fixed).all(),
    ]
    lower, no = coordinates.lower, jnp.zeros(len(starts), bool)
    points = jnp.maximum(jnp.array(starts), lower + _newton.LEAST_START)
    attempts = Attempt(points, jnp.array(worth), jnp.zeros(len(starts)), no, no)
    noise = _newton.rounding_error(points[0], totals.counts.sum())
    region = Region(lower, jnp.isnan(fixed), jnp.asarray(one.linear), noise, ())
    return paths, Search.of(region, ArrowStep(tuple(own.tolist())), attempts, controls.max_steps)


@jit_with()
def _derivatives(paths: Paths, points: Points, _: Scalar) -> Derivatives:
    def near(coordinates: Coordinates, data: Padded, here: Vector) -> Callable[[Vector], Scalar]:
        model = coordinates.model(here)
        objective = objective_for(Settings(), model)(model, data.as_batch(), len(points))
        surrogate = objective.surrogate(model)
        return lambda point: surrogate(coordinates.model(point))

    return _of_each_path(near, paths, points)


@jit_with()
def _integrated_derivatives(paths: Paths, point: Vector, _: Scalar) -> Derivatives:
    points = jnp.broadcast_to(point, (len(paths.data.size), len(point)))
    value, gradients, hessians = _of_each_path(
        lambda *path: functools.partial(_integrated.loss, *path[:2]), paths, points
    )
    return Derivatives(value, gradients.sum(axis=0), hessians.sum(axis=0))


def _of_each_path(
    near: Callable[[Coordinates, Padded, Vector], Callable[[Vector], Scalar]],
    paths: Paths,
    points: Points,
) -> Derivatives:
    coordinates, layout, size = paths.coordinates, paths.coordinates.layout, points.shape[1]
    numbers = paths.data.capacity * coordinates.start._state_size
    directions = min(size, max(NUMBERS_IN_MEMORY // numbers, 1))
    owners = np.full(size, -1)
    owners[: layout.size] = layout.owners if coordinates.leaders is None else -1

    def of_path(path: tuple[Padded, Vector, Vector]) -> Derivatives:
        data, fixed, point = path
        own = near(paths.coordinates_with(fixed), data, point)
        return derivatives_of(own, owners, directions)(point)

    at_once = min(max(NUMBERS_IN_MEMORY // (numbers * directions), 1), len(points))
    each = paths.data, coordinates.fixed, points
    # With a remainder, `lax.map` would compile everything twice.
    rows = np.resize(np.arange(len(points)), -(-len(points) // at_once) * at_once)
    each = jax.tree.map(lambda leaf: leaf[rows], each) if len(rows) > len(points) else each
    found = jax.tree.map(lambda x: x[: len(points)], lax.map(of_path, each, batch_size=at_once))
    return found._replace(value=found.value.sum())


@jit_with()
def _concluded(
    paths: Paths, optimum: Optimum, controls: Controls
) -> tuple[Process, Scalar, Scalar, Optimum, FitStatistics]:
    fitted, data, totals = paths.model(optimum.point), paths.data, paths.coordinates.totals
    enough = totals.counts.sum() >= events_needed(Layout(fitted), controls)
    valid = fitted._has_valid_parameters()
    optimum = optimum._replace(converged=optimum.converged & enough & valid)
    side = fitted._over_members(lambda model, member: model._side_log_likelihood(member), data)
    reached, counts, durations = -optimum.value - side.sum(), totals.counts, totals.duration
    if fitted._BASELINE in fitted._per_path:
        counts, durations = 1.0 * data.count_by_type(), data.duration[:, None]
    gain = reached - (xlogy(counts, counts / jnp.where(counts > 0, durations, 1)) - counts).sum()
    return fitted, reached, optimum.value, optimum, FitStatistics(paths.coordinates, gain, None)


@jit_with()
def uncertainty_per_path(
    model: Process, optimum: Optimum, statistics: FitStatistics
) -> Uncertainty:
    """Its covariance is `[paths, entries, entries]`: that of each path's entries with the shared.

    To one path, all others are information on the shared entries alone, which is what remains of
    theirs once their own entries are estimated too.
    """
    coordinates, points, hessians = statistics.coordinates, optimum.point, optimum.hessian
    own = np.array(coordinates.own)
    shared, dense = ~own[:, None] & ~own, np.full(len(own), -1)

    def remaining(hessian: Array, moving: Array) -> Array:
        kept = moving & own & (jnp.diag(hessian) != 0)
        return jnp.where(
            shared, hessian - hessian @ pseudo_inverse(hessian, kept, dense)[0] @ hessian, 0
        )

    def of_path(fixed: Vector, point: Vector, gradient: Vector, hessian: Array) -> Uncertainty:
        here = optimum._replace(point=point, gradient=gradient, hessian=hessian)
        its = eqx.tree_at(lambda coordinates: coordinates.fixed, coordinates, fixed)
        return uncertainty(here, statistics._replace(coordinates=its), False, False)

    rests = jax.vmap(remaining)(hessians, coordinates.free & (points > coordinates.lower))
    gradients = jnp.where(own, optimum.gradient, optimum.gradient.sum(axis=0))
    whole = rests.sum(0) if statistics.shared_information is None else statistics.shared_information
    each = jax.vmap(of_path)(coordinates.fixed, points, gradients, hessians + whole - rests)
    layout = Layout(model)

    def joined(flags: Array) -> Array:
        # A shared entry is in doubt only if it is so beside every path.
        flags = jnp.where(own, flags, flags.all(axis=0))
        return jnp.zeros(layout.size, bool).at[layout.by_path].set(flags)

    ratio, error = each.ratio, each.ratio_stderr
    return each._replace(
        on_boundary=joined(each.on_boundary),
        unidentified=joined(each.unidentified),
        rise=jnp.full((layout.size, 2), jnp.nan).at[layout.by_path].set(each.rise),
        like_poisson=each.like_poisson.all(),
        at_the_barrier=jnp.array(False),
        ratio=ratio if model._has_ratios_per_path else ratio[0],
        ratio_stderr=error if model._has_ratios_per_path else jnp.nanmax(error),
    )


def variances(layout: Layout, of_paths: Plain) -> Plain:
    """Of all entries, from the covariance of each path's."""
    diagonals = jnp.diagonal(of_paths, axis1=-2, axis2=-1)
    known = jnp.where(jnp.isnan(diagonals), -1, diagonals)
    found = jnp.full((*diagonals.shape[:-2], layout.size), -1.0).at[..., layout.by_path].max(known)
    return jnp.where(found < 0, jnp.nan, found)


def whole_covariance(layout: Layout, of_paths: np.ndarray) -> np.ndarray:
    """Two paths' own entries covary only through the shared ones."""
    places, known = layout.by_path, np.nan_to_num(of_paths)
    shared = ~Layout(layout.model.of_path(0)).named(layout.model._per_path)
    with_shared = np.zeros((layout.size, shared.sum()))
    order = np.argsort(np.isfinite(of_paths[:, shared][:, :, shared]).sum(axis=(1, 2)))
    with_shared[places[order]] = known[order][:, :, shared]
    corner = with_shared[places[0, shared]]
    scale = np.sqrt(np.where(np.diag(corner) > 0, np.diag(corner), 1))
    leaning = with_shared / scale
    whole = leaning @ np.linalg.pinv(corner / scale / scale[:, None], hermitian=True) @ leaning.T
    own = places[:, ~shared]
    whole[own[:, :, None], own[:, None]] = known[:, ~shared][:, :, ~shared]
    trusted = np.isfinite(variances(layout, of_paths))
    return np.where(trusted[:, None] & trusted, whole, np.nan)
