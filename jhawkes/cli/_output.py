"""What the commands print, and how they end."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

import jhawkes as jh
from jhawkes._errors import check_choice
from jhawkes._files import replacing

BAD_INPUT = 2
NO_CONVERGENCE = 3


@dataclasses.dataclass
class Run:
    """The command that is running."""

    command: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)


RUN = Run()


def wrote(path: Path) -> None:
    print(f"Wrote {path}.", file=sys.stderr)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(_jsonable(record), indent=2, allow_nan=False))


def write_diagnostics(fit: jh.Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from jhawkes.plot._panel import SIZE, diagnostics

    figure = Figure(figsize=SIZE, layout="constrained")
    check_choice("--figure", path.suffix.lower()[1:], figure.canvas.get_supported_filetypes())
    with replacing(path) as temporary:
        diagnostics(fit, figure=figure).savefig(temporary, dpi=110)
    wrote(path)


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _jsonable(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
