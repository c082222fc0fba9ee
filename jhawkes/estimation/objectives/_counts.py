"""What the estimators for counts share: the counts' spectrum, and starting values."""

import abc
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes._util._quadrature import gauss
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._base import Objective
from jhawkes.estimation.starts._search import Starts, shaped
from jhawkes.events._binned import Binned
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._traits import distinct_decays, is_markov, settled_mixture
from jhawkes.theory._linear import stationary_rates

_ALIASES = 6  # on each side, before the rest is integrated
_TAIL_NODES = 3
_START_RATIOS = (0.2, 0.5, 0.75, 0.9)
_START_DECAYS = 12


class OfCounts(Objective):
    """A loss for the stationary process, from the counts' mean and second-order statistics."""

    width: Array
    sizes: Array
    mean: Array

    def __init__(self, model: Process, data: Binned, side_by_side: int) -> None:
        self.width, self.sizes = data.width[0], 1.0 * data.size
        self.totals = Totals.of_counts(data)
        counts = self.totals.counts
        self.terms, self.mean = 10 * self.sizes.sum() * len(counts), counts / self.sizes.sum()
        self.at_once = max(
            1024 // (side_by_side * max(distinct_decays(model), len(counts) ** 2)), 1
        )

    @property
    def by_target(self) -> bool:
        return False

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        if model._is_plain and is_markov(model):
            return None
        return (
            "a Hawkes process with an exponential, sum-of-exponential or power-law kernel, a "
            "constant baseline, and no marks or initial intensity, since it rests on the "
            "stationary spectrum"
        )

    @abc.abstractmethod
    def _stationary_loss(self, model: Process) -> Array: ...

    @abc.abstractmethod
    def _scores(self, coordinates: Coordinates, point: Array) -> Array:
        """A row for each stretch of time, whose outer products sum to the score's covariance."""

    def loss(self, model: Process) -> Array:
        stationary = lax.stop_gradient(model).branching_ratio < 1
        return jnp.where(stationary, self._stationary_loss(model), jnp.inf)

    def starts(self, model: Process) -> Starts:
        assert isinstance(model, Hawkes)
        layout, rates = Layout(model), self.mean / self.width
        decays = 4 / self.width * self.sizes.max() ** -np.linspace(0, 0.9, _START_DECAYS)
        # Half of each type's triggered events come from itself, and half from all.
        shares = (jnp.eye(len(rates)) + rates[:, None] / rates.sum()) / 2

        def tried(choice: Array) -> tuple[Array, Array]:
            ratio, decay = choice[0], decays[choice[1].astype(int)]
            start = [*shaped(model, (1 - ratio) * rates, ratio * shares, decay), model][0]
            return layout.vector(start), self.loss(layout.rebuilt(layout.vector(start)))

        grid = jnp.array(list(itertools.product(_START_RATIOS, range(_START_DECAYS))))
        vectors, losses = lax.map(tried, grid)
        return [(layout.rebuilt(vectors[jnp.nanargmin(losses)]), True)]

    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        rates = (self.mean / self.width).reshape(model._type_shape)
        nothing = Exponential._unchecked(jump=jnp.zeros(model._type_shape * 2), decay=jnp.ones(()))
        poisson = model._with(baseline=rates, kernel=nothing)
        return jnp.array(jnp.nan), self._stationary_loss(poisson) - loss

    def score_covariance(self, coordinates: Coordinates, point: Array) -> Array:
        scores = self._scores(coordinates, point)
        return scores.T @ scores


def binned_spectrum(model: Process, width: Array, angles: np.ndarray) -> tuple[Array, Array]:
    """The mean of a bin's counts, and Σ_l Cov(X_{t+l}, X_t) exp(−i l angle) as `[angles, D, D]`.

    Binning folds every frequency angle + 2πk onto the angle, weighted by sinc² (Cheysson and Lang
    2022). The Poisson noise folds to itself, which leaves a series that falls as k⁻⁴.
    """
    mixture, rates = settled_mixture(model), stationary_rates(model)
    assert mixture is not None
    folded, weights = _aliases(angles)
    omega = (folded / width)[..., None, None, None]
    # Real arithmetic for one type: it compiles and runs several times faster.
    damped = mixture.jumps / (mixture.decays**2 + omega**2)
    real, imaginary = (damped * mixture.decays).sum(axis=-1), -(damped * omega).sum(axis=-1)
    if len(rates) == 1:
        power = rates / ((1 - real) ** 2 + imaginary**2)
    else:
        passed_on = _linalg.inverse(jnp.eye(len(rates)) - lax.complex(real, imaginary))
        power = (passed_on * rates) @ passed_on.conj().mT
    excess = (weights[..., None, None] * (power - jnp.diag(rates))).sum(axis=1)
    return width * rates, width * (jnp.diag(rates) + excess)


def _aliases(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    angles, (nodes, shares) = angles[:, None], gauss(_TAIL_NODES)
    near = angles + 2 * np.pi * np.arange(-_ALIASES, _ALIASES + 1)
    folded, weights = [near], [np.sinc(near / (2 * np.pi)) ** 2]
    for side in (-1, 1):
        edge = angles + side * 2 * np.pi * (_ALIASES + 0.5)
        folded.append(edge / nodes)
        weights.append(shares * 2 * np.sin(angles / 2) ** 2 / (np.pi * np.abs(edge)))
    return np.hstack(folded), np.hstack(weights)


def stretches(data: Binned, length: int, step: int) -> tuple[Array, Array]:
    """Every member cut into `[stretches, length, types]`, and which of those bins are real."""
    firsts = np.arange(0, data.capacity - length + 1, step)

    def cut(values: Array) -> Array:
        cuts = jax.vmap(lambda first: lax.dynamic_slice_in_dim(values, first, length, 1))(firsts)
        return cuts.reshape(-1, *cuts.shape[2:])

    return cut(data.counts), cut(data.live)
