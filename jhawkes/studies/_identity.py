"""Telling whether two studies are the same: by a hash where that is enough, else by results."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

_SAME_UP_TO = 1e-6


def same_results(known: list[np.ndarray], again: list[np.ndarray]) -> bool:
    """Whether the leaves of two chunks agree, up to rounding."""
    if [(x.shape, x.dtype) for x in known] != [(x.shape, x.dtype) for x in again]:
        return False
    reals = [x.astype(float) for x in known if jnp.issubdtype(x.dtype, jnp.floating)]
    largest = max((np.abs(x).max(initial=0, where=np.isfinite(x)) for x in reals), default=0)
    return all(_same(old, new, largest) for old, new in zip(known, again, strict=True))


def _same(old: np.ndarray, new: np.ndarray, largest: float) -> bool:
    """What is left when large numbers cancel is all rounding, however it compares with itself."""
    if not jnp.issubdtype(old.dtype, jnp.inexact):
        return np.array_equal(old, new)
    rounding = float(jnp.finfo(old.dtype).eps) ** (2 / 3)  # 4e-11 in 64 bits
    scale = np.where((old == 0) | (new == 0), max(largest, 1), largest)
    return np.allclose(new, old, max(_SAME_UP_TO, rounding), rounding * scale, equal_nan=True)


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
