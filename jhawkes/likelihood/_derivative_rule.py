"""Σ log λ for any mixture of exponentials, with the one rule by which JAX differentiates it.

Reverse mode through a scan stores every step and takes four times as long. Here the sweep gives the
gradient itself, since it carries S′ and S″, the decayed sums' derivatives in the decay. The
derivative in an event's weight is the same recursion, run backwards in time. For a few terms the
sweep gives the Hessian too. JAX is told that each order is the derivative of the one before, so
only the highest that is asked for runs. Any other derivative is JAX's own, of that sweep.
"""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from jhawkes._backend._log import log, split_exponent
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Scalar
from jhawkes.events._padded import Padded
from jhawkes.likelihood._by_type import ByType
from jhawkes.likelihood._integrals import integrals_of_sums
from jhawkes.likelihood._lanes import out_of_lanes
from jhawkes.likelihood._recursion import Step, excitation, one_hot, sweep
from jhawkes.models.kernels._mixture import Mixture

MOST_TERMS_WITH_A_HESSIAN = 4


class Intensity(NamedTuple):
    """λ at an event is its type's level, its own background, and Σ jumps · S."""

    level: Float[Array, " targets"]
    jumps: Float[Array, "targets sources terms"]
    decays: Float[Array, "#targets #sources terms"]
    background: Float[Array, " rows"] | None
    weights: Float[Array, " rows"] | None


class Wanted(NamedTuple):
    less_integral: bool  # whether the excitation's integral over the window is taken off
    order: int = 0
    moving: frozenset[str] = frozenset()  # the fields of `Intensity` that are differentiated


class Expansion(NamedTuple):
    """Each target has parameters of its own: its level, its jumps and, if they move, its decays."""

    value: Scalar
    gradient: Float[Array, "targets own"] | None = None
    hessian: Float[Array, "targets own own"] | None = None
    by_background: Float[Array, " rows"] | None = None
    by_weights: Float[Array, " rows"] | None = None


class EventSums(NamedTuple):
    """Sums over each target's scored events, as far as the order needs them."""

    logs: Scalar
    ratios: Array | None  # (1, S, S′, S″) / λ
    products: Array | None  # the outer product of ∇λ / λ with itself
    inverses: Array | None  # not a sum: 1 / λ at each row
    at_end: list[Array]  # not a sum: S, S′ and S″ at the window's end


def log_intensities(intensity: Intensity, data: Padded, less_integral: bool) -> Scalar:
    """Σ log λ over the scored events. `less_integral` needs events without weights."""
    data = data.replace(marks=None, shocks=None)
    return _expansion(intensity, data, wanted=Wanted(less_integral)).value


@eqx.filter_custom_jvp
def _expansion(intensity: Intensity, data: Padded, *, wanted: Wanted) -> Expansion:
    # Without a baseline even a forgotten event decides whether the intensity is 0.
    lowest = (intensity.level if intensity.background is None else intensity.background).min()
    return _computed(intensity, data, wanted, jnp.where(lowest > 0, intensity.decays.min(), 0))


@_expansion.def_jvp
@usual_promotion
def _rule(primals: PyTree, tangents: PyTree, *, wanted: Wanted) -> tuple[Expansion, Expansion]:
    (intensity, data), (moved, moved_data) = primals, tangents
    moving = frozenset(name for name, tangent in moved._asdict().items() if tangent is not None)
    has_hessian = (
        intensity.jumps.shape[2] <= MOST_TERMS_WITH_A_HESSIAN
        and not (moving | wanted.moving) & {"background", "weights"}
        and ("decays" in wanted.moving or "decays" not in moving)
    )
    if jax.tree.leaves(moved_data) or wanted.order > has_hessian:
        return eqx.filter_jvp(functools.partial(_computed, wanted=wanted), primals, tangents)
    moving |= wanted.moving
    higher = _expansion(
        intensity, data, wanted=wanted._replace(order=wanted.order + 1, moving=moving)
    )
    targets = len(intensity.level)
    shapes = [(targets,), intensity.jumps.shape, (targets, *intensity.decays.shape[1:])]
    parts = zip(moved, shapes[: 2 + ("decays" in moving)], strict=False)
    direction = jnp.hstack(
        [
            jnp.broadcast_to(0.0 if d is None else d, shape).reshape(targets, -1)
            for d, shape in parts
        ]
    )
    change = (higher.gradient * direction).sum()
    if wanted.order == 1:
        bend = (higher.hessian * direction[:, None]).sum(axis=-1)
        return Expansion(higher.value, higher.gradient), Expansion(change, bend)
    for slopes, tangent in (
        (higher.by_background, moved.background),
        (higher.by_weights, moved.weights),
    ):
        change += 0 if tangent is None else (slopes * tangent).sum()
    return Expansion(higher.value), Expansion(change)


