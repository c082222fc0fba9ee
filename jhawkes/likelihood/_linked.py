"""The integral of a nonlinear intensity, by quadrature between the points where it jumps or bends.

Each stretch is cut into panels that widen geometrically from the kernel's own time scale. Under
the relu link a panel is integrated only on the side of its zero crossing where it is positive.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._util._quadrature import gauss
from jhawkes.events._padded import Padded
from jhawkes.likelihood._excitation import following
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._nonlinear import NonlinearHawkes

_PANELS = 8
_BISECTIONS = 6
_LEAST_BASELINE_BREAKS = 2048

Drive = Callable[[Array], Array]


def compensator(model: NonlinearHawkes, data: Padded, t: Array) -> Array:
    """`[times, types]`, for times no earlier than the start."""
    last, kernel = t.max(), model.kernel
    bends = jnp.append(0.0, jnp.array(kernel._breaks))
    breaks = model._baseline._nodes(data.start, last, max(data.capacity, _LEAST_BASELINE_BREAKS))
    points = jnp.concatenate([t, data.start[None], (data.times[:, None] + bends).ravel(), breaks])
    points = jnp.where(points < data.start, data.start, jnp.where(points > last, last, points))
    order = jnp.argsort(points)
    points = points[order]
    lefts, lengths = points[:-1], jnp.diff(points)
    excitation = following(model._sources(data)[0], lefts, last)

    def drive(waits: Array) -> Array:
        return _exogenous.rates(model, lefts + waits, data.began) + excitation(waits)

    scale = lax.stop_gradient(kernel._time_scale(last - data.times[0]))
    growth = jnp.log1p(lengths / scale) / _PANELS

    @jax.checkpoint
    def add_panel(total: Array, panel: Array) -> tuple[Array, None]:
        low, high = scale * jnp.expm1(growth * panel), scale * jnp.expm1(growth * (panel + 1))
        if model.link != "relu":
            return total + _gauss(lambda waits: model._linked(drive(waits)), low, high), None

        def of_type(target: Array) -> Array:
            return _positive_part(lambda waits: drive(waits)[:, target], low, high)

        return total + jax.vmap(of_type, out_axes=1)(jnp.arange(data.n_types)), None

    pieces = lax.scan(add_panel, jnp.zeros((len(lefts), data.n_types)), jnp.arange(_PANELS))[0]
    running = jnp.cumsum(jnp.pad(pieces, ((1, 0), (0, 0))), axis=0)
    return running[jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))[: len(t)]]


def _gauss(function: Drive, low: Array, high: Array) -> Array:
    # They are made afresh, since JAX keeps an array that it has seen in the precision of that time.
    nodes, weights = gauss(8)
    values = jax.vmap(lambda node: function(low + (high - low) * node))(nodes)
    return (jnp.tensordot(weights, values, 1).T * (high - low)).T


def _positive_part(drive: Drive, low: Array, high: Array) -> Array:
    def halve(bracket: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        left, right = bracket
        middle = (left + right) / 2
        as_left = (lax.stop_gradient(drive(middle)) > 0) == opens
        return (jnp.where(as_left, middle, left), jnp.where(as_left, right, middle)), None

    def at_both(left: Array, right: Array) -> Array:
        return lax.stop_gradient(jax.vmap(drive)(jnp.stack([left, right])))

    # Just inside the panel, since the drive may jump at its edges.
    inside = lax.stop_gradient((low + 1e-6 * (high - low), high - 1e-6 * (high - low)))
    opens, closes = at_both(*inside) > 0
    (left, right), _ = lax.scan(halve, inside, length=_BISECTIONS)
    on_left, on_right = at_both(left, right)
    crosses = opens != closes
    run = jnp.where(crosses, (right - left) / jnp.where(crosses, on_right - on_left, 1), 0)
    guess = left - on_left * run
    # One differentiable step more, so that the Hessian sees the crossing move.
    root = guess - drive(guess) * run
    return _gauss(drive, jnp.where(opens, low, root), jnp.where(closes, high, root))
