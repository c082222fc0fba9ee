"""Telling whether two studies are the same: by a hash where that is enough, else by results."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

import jax
import numpy as np

_SAME_UP_TO = 1e-6


def same_results(known: list[np.ndarray], again: list[np.ndarray]) -> bool:
    """Whether the leaves of two chunks agree, up to rounding."""
    return len(known) == len(again) and all(
        (new.shape, new.dtype) == (old.shape, old.dtype)
        and np.allclose(new, old, rtol=_SAME_UP_TO, atol=0, equal_nan=True)
        for new, old in zip(again, known, strict=True)
    )


@functools.cache
def software() -> dict[str, str]:
    """What the text of a traced computation depends on."""
    versions = {name: importlib.metadata.version(name) for name in ("jax", "optax", "equinox")}
    # The source itself, since two checkouts can share a version number.
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return versions | {
        "jhawkes": hashlib.sha256(source).hexdigest(),
        "backend": jax.default_backend(),
    }
