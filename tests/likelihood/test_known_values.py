"""Values worked out from the formulas, to six decimals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import hawkes

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")

MODEL = hawkes(0.5, 0.5, 1.0)
EVENTS = jh.Events([1, 2, 4], end=5)
EPOCH = 1.7e9

LOG_LIKELIHOODS = {
    "plain": (MODEL, lambda: EVENTS, -5.378343),
    "shifted": (
        MODEL,
        lambda: jh.Events(EPOCH + EVENTS.times, start=EPOCH, end=EPOCH + 5),
        -5.378343,
    ),
    "no jump": (hawkes(0.5, 0, 1), lambda: EVENTS, -4.579442),
    "poisson": (jh.Poisson(0.5), lambda: EVENTS, -4.579442),
    "no events": (MODEL, lambda: jh.Events([], end=5), -2.5),
    "strict ties": (MODEL, lambda: jh.Events([1, 1, 2], end=5), -5.484788),
    "ordered ties": (MODEL, lambda: jh.Events([1, 1, 2], end=5, ties="ordered"), -4.791640),
    "event at the start": (MODEL, lambda: jh.Events([0, 1], end=2), -2.821425),
    "window": (MODEL, lambda: EVENTS.window(3, 5), -2.056917),
    "one event of history": (MODEL, lambda: EVENTS.window(1.5, 5), -3.738461),
    "history": (MODEL, lambda: jh.Events([1, 2, 4], start=3, end=5), -2.056917),
    "pooled": (MODEL, lambda: jh.Events.stack([EVENTS, jh.Events([0.5], end=10)]), -11.571453),
    "two types": (
        hawkes([0.4, 0.2], [[0.3, 0.1], [0.9, 0.2]], [[1, 2], [3, 4]]),
        lambda: jh.Events([0.5, 1, 1.5, 3, 3.25], types=[0, 1, 0, 0, 1], end=4),
        -7.828941,
    ),
}


@pytest.mark.parametrize("case", LOG_LIKELIHOODS)
def test_log_likelihood(case):
    model, events, expected = LOG_LIKELIHOODS[case]
    assert_allclose(np.sum(jh.log_likelihood(model, events())), expected, atol=5e-7, rtol=0)


def test_intensity_is_the_left_limit():
    expected = [0.5, 0.5, 0.683940, 0.717991]
    assert_allclose(jh.intensity(MODEL, EVENTS, [0, 1, 2, 5]), expected, atol=5e-7, rtol=0)


def test_rescaled_gaps_and_compensator():
    assert_allclose(jh.residuals(MODEL, EVENTS), [0.5, 0.816060, 1.591379], atol=5e-7, rtol=0)
    assert_allclose(jh.compensator(MODEL, EVENTS, 5), 3.782009, atol=5e-7, rtol=0)
