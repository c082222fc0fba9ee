"""The derivative of a fit in its inputs, by the implicit function theorem.

At the optimum the gradient g(point, inputs) is 0 in the free entries that are off their bounds, so
those move by −H⁻¹ ∂g/∂inputs. The others stay. That is the derivative of one Newton step from the
optimum, which is also how the nuclear norm enters. The solver's own steps are never differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._linear import conjugate_gradients
from jhawkes._backend._stale import up_to_date
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import undefined_where
from jhawkes._util._types import Flag, Scalar
from jhawkes.estimation._hessian import pseudo_inverse, solved
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._problem import Data, Problem, problem_of
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation.solvers._base import Bounds
from jhawkes.estimation.solvers._nuclear import NuclearStep
from jhawkes.estimation.solvers._smoothing import with_map, with_settled_map
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _in_space
from jhawkes.models._parameters import leaves, parameters, with_values
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members

Inputs = tuple[Process, Data, Controls]


class Outputs(NamedTuple):
    point: Vector
    model: Process
    log_likelihood: Scalar
    ratio: Scalar
    errors: tuple[Array, ...]  # their derivative is not computed


def with_derivatives(
    settings: Settings,
    model: Process,
    data: Data,
    controls: Controls,
    outputs: Outputs,
    converged: Flag,
) -> Outputs:
    """The same `outputs`, which JAX can now differentiate."""
    start = [entry.value for entry in parameters(model)]
    inputs = with_values(model, lax.stop_gradient(start)), data, controls
    # Stored features have no derivative in the kernel's shape.
    settings = settings.posed._replace(known_shape=False)
    return _attached(outputs, inputs, start, converged, settings=settings)


@eqx.filter_custom_jvp
def _attached(
    outputs: Outputs, inputs: Inputs, start: list[Array], converged: Flag, *, settings: Settings
) -> Outputs:
    return outputs


@_attached.def_jvp
@usual_promotion
def _rule(primals: PyTree, tangents: PyTree, *, settings: Settings) -> tuple[Outputs, Outputs]:
    # Attached again, so that higher derivatives see the optimum move too.
    outputs, (_, inputs, _, converged) = _attached(*primals, settings=settings), primals
    _, moved, moved_start, _ = tangents
    if jax.tree.leaves(moved) and settings.hessian_free and Layout(outputs.model).weights.any():
        raise InputError(
            "fit: a large neural network's fit has no derivative. It stops on a plateau, where its "
            "weights are at no isolated optimum. Put jax.lax.stop_gradient around its inputs, or "
            "compare fits at several values."
        )
    if outputs.model._estimates_its_map and jax.tree.leaves(moved[1].places):
        raise InputError(
            "fit: a SmoothedBackground has no derivative in the events' locations, since its "
            "bandwidths jump with them. Give the map as a GridBackground."
        )
    return outputs, _tangents(settings, outputs, inputs, converged, moved, moved_start)


@up_to_date
@eqx.filter_jit
def _tangents(
    settings: Settings,
    outputs: Outputs,
    inputs: Inputs,
    converged: Flag,
    moved: Inputs,
    moved_start: list[Array | None],
) -> Outputs:
    # It carries a NaN back to every input, also where the formulas below lead to none.
    link = 0 * sum(tangent.sum() for tangent in jax.tree.leaves((moved, moved_start)))
    layout, flat = Layout(outputs.model), jnp.zeros(outputs.point.shape, bool)
    change, ratio_is_flat = jax.tree.map(lambda _: None, outputs), jnp.array(False)
    if jax.tree.leaves(moved):  # an optimum does not depend on where its solver started
        change, flat, ratio_is_flat = _changes(settings, outputs, inputs, moved)

    def marked(undefined: Array | bool, value: Array, tangent: Array | None) -> Array:
        tangent = jnp.broadcast_to(link + (0 if tangent is None else tangent), value.shape)
        return undefined_where(undefined | ~converged, tangent)

    structure: Any = jax.tree.structure(outputs.model)
    of_model = [
        tangent
        if entry.constraint == "data"
        else marked(flat[layout.indices[entry.name]], entry.value, tangent)
        for entry, tangent in zip(
            leaves(outputs.model), structure.flatten_up_to(change.model), strict=True
        )
    ]
    return Outputs(
        marked(flat, outputs.point, change.point),
        structure.unflatten(of_model),
        marked(jnp.isnan(outputs.log_likelihood), outputs.log_likelihood, change.log_likelihood),
        marked(ratio_is_flat | ~jnp.isfinite(outputs.ratio), outputs.ratio, change.ratio),
        tuple(marked(True, error, None) for error in outputs.errors),
    )


def _changes(
    settings: Settings, found: Outputs, inputs: Inputs, moved: Inputs
) -> tuple[Outputs, Array, Flag]:
    """The outputs' tangents; and which entries, and whether the ratio, the data leave open."""
    problem, point = problem_of(settings, *inputs), found.point
    smoothed = found.model.background if found.model._estimates_its_map else None  # type: ignore[attr-defined]
    coordinates = problem.coordinates
    stepped, flat = _newton_step(with_map(problem, smoothed) if smoothed else problem, point)

    def ratio_of(model: Process) -> Scalar:
        return jnp.array(jnp.nan) if model._without_branching else model.branching_ratio

    def outputs(inputs: Inputs) -> Outputs:
        there, data = problem_of(settings, *inputs), inputs[1]
        there = with_settled_map(there, smoothed, stepped) if smoothed else there
        model, reached = there.coordinates.model(optimum := stepped(there)), jnp.array(jnp.nan)
        if settings.method == "mle" and not isinstance(data, Padded):
            reached = -there.objective.loss(model)
        if isinstance(data, Padded):
            reached = over_members(model, _in_space.log_likelihood, data).sum()
        return Outputs(optimum, model, reached, jnp.asarray(ratio_of(model)), ())

    change = eqx.filter_jvp(outputs, (inputs,), (moved,))[1]
    slope = jax.grad(lambda point: jnp.sum(ratio_of(coordinates.model(point))))(point)
    return change, coordinates.followed(flat), (flat & (jnp.abs(slope) > 1e-6)).any()


