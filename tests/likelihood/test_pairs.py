"""The sum over pairs, where its band is narrow, wide or empty, against direct sums."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes._backend._band import Band, fold_band
from jhawkes._backend._shapes import ACCELERATOR, CPU, shaped
from tests import reference
from tests.likelihood.test_recursion import random_events
from tests.tiers import slow_but

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")


@pytest.mark.parametrize("tile", [(1, 1), (5, 3), (16, 16), (64, 64)])
def test_each_pair_of_a_band_is_met_once_and_passes_its_gradient_back(tile):
    rng = np.random.default_rng(0)
    last = np.sort(rng.integers(1101, size=333)) * (rng.random(333) < 0.8)
    band, weights = Band(last - rng.integers(last + 1), last), rng.random(1100)

    def add(total, own, rows, weights):
        return total + ((own.first[:, None] <= rows) & (rows < own.last[:, None])) @ weights

    def sums(weights):
        return fold_band(add, jnp.zeros(333), band, weights, band, tile)

    matrix = add(0, band, np.arange(1100), np.eye(1100))
    with shaped(CPU._replace(pairs_in_a_tile=256)):
        found, back = jax.vjp(sums, weights)
        assert_allclose(found, matrix @ weights, rtol=1e-12)
        assert_allclose(back(found)[0], found @ matrix, rtol=1e-12)


def box(heights, width):
    return reference.Direct(
        2,
        lambda t, i: 0.5,
        lambda t, i: 0.5 * t,
        lambda lag, i, j: heights[i, j] * (lag < width),
        lambda lag, i, j: heights[i, j] * np.minimum(lag, width),
    )


@pytest.mark.parametrize(
    ("device", "ties"),
    slow_but([(CPU, "strict"), (CPU, "ordered"), (ACCELERATOR, "strict")], (CPU, "strict")),
)
def test_a_long_sequence_with_ties_and_history_under_a_kernel_of_any_reach(device, ties):
    rng = np.random.default_rng(1)
    events = random_events(rng, 2500, 2, ties, history=True)
    t = rng.uniform(events.start, events.end, 40)  # in no order
    for width in (1e-9, 3.0, 700.0, 1e5):
        heights = rng.random((2, 2)) / (1 + width)
        model = jh.Hawkes([0.5, 0.5], jh.PiecewiseConstant([0, width], heights[..., None]))
        direct = box(heights, width)
        with shaped(device):
            found = jh.log_likelihood(model, events)
            assert_allclose(found, direct.log_likelihood(events, ties == "ordered"), rtol=1e-11)
            for verb in ("intensity", "compensator"):
                expected = direct.on_grid(getattr(direct, verb), events, t)
                assert_allclose(getattr(jh, verb)(model, events, t), expected, rtol=1e-10)
