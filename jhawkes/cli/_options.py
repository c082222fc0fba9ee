"""Options that several commands have."""

import json
from typing import Annotated

import numpy as np
from typer import Option

import jhawkes as jh
from jhawkes.estimation.starts._families import FAMILIES

Family = Annotated[
    str, Option(metavar="FAMILY", help=f"The model: {', '.join(FAMILIES)}; or auto, for the best.")
]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="The seed of the random numbers.")]


def assignments(option: str, texts: list[str] | None) -> dict[str, np.ndarray]:
    values = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        try:
            parsed = json.loads(value) if value.lstrip().startswith("[") else float(value)
            values[name.strip()] = np.array(parsed, float)
        except (ValueError, TypeError):
            raise jh.InputError(
                f"{option}: got {text!r}. Write NAME=VALUE, as in kernel.decay=2 or "
                "'kernel.jump=[[0.5, 0], [0, 0.5]]'."
            ) from None
    return values