def _computed(
    intensity: Intensity, data: Padded, wanted: Wanted, forgetting: Array | None = None
) -> Expansion:
    _, jumps, decays, *_ = intensity
    targets, sources, terms = jumps.shape
    sums = (_one_type_sums if targets == 1 else _many_type_sums)(
        intensity, data, wanted, forgetting
    )
    masses = jnp.zeros((len(sums.at_end), *jumps.shape))
    if wanted.less_integral:
        masses += integrals_of_sums(decays, data, sums.at_end)
    found = Expansion(sums.logs - (jumps * masses[0]).sum())
    if sums.ratios is None:
        return found
    if "background" in wanted.moving:
        found = found._replace(by_background=sums.inverses)
    if "weights" in wanted.moving:
        found = found._replace(by_weights=_backwards(Mixture(jumps, decays), data, sums.inverses))

    # λ = level + Σ jumps · S has the gradient (1, S, jumps · S′).
    size, jumps = sources * terms, jumps.reshape(targets, -1)
    excess = sums.ratios - jnp.hstack([jnp.zeros((targets, 1)), *masses.reshape(-1, targets, size)])
    if "decays" not in wanted.moving:
        return found._replace(
            gradient=excess, hessian=None if sums.products is None else -sums.products
        )
    sharing = jnp.eye(size) if decays.shape[1] > 1 else jnp.tile(jnp.eye(terms), (sources, 1))
    linear, slopes, bends = jnp.split(excess, [1 + size, 1 + 2 * size], axis=1)
    found = found._replace(gradient=jnp.hstack([linear, (jumps * slopes) @ sharing]))
    if sums.products is None:
        return found
    cross = jnp.pad(slopes[..., None] * sharing, ((0, 0), (1, 0), (0, 0)))
    own = jax.vmap(jnp.diag)((jumps * bends) @ sharing)
    curvature = jnp.block([[jnp.zeros((targets, 1 + size, 1 + size)), cross], [cross.mT, own]])
    return found._replace(hessian=curvature - sums.products)


def _backwards(mixture: Mixture, data: Padded, inverses: Any) -> Float[Array, " rows"]:
    """What each row adds to the later events, as shares of their intensities."""
    mirrored = data.replace(
        times=-data.times[::-1],
        types=None if data.types is None else data.types[::-1],
        size=jnp.int32(data.capacity),
        end=-data.times[0],
        waits=None,
    )
    transposed = Mixture(mixture.jumps.swapaxes(0, 1), mixture.decays.swapaxes(0, 1))
    return excitation(transposed, mirrored, inverses[::-1])[::-1]


def _swept(
    intensity: Intensity, data: Padded, wanted: Wanted, forgetting: Array | None, *reader: Any
) -> Any:
    read, totals = reader
    order = wanted.order * ("decays" in wanted.moving)
    _, _, decays, background, weights = intensity
    return sweep(
        decays, data, weights, read, background, totals=totals, order=order, forgetting=forgetting
    )


def _rates(step: Step, data: Padded, unexcited: Array, excited: Array) -> tuple[Array, Array]:
    """λ, and 1 / λ. Rows that are not scored get 1 and 0."""
    scored = (step.number >= data.first) & (step.number < data.size)
    rate = jnp.where(scored, unexcited + excited + (0 if step.extra is None else step.extra), 1)
    return rate, jnp.where(scored, 1 / rate, 0)


