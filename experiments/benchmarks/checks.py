"""Growth, and a study's memory. Each runs in a process of its own."""

import subprocess
import sys
import time

import jax
import sampler
from timing import peak_gigabytes

import jhawkes as jh

LAGS = {
    "exponential": sampler.exponential,
    "sum-exponential": sampler.two_exponentials,
    "power-law": sampler.power_law,
}
GROWTH = [("exponential", 10**6), ("sum-exponential", 10**5), ("power-law", 10**5)]


def in_a_process(*arguments: object) -> list[float]:
    command = [sys.executable, __file__, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def report(figure: str, met: bool) -> None:
    print(f"{'met ' if met else 'MISS'}  {figure}", flush=True)


def run_all() -> None:
    print("\nChecks")
    for family, events in GROWTH:
        (short, low), (long, high) = (in_a_process("fit", family, n) for n in (events, 10 * events))
        report(
            f"{family}, {events:.0e} and {10 * events:.0e} events: {short:.2f} and {long:.2f} s "
            f"warm, {low:.2f} and {high:.2f} GB",
            long <= 12 * short and high <= min(12 * low, 2),
        )
    (_, low), (seconds, high) = (in_a_process("study", n) for n in (10**5, 10**6))
    report(
        f"a study of 1e5 and 1e6 paths of 100 events: {low:.2f} and {high:.2f} GB, {seconds:.0f} s",
        high < min(low + 0.1, 1),
    )


def measured(task: str, *arguments: str) -> float:
    key, model = jax.random.key(0), jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
    began = time.perf_counter()
    if task == "fit":
        family, size = arguments
        events = jh.Events(sampler.path(int(size) / 2, lags=LAGS[family])[0], end=int(size) / 2)
        for _ in range(2):
            began = time.perf_counter()
            assert jh.fit(events, family).converged
    else:

        def replicate(key: jax.Array) -> jax.Array:
            return jh.log_likelihood(model, jh.simulate(key, model, end=50.0, max_events=319))

        jh.monte_carlo(key, replicate, int(arguments[0])).block_until_ready()
    return time.perf_counter() - began


if __name__ == "__main__":
    if len(sys.argv) == 1:
        run_all()
    else:
        print(measured(*sys.argv[1:]), peak_gigabytes())
