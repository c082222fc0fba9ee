"""What the commands print, and how they end."""

import dataclasses
import json
from typing import Any

import numpy as np

BAD_INPUT = 2
NO_CONVERGENCE = 3


@dataclasses.dataclass
class Run:
    """The command that is running."""

    command: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)


RUN = Run()


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(_jsonable(record), indent=2, allow_nan=False))


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _jsonable(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
