"""Time jhawkes beside its peers, in one run: `make bench`, or `python run.py 1 3` for some.

Each figure is the median of warm calls. The contenders take turns, so that a slow spell of the
machine falls on all of them. Run nothing else meanwhile.

A turn is two calls. The first, "idle", finds the caches holding the others' data, and on a virtual
machine may have to get its memory back from the host. The second is the warm one. A call of
seconds hardly notices either, so there one call stands for both.
"""

import argparse
import importlib.metadata
import os
import platform
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field

import agreement
import checks
import jax
from floors import COUNTS, floor
from workloads import SPREAD, WORKLOADS, Contender, Workload

TARGETS = {1: 3, 2: 8, 3: 3, 4: 10, 5: 1.2, 6: 1.5, 7: 30, 8: 100, 9: 50, 10: 1, 11: 1 / 1.5}
BRIEF = 2.0  # seconds; a longer call is made once in a turn
SLOW = 10.0  # seconds; a peer that takes longer on a warm call is not called again
SETTLE = 0.2  # seconds; threads of the call before go on spinning, and would take a core


@dataclass
class Timing:
    cold: float = 0.0
    idle: list[float] = field(default_factory=list)
    wall: list[float] = field(default_factory=list)
    cpu: list[float] = field(default_factory=list)
    answer: float = 0.0


def timed(contender: Contender) -> tuple[float, float, object]:
    time.sleep(SETTLE)
    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(contender.run())
    return time.perf_counter() - wall, time.process_time() - cpu, result


def measure(workload: Workload, repeats: int) -> dict[str, Timing]:
    jax.clear_caches()
    timings = {name: Timing() for name in workload.contenders}
    for name, contender in workload.contenders.items():
        timings[name].cold, _, result = timed(contender)
        timings[name].answer = float(contender.answer(result))
    for _ in range(repeats):
        for name, timing in timings.items():
            if name == "jhawkes" or max(timing.wall, default=0) < SLOW:
                wall, cpu = timed(workload.contenders[name])[:2]
                timing.idle.append(wall)
                if wall < BRIEF:
                    wall, cpu = timed(workload.contenders[name])[:2]
                timing.wall.append(wall)
                timing.cpu.append(cpu)
    return timings


def report(number: int, workload: Workload, timings: dict[str, Timing]) -> bool:
    """Print a workload's table, and return whether our answer stands beside the peers'."""
    ours = timings["jhawkes"]
    print(f"\n{number}. {workload.title}")
    times = "".join(f"{name + ' ms':>10}" for name in ("warm", "CPU", "idle", "cold"))
    print(f"{'':20}{times}{'turns':>7}{'ratio':>8}  answer")
    for name, timing in timings.items():
        wall = statistics.median(timing.wall)
        print(
            f"{name:20}{1e3 * wall:10.1f}{1e3 * statistics.median(timing.cpu):10.1f}"
            f"{1e3 * statistics.median(timing.idle):10.1f}{1e3 * timing.cold:10.0f}"
            f"{len(timing.wall):7}{wall / statistics.median(ours.wall):8.1f}  {timing.answer:.4f}",
            flush=True,
        )
    peers = [statistics.median(t.wall) for n, t in timings.items() if n not in ("jhawkes", SPREAD)]
    if peers:
        ratio = min(peers) / statistics.median(ours.wall)
        verdict = "met" if ratio >= TARGETS[number] else "MISSED"
        print(f"Ratio {ratio:.2f}; the target of {TARGETS[number]:.3g} is {verdict}.", end=" ")
    print(f"The floor is {1e3 * floor(COUNTS[number]):.1f} ms of CPU.")
    disputed = [name for name, t in timings.items() if not workload.agrees(ours.answer, t.answer)]
    if disputed:
        print(f"The answer does not stand beside that of {', '.join(disputed)}.")
    return not disputed


def versions() -> str:
    found = []
    for package in ("jhawkes", "jax", "hawkes-rs", "intensify", "hawkesbook", "tick"):
        try:
            found.append(f"{package} {importlib.metadata.version(package)}")
        except importlib.metadata.PackageNotFoundError:
            found.append(f"{package} not installed")
    return ", ".join(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help=f"from {list(WORKLOADS)}")
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores; {versions()}")
    sound = True
    for number in options.numbers or WORKLOADS:
        workload = WORKLOADS[number]()
        sound &= report(number, workload, measure(workload, options.repeats))
    if not options.numbers:
        sound &= agreement.run_all()
        # A process counts its parent's peak memory as its own, so the parent must be small.
        subprocess.run([sys.executable, checks.__file__], check=True)
    raise SystemExit(0 if sound else 1)


if __name__ == "__main__":
    main()
