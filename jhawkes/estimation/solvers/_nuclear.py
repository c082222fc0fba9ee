"""A proximal Newton step for the nuclear norm: its quadratic model is solved by ADMM."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend import _linalg
from jhawkes.estimation._hessian import Hessian, Inverse
from jhawkes.estimation.solvers._base import Bounds
from jhawkes.estimation.solvers._steps import LONGEST_STEP, downhill, shortened

_MOST_ROUNDS = 3000
_SETTLED = 1e-15  # a round's squared move, in standard errors


class NuclearStep(eqx.Module):
    cells: Array  # each coordinate's flat place in the branching matrix, or −1
    strength: Array
    n_types: int = eqx.field(static=True)

    def __call__(
        self, point: Array, gradient: Array, hessian: Hessian, bounds: Bounds
    ) -> tuple[Array, Array]:
        cells, strength, side = self.cells, self.strength, self.n_types
        curvature = jnp.abs(hessian.diagonal())
        counted = bounds.free & (cells >= 0)
        moving = bounds.free & ((curvature > 0) | counted)

        def matrix(point: Array) -> Array:
            return jax.ops.segment_sum(counted * point, cells, side**2).reshape(side, side)

        def norm(point: Array) -> Array:
            return strength * _linalg.svd(matrix(point))[1].sum()

        # A copy of the point keeps the bounds, and one of the matrix has its singular values cut.
        stiffness = (curvature * counted).sum() / counted.sum() + strength
        to_bounds = jnp.where(jnp.isfinite(bounds.lower), curvature / 4 + counted * strength, 0)
        damping = jnp.where(bounds.linear, 0, jnp.abs(gradient) / LONGEST_STEP)
        own = hessian.of_blocks(jnp.where(counted, cells, -1))
        same_pair = (own[:, :, None] == own[:, None]) & (own[:, None] >= 0)
        same_pair /= np.where(hessian.shared, len(own), 1)
        system = Hessian(hessian.blocks + stiffness * same_pair, hessian.owners)
        scale = jnp.where(moving, lax.rsqrt(jnp.abs(system.diagonal() + to_bounds + damping)), 0)
        inverse = Inverse(
            system.scaled(scale, scale**2 * (to_bounds + damping) + ~moving), downhill
        )

        def one_round(carried: PyTree) -> PyTree:
            bounded, bounded_dual, shrunk, shrunk_dual, _, rounds = carried
            force = to_bounds * (bounded - bounded_dual - point) - gradient
            force += stiffness * counted * (shrunk - shrunk_dual - matrix(point)).ravel()[cells]
            free = point + scale * inverse.solve(scale * force)
            new = jnp.where(moving, jnp.maximum(free + bounded_dual, bounds.lower), point)
            left, values, right = _linalg.svd(matrix(free) + shrunk_dual)
            low_rank = (left * jnp.maximum(values - strength / stiffness, 0)) @ right
            apart, off = free - new, matrix(free) - low_rank
            move = to_bounds @ (apart**2 + (new - bounded) ** 2)
            move += stiffness * (off**2 + (low_rank - shrunk) ** 2).sum()
            return new, bounded_dual + apart, low_rank, shrunk_dual + off, move, rounds + 1

        def going(carried: PyTree) -> Array:
            return (carried[4] > _SETTLED) & (carried[5] < _MOST_ROUNDS)

        initial = point, 0 * point, matrix(point), 0 * matrix(point), jnp.array(jnp.inf), 0
        step = lax.while_loop(going, one_round, initial)[0] - point
        gain = jnp.abs(gradient @ step + norm(point + step) - norm(point)) / 2
        return shortened(step, bounds), gain
