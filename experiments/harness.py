"""What every experiment shares: its options, its output files, and the check of its findings."""

import argparse
import os
from pathlib import Path

import jax
import pandas as pd
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
BLUE, RED, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666"


class Experiment:
    def __init__(self, script: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="fewer and shorter paths")
        parser.add_argument("--output", type=Path, default=HERE / "output", metavar="FOLDER")
        options = parser.parse_args()
        self.quick, self.folder, self.name = options.quick, options.output, Path(script).stem
        self.figure, self._keys = Figure(layout="constrained"), 0

    def key(self) -> jax.Array:
        """A new key at each call, the same in every run."""
        self._keys += 1
        return jax.random.key(self._keys)

    def size(self, full, quick):
        return quick if self.quick else full

    def panels(self, rows: int, columns: int) -> list:
        self.figure.set_size_inches(4.2 * columns, 3.3 * rows)
        return list(self.figure.subplots(rows, columns, squeeze=False).flat)

    def finish(self, table: pd.DataFrame, findings: dict[str, bool]) -> None:
        """Write the figure and the table. The exit status is 1 unless every finding holds."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self.figure.savefig(self.folder / f"{self.name}.png", dpi=100)
        table.to_csv(self.folder / f"{self.name}.csv", index=False)
        print(table.to_string(index=False, max_rows=70, float_format="{:.4g}".format))
        for finding, holds in findings.items():
            print(f"{'Holds' if holds else 'DOES NOT HOLD'}: {finding}")
        if not all(findings.values()):
            raise SystemExit(1)


def real_data(name: str) -> Path | None:
    """A third-party file in the folder $JHAWKES_DATA, if it is there."""
    path = Path(os.environ.get("JHAWKES_DATA", HERE.parents[1] / "shared" / "data")) / name
    return path if path.exists() else None