def _one_type_sums(
    intensity: Intensity, data: Padded, wanted: Wanted, forgetting: Array | None
) -> EventSums:
    """The few sums are kept in the loop, so nothing is stored per event."""
    order, jumps, of_decays = wanted.order, intensity.jumps[0, 0], "decays" in wanted.moving
    widths = [1, *[len(jumps)] * (1 + order * of_decays)] if order else []
    pairs = [(i, j) for i in range(2 + of_decays) for j in range(i + 1)] if order == 2 else []
    by_row = bool(wanted.moving & {"background", "weights"})

    def read(totals: list[Array], step: Step) -> tuple[list[Array], Array | None]:
        sums = [value[0, 0] for value in (step.arrived, *step.slopes)]
        rate, inverse = _rates(
            step, data, intensity.level[0], (jumps[:, None] * sums[0]).sum(axis=0)
        )
        # The rates are multiplied, with the exponent kept apart, to save a log for each.
        product, exponent = split_exponent(totals[0] * jnp.where(rate < 0, jnp.nan, rate))
        ratios = [inverse[None], *(inverse * value for value in sums)] if order else []
        terms = [exponent, *ratios, *(ratios[i][:, None] * ratios[j] for i, j in pairs)]
        return [product, *map(jnp.add, totals[1:], terms)], inverse if by_row else None

    def empty(lanes: int) -> list[Array]:
        shapes = [*((width,) for width in widths), *((widths[i], widths[j]) for i, j in pairs)]
        return [jnp.ones(lanes), jnp.zeros(lanes, int), *(jnp.zeros((*s, lanes)) for s in shapes)]

    (product, exponent, *totals), inverses, at_end = _swept(
        intensity, data, wanted, forgetting, read, empty
    )
    logs, totals = (jnp.log(product) + exponent * math.log(2)).sum(), [t.sum(-1) for t in totals]
    ratios, products = jnp.concatenate(totals[: len(widths)])[None] if order else None, None
    if pairs:
        blocks, sides = dict(zip(pairs, totals[len(widths) :], strict=True)), range(2 + of_decays)
        whole = jnp.block(
            [[blocks[i, j] if j <= i else blocks[j, i].T for j in sides] for i in sides]
        )
        chain = jnp.concatenate([jnp.ones(1 + len(jumps)), jumps])[: len(whole)]
        products = (whole * jnp.outer(chain, chain))[None]
    return EventSums(logs, ratios, products, out_of_lanes(inverses) if by_row else None, at_end)


def _many_type_sums(
    intensity: Intensity, data: Padded, wanted: Wanted, forgetting: Array | None
) -> EventSums:
    level, jumps, decays, *_ = intensity
    order, (targets, sources, terms) = wanted.order, jumps.shape
    by_row = bool(wanted.moving & {"background", "weights"})

    def read(totals: PyTree, step: Step) -> tuple[Any, Any]:
        assert step.type is not None
        of_type = one_hot(step.type, targets)
        own = [
            sums[0] if len(sums) == 1 else jnp.where(of_type[:, None, None], sums, 0).sum(axis=0)
            for sums in (step.arrived, *step.slopes)
        ]
        own_jumps = jnp.moveaxis(jumps, 0, -1)[..., step.type]
        rate, inverse = _rates(step, data, level[step.type], (own_jumps * own[0]).sum(axis=(0, 1)))
        logs = totals[0] + log(rate)
        if order == 0:
            return (logs, None), None
        flat = [(inverse * sums).reshape(sources * terms, -1) for sums in own]
        ratios = jnp.concatenate([inverse[None], *flat])
        totals = logs, totals[1] + of_type.astype(float) @ ratios.T
        if order == 1:
            return totals, inverse if by_row else None
        gradients = [ratios[: 1 + sources * terms]]
        if step.slopes:
            moved = own_jumps * own[1] * inverse
            gradients.append(moved.reshape(flat[0].shape) if decays.shape[1] > 1 else moved.sum(0))
        return totals, (jnp.concatenate(gradients).T, step.type)

    def empty(lanes: int) -> tuple[Array, Array | None]:
        width = 1 + (1 + order * ("decays" in wanted.moving)) * sources * terms
        return jnp.zeros(lanes), jnp.zeros((targets, width)) if order else None

    (logs, ratios), rows, at_end = _swept(intensity, data, wanted, forgetting, read, empty)
    if order < 2:
        return EventSums(logs.sum(), ratios, None, out_of_lanes(rows) if by_row else None, at_end)
    groups = ByType(rows[1].ravel(), targets)
    tiles = groups.tiled(rows[0].reshape(data.capacity, -1))
    return EventSums(logs.sum(), ratios, groups.sums(lambda t, _: t @ t.T, tiles), None, at_end)
