"""The likelihood of one type and any mixture, expanded to second order in one pass over `Blocks`.

Near a given model, the excitation at an event is c · X. The features X are the decayed sums with
their derivatives in the decays and in the marks' parameters, and the sweep gives those. The
coefficients c are a small function of the model, which JAX differentiates. So nothing is
differentiated through a loop, nothing is stored for each event, and one program serves every size.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._log import log
from jhawkes._backend._xla import on_cpu
from jhawkes._util._arrays import float_type
from jhawkes._util._types import Count, Scalar
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation._derivatives import Derivatives, derivatives_of
from jhawkes.estimation._layout import Layout, Matrix, Vector
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.objectives._likelihood import Likelihood, gain_over_poisson
from jhawkes.estimation.starts._search import Starts, starts_at_peaks
from jhawkes.estimation.starts._time_scales import profile_of_blocks
from jhawkes.events._blocks import Block, Blocks, in_blocks
from jhawkes.events._padded import Padded
from jhawkes.likelihood._blockwise import Decays, Features, Weights, at_lane_heads, through
from jhawkes.likelihood._lanes import FORGOTTEN
from jhawkes.models.kernels._base import mass_up_to
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes

# The work for each event grows with the square of these numbers of entries.
_MOST_ENTRIES, _MOST_OF_A_KERNEL, _MOST_OF_MARKS = 200, 16, 6
_FEW_TERMS = 8
_LANES, _LANES_OF_MANY_TERMS = 256, 32


class Blockwise(Objective):
    """Made on the host. It serves Newton's method alone, since `loss` has no derivative."""

    name = Likelihood.name

    blocks: Blocks
    windows: Float[Array, "2 members"]

    @staticmethod
    def takes(model: Process) -> bool:
        if not (isinstance(model, Hawkes) and model.initial_intensity is None):
            return False
        layout = Layout(model)
        return bool(
            on_cpu()
            and float_type() == np.float64
            and model._type_shape == ()
            and model._mixture_terms
            and layout.size <= _MOST_ENTRIES
            and layout.of_kernel.sum() <= _MOST_OF_A_KERNEL
            and layout.of_part(model._marks).sum() <= _MOST_OF_MARKS
        )

    def __init__(self, model: Process, data: Padded) -> None:
        lanes = _LANES if model._mixture_terms <= _FEW_TERMS else _LANES_OF_MANY_TERMS
        varies, totals = not model._baseline._is_constant, Totals.on_host(data)
        self.blocks = in_blocks(data, lanes, varies, model._marks is not None)
        # For a constant baseline one window stands for all, whatever their number.
        windows = [data.start, data.end] if varies else [0.0, totals.duration]
        self.windows = np.reshape(jax.device_get(windows), (2, -1))  # type: ignore[assignment]
        self.totals, self.terms, self.at_once = totals, totals.counts[0], _MOST_ENTRIES

    def loss(self, model: Process) -> Scalar:
        return self.near(model)(model)

    def near(self, model: Process) -> Callable[[Process], Scalar]:
        around = _Expansion(model, self.blocks)
        sums = around.sums()

        def loss(moved: Process) -> Scalar:
            def background(start: Scalar, end: Scalar) -> Scalar:
                return moved._background_integral(start, end[None], start).sum()

            return jax.vmap(background)(*self.windows).sum() - around.likelihood(sums, moved)

        return loss

    def starts(self, model: Process) -> Starts:
        assert isinstance(model, Hawkes)
        arguments = self.blocks, self.totals, functools.partial(_weights, model)
        return starts_at_peaks(model, functools.partial(profile_of_blocks, *arguments))

    def likelihood_and_gain(self, model: Process, loss: Scalar) -> tuple[Scalar, Scalar]:
        reached = -loss
        if _has_density(model):
            reached -= self.blocks.fold(
                lambda total, _, b: total + _density(model, b), jnp.zeros(())
            )
        return reached, gain_over_poisson(reached, self.totals)


class _Sums(NamedTuple):
    """Over the events. All that is not in `ratios` and `forgotten` is in the vector's entries."""

    value: Scalar
    gradient: Vector
    hessian: Matrix
    ratios: PyTree  # X / λ: `Features` during the pass, and one array after it
    forgotten: Float[Array, "streams lanes"]  # the weights of events with their whole mass inside


