"""The first answer: whole scripts, from an empty store and on their second run.

Each time is a multiple of that of `python -c "import jax"`, which runs in the same turn.
"""

import compileall
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sampler
from timing import verdict

SIZES = (300, 1000, 4000, 15_000, 60_000, 250_000)
JAPAN = Path(os.environ.get("JHAWKES_DATA", ""), "usgs_japan_2015_2025.csv").resolve()
TURNS = 3


class Script(NamedTuple):
    title: str
    code: str
    targets: tuple[float, float]


def fits(*sizes: int) -> str:
    return (
        f"for size in {sizes}:\n"
        "    print(jh.fit(jh.Events(np.load(f'{size}.npy'), end=size / 2)))"
    )


SCRIPTS = [
    Script("fit 1,000 events, and print", fits(1000), (2.5, 1.6)),
    Script(
        "read the USGS file of Japan, fit ETAS",
        f"events = jh.read_events({str(JAPAN)!r}, mark='mag', min_mark=0, unit='days', "
        "where={'type': ['earthquake', 'nuclear explosion', 'collapse']})\n"
        "print(jh.fit(events, 'etas'))",
        (3.5, 1.6),
    ),
    Script("fit six data sets of 300 to 250,000 events", fits(*SIZES), (3, 1.8)),
    Script(
        "simulate 3,000 events, fit, goodness_of_fit",
        "model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))\n"
        "fit = jh.fit(jh.simulate(jax.random.key(0), model, end=1500.0))\n"
        "print(jh.goodness_of_fit(jax.random.key(1), fit))",
        (4.5, 2.3),
    ),
]


def turn(script: Script, data: str) -> list[float]:
    """The seconds of the import, and of the script's first and second run."""
    seconds, code = [], f"import jax, numpy as np, jhawkes as jh\n{script.code}"
    with tempfile.TemporaryDirectory() as store:
        for text in ("import jax", code, code):
            began, environment = time.perf_counter(), os.environ | {"JHAWKES_CACHE": store}
            subprocess.check_output([sys.executable, "-c", text], cwd=data, env=environment)
            seconds.append(time.perf_counter() - began)
    return seconds


def run_all() -> None:
    print(f"\nThe first answer, as a multiple of the import of jax; medians of {TURNS} turns")
    # pip has done this for jax, but does not for an editable install.
    compileall.compile_dir(Path(importlib.util.find_spec("jhawkes").origin).parent, quiet=1)
    with tempfile.TemporaryDirectory() as data:
        for size in SIZES:
            np.save(Path(data, f"{size}.npy"), sampler.path(size / 2)[0])
        for script in SCRIPTS:
            if JAPAN.name in script.code and not JAPAN.exists():
                print(f"{script.title}: left out; set JHAWKES_DATA to the folder of {JAPAN.name}")
                continue
            turns = [turn(script, data) for _ in range(TURNS)]
            imports, *runs = map(statistics.median, zip(*turns, strict=True))
            print(f"{script.title} (the import takes {imports:.2f} s)")
            for name, seconds, target in zip(("empty", "again"), runs, script.targets, strict=True):
                print(
                    f"    {name} {seconds:5.2f} s, ratio {seconds / imports:.2f}; "
                    f"{verdict(target, seconds <= target * imports)}",
                    flush=True,
                )


if __name__ == "__main__":
    run_all()