def _newton_step(problem: Problem, point: Vector) -> tuple[Callable[[Problem], Vector], Array]:
    """Where one leads from the optimum, for a problem nearby; and the entries that are flat."""
    coordinates, barrier = problem.coordinates, jnp.asarray(problem.barriers[-1])
    moving = coordinates.free & (point > coordinates.lower)

    def gradient(problem: Problem, point: Vector = point) -> Vector:
        return jax.grad(problem.loss)(point, barrier)

    def pushed(there: Problem) -> Vector:
        """Less what the solver left of it, so that the optimum itself stays."""
        return jnp.where(moving, lax.stop_gradient(new := gradient(there)) - new, 0)

    def product(kept: Array, x: Vector) -> Vector:
        """With the Hessian of the entries that are kept."""
        bent = jax.jvp(functools.partial(gradient, problem), (point,), (kept * x,))[1]
        return jnp.where(kept, bent, x)

    if problem.settings.hessian_free:  # only the shape can be flat, once no edge is left
        sizes = lax.stop_gradient(jnp.abs(product(moving, jnp.ones_like(point))))
        flat = sizes == 0
        times = functools.partial(product, moving & ~flat)
        return lambda there: point + conjugate_gradients(times, pushed(there), sizes + flat), flat

    # The solver's last Hessian is that of the step before.
    whole = problem.derivatives(point, barrier).hessian
    hessian = whole.scaled(1.0 * moving, 0 * point)
    times_inverse, flat = pseudo_inverse(lax.stop_gradient(hessian), moving)
    if not isinstance(problem.settings.penalty, Nuclear):
        return lambda there: point + solved(hessian, times_inverse, pushed(there)), flat

    def proximal(there: Problem) -> Vector:
        linear, no_noise = jnp.asarray(coordinates.layout.linear), jnp.zeros(())
        bounds = Bounds(coordinates.lower, coordinates.free, linear, no_noise)
        return NuclearStep.of(there).minimum(point, gradient(there), whole, bounds, _unless_flat)

    return proximal, flat


def _unless_flat(eigenvalues: Array) -> Array:
    return jnp.where(
        jnp.abs(eigenvalues) > jnp.finfo(eigenvalues.dtype).eps ** 0.6, 1 / eigenvalues, 0
    )
