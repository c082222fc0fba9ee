"""A proximal Newton step for the nuclear norm: its quadratic model is solved by ADMM."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend import _linalg
from jhawkes._backend._linear import fixed_point
from jhawkes.estimation._hessian import Hessian, Inverse, Reciprocal, solved
from jhawkes.estimation._problem import Problem
from jhawkes.estimation.solvers._base import Bounds
from jhawkes.estimation.solvers._steps import LONGEST_STEP, downhill, shortened

_MOST_ROUNDS = 3000
_SETTLED = 1e-15  # a round's squared move, in standard errors


class Copies(NamedTuple):
    bounded: Array
    bounded_dual: Array
    shrunk: Array
    shrunk_dual: Array


class NuclearStep(eqx.Module):
    cells: Array  # each coordinate's flat place in the branching matrix, or −1
    strength: Array
    n_types: int = eqx.field(static=True)

    @classmethod
    def of(cls, problem: Problem) -> "NuclearStep":
        layout = problem.coordinates.layout
        return cls(jnp.asarray(layout.pairs), problem.controls.strength, layout.model.n_types)

    def __call__(
        self, point: Array, gradient: Array, hessian: Hessian, bounds: Bounds
    ) -> tuple[Array, Array]:
        def norm(point: Array) -> Array:
            return self.strength * _linalg.svd(self._matrix(point, bounds))[1].sum()

        step = self.minimum(point, gradient, hessian, bounds, downhill) - point
        gain = jnp.abs(gradient @ step + norm(point + step) - norm(point)) / 2
        return shortened(step, bounds), gain

    def minimum(
        self,
        point: Array,
        gradient: Array,
        hessian: Hessian,
        bounds: Bounds,
        reciprocal: Reciprocal,
    ) -> Array:
        """Of the quadratic model with the norm. JAX can differentiate it."""
        cells, matrix = self.cells, functools.partial(self._matrix, bounds=bounds)
        # These only set the pace of the rounds.
        curvature, slope, strength = lax.stop_gradient(
            (jnp.abs(hessian.diagonal()), jnp.abs(gradient), self.strength)
        )
        counted = bounds.free & (cells >= 0)
        moving = bounds.free & ((curvature > 0) | counted)

        # A copy of the point keeps the bounds, and one of the matrix has its singular values cut.
        stiffness = (curvature * counted).sum() / counted.sum() + strength
        to_bounds = jnp.where(jnp.isfinite(bounds.lower), curvature / 4 + counted * strength, 0)
        damping = to_bounds + jnp.where(bounds.linear, 0, slope / LONGEST_STEP)
        own = hessian.of_blocks(jnp.where(counted, cells, -1))
        same_pair = (own[:, :, None] == own[:, None]) & (own[:, None] >= 0)
        same_pair /= np.where(hessian.shared, len(own), 1)
        system = Hessian(hessian.blocks + stiffness * same_pair, hessian.owners)
        scale = lax.stop_gradient(
            jnp.where(moving, lax.rsqrt(jnp.abs(system.diagonal() + damping)), 0)
        )
        system = system.scaled(scale, scale**2 * damping + ~moving)
        inverse = Inverse(lax.stop_gradient(system), reciprocal)

        def one_round(last: Copies) -> Copies:
            force = to_bounds * (last.bounded - last.bounded_dual - point) - gradient
            force += (
                stiffness
                * counted
                * (last.shrunk - last.shrunk_dual - matrix(point)).ravel()[cells]
            )
            free = point + scale * solved(system, inverse.solve, scale * force)
            own, whole = free + last.bounded_dual, matrix(free) + last.shrunk_dual
            bounded = jnp.where(moving, jnp.maximum(own, bounds.lower), point)
            shrunk = _linalg.with_singular_values_cut(whole, self.strength / stiffness)
            return Copies(bounded, own - bounded, shrunk, whole - shrunk)

        def again(carried: PyTree) -> PyTree:
            new = one_round(carried[0])
            squares = jax.tree.map(lambda a, b: (a - b) ** 2, new, carried[0])
            move = to_bounds @ (squares.bounded + squares.bounded_dual)
            move += stiffness * (squares.shrunk + squares.shrunk_dual).sum()
            return new, move, carried[2] + 1

        def going(carried: PyTree) -> Array:
            return (carried[1] > _SETTLED) & (carried[2] < _MOST_ROUNDS)

        def settled(first: Copies) -> Copies:
            return lax.while_loop(going, again, (first, jnp.array(jnp.inf), 0))[0]

        start = Copies(point, 0 * point, matrix(point), 0 * matrix(point))
        return fixed_point(one_round, start, settled).bounded

    def _matrix(self, point: Array, bounds: Bounds) -> Array:
        side = self.n_types
        return jax.ops.segment_sum(bounds.free * point, self.cells, side**2).reshape(side, side)
