import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import hawkes

MODEL = hawkes(0.5, 0.5, 1.0)
EVENTS = jh.Events([1, 2, 4], end=5)
MEMBERS = [EVENTS, jh.Events([], end=3), jh.Events(np.arange(50.0), start=1.5, end=50)]
BATCH = jh.Events.stack(MEMBERS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "evaluate",
    [
        jh.log_likelihood,
        lambda model, events: jh.intensity(model, events, [[2.0, 2.5]]),
        lambda model, events: jh.compensator(model, events, 2.5),
    ],
)
def test_a_batch_equals_its_members_and_vmap(evaluate):
    expected = np.stack([evaluate(MODEL, member) for member in MEMBERS])
    assert_allclose(evaluate(MODEL, BATCH), expected, strict=True)
    assert_allclose(jax.jit(jax.vmap(evaluate, (None, 0)))(MODEL, BATCH), expected, strict=True)


@pytest.mark.slow
def test_residuals_of_a_batch_and_under_transformations():
    traced = jax.jit(jax.vmap(jh.residuals, (None, 0)))(MODEL, BATCH)
    for member, listed, padded in zip(MEMBERS, jh.residuals(MODEL, BATCH), traced, strict=True):
        assert_allclose(listed, jh.residuals(MODEL, member))
        assert_allclose(listed, padded[~np.isnan(padded)])
    slope = jax.jit(jax.grad(lambda model: jh.residuals(model, EVENTS).sum()))(MODEL)
    assert_allclose(slope.baseline, 4.0)


def test_vmap_over_models():
    decays = jnp.array([1e-9, 1.0, 1e9])
    values = jax.vmap(lambda decay: jh.log_likelihood(hawkes(0.5, 0.5, decay), EVENTS))(decays)
    assert_allclose(values, [np.log(0.5 * 1.0 * 1.5) - 6.5, -5.378343, -4.579442], atol=1e-6)


@pytest.mark.slow
def test_the_compensator_grows_at_the_intensity():
    t = jnp.array([0.5, 2.5, 4.5, 7.0])
    slopes = jax.grad(lambda t: jh.compensator(MODEL, EVENTS, t).sum())(t)
    assert_allclose(slopes, jh.intensity(MODEL, EVENTS, t))


def test_an_empty_type_costs_only_its_integral():
    events = jh.Events.from_types([[1, 2, 4], []], end=5)
    model = hawkes([0.5, 0.3], [[0.5, 9.0], [0.0, 9.0]], 1.0)
    assert_allclose(jh.log_likelihood(model, events), -5.378343 - 1.5, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.log_likelihood(MODEL, np.array([1.0])), "Give jh.Events"),
        (lambda: jh.log_likelihood(EVENTS, MODEL), "Give a process"),
        (lambda: jh.log_likelihood(jh.Poisson([1, 1]), EVENTS), "1 type, but the model has 2"),
        (lambda: jh.log_likelihood(jax.tree.map(jnp.negative, MODEL), EVENTS), "must be"),
        (lambda: jh.intensity(MODEL, EVENTS, np.nan), "NaN"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()
