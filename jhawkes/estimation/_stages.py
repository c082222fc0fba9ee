"""Fits in two stages, each an ordinary one: the first settles what the second holds fixed."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes.estimation._implicit import Outputs, with_derivatives
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._maximum import Maximum
from jhawkes.estimation._problem import Data, point_of, problem_of
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation.objectives._integrated import with_common_level, with_random_level
from jhawkes.estimation.solvers._base import Optimum
from jhawkes.models.processes._base import Process

Stage = Callable[[Settings, Process, Data, Controls], Maximum]


def refitted(
    stage: Stage, settings: Settings, model: Process, data: Data, controls: Controls
) -> Maximum:
    """The edges that the penalty keeps, without its shrinkage.

    They are chosen at the start's shape, as the strength was. The penalty would distort a free one.
    """
    settings, layout = settings._replace(refitted=False), Layout(model)
    shape = jnp.where(
        layout.linear | ~jnp.isnan(controls.fixed), controls.fixed, layout.vector(model)
    )
    sparse = stage(settings, model, data, controls._replace(fixed=shape))
    fixed = jnp.where(layout.amplitudes & (layout.vector(sparse.model) == 0), 0, controls.fixed)
    controls = controls._replace(fixed=fixed, strength=0 * controls.strength)
    found = stage(settings._replace(penalty=None), sparse.model, data, controls)
    converged = found.optimum.converged & sparse.optimum.converged
    return found._replace(optimum=found.optimum._replace(converged=converged))


def integrated(
    stage: Stage, settings: Settings, model: Process, data: Data, controls: Controls
) -> Maximum:
    """What the paths share, with their baselines integrated out; then each one's own, unshrunk."""
    of_pool, start, for_pool = _pooled(settings, model, controls)
    pooled = stage(of_pool, start, data, for_pool)
    poisson = stage(of_pool, start, data, _without_triggering(pooled.model, for_pool))
    each, held = _given(model, pooled.model, controls)
    found = stage(_alone(settings), each, data, held)
    # The errors need to know how each baseline leans on what is shared.
    problem = problem_of(_alone(settings), model, data, controls)
    point = point_of(problem, found.model)
    here = problem.derivatives(point, np.zeros((), point.dtype))  # type: ignore[arg-type]
    converged, steps = found.optimum.converged & pooled.optimum.converged, pooled.optimum.steps
    statistics = found.statistics._replace(
        coordinates=problem.coordinates,
        gain=poisson.loss - pooled.loss,
        pooled=(pooled.model, pooled.optimum),
    )
    optimum = Optimum(point, *here, converged, steps)
    return found._replace(loss=pooled.loss, optimum=optimum, statistics=statistics)


def last_stage(
    settings: Settings, model: Process, data: Data, controls: Controls, found: Maximum
) -> tuple[Settings, Controls]:
    """The problem that the estimate is the optimum of. What it holds fixed has its derivative."""
    if found.statistics.pooled is None:
        return settings, controls
    (fitted, optimum), (of_pool, start, for_pool) = (
        found.statistics.pooled,
        _pooled(settings, model, controls),
    )
    outputs = Outputs(optimum.point, fitted, optimum.value, jnp.zeros(()), ())
    outputs = with_derivatives(of_pool, start, data, for_pool, outputs, optimum.converged)
    return _alone(settings), _given(model, outputs.model, controls)[1]


def _pooled(
    settings: Settings, model: Process, controls: Controls
) -> tuple[Settings, Process, Controls]:
    leaders = settings.leaders and (0, *(leader + 1 for leader in settings.leaders))
    return settings._replace(integrated=False, leaders=leaders), *_of_the_pool(model, controls)


def _alone(settings: Settings) -> Settings:
    """Each baseline's problem is convex, and no penalty or barrier meets it."""
    return Settings(search=False, leaders=settings.leaders)


_light = jit_with(QUICK_TO_COMPILE)


@_light
def _of_the_pool(model: Process, controls: Controls) -> tuple[Process, Controls]:
    layout, one = Layout(model), model.of_path(0)
    fixed, mean = controls.fixed[layout.by_path[0]], layout.vector(model)[layout.by_path].mean(0)
    start = Layout(one).rebuilt(
        jnp.where(Layout(one).named(model._per_path), mean, Layout(one).vector(one))
    )
    return with_random_level(start), controls._replace(fixed=jnp.append(jnp.nan, fixed))


@_light
def _without_triggering(model: Process, controls: Controls) -> Controls:
    layout = Layout(model)
    kernel = jnp.where(layout.amplitudes, 0, layout.vector(model))
    return controls._replace(fixed=jnp.where(layout.of_kernel, kernel, controls.fixed))


@_light
def _given(model: Process, pooled: Process, controls: Controls) -> tuple[Process, Controls]:
    """Every path with the pool's parameters, and all but its baseline held there."""
    layout, one = Layout(model), with_common_level(pooled)
    values = Layout(one).vector(one)[layout.in_one_path]
    fixed: Array = jnp.where(layout.named(model._per_path), controls.fixed, values)
    return layout.rebuilt(values), controls._replace(fixed=fixed)
