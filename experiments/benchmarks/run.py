"""Time jhawkes beside its peers, in one run: `make bench`, or `python run.py 1 3` for some.

Each figure is the median of warm calls. The contenders take turns, so that a slow spell of the
machine falls on all of them. Run nothing else meanwhile.

A turn is one call, as a user makes it, with the processor's caches holding the others' data.
"""

import argparse
import importlib.metadata
import os
import platform
import statistics
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import agreement
import jax
from floors import COUNTS, floor
from timing import timed, verdict
from workloads import SPREAD, WORKLOADS, Workload

TARGETS = {1: 5, 2: 12, 3: 4, 4: 15, 5: 4, 6: 2, 7: 30, 8: 300, 9: 80, 10: 1, 11: 1 / 1.5}
TARGETS[12] = 20
SLOW = 10.0  # seconds; a peer that takes longer on a warm call is not called again
PARTS = ["scripts.py", "models.py", "reader.py", "network.py 1000 0.0008", "checks.py"]


@dataclass
class Timing:
    cold: float = 0.0
    wall: list[float] = field(default_factory=list)
    cpu: list[float] = field(default_factory=list)
    answer: float = 0.0


def measure(workload: Workload, repeats: int) -> dict[str, Timing]:
    jax.clear_caches()
    timings = {name: Timing() for name in workload.contenders}
    for name, contender in workload.contenders.items():
        timings[name].cold, _, result = timed(contender.run)
        timings[name].answer = float(contender.answer(result))
    for _ in range(repeats):
        for name, timing in timings.items():
            if name == "jhawkes" or max(timing.wall, default=0) < SLOW:
                wall, cpu = timed(workload.contenders[name].run)[:2]
                timing.wall.append(wall)
                timing.cpu.append(cpu)
    return timings


def report(number: int, workload: Workload, timings: dict[str, Timing]) -> bool:
    """Print a workload's table, and return whether our answer stands beside the peers'."""
    ours = timings["jhawkes"]
    print(f"\n{number}. {workload.title}")
    times = "".join(f"{name + ' ms':>10}" for name in ("warm", "CPU", "cold"))
    print(f"{'':20}{times}{'turns':>7}{'ratio':>8}  answer")
    for name, timing in timings.items():
        wall = statistics.median(timing.wall)
        print(
            f"{name:20}{1e3 * wall:10.1f}{1e3 * statistics.median(timing.cpu):10.1f}"
            f"{1e3 * timing.cold:10.0f}"
            f"{len(timing.wall):7}{wall / statistics.median(ours.wall):8.1f}  {timing.answer:.4f}",
            flush=True,
        )
    peers = [statistics.median(t.wall) for n, t in timings.items() if n not in ("jhawkes", SPREAD)]
    if peers:
        ratio = min(peers) / statistics.median(ours.wall)
        print(f"Ratio {ratio:.2f}; {verdict(TARGETS[number], ratio >= TARGETS[number])}.", end=" ")
    print(f"The floor is {1e3 * floor(COUNTS[number]):.1f} ms of CPU.")
    disputed = [name for name, t in timings.items() if not workload.agrees(ours.answer, t.answer)]
    if disputed:
        print(f"The answer does not stand beside that of {', '.join(disputed)}.")
    return not disputed


def versions() -> str:
    found = []
    for package in (
        "jhawkes",
        "jax",
        "hawkes-rs",
        "hawkes-engine",
        "intensify",
        "hawkesbook",
        "tick",
    ):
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
    os.environ["JHAWKES_CACHE"] = ""  # so that a first call compiles
    sound = True
    # These come first, since a process counts its parent's peak memory as its own.
    for script, *arguments in [] if options.numbers else map(str.split, PARTS):
        sys.stdout.flush()
        subprocess.run([sys.executable, Path(__file__).with_name(script), *arguments], check=True)
    for number in options.numbers or WORKLOADS:
        workload = WORKLOADS[number]()
        sound &= report(number, workload, measure(workload, options.repeats))
    if not options.numbers:
        sound &= agreement.run_all()
    raise SystemExit(0 if sound else 1)


if __name__ == "__main__":
    main()
