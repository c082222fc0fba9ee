"""A baseline that is log-linear in covariates."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean

RNG = np.random.default_rng(0)
EDGES = np.append(0, np.cumsum(RNG.uniform(0.5, 1.5, 300)))
VALUES = RNG.normal(size=(300, 2))
COUNTS = RNG.poisson(np.diff(EDGES) * np.exp(0.5 + VALUES @ [0.6, -0.3]))
EVENTS = jh.Events(RNG.uniform(EDGES[:-1].repeat(COUNTS), EDGES[1:].repeat(COUNTS)), end=EDGES[-1])


def poisson_regression(values):
    design = np.column_stack([np.ones(len(values)), values])
    estimate = np.zeros(design.shape[1])
    for _ in range(30):
        means = np.diff(EDGES) * np.exp(design @ estimate)
        information = design.T @ (means[:, None] * design)
        estimate += np.linalg.solve(information, design.T @ (COUNTS - means))
    return (
        estimate,
        np.sqrt(np.diag(np.linalg.inv(information))),
        COUNTS @ design @ estimate - means.sum(),
    )


@pytest.mark.parametrize(("centre", "scale"), [(0.0, 1.0), ([20.0, 0.0], [1.0, 1e6])])
def test_it_is_a_poisson_regression_in_any_units(centre, scale):
    estimate, errors, reached = poisson_regression(VALUES)
    fit = jh.fit(EVENTS, jh.Poisson(jh.CovariateBaseline(EDGES, (VALUES + centre) * scale)))
    assert fit.status == "ok"
    assert_allclose(fit.params["rate.coefficients"] * scale, estimate[1:], rtol=1e-6)
    assert_allclose(fit.stderr["rate.coefficients"] * scale, errors[1:], rtol=1e-4)
    assert_allclose(fit.log_likelihood, reached, rtol=1e-10)
    assert fit.n_parameters == 3


def test_a_saved_fit_keeps_its_covariates(tmp_path):
    fit = jh.fit(EVENTS, jh.Poisson(jh.CovariateBaseline(EDGES, VALUES.round())))
    jh.save(fit, tmp_path / "fit.npz")
    assert_allclose(
        jh.log_likelihood(jh.load(tmp_path / "fit.npz").model, EVENTS), fit.log_likelihood
    )


@pytest.mark.slow
def test_past_the_last_covariate_more_are_asked_for():
    model = jh.Poisson(jh.CovariateBaseline([0, 1, 3], [0, 1], 2.0, np.log(1.5)))
    seen, long = jh.Events([0.2], end=0.5), jh.Events([0.2], end=4.0)
    assert_mean(jh.forecast(KEY, model, seen, until=3.0, paths=2000).counts, 7)
    for call in (
        lambda: jh.forecast(KEY, model, seen, until=3.1),
        lambda: jh.simulate(KEY, model, count=5),
        lambda: jh.log_likelihood(model, long),
        lambda: jh.fit(long, model),
        lambda: jh.intensity(model, seen, 3.5),
        lambda: jh.next_event(model, seen),
    ):
        with pytest.raises(jh.InputError, match="they run from 0 to 3.*Give more"):
            call()
    assert np.isnan(jax.jit(jh.log_likelihood)(model, long))


def test_dated_covariates_serve_events_with_any_origin():
    baseline = jh.CovariateBaseline([0, 1, 3], [0, 1], 2.0, np.log(1.5))
    model = jh.Poisson(baseline).annotated(origin="2024-03-01", unit="days")
    events = jh.Events(["2024-03-01 12:00", "2024-03-03"], end="2024-03-04", unit="days")
    assert_allclose(jh.log_likelihood(model, events), np.log(6) - 7)
    assert_allclose(events.time_of(["2024-03-01", "2024-03-02"]), [-0.5, 0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1.0, 2.0]), "one edge more"),
        (([0, 2, 1], [1.0, 2.0]), "do not rise"),
        (([0, 1, 2], [1.0, np.nan]), "finite"),
        (([0, 1, 2], [1.0, 2.0], 1.0, [1.0, 2.0]), r"Give \(C,\)"),
    ],
)
def test_bad_covariates_are_refused(arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.CovariateBaseline(*arguments)
