"""Run every experiment of the gallery. The options are passed on: --quick, --output FOLDER."""

import subprocess
import sys
import time
from pathlib import Path

SCRIPTS = [
    "thinning",
    "clusters",
    "moments",
    "spectrum",
    "several_types",
    "residuals",
    "band",
    "power",
    "windows",
    "finite_samples",
    "markets",
    "aftershocks",
    "estimators",
    "networks",
]

if __name__ == "__main__":
    failed = []
    for name in SCRIPTS:
        print(f"\n== {name}", flush=True)
        began, script = time.perf_counter(), Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script, *sys.argv[1:]]).returncode:
            failed.append(name)
        print(f"({time.perf_counter() - began:.0f} s)")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
