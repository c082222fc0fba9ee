"""The derivative of a fit in its inputs, by the implicit function theorem.

At the optimum the gradient g(point, inputs) is 0 in the free entries that are off their bounds, so
those move by −H⁻¹ ∂g/∂inputs. The others stay. The solver's own steps are never differentiated.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._stale import up_to_date
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import undefined_where
from jhawkes._util._types import Flag, Scalar
from jhawkes.estimation._hessian import pseudo_inverse
from jhawkes.estimation._layout import Layout, Vector
from jhawkes.estimation._penalties import Nuclear
from jhawkes.estimation._problem import Data, problem_of
from jhawkes.estimation._settings import Controls, Settings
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
    if outputs.model._estimates_its_map:
        raise InputError(
            "fit: with a SmoothedBackground it has no derivative, since the map is no optimum of "
            "the loss. Put jax.lax.stop_gradient around its inputs."
        )
    if jax.tree.leaves(moved) and (settings.hessian_free or isinstance(settings.penalty, Nuclear)):
        cause = "a network's Hessian" if settings.hessian_free else "a smooth penalty"
        raise InputError(
            f"fit: its derivative needs {cause}, which this fit does not have. Put "
            "jax.lax.stop_gradient around its inputs, or compare fits at several values."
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
        change, flat, ratio_is_flat = _changes(settings, outputs.point, inputs, moved)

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
    settings: Settings, point: Vector, inputs: Inputs, moved: Inputs
) -> tuple[Outputs, Array, Flag]:
    """The outputs' tangents; and which entries, and whether the ratio, the data leave open."""
    problem = problem_of(settings, *inputs)
    coordinates, barrier = problem.coordinates, jnp.asarray(problem.barriers[-1])
    moving = coordinates.free & (point > coordinates.lower)
    # The solver's last Hessian is that of the step before.
    hessian = problem.derivatives(point, barrier).hessian.scaled(1.0 * moving, 0 * point)
    times_inverse, flat = pseudo_inverse(lax.stop_gradient(hessian), moving)

    def gradient(inputs: Inputs) -> Vector:
        return jax.grad(problem_of(settings, *inputs).loss)(point, barrier)

    def ratio_of(model: Process) -> Scalar:
        return jnp.array(jnp.nan) if model._without_branching else model.branching_ratio

    def outputs(point: Vector, inputs: Inputs) -> Outputs:
        there, data = problem_of(settings, *inputs), inputs[1]
        model, reached = there.coordinates.model(point), jnp.array(jnp.nan)
        if settings.method == "mle" and not isinstance(data, Padded):
            reached = -there.objective.loss(model)
        if isinstance(data, Padded):
            reached = over_members(model, _in_space.log_likelihood, data).sum()
        return Outputs(point, model, reached, jnp.asarray(ratio_of(model)), ())

    drift = eqx.filter_jvp(gradient, (inputs,), (moved,))[1]
    drift = jnp.zeros_like(point) if drift is None else jnp.where(moving, drift, 0)
    step = lax.custom_linear_solve(
        lambda x: hessian @ x, -drift, lambda _, x: times_inverse(x), symmetric=True
    )
    change = eqx.filter_jvp(outputs, (point, inputs), (step, moved))[1]
    slope = jax.grad(lambda point: jnp.sum(ratio_of(coordinates.model(point))))(point)
    return change, coordinates.followed(flat), (flat & (jnp.abs(slope) > 1e-6)).any()
