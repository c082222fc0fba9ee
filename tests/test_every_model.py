"""One table of models, through every verb that suits each."""

import functools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling
from tests.tiers import slow_but
from tests.zoo import EVERY_METHOD, ZOO

PATHS = 512


@functools.cache
def expected_counts(name):
    case = ZOO[name]
    return np.atleast_1d(jh.theory.mean_count(case.model, case.end))


@pytest.mark.parametrize(
    ("name", "method"),
    slow_but(
        ((n, m) for n in ZOO for m in ZOO[n].methods),
        *(("asymmetric types", method) for method in EVERY_METHOD),
        ("etas", "cluster"),
    ),
)
def test_every_simulator(name, method):
    model, _, _, end = ZOO[name]
    key = jax.random.key(EVERY_METHOD.index(method))
    paths = jh.simulate(key, model, end=end, method=method, paths=PATHS)
    assert_unit_poisson_after_rescaling(model, paths)
    if not isinstance(model, jh.NonlinearHawkes):
        assert_mean(paths.count_by_type, expected_counts(name))


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n in ZOO for m in EVERY_METHOD if m not in ZOO[n].methods]
)
def test_the_other_simulators_are_refused(name, method):
    with pytest.raises(jh.InputError, match="does not suit"):
        jh.simulate(KEY, ZOO[name].model, end=ZOO[name].end, method=method)


@pytest.mark.parametrize(
    "name",
    slow_but(
        [name for name in ZOO if ZOO[name].direct][3:], "steps, two types", "periodic steps", "etas"
    ),
)
def test_evaluation_matches_the_direct_sum(name):
    model, direct, *_ = ZOO[name]
    rng = np.random.default_rng(0)
    times = np.round(rng.uniform(0, 30, 300) * 64) / 64  # with ties, and lags exactly on edges
    with pytest.warns(jh.TiesWarning):
        events = jh.Events(
            times,
            start=4.0,
            end=31.0,
            types=rng.integers(model.n_types, size=300),
            marks=4 + rng.exponential(0.5, 300),
        )
    grid = [4.0, 31.0, 33.0, *events.times[[60, 61, 200]], *rng.uniform(4, 31, 5)]
    assert_allclose(jh.log_likelihood(model, events), direct.log_likelihood(events), rtol=1e-8)
    for ours, theirs in ((jh.intensity, direct.intensity), (jh.compensator, direct.compensator)):
        assert_allclose(ours(model, events, grid), direct.on_grid(theirs, events, grid), rtol=1e-8)


# The fits of exponential kernels, and of ETAS to real catalogues, have tests of their own.
@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in list(ZOO)[3:] if "etas" not in name])
def test_a_fit_recovers_the_parameters(name):
    model = ZOO[name].model
    events = jh.simulate(KEY, model, end=1000.0)
    fit = jh.fit(events, jax.tree.map(lambda leaf: 0.7 * leaf + 0.01, model))
    assert fit.converged
    assert not fit.unidentified
    errors = np.sqrt(np.diag(fit.covariance))
    estimates, truth = ravel_pytree(fit.model)[0], ravel_pytree(model)[0]
    on_boundary = (estimates == 0) & (truth.round(12) <= 0.02)  # and so without an error
    assert np.all((np.abs(estimates - truth) < 4 * errors) | on_boundary)
    assert type(model).__name__ in str(fit)
