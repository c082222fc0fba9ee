"""The workloads, each written the way a user of each library would. Data come from `sampler.py`.

The model is (baseline, jump, decay) = (1, 1, 2) unless stated. hawkes-rs, intensify and tick take
the branching ratio, jump / decay, in place of the jump.
"""

import functools
import importlib
import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sampler

import jhawkes as jh


def installed(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


warnings.simplefilter("ignore")  # the peers' own
rs, intensify, book, tick = map(installed, ("hawkes", "intensify", "hawkesbook", "tick.hawkes"))
engine = installed("hawkes_engine")
PEERS = {"hawkes-rs": rs, "intensify": intensify, "hawkesbook": book, "tick": tick}
PEERS["hawkes-engine"] = engine
SPREAD = "hawkes-rs, all cores"  # shown beside the others, but not what the target is set against
PEERS[SPREAD] = rs

KEY = jax.random.key(0)
MODEL = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
THETA = np.array([1.0, 1.0, 2.0])
LONG, SHORT = 500_000.0, 500.0  # windows that hold about 1e6 and 1,000 events
POWER_LAW = jh.Hawkes(1.0, jh.PowerLaw(scale=0.05, offset=0.1, power=2.0))
POWER_LAW_END, NETWORK_END = 2500.0, 50_000.0


class Contender(NamedTuple):
    run: Callable[[], Any]
    answer: Callable[[Any], Any]  # one number from the result, outside the timing


class Workload(NamedTuple):
    title: str
    contenders: dict[str, Contender]
    agrees: Callable[[float, float], bool]  # (ours, a peer's)


def workload(title: str, agrees: Callable[[float, float], bool], entries: dict) -> Workload:
    present = {name: Contender(*entry) for name, entry in entries.items() if PEERS.get(name, jh)}
    return Workload(title, present, agrees)


def no_worse(ours: float, theirs: float) -> bool:
    return ours >= theirs - 1e-6 * abs(theirs)


def within(relative: float) -> Callable[[float, float], bool]:
    return lambda ours, theirs: abs(ours - theirs) <= relative * abs(theirs)


def rs_model() -> Any:
    return rs.univariate.Parameters(1.0, 0.5, 2.0)


@functools.cache
def pool() -> ProcessPoolExecutor:
    """Started once, outside the timing."""
    return ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn"))


def spread(work: Callable[..., float], items: list, end: float) -> float:
    """Each process returns one number, so that the peer pays nothing to send its results back."""
    cores = os.cpu_count() or 1
    return sum(pool().map(work, [items[at::cores] for at in range(cores)], [end] * cores))


def rs_counts(seeds: list[int], end: float) -> float:
    return sum(len(rs.univariate.simulate(rs_model(), end, seed)) for seed in seeds)


def rs_likelihoods(paths: list[np.ndarray], end: float) -> float:
    return -sum(rs.univariate.fit(times, end).negative_log_likelihood for times in paths)


def intensify_model() -> Any:
    return intensify.Hawkes(mu=1.0, kernel=intensify.ExponentialKernel(alpha=0.5, beta=2.0))


def tick_path(end: float, seed: int) -> np.ndarray:
    simulation = tick.SimuHawkesExpKernels(
        [[0.5]], [[2.0]], baseline=[1.0], end_time=end, seed=seed, verbose=False
    )
    simulation.simulate()
    return simulation.timestamps[0]


def gradient() -> Workload:
    times = sampler.path(LONG)[0]
    events = jh.Events(times, end=LONG)
    return workload(
        "Log-likelihood and gradient, 1e6 events (answer: the log-likelihood)",
        within(1e-9),
        {
            "jhawkes": (
                lambda: jax.value_and_grad(jh.log_likelihood)(MODEL, events),
                lambda result: result[0],
            ),
            "hawkes-rs": (
                lambda: rs.univariate.negative_log_likelihood_and_gradient(rs_model(), times, LONG),
                lambda result: -result[0],
            ),
        },
    )


def fits(title: str, ours: Callable[[], jh.Fit], paths: list[np.ndarray], end: float) -> Workload:
    return workload(
        f"{title} (answer: the total log-likelihood)",
        no_worse,
        {
            "jhawkes": (ours, lambda fit: np.sum(fit.log_likelihood)),
            "hawkes-rs": (
                lambda: [rs.univariate.fit(times, end) for times in paths],
                lambda found: -sum(fit.negative_log_likelihood for fit in found),
            ),
            "intensify": (
                lambda: [intensify_model().fit(times, T=end) for times in paths],
                lambda found: sum(fit.log_likelihood for fit in found),
            ),
            "hawkesbook": (
                lambda: [book.exp_mle(times, end) for times in paths],
                lambda found: sum(map(book.exp_log_likelihood, paths, [end] * len(paths), found)),
            ),
        }
        | ({SPREAD: (lambda: spread(rs_likelihoods, paths, end), float)} if len(paths) > 1 else {}),
    )


def long_fit() -> Workload:
    times = sampler.path(LONG)[0]
    return fits("Fit, 1e6 events", lambda: jh.fit(jh.Events(times, end=LONG)), [times], LONG)


def many_fits() -> Workload:
    arrays = [sampler.path(SHORT, seed)[0] for seed in range(1000)]
    paths = jh.Events.stack([jh.Events(times, end=SHORT) for times in arrays])
    return fits("Fit 1,000 paths of 1,000 events", lambda: jh.fit_each(paths), arrays, SHORT)


def simulations(title: str, end: float, paths: int) -> Workload:
    def each(draw: Callable[[int], np.ndarray]) -> tuple:
        return lambda: [draw(seed) for seed in range(paths)], lambda found: sum(map(len, found))

    return workload(
        f"{title} (answer: the number of events)",
        within(0.015),  # five standard errors of the difference at 1e6 events
        {
            "jhawkes": (
                lambda: jh.simulate(KEY, MODEL, end=end, paths=paths),
                lambda events: events.count.sum(),
            ),
            "hawkes-rs": each(lambda seed: rs.univariate.simulate(rs_model(), end, seed)),
            "intensify": each(lambda seed: intensify_model().simulate(T=end, seed=seed)),
            "hawkesbook": each(lambda _: book.exp_simulate_by_thinning(THETA, end)),
            "tick": each(lambda seed: tick_path(end, seed)),
        }
        | (
            {SPREAD: (lambda: spread(rs_counts, list(range(paths)), end), float)}
            if paths > 1
            else {}
        ),
    )


def network(size: int, end: float = NETWORK_END) -> tuple[np.ndarray, np.ndarray]:
    """A uniformly random branching matrix of radius 0.6, and about two events in a unit of time."""
    ratios = np.random.default_rng(0).random((size, size))
    ratios *= 0.6 / np.abs(np.linalg.eigvals(ratios)).max()
    return sampler.network(np.full(size, 0.8 / size), ratios, end)


def network_fit(size: int, fixed: dict[str, float]) -> Workload:
    times, types = network(size)
    by_type = [times[types == kind] for kind in range(size)]

    def ours() -> jh.Fit:
        return jh.fit(jh.Events(times, types=types, end=NETWORK_END), fixed=fixed)

    def by_intensify() -> Any:
        kernels = [
            [intensify.ExponentialKernel(alpha=0.5 / size, beta=2.0) for _ in range(size)]
            for _ in range(size)
        ]
        start = intensify.MultivariateHawkes(size, np.full(size, 1 / size), kernels)
        return start.fit(by_type, T=NETWORK_END, fit_decay=False)

    entries = {"jhawkes": (ours, lambda fit: fit.log_likelihood)}
    if fixed:
        entries["intensify"] = by_intensify, lambda fit: fit.log_likelihood
    else:
        entries["hawkes-rs"] = (
            lambda: rs.multivariate.fit(by_type, NETWORK_END),
            lambda fit: -fit.negative_log_likelihood,
        )
    decay = "decay given" if fixed else "one decay fitted"
    return workload(
        f"Fit {size} types, 1e5 events, {decay} (answer: the log-likelihood)", no_worse, entries
    )


def fit_by_pair() -> Workload:
    times, types = network(4, LONG)

    def ours() -> jh.Fit:
        events = jh.Events(times, types=types, end=LONG)
        return jh.fit(events, jh.initial_model(events, decay="pair"))

    return workload(
        "Fit 4 types, 1e6 events, a decay for each pair (answer: the log-likelihood)",
        no_worse,
        {
            "jhawkes": (ours, lambda fit: fit.log_likelihood),
            "hawkes-engine": (
                lambda: engine.fit(times, types, M=4, T=LONG, seed=0),
                lambda fit: fit.loglik,
            ),
        },
    )


def power_law_fit() -> Workload:
    times = sampler.path(POWER_LAW_END, lags=sampler.power_law)[0]

    def by_intensify() -> Any:
        kernel = intensify.PowerLawKernel(alpha=0.05, beta=1.0, c=0.1)
        return intensify.Hawkes(mu=1.0, kernel=kernel).fit(times, T=POWER_LAW_END)

    def ours() -> jh.Fit:
        return jh.fit(jh.Events(times, end=POWER_LAW_END), "power-law")

    return workload(
        "Fit a power law, 5,000 events; the peer starts at the truth (answer: the log-likelihood)",
        no_worse,
        {
            "jhawkes": (ours, lambda fit: fit.log_likelihood),
            "intensify": (by_intensify, lambda fit: fit.log_likelihood),
        },
    )


def power_law_simulation() -> Workload:
    theta = np.array([1.0, 0.05, 0.1, 2.0])
    return workload(
        "Simulate that power law, 5,000 events (answer: the number of events)",
        within(0.2),  # five standard errors of the difference
        {
            "jhawkes": (lambda: jh.simulate(KEY, POWER_LAW, end=POWER_LAW_END), lambda e: e.count),
            "hawkesbook": (lambda: book.power_simulate_by_thinning(theta, POWER_LAW_END), len),
        },
    )


def bootstrap() -> Workload:
    fit = jh.fit(jh.Events(sampler.path(SHORT)[0], end=SHORT))

    def rounds() -> list[Any]:
        paths = (rs.univariate.simulate(rs_model(), SHORT, seed) for seed in range(200))
        return [rs.univariate.fit(times, SHORT) for times in paths]

    return workload(
        "goodness_of_fit with 999 draws of 1,000 events, against 200 rounds of simulate and fit "
        "(answer: the draws fitted)",
        no_worse,
        {
            "jhawkes": (lambda: jh.goodness_of_fit(KEY, fit), lambda tests: tests.draws),
            "hawkes-rs": (rounds, len),
        },
    )


class OwnExponential(jh.Kernel):
    jump: float = jh.parameter("amplitude")
    decay: float

    def __call__(self, t: jax.Array) -> jax.Array:
        return self.jump * jnp.exp(-self.decay * t)

    def mixture(self, horizon: jax.Array) -> jh.Mixture:
        return jh.Mixture(self.jump, self.decay)


def own_kernel() -> Workload:
    times = sampler.path(LONG)[0]

    def fitted(kernel: jh.Kernel) -> tuple:
        start = jh.Hawkes(0.5, kernel)
        return lambda: jh.fit(jh.Events(times, end=LONG), start), lambda fit: fit.log_likelihood

    return workload(
        "Fit a user's copy of the exponential kernel, 1e6 events, against the built-in from the "
        "same start (answer: the log-likelihood)",
        within(1e-9),
        {
            "jhawkes": fitted(OwnExponential(jump=0.3, decay=1.0)),
            "built-in": fitted(jh.Exponential(jump=0.3, decay=1.0)),
        },
    )


WORKLOADS = {
    1: gradient,
    2: long_fit,
    3: lambda: simulations("Simulate 10,000 paths on [0, 500]", SHORT, 10_000),
    4: many_fits,
    5: lambda: simulations("Simulate one path of 1e6 events", LONG, 1),
    6: lambda: network_fit(20, {"kernel.decay": 2.0}),
    7: lambda: network_fit(5, {}),
    8: power_law_fit,
    9: power_law_simulation,
    10: bootstrap,
    11: own_kernel,
    12: fit_by_pair,
}
