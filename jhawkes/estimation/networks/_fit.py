"""A large network's fit, from the search of its time scale to its result."""

import math

import jax
import numpy as np

from jhawkes._backend._parallel import map_threads
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes.estimation import _strength
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._penalties import L1
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation._uncertainty import Uncertainty
from jhawkes.estimation.networks._network import (
    Edges,
    Network,
    State,
    Table,
    Weights,
    among_the_highest,
)
from jhawkes.estimation.networks._streams import AGES, Streams
from jhawkes.estimation.networks._sweeps import decayed, pair_sums
from jhawkes.events import Events
from jhawkes.models._parameters import with_values
from jhawkes.models.processes._base import Process

_SPACING = 1.4  # of log decay
_SHORT_GAPS = 0.01  # the share of the gaps that lie below the finest time scale searched
_FIRST_SOURCES = 7


def estimate(
    settings: Settings, model: Process, events: Events, controls: Controls
) -> tuple[Estimate, Controls]:
    """The controls come back with the strength, if that was yet to be chosen."""
    penalty, layout = settings.penalty, Layout(model)
    assert isinstance(penalty, L1)
    share = getattr(penalty, "l1_share", 1.0)
    baselines, jumps, fixed_decay = (controls.fixed[index] for index in layout.indices.values())
    if (baselines == 0).any():
        raise InputError("fixed: in a network this large a baseline cannot be fixed at 0. Free it.")
    fixed, moves_decay = np.column_stack([baselines, jumps]), bool(np.isnan(fixed_decay))
    network = Network(Streams(events._data), fixed, int(controls.max_steps))
    start = network.poisson  # at any decay there is one optimum, so other starts gain nothing
    decay = float(layout.entries[-1].value if moves_decay else fixed_decay)
    if moves_decay and settings.search:
        decay = _unpenalised_decay(network)
    if np.isnan(strength := float(controls.strength)):
        start, strength = _chosen_strength(network, events, decay, share)
    weights = Weights(strength * share, strength * (1 - share))
    state = network.optimum(decayed(network.streams, decay), start, weights, moves_decay)
    if settings.refitted and state.converged:
        edges = state.values[:, 1:] > 0
        state = network.solved_over(edges, state.sums, state.values, Weights())
        if moves_decay and edges.any():
            state = network.with_best_decay(edges, state, Weights())
    controls = controls._replace(strength=float_type().type(strength))
    return _as_estimate(model, fixed, state, moves_decay), controls


def _unpenalised_decay(network: Network) -> float:
    """That of the few clearest edges of each target, at the time scale where they show most."""
    streams = network.streams
    gaps = streams.gaps[(streams.gaps > 0) & (streams.gaps < AGES)]
    longest = streams.durations.max()
    shortest = np.quantile(gaps, _SHORT_GAPS) if len(gaps) else longest
    decays = np.exp(np.arange(-math.log(longest), _SPACING - math.log(shortest), _SPACING))

    def evidence(decay: float) -> tuple[float, Edges]:
        gains = np.where(network.fixed[:, 1:] == 0, 0, _gains_over_poisson(streams, decay))
        return gains.max(axis=1).sum(), among_the_highest(gains, _FIRST_SOURCES) & (gains > 0)

    found = map_threads(evidence, decays.tolist())
    best = int(np.argmax([gain for gain, _ in found]))
    sums, edges = decayed(streams, float(decays[best])), found[best][1]
    state = network.solved_over(edges, sums, network.poisson, Weights())
    state = network.with_best_decay(edges, state, Weights())
    return state.sums.decay if state.converged else sums.decay


def _gains_over_poisson(streams: Streams, decay: float) -> np.ndarray:
    """What each edge alone would gain, by the score test of its excitation less the mean."""
    sums, squares = pair_sums(streams, decay, np.ones(len(streams.times)))
    means = decayed(streams, decay).exposures[0] / streams.durations.sum()
    expected = streams.counts[:, None] * means
    information = squares - means * (2 * sums - expected)
    return np.maximum(sums - expected, 0) ** 2 / np.where(information > 0, 2 * information, np.inf)


def _chosen_strength(
    whole: Network, events: Events, decay: float, share: float
) -> tuple[Table, float]:
    """As `chosen_strength`, but from the strong end, where the working sets are small."""
    seen, unseen = (
        whole._replace(streams=Streams(part._data)) for part in _strength.seen_and_unseen(events)
    )
    sums, later_sums = (decayed(part.streams, decay) for part in (seen, unseen))
    none = np.zeros(whole.fixed[:, 1:].shape, bool)
    # A type that has not been seen yet must not make every score infinite.
    least_baseline = 0.5 / seen.streams.durations.sum()

    def score(state: State) -> float:
        values = seen.solved_over(state.values[:, 1:] > 0, sums, state.values, Weights()).values
        values[:, 0] = np.maximum(values[:, 0], least_baseline)
        held = unseen._replace(fixed=values)
        return held.solved_over(none, later_sums, values, Weights()).log_likelihood

    state = seen.solved_over(none, sums, seen.poisson, Weights())
    strongest = max(seen.pulls(state)[0].max(), 0) / share
    tried = [(score(state), strongest, state.values)]
    for strength in strongest / _strength.GROWTH ** np.arange(1, _strength.MOST_STRENGTHS):
        weights = Weights(strength * share, strength * (1 - share))
        state = seen.optimum(sums, state.values, weights, False)
        tried.append((score(state), strength, state.values))
        if tried[-1][0] < max(entry[0] for entry in tried) - _strength.CLEARLY_WORSE:
            break
    return _strength.best_of(tried, selects=True)


def _as_estimate(model: Process, fixed: Table, state: State, moves_decay: bool) -> Estimate:
    real, (baselines, jumps) = float_type(), np.split(state.values, [1], axis=1)
    values = baselines[:, 0], jumps, state.sums.decay
    fitted = with_values(model, [jax.device_put(np.asarray(value, real)) for value in values])
    at_zero = (baselines[:, 0] == 0) & np.isnan(fixed[:, 0]) & state.converged
    unidentified = np.zeros(fixed.size + 1, bool)
    unidentified[-1] = moves_decay and state.converged and not jumps.any()
    errors = (
        np.zeros((0, 0), real),
        np.pad(at_zero, (0, jumps.size + 1)),
        unidentified,
        np.False_,
        np.False_,
        real.type(fitted.branching_ratio),
        real.type(np.nan),
        np.zeros((0, 2), real),
    )
    reached = real.type(state.log_likelihood), np.bool_(state.converged), np.int32(state.steps)
    return Estimate(fitted, *jax.device_put(reached), Uncertainty(*jax.device_put(errors)))  # type: ignore[call-arg]
