"""Derivatives through a fit, against central differences of refits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes
from tests.parts import Tide, Volume
from tests.space.reference import crime
from tests.tiers import slow_but

MODEL = hawkes(1.0, 1.0, 2.0)
NETWORK = hawkes([0.5, 0.3], [[0.6, 0.0], [1.0, 0.5]], 2.0)


def numbers(fit):
    return jnp.hstack([*map(jnp.ravel, fit.params.values()), jnp.ravel(fit.log_likelihood)])


def assert_matches_refits(
    function, at, derive=jax.jacrev, direction=1.0, step=1e-3, rtol=1e-4, atol=1e-9
):
    ours = np.tensordot(derive(function)(at), direction, np.ndim(direction))
    expected = (function(at + step * direction) - function(at - step * direction)) / (2 * step)
    assert np.abs(expected).max() > 1e-3
    assert_allclose(ours, expected, rtol=rtol, atol=atol)
    return ours


@pytest.fixture(scope="module")
def events():
    return jh.simulate(KEY, MODEL, end=400.0)


def with_decay(events, **options):
    return lambda decay: jh.fit(events, MODEL, fixed={"kernel.decay": decay}, **options)


@pytest.mark.parametrize(
    "derive",
    slow_but([jax.jacrev, jax.jacfwd, lambda f: jax.jit(jax.jacrev(f))], jax.jacrev),
    ids=["jacrev", "jacfwd", "jit"],
)
def test_in_a_fixed_value(events, derive):
    assert_matches_refits(lambda decay: numbers(with_decay(events)(decay)), 1.5, derive)


@pytest.mark.slow
def test_the_second_derivative_of_the_profile_gives_the_standard_error(events):
    fit = jh.fit(events, MODEL)
    profile = jax.hessian(lambda decay: with_decay(events)(decay).log_likelihood)
    curvature = profile(fit.params["kernel.decay"])
    assert_allclose((-curvature) ** -0.5, fit.stderr["kernel.decay"], rtol=1e-4)


@pytest.mark.slow
def test_through_fit_each():
    batch = jh.simulate(KEY, MODEL, end=100.0, paths=4)
    assert_matches_refits(
        lambda decay: numbers(jh.fit_each(batch, MODEL, fixed={"kernel.decay": decay})), 1.5
    )


@pytest.mark.slow
def test_in_the_strength_of_a_penalty_where_a_dropped_edge_stays_at_0():
    events = jh.simulate(KEY, NETWORK, end=500.0)

    def outcome(strength):
        fit = jh.fit(events.window(end=400.0), NETWORK, penalty=jh.ElasticNet(strength))
        score = jh.held_out_score(fit.model, events, after=400.0).log_likelihood
        return jnp.append(numbers(fit), score)

    assert outcome(200.0)[3] == 0
    assert assert_matches_refits(outcome, 200.0, step=0.1)[3] == 0


@pytest.mark.slow
def test_in_covariates_and_marks():
    rng = np.random.default_rng(0)
    kernel = jh.Exponential(jump=0.6, decay=2.0)
    truth = jh.Hawkes(Tide(1.0, 0.7, [0.6, 0.8]), kernel, jh.Magnitudes(0.8, 0.0, rate=2.0))
    events = jh.simulate(KEY, truth, end=200.0)

    def outcome(data):
        marked = jh.Events(events.times, marks=data[2:], end=200.0)
        model = jh.Hawkes(Tide(1.0, 0.7, data[:2]), kernel, Volume(0.8))
        return numbers(jh.fit(marked, model, search=False))

    data = np.append([0.6, 0.8], np.exp(events.marks))
    assert_matches_refits(outcome, data, direction=rng.normal(size=len(data)), step=2e-4)


@pytest.mark.slow
def test_no_derivative_is_nan_and_spoils_nothing_else(events):
    def both(decay):
        fit = with_decay(events)(decay)
        return jnp.stack([fit.params["baseline"], fit.stderr["baseline"]])

    for derive in (jax.jacfwd, jax.jacrev):
        assert list(np.isnan(derive(both)(1.5))) == [False, True]
        with pytest.warns(jh.ConvergenceWarning, match="derivative is NaN"):
            slope = derive(lambda d: with_decay(events, max_steps=1)(d).model.baseline)(1.5)
        assert np.isnan(slope)


def test_an_entry_that_the_data_leave_open_has_none(events):
    def params(jump):
        return jh.fit(events, MODEL, fixed={"kernel.jump": jump}).params

    slopes = jax.jacrev(params)(0.0)
    assert np.isnan(slopes["kernel.decay"])
    assert slopes["kernel.jump"] == 1


@pytest.mark.slow
def test_under_the_nuclear_norm_where_the_rank_is_low_and_some_edges_are_0():
    jumps = np.outer([1, 0.7, 0, 0], [0.6, 0.4, 0, 0]) + np.outer(
        [0, 0, 0.9, 0.5], [0, 0, 0.8, 0.5]
    )
    truth = hawkes(np.full(4, 0.3), jumps, 2.0)
    events = jh.simulate(KEY, truth, end=600.0)

    def fitted(at):
        fixed = {"baseline": jnp.array([at[1], np.nan, np.nan, np.nan])}
        return jh.fit(events, truth, penalty=jh.Nuclear(at[0]), fixed=fixed, search=False)

    ratios = fitted(at := np.array([60.0, 0.3])).model.branching_matrix
    assert (ratios == 0).any()
    assert np.linalg.matrix_rank(ratios, 1e-6) == 2
    for direction in np.diag([100.0, 0.3]):
        assert_matches_refits(lambda x: numbers(fitted(x)), at, direction=direction, atol=1e-6)
    slope = jax.grad(lambda strength: fitted([strength, 0.3]).log_likelihood)
    assert_matches_refits(slope, 60.0, jax.jacfwd, step=0.1)


@pytest.mark.slow
def test_with_a_smoothed_map_that_moves_too():
    events = jh.simulate(KEY, crime(), end=40.0, paths=2)
    start = crime(background=jh.SmoothedBackground(neighbours=3))

    def outcome(decay):
        fit = jh.fit(events, start, fixed={"kernel.decay": decay})
        return jnp.append(numbers(fit), fit.model.background.total)

    assert_matches_refits(outcome, 0.5, step=0.003, rtol=1e-2)  # the map settles only so far


@pytest.mark.slow
def test_through_a_large_network():
    size = 101
    truth = hawkes(np.full(size, 0.03), 0.8 * np.roll(np.eye(size), 1, axis=0), 2.0)
    events = jh.simulate(KEY, truth, end=1000.0)

    def outcome(strength):
        fit = jh.fit(events.window(end=800.0), penalty=jh.ElasticNet(strength), search=False)
        return jnp.append(fit.params["baseline"][3], fit.log_likelihood)

    assert_matches_refits(outcome, 150.0, step=0.01, rtol=1e-3)
