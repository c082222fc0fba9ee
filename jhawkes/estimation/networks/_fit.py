"""A large network's fit, from the search of its time scale to its result."""

import math

import jax
import numpy as np

from jhawkes._backend._parallel import map_threads
from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import constant, is_traced
from jhawkes.estimation import _strength
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import Estimate, differentiable
from jhawkes.estimation._penalties import L1
from jhawkes.estimation._problem import point_of, problem_of
from jhawkes.estimation._settings import Controls, Settings, events_needed
from jhawkes.estimation._uncertainty import Uncertainty
from jhawkes.estimation.networks._network import Edges, Network
from jhawkes.estimation.networks._shared import State, Table, Weights
from jhawkes.estimation.networks._streams import Streams
from jhawkes.estimation.networks._sweeps import Shape, decayed, pair_moments
from jhawkes.estimation.networks._working_sets import WorkingSets, among_the_highest
from jhawkes.estimation.solvers._base import solve
from jhawkes.events import Events
from jhawkes.models._parameters import parameters, with_values
from jhawkes.models.processes._base import Process

_SPACING = 1.4  # of log decay
_SHORT_WAITS = 0.01  # the share of the waits that lie below the finest time scale searched
_FIRST_SOURCES = 7


def estimate(
    settings: Settings, model: Process, events: Events, controls: Controls
) -> tuple[Estimate, Controls]:
    """The controls come back with the strength, if that was yet to be chosen."""
    if is_traced(model, events, controls):  # by `grad`, under which their values are known
        start, seen, held = constant(model, events, controls)
        found = estimate(settings, start, seen, held)[0]
        point = point_of(problem_of(settings, start, seen._data, held), found.model)
        return differentiable(found, point, settings, model, events._data, controls), controls
    penalty, layout = settings.penalty, Layout(model)
    assert isinstance(penalty, L1)
    share = getattr(penalty, "l1_share", 1.0)
    leaders = np.arange(layout.size) if settings.leaders is None else np.array(settings.leaders)
    baselines, jumps, *_ = layout.indices.values()
    table, fixed = np.column_stack([baselines, jumps]), np.asarray(controls.fixed)[leaders]
    if (fixed[baselines] == 0).any():
        raise InputError("fixed: in a network this large a baseline cannot be fixed at 0. Free it.")
    network = Network(Streams(events._data), fixed[table], leaders[table], int(controls.max_steps))
    start = network.poisson  # at any shape there is one optimum, so other starts gain nothing
    of_shape = np.asarray(controls.fixed)[table.size :], leaders[table.size :] - table.size
    shape = Shape.of(model, *of_shape, network.streams.totals)
    if np.isnan(fixed[table.size]) and settings.search:
        shape = _unpenalised_shape(network, shape)
    if np.isnan(strength := float(controls.strength)):
        start, strength = _chosen_strength(network, events, shape, share)
    weights = Weights(strength * share, strength * (1 - share))
    # A strength that was chosen holds at this shape, as in `_stages.refitted`.
    solver = WorkingSets(weights, reshaped=not settings.refitted)
    state = solve(solver, network, (decayed(network.streams, shape), start))[1]
    if settings.refitted and state.converged:
        state = network.solved_over(
            state.values[:, 1:] > 0, state.sums, state.values, Weights(), True
        )
    controls = controls._replace(strength=float_type().type(strength))
    if network.streams.totals.counts.sum() < events_needed(layout, controls):
        state = state._replace(converged=False)
    return _as_estimate(model._fitted_to(network.streams.batch), np.isnan(fixed), state), controls


