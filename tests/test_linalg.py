"""Batches of matrices in pieces, against NumPy."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jhawkes._backend import _linalg
from tests.tiers import slow_but

RNG = np.random.default_rng(0)


def test_large_batches_under_nested_maps():
    roots, right = RNG.normal(size=(3, 50, 12, 12)), RNG.normal(size=12)
    matrices = roots @ roots.mT + np.eye(12)

    def everything(matrix):
        return (
            _linalg.eigh(matrix)[0],
            _linalg.svd(matrix)[1][::-1],
            _linalg.solve(matrix, right),
            _linalg.solve_positive(matrix, right),
            _linalg.inverse(matrix) @ right,
            _linalg.log_determinant(matrix),
        )

    values, solved = np.linalg.eigvalsh(matrices), np.linalg.solve(matrices, right)
    expected = values, values, solved, solved, solved, np.log(values).sum(axis=-1)
    found = jax.jit(jax.vmap(jax.vmap(everything)))(matrices)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("imaginary", slow_but([0, 1j], 1j))
def test_derivatives_match_differences(imaginary):
    def everything(matrix, right):
        matrix = matrix + imaginary * matrix**2
        solved = _linalg.solve(matrix, right + 0 * imaginary) + _linalg.inverse(matrix)[0]
        return _linalg.log_determinant(matrix) + abs(solved).sum()

    check_grads(jax.jit(everything), (RNG.random((3, 3)) + 2 * np.eye(3), RNG.random(3)), order=2)


@pytest.mark.slow
def test_a_batch_on_every_core_does_not_hang():
    """With `jnp.linalg.eigh` in its place, jax 0.10 never returns."""
    code = """
import jax, jax.numpy as jnp
from jhawkes._backend import _linalg
from jhawkes._backend import _parallel
def step(wide, matrices, total):
    # The wide operation moves the loop onto XLA's threads.
    shifted = matrices + jnp.sin(wide * total).max() * jnp.eye(13)
    return jax.vmap(_linalg.eigh)(shifted)[0].mean()
loop = jax.jit(lambda *given: jax.lax.fori_loop(0, 30, lambda _, t: step(*given, t), 1.0))
given = jnp.linspace(0, 1, 200_000), jnp.ones((128, 13, 13))
_parallel.map_threads(lambda _: float(loop(*given)), range(4 * _parallel.cores()))
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0


def test_nothing_else_calls_lapack_on_batches():
    sources = Path(_linalg.__file__).parent.rglob("*.py")
    callers = {path.name for path in sources if re.search(r"(jnp|lax)\.linalg", path.read_text())}
    assert callers == {"_linalg.py"}