class _Expansion:
    """The log-likelihood around one model, without the baseline's integral."""

    def __init__(self, model: Process, blocks: Blocks) -> None:
        self.model, self.blocks, self.layout = model, blocks, (layout := Layout(model))
        self.here, of_marks = layout.vector(model), layout.of_part(model._marks)
        self.of_marks, self.of_impact = of_marks, of_marks & ~layout.of_side
        self.of_excitation = layout.of_kernel | self.of_impact
        self.of_baseline = ~(layout.of_kernel | of_marks)
        self.decays, self.order = self._mixture(model)[1], 2 * self._decays_move()
        self.pairs = list(itertools.combinations_with_replacement(range(self.of_impact.sum()), 2))

    def likelihood(self, sums: _Sums, moved: Process) -> Scalar:
        away = self.layout.vector(moved) - self.here
        change = self._coefficients(moved) - self._coefficients(self.model)
        total = sums.value + away @ (sums.gradient + sums.hessian @ away / 2)
        total += (sums.ratios * change).sum()
        if moved._has_exact_mixture:
            jumps, decays = self._mixture(moved)
            total -= (sums.forgotten @ self._monomials(moved)) * (jumps / decays).sum()
        return total

    def sums(self) -> _Sums:
        model, blocks, size = self.model, self.blocks, self.layout.size
        slopes = jax.jacrev(self._in(self.of_excitation, self._coefficients))
        readers = jnp.concatenate(
            [
                self._coefficients(model)[None],
                jnp.moveaxis(slopes(self.here[self.of_excitation]), -1, 0),
            ]
        )
        slowest = self.decays.min()
        # Without a baseline even a forgotten event decides whether the intensity is 0.
        unfed = model._baseline._is_constant and model._constant_rates[0] == 0
        memory = at_lane_heads(
            Decays(self.decays), blocks, self._streams, self.order, jnp.where(unfed, 0, slowest)
        )

        def read(ratios: Features, features: Features, row: PyTree) -> tuple[Features, PyTree]:
            background, scored = row
            excitation = _products(readers, features)
            rate = jnp.where(scored, background + excitation[0], 1)
            inverse = jnp.where(scored, 1 / rate, 0)
            ratios = [total + new * inverse for total, new in zip(ratios, features, strict=True)]
            return ratios, (rate, inverse, excitation[1:])

        def add_block(carried: PyTree, _: Count, block: Block) -> PyTree:
            memory, (value, gradient, hessian, ratios, forgotten) = carried
            streams, (background, by_baseline) = self._streams(block), self._background(block)
            memory, ratios, (rates, inverses, by_excitation) = through(
                Decays(self.decays),
                blocks,
                block,
                streams,
                memory,
                read,
                ratios,
                (background, block.scored),
            )
            by_entry = jnp.concatenate([by_baseline, by_excitation], axis=1) * inverses[:, None]
            entries = np.append(*map(np.flatnonzero, (self.of_baseline, self.of_excitation)))
            found = self._placed(
                entries,
                log(rates).sum(),
                # That of the excitation's entries follows from `ratios`.
                by_entry.sum(axis=(0, 2)) * self.of_baseline[entries],
                -_outer_sum(by_entry),
            )
            is_recent = block.live
            if model._has_exact_mixture:
                is_recent &= ~(block.scored & (slowest * block.to_end > FORGOTTEN))
                forgotten += jnp.where(is_recent[:, None], 0, streams).sum(axis=0)
            for part in self._other_parts(block, inverses, is_recent):
                found = jax.tree.map(jnp.add, found, part)
            totals = map(jnp.add, (value, gradient, hessian), found)
            return memory, _Sums._make([*totals, ratios, forgotten])

        shapes = (), (size,), (size, size), memory.pending.shape
        *parts, forgotten = map(jnp.zeros, shapes)
        ratios = [jnp.zeros_like(of_order[0]) for of_order in memory.sums]
        sums = blocks.fold(add_block, (memory, _Sums._make([*parts, ratios, forgotten])))[1]
        return sums._replace(
            ratios=jnp.array(sums.ratios).sum(axis=-1), forgotten=sums.forgotten.sum(axis=-1)
        )

    def _other_parts(self, block: Block, inverses: Array, is_recent: Array) -> list[Derivatives]:
        """The recent events' masses, the marks' density, and the baseline's own curvature."""

        def masses(model: Process) -> Scalar:
            mass = jax.vmap(functools.partial(mass_up_to, model._kernel))
            inside = mass(block.to_end.ravel())
            if block.to_start is not None:
                inside -= mass(block.to_start.ravel())
            return -(jnp.where(is_recent, _weights(model, block), 0).ravel() * inside).sum()

        def shares(model: Process) -> Scalar:
            assert block.times is not None
            return (model._baseline._rates(block.times) * inverses).sum()

        def nothing() -> Derivatives:
            size = self.layout.size
            return Derivatives(*map(jnp.zeros, ((), (size,), (size, size))))

        of_masses = functools.partial(self._expanded, self.of_excitation, masses)
        exact = self.model._has_exact_mixture
        parts = [lax.cond(is_recent.any(), of_masses, nothing) if exact else of_masses()]
        if _has_density(self.model):
            parts.append(self._expanded(self.of_marks, functools.partial(_density, block=block)))
        if block.times is not None:
            curvature = self._expanded(self.of_baseline, shares).hessian
            parts.append(nothing()._replace(hessian=curvature))
        return parts

    def _background(self, block: Block) -> tuple[Array, Float[Array, "steps entries lanes"]]:
        """The baseline at each row, and its gradient."""
        if block.times is None:
            ones = jnp.ones(block.gaps.shape)
            return self.model._constant_rates * ones, ones[:, None]
        rate = self._in(self.of_baseline, lambda model, t: model._baseline._rates(t))
        at = functools.partial(jax.value_and_grad(rate), self.here[self.of_baseline])
        return jax.vmap(jax.vmap(at, out_axes=-1))(block.times)

    def _streams(self, block: Block) -> Weights:
        """Each row's weight, then its derivatives, in the order of `_monomials`."""
        if not self.of_impact.any():
            return jnp.where(block.live, _weights(self.model, block), 0)[:, None]
        impact = self._in(self.of_impact, lambda model, mark: model._marks._weights(mark))

        def of_mark(mark: Scalar) -> list[Scalar]:
            value, gradient, hessian = _derivatives(
                lambda entries: impact(entries, mark), self.here[self.of_impact]
            )
            return [value, *gradient, *(hessian[pair] for pair in self.pairs)]

        assert block.marks is not None
        # XLA would not vectorise the formulas if it joined them with the stacking.
        streams = jnp.stack(lax.optimization_barrier(jax.vmap(jax.vmap(of_mark))(block.marks)), 1)
        return jnp.where(block.live[:, None], streams, 0)

    def _monomials(self, moved: Process) -> Float[Array, " streams"]:
        away = (self.layout.vector(moved) - self.here)[self.of_impact]
        seconds = (away[a] * away[b] / (1 + (a == b)) for a, b in self.pairs)
        return jnp.stack([jnp.ones(()), *away, *seconds])

    def _coefficients(self, moved: Process) -> Float[Array, "orders streams terms"]:
        jumps, decays = self._mixture(moved)
        shift = decays - self.decays
        orders = jnp.stack([jumps, jumps * shift, jumps * shift * shift / 2][: self.order + 1])
        return orders[:, None] * self._monomials(moved)[:, None]

    def _mixture(self, model: Process) -> tuple[Array, Array]:
        mixture = model._mixture(self.blocks.horizon)
        assert mixture is not None
        return mixture.jumps[0, 0], mixture.decays[0, 0]

    def _decays_move(self) -> bool:
        """Those of a power law are nodes of a quadrature, and have no derivative."""
        if self.model._has_exact_mixture:
            return True
        decays = self._in(self.layout.of_kernel, lambda model: self._mixture(model)[1])
        own = self.here[self.layout.of_kernel]
        try:
            return jax.eval_shape(lambda: eqx.filter_jvp(decays, (own,), (own,))[1]) is not None
        except TypeError:  # which is how JAX says that a function has only a reverse derivative
            return True

    def _in(self, chosen: np.ndarray, function: Callable[..., Array]) -> Callable[..., Array]:
        """A function of a model, as one of some whole parameters, given as a vector."""
        return lambda entries, *rest: function(self.layout.with_entries(chosen, entries), *rest)

    def _expanded(self, chosen: np.ndarray, function: Callable[[Process], Scalar]) -> Derivatives:
        found = _derivatives(self._in(chosen, function), self.here[chosen])
        return self._placed(np.flatnonzero(chosen), *found)

    def _placed(self, entries: np.ndarray, value: Scalar, *derivatives: Array) -> Derivatives:
        """With zeros for the other entries."""
        gradient, hessian = derivatives
        source = np.full(self.layout.size, len(entries))
        source[entries] = np.arange(len(entries))
        return Derivatives(
            value, jnp.pad(gradient, (0, 1))[source], jnp.pad(hessian, (0, 1))[source][:, source]
        )


