"""The Hawkes jump-diffusion."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.finance._heston import Heston
from jhawkes.finance._prices import PriceModel
from jhawkes.models._parameters import parameter, parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model


class JumpDiffusion(PriceModel):
    """A Hawkes jump-diffusion of log prices, dX_i = drift_i dt + σ_i dW_i + Z_i dN_i.

    Unless stated, each argument is a number, or for D assets a vector `(D,)`.

    Args:
        process: the process N of the jump times, with a type for each asset. `Poisson` gives
            Merton's model.
        volatility: σ, per root of the unit of time, or `Heston` for a variance that moves.
        jump_mean, jump_std: the mean and the standard deviation of the normal jumps Z.
        drift: the drift per unit of time.
        correlation: the correlation of the Brownian motions W: a matrix `(D, D)`, or one number for
            every pair.
        initial: the log price at time 0.

    Raises:
        InputError: if a shape does not match the process, or the correlations are no valid matrix.

    Examples:
        >>> import jhawkes as jh
        >>> jumps = jh.Poisson(2.0)
        >>> model = jh.finance.JumpDiffusion(jumps, volatility=0.2, jump_mean=0, jump_std=0.1)
        >>> print(f"{jh.finance.moments(model, 1.0).variance:.3f}")
        0.060

    References:
        Aït-Sahalia, Cacho-Diaz and Laeven (2015). Modeling financial contagion using mutually
            exciting jump processes. Journal of Financial Economics 117.
    """

    process: Process = parameter()
    volatility: Numbers = parameter("nonnegative", kw_only=True)
    jump_mean: Numbers = parameter("real", kw_only=True)
    jump_std: Numbers = parameter("nonnegative", kw_only=True)
    drift: Numbers = parameter("real", default=0.0, kw_only=True)
    correlation: Numbers = parameter("real", default=0.0, kw_only=True)
    initial: Numbers = parameter("real", default=0.0, kw_only=True)

    @property
    def _asset_shape(self) -> tuple[int, ...]:
        return self.process._type_shape

    @property
    def _correlations(self) -> Any:
        xp = jnp if is_traced(self.correlation) else np
        given, own = xp.asarray(self.correlation), np.eye(self.process.n_types)
        return given if given.ndim else own + (1 - own) * given

    def _path(self, key: Array, counts: Array, step: Array) -> tuple[Array, Array | None]:
        jumps = jnp.diff(counts, axis=0).astype(float)
        keys = jax.random.split(key, 3)
        sizes, independent, own = (jax.random.normal(k, jumps.shape) for k in keys)
        # The ridge lets a correlation of exactly 1 through.
        ridge = 100 * jnp.finfo(jumps.dtype).eps * jnp.eye(jumps.shape[1])
        noise = independent @ jnp.linalg.cholesky(self._correlations + ridge).T
        if isinstance(heston := self.volatility, Heston):
            normals = heston.leverage * noise + jnp.sqrt(1 - heston.leverage**2) * own
            first = jnp.broadcast_to(heston._first, jumps.shape[1:])
            last, before = lax.scan(lambda v, z: (heston._next(v, step, z), v), first, normals)
            variance, spread = jnp.vstack([before, last]), jnp.sqrt(heston._integral(before, step))
        else:
            variance, spread = None, self.volatility * jnp.sqrt(step)
        moves = self.drift * step + spread * noise
        moves += self.jump_mean * jumps + self.jump_std * jnp.sqrt(jumps) * sizes
        return self.initial + jnp.pad(jnp.cumsum(moves, axis=0), ((1, 0), (0, 0))), variance

    def _moments(
        self, t: Array, mean: Array, covariance: Array, stationary: bool
    ) -> tuple[Array, Array]:
        size = self.jump_mean + 0 * mean
        if isinstance(heston := self.volatility, Heston):
            own = heston._integral(heston.level if stationary else heston._first, t) + 0 * mean
            linked = (self._correlations != 0) & ~np.eye(len(mean), dtype=bool)
            diffusion = jnp.where(linked, jnp.nan, jnp.diag(own))
        else:
            diffusion = t * self._correlations * jnp.outer(*[self.volatility + 0 * mean] * 2)
        jumps = jnp.diag(self.jump_std**2 * mean) + jnp.outer(size, size) * covariance
        return self.drift * t + size * mean, diffusion + jumps

    def _check(self) -> None:
        check_model(self.process)
        super()._check()
        shape = self._asset_shape
        for name, value, *_ in parameters(self):
            wanted = shape * 2 if name == "correlation" else shape
            if not name.startswith("process.") and np.shape(value) not in ((), wanted):
                raise InputError(
                    f"{name}: got shape {np.shape(value)}, but the process has "
                    f"{self.process.n_types} type(s). Give a number, or shape {wanted}."
                )
        if is_traced(matrix := self._correlations):
            return
        valid = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not valid or np.linalg.eigvalsh(matrix).min() < -1e-14:
            raise InputError(
                f"correlation: got {np.asarray(self.correlation).tolist()}. Give a symmetric, "
                "positive semi-definite matrix with 1 on its diagonal."
            )
