"""The bootstraps under `jit`, `vmap` and `monte_carlo` give what they give from Python."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean, hawkes
from tests.space.reference import crime
from tests.zoo import ZOO

MODEL, DRAWS = hawkes(1, 2, 4), 19
MARKED = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=4.0), jh.Magnitudes(1.0, 0.0, rate=2.3))


def numbers(refits):
    return refits.stderr, refits.bias, refits.corrected, refits.interval(0.8), refits.failed


def assert_same(found, expected):
    found, expected = jax.tree.leaves(found), jax.tree.leaves(expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


def test_a_test_of_fit_is_compiled_whole():
    fit = jh.fit(jh.simulate(KEY, jh.Poisson(2.0), end=50.0), "poisson")
    traced = jax.jit(lambda key, fit: jh.goodness_of_fit(key, fit, DRAWS))(KEY, fit)
    assert repr(traced) == repr(jh.goodness_of_fit(KEY, fit, DRAWS))
    assert (traced.draws, traced.failed) == (DRAWS, 0)


DESIGNS = {
    "history and gaps": lambda: (
        MODEL,
        jh.simulate(KEY, MODEL, end=120.0, gaps=[(50.0, 60.0)]).window(20.0),
        {},
    ),
    "paths with their own baselines": lambda: (
        MODEL,
        jh.simulate(KEY, MODEL, end=50.0, paths=3),
        {"per_path": ["baseline"]},
    ),
    "a threshold": lambda: (
        MARKED,
        jh.simulate(KEY, MARKED, end=200.0).complete_above(jh.Completeness([0.3, 0.0], [100.0])),
        {},
    ),
    "shocks": lambda: (
        ZOO["contagion, two types"].model,
        jh.simulate(KEY, ZOO["contagion, two types"].model, end=60.0),
        {},
    ),
    "space": lambda: (crime(), jh.simulate(KEY, crime(), end=100.0), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_the_draws_under_jit_are_those_from_python(name):
    model, events, options = DESIGNS[name]()
    fit = jh.fit(events, model, **options)
    traced = jax.jit(lambda key, fit: numbers(jh.bootstrap(key, fit, DRAWS)))(KEY, fit)
    assert_same(traced, numbers(jh.bootstrap(KEY, fit, DRAWS)))


@pytest.mark.slow
def test_each_member_under_vmap_has_its_own_likelihood_ratio():
    """The Poisson process draws no marks, so the observed ones are reused."""
    weak = jh.Hawkes(1.0, jh.Exponential(jump=0.3, decay=4.0), MARKED.marks)
    fixed = {"marks.sensitivity": 1.0, "kernel.decay": 4.0}
    fits = jh.fit_each(jh.simulate(KEY, weak, end=100.0, paths=2), weak, fixed=fixed)
    tests = jax.jit(jax.vmap(lambda fit: jh.likelihood_ratio_test(KEY, fit, draws=99)))(fits)
    alone = [jh.likelihood_ratio_test(KEY, fits[i], draws=99) for i in range(2)]
    assert_allclose(tests.statistic, [test.statistic for test in alone], rtol=1e-6)
    assert_allclose(tests.pvalue, [test.pvalue for test in alone], atol=4 * np.sqrt(2 * 0.25 / 99))
    assert "2 likelihood-ratio tests" in repr(tests)


@pytest.mark.slow
def test_a_study_of_bootstraps_keeps_the_size_and_the_coverage():
    def replicate(key):
        data, draws = jax.random.split(key)
        fit = jh.fit(jh.simulate(data, jh.Poisson(2.0), end=50.0, max_events=250), "poisson")
        return jh.goodness_of_fit(draws, fit, DRAWS), jh.bootstrap(draws, fit, 99)

    tests, refits = jh.monte_carlo(KEY, replicate, 400)
    low, high = refits.interval(0.8)["rate"]
    assert_mean(np.column_stack([tests["ks"].pvalue <= 0.2, (low < 2) & (high > 2)]), [0.2, 0.8])
    assert_allclose(refits.stderr["rate"], np.std(refits.samples["rate"], axis=1))
    assert "400 realisations" in repr(tests)
    assert "400 parametric bootstraps" in repr(refits)


@pytest.mark.slow
def test_draws_without_room_give_no_result_and_are_counted():
    def replicate(key):
        fit = jh.fit(jh.simulate(key, jh.Poisson(2.0), end=50.0, max_events=250), "poisson")
        return jh.goodness_of_fit(key, fit, DRAWS, max_events=70)

    with pytest.warns(jh.ConvergenceWarning, match="4 of 4 replicates"):
        tests = jh.monte_carlo(KEY, replicate, 4)
    assert np.isnan(tests["ks"].pvalue).all()
    assert list(tests.failed) == [DRAWS] * 4


@pytest.mark.slow
def test_the_fit_alone_may_be_traced():
    events = jh.simulate(KEY, MODEL, end=50.0)

    def pvalue(decay):
        fit = jh.fit(events, MODEL, fixed={"kernel.decay": decay}, search=False)
        return jh.likelihood_ratio_test(KEY, fit, draws=DRAWS).pvalue

    assert_allclose(jax.vmap(pvalue)(np.array([3.0, 4.0])), 1 / (DRAWS + 1))