def _derivatives(function: Callable[[Vector], Scalar], at: Vector) -> Derivatives:
    if not len(at):
        return Derivatives(function(at), at, jnp.zeros((0, 0)))
    return derivatives_of(function, np.full(len(at), -1), len(at))(at)


def _products(readers: Array, features: Features) -> Float[Array, "readers lanes"]:
    terms = []
    for order, of_order in enumerate(features):
        flat = of_order.reshape(-1, of_order.shape[-1])
        own = readers[:, order].reshape(len(readers), -1)
        few = len(flat) <= _FEW_TERMS
        terms += [own[:, at, None] * flat[at] for at in range(len(flat))] if few else [own @ flat]
    return functools.reduce(jnp.add, terms)


def _outer_sum(rows: Float[Array, "steps entries lanes"]) -> Matrix:
    if rows.shape[1] <= _FEW_TERMS:
        return (rows[:, :, None] * rows[:, None]).sum(axis=0).sum(axis=-1)
    flat = jnp.moveaxis(rows, 1, 0).reshape(rows.shape[1], -1)
    return flat @ flat.T


def _weights(model: Process, block: Block) -> Float[Array, "steps lanes"]:
    if model._marks is None:
        return jnp.ones(block.gaps.shape)
    assert block.marks is not None
    return model._marks._weights(block.marks)


def _has_density(model: Process) -> bool:
    return model._marks is not None and model._marks._has_density


def _density(model: Process, block: Block) -> Scalar:
    marks = block.marks if block.scored_marks is None else block.scored_marks
    assert model._marks is not None
    assert marks is not None
    return jnp.where(block.scored, model._marks._each("log_density", marks), 0).sum()