def _unpenalised_shape(network: Network, shape: Shape) -> Shape:
    """That of the few clearest edges of each target, at the time scale where they show most."""
    streams, longest = network.streams, float(network.streams.rows.longest_window)
    waits = (dt := streams.dt[streams.by_type])[(dt > 0) & (dt < streams.never)]
    shortest = np.quantile(waits, _SHORT_WAITS) if len(waits) else longest
    logs = np.arange(-math.log(longest), _SPACING - math.log(shortest), _SPACING)
    shapes = [shape.moved(np.eye(len(shape.free))[0] * (log - shape.point[2])) for log in logs]

    def evidence(shape: Shape) -> tuple[float, Edges]:
        gains = np.where(network.fixed[:, 1:] == 0, 0, _gains_over_poisson(streams, shape))
        return gains.max(axis=1).sum(), among_the_highest(gains, _FIRST_SOURCES) & (gains > 0)

    found = map_threads(evidence, shapes)
    best = int(np.argmax([gain for gain, _ in found]))
    untied = network._replace(ties=np.arange(network.ties.size).reshape(network.ties.shape))
    sums, edges = decayed(streams, shapes[best]), found[best][1]
    state = untied.solved_over(edges, sums, network.poisson, Weights(), reshaped=True)
    return (state.sums if state.converged else sums).shape


def _gains_over_poisson(streams: Streams, shape: Shape) -> np.ndarray:
    """What each edge alone would gain, by the score test of its excitation less the mean."""
    own = decayed(streams, shape)
    sums, squares = np.asarray(pair_moments(streams.rows, shape), float)
    means = own.exposures[0] / streams.totals.duration
    expected = streams.totals.counts[:, None] * means
    information = squares - means * (2 * sums - expected)
    return np.maximum(sums - expected, 0) ** 2 / np.where(information > 0, 2 * information, np.inf)


def _chosen_strength(
    whole: Network, events: Events, shape: Shape, share: float
) -> tuple[Table, float]:
    """As `chosen_strength`, but from the strong end, where the working sets are small."""
    seen, unseen = (
        whole._replace(streams=Streams(part._data)) for part in _strength.seen_and_unseen(events)
    )
    sums, later_sums = (decayed(part.streams, shape) for part in (seen, unseen))
    none = np.zeros(whole.fixed[:, 1:].shape, bool)
    # A type that has not been seen yet must not make every score infinite.
    least_baseline = 0.5 / seen.streams.totals.duration

    def score(state: State) -> float:
        values = seen.solved_over(state.values[:, 1:] > 0, sums, state.values, Weights()).values
        values[:, 0] = np.maximum(values[:, 0], least_baseline)
        held = unseen._replace(fixed=values)
        return held.solved_over(none, later_sums, values, Weights()).log_likelihood

    state = seen.solved_over(none, sums, seen.poisson, Weights())
    strongest = max(seen.edge_slopes(state)[0].max(), 0) / share
    tried = [(score(state), strongest, state.values)]
    for strength in strongest / _strength.GROWTH ** np.arange(1, _strength.MOST_STRENGTHS):
        weights = Weights(strength * share, strength * (1 - share))
        state = solve(WorkingSets(weights), seen, (sums, state.values))[1]
        tried.append((score(state), strength, state.values))
        if tried[-1][0] < max(entry[0] for entry in tried) - _strength.CLEARLY_WORSE:
            break
    return _strength.best_of(tried, selects=True)


def _as_estimate(model: Process, free: np.ndarray, state: State) -> Estimate:
    real, (baselines, jumps) = float_type(), np.split(state.values, [1], axis=1)
    shape = [entry.value for entry in parameters(state.sums.shape.model)][2:]
    values = baselines[:, 0], jumps, *shape
    fitted = with_values(model, [jax.device_put(np.asarray(value, real)) for value in values])
    layout, free = Layout(model), free & state.converged
    at_zero = np.pad(baselines[:, 0] == 0, (0, layout.size - len(baselines))) & free
    unidentified = free & ~layout.linear & ~layout.named(model._side_parameters) & ~jumps.any()
    ratio = np.nan if fitted._without_branching else fitted.branching_ratio
    errors = (
        np.zeros((0, 0), real),
        at_zero,
        unidentified,
        np.False_,
        np.False_,
        real.type(ratio),
        real.type(np.nan),
        np.zeros((0, 2), real),
    )
    reached = real.type(state.log_likelihood), np.bool_(state.converged), np.int32(state.steps)
    return Estimate(fitted, *jax.device_put(reached), Uncertainty(*jax.device_put(errors)))  # type: ignore[call-arg]
