"""The wait for the next event and its type, against adaptive quadrature of the direct sums."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jhawkes as jh
from tests.helpers import hawkes
from tests.tiers import slow_but
from tests.zoo import ZOO


def past(n_types):
    types = np.arange(4) % n_types
    return jh.Events([1.0, 3.7, 4.4, 4.5], types=types, marks=[4.2, 6.0, 4.5, 5.0], end=4.5)


@pytest.mark.parametrize(
    "name", slow_but(["asymmetric types", "etas", "periodic steps", "steps, two types"], "etas")
)
def test_against_the_direct_sums(name):
    model, direct = ZOO[name][:2]
    events, types = past(model.n_types), range(model.n_types)

    def survival(wait):
        grown = [direct.compensator(events, 4.5 + w, i) for w in (wait, 0) for i in types]
        return np.exp(sum(grown[len(types) :]) - sum(grown[: len(types)]))

    def densities(wait):
        return survival(wait) * np.array(
            [1, *(direct.intensity(events, 4.5 + wait, i) for i in types)]
        )

    breaks = np.unique(
        [
            0.5 + np.arange(25),
            *(events.times - 4.5 + np.c_[[0.25, 1, 1.5]]).ravel()[:, None].repeat(25, 1),
        ]
    )
    mean, *chances = integrate.quad_vec(densities, 0, 25, points=breaks[breaks > 0], epsrel=1e-9)[0]
    coming = jh.next_event(model, events)
    assert_allclose(coming.mean_wait, mean, rtol=1e-8)
    assert_allclose(coming.type_probabilities, chances, rtol=1e-8)
    assert coming.probability_of_none == 0
    waits = coming.quantile([0.001, 0.5, 0.999])
    assert_allclose([survival(wait) for wait in waits], [0.999, 0.5, 0.001], rtol=1e-8)
    assert_allclose(coming.probability_within(waits), [0.001, 0.5, 0.999], rtol=1e-9)


def test_where_there_may_be_none():
    coming = jh.next_event(hawkes(0.0, 0.5, 1.0), jh.Events([0.0], end=0.0))
    none = np.exp(-0.5)
    assert_allclose([coming.probability_of_none, *coming.type_probabilities], [none, 1 - none])
    assert coming.mean_wait == coming.quantile(0.4) == np.inf
    assert_allclose(coming.quantile([0, 0.2]), [0, -np.log1p(2 * np.log(0.8))])
    later = integrate.quad(lambda w: np.exp(0.5 * np.expm1(-w)) - none, 0, 60)[0]
    assert_allclose(coming.mean_wait_if_any, later / (1 - none))
    assert "0.6065" in repr(coming)


@pytest.mark.parametrize(
    ("power", "none", "finite"),
    [(0.9, 0, True), (1.5, np.exp(-1), False), (3, np.exp(-0.25), True)],
)
def test_a_heavy_tail(power, none, finite):
    coming = jh.next_event(jh.Cascade(jh.PowerLaw(0.5, 1.0, power)), jh.Events([0.0], end=0.0))
    assert_allclose([coming.probability_of_none, *coming.type_probabilities], [none, 1 - none])
    assert np.isfinite(coming.mean_wait_if_any) == finite


@pytest.mark.slow
def test_inhibition_that_wears_off():
    model = jh.NonlinearHawkes(1.0, jh.Exponential(jump=-2, decay=1), "relu")
    coming = jh.next_event(model, jh.Events([1.0], end=1.0))
    rest = integrate.quad(lambda w: np.exp(1 - w - np.exp(-w)), 0, 50)[0]
    assert_allclose(coming.mean_wait, np.log(2) + rest, rtol=1e-6)


@pytest.mark.slow
def test_a_batch_and_a_derivative_under_jit():
    batch = jh.Events.stack([jh.Events([1.0], end=2.0), jh.Events([], end=2.0, gaps=[(2, 9)])])

    def waits(rate):
        coming = jh.next_event(jh.Poisson(rate), batch)
        return (jax.numpy.stack([coming.mean_wait, coming.quantile(0.5)]),) * 2

    slopes, found = jax.jit(jax.jacrev(waits, has_aux=True))(400.0)
    assert_allclose(found, np.array([[1], [np.log(2)]]) / 400 + [0, 7], rtol=1e-9)
    assert_allclose(slopes, np.array([[1], [np.log(2)]]) / -(400**2) * [1, 1], rtol=1e-5)


def test_contagion_is_refused():
    events = jh.Events([1.0], end=2.0).with_shocks([0.5])
    with pytest.raises(jh.InputError, match="shocks that are yet to come"):
        jh.next_event(jh.DynamicContagion(1.0, 2.0, 1.0, 0.5, 1.0), events)
