"""Growth, a study's memory, the cold start and recompilation. Each runs in a process of its own."""

import compileall
import importlib.util
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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
    # pip has done this for jax and optax, but does not for an editable install.
    compileall.compile_dir(Path(importlib.util.find_spec("jhawkes").origin).parent, quiet=1)
    imports, first, second = map(statistics.median, zip(*(starts() for _ in range(7)), strict=True))
    report(
        f"jhawkes fit of 10,000 events: {first:.1f} s cold and {second:.1f} s again, or "
        f"{first / imports:.1f} and {second / imports:.1f} times the import of jax and optax",
        first <= 4 * imports and second <= 2.5 * imports,
    )
    shapes, _ = in_a_process("shapes")
    report(f"100 fits of 1,000 to 2,000 events compile {shapes:.0f} shapes", shapes <= 4)


def starts() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        file, python = Path(folder) / "events.csv", sys.executable
        in_a_process("write", file)
        seconds, fit = [], [python, "-m", "jhawkes", "fit", file]
        for command in ([python, "-c", "import jax, optax"], fit, fit):
            began, environment = time.perf_counter(), os.environ | {"JHAWKES_CACHE": folder}
            subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
            seconds.append(time.perf_counter() - began)
    return seconds


def measured(task: str, *arguments: str) -> float:
    import jax

    import jhawkes as jh

    key, model = jax.random.key(0), jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
    began = time.perf_counter()
    if task == "fit":
        family, size = arguments
        kernels = {
            "exponential": model.kernel,
            "sum-exponential": jh.SumExponential([0.25, 5.0], [1.0, 20.0]),
            "power-law": jh.PowerLaw(scale=0.05, offset=0.1, power=2.0),
        }
        events = jh.simulate(key, jh.Hawkes(1.0, kernels[family]), end=int(size) / 2)
        for _ in range(2):
            began = time.perf_counter()
            assert jh.fit(events, family).converged
    elif task == "study":

        def replicate(key: jax.Array) -> jax.Array:
            return jh.log_likelihood(model, jh.simulate(key, model, end=50.0, max_events=319))

        jh.monte_carlo(key, replicate, int(arguments[0])).block_until_ready()
    elif task == "write":
        jh.simulate(key, model, count=10_000).to_frame().to_csv(arguments[0], index=False)
    else:
        times, names = jh.simulate(key, model, count=2000).times, []
        jax.monitoring.register_event_duration_secs_listener(
            lambda event, _, **details: names.append((event.split("/")[-1], details["fun_name"]))
        )
        for size in range(1000, 2000, 10):
            jh.fit(jh.Events(times[:size], end=times[size]))
        return names.count(("backend_compile_duration", "jit(derivatives)"))
    return time.perf_counter() - began


if __name__ == "__main__":
    if len(sys.argv) == 1:
        run_all()
    else:
        result, peak = measured(*sys.argv[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(result, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))
