"""Parts from outside the package, through every verb."""

import functools
import pickle

import jax
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling, hawkes
from tests.parts import HalfLife, LogNormalVolume, Rayleigh, RiseAndFall, Tide, Volume
from tests.reference import Direct
from tests.zoo import ASYMMETRIC, steady, varying

matplotlib.use("agg")

CUSTOM = {kind.__name__: kind for kind in (LogNormalVolume, Rayleigh, RiseAndFall, Tide, Volume)}
TRUTHS = {
    "call only": jh.Hawkes(Tide(1.0, 0.7, [0.6, 0.8]), Rayleigh(0.4, 0.3)),
    "mixture": jh.Hawkes(1.0, RiseAndFall(0.4, 3.0), LogNormalVolume(0.8, 0.7)),
}


def rayleigh(mass, width):
    mass = np.atleast_2d(mass)
    return (
        lambda lag, i, j: mass[i, j] * stats.rayleigh.pdf(lag, scale=width),
        lambda lag, i, j: mass[i, j] * stats.rayleigh.cdf(lag, scale=width),
    )


DIRECT = {
    "call only": Direct(
        *varying(1, lambda t, i: np.exp(0.7 * (0.6 * np.sin(t) + 0.8 * np.cos(t)))),
        *rayleigh(0.4, 0.3),
    ),
    "mixture": Direct(
        *steady(1.0),
        lambda lag, i, j: 1.8 * (np.exp(-3 * lag) - np.exp(-9 * lag)),
        lambda lag, i, j: 0.4 - 0.6 * np.exp(-3 * lag) + 0.2 * np.exp(-9 * lag),
        lambda marks: marks**0.8,
    ),
}


@functools.cache
def fitted(name):
    """The mixture's marks are fitted with their impact alone, so the fit must resample them."""
    truth = TRUTHS[name]
    start = truth if truth.marks is None else jh.Hawkes(2.0, RiseAndFall(0.1, 90.0), Volume(0.1))
    return jh.fit(jh.simulate(KEY, truth, end=300.0), start)


def assert_matches(model, direct, events):
    grid = np.linspace(events.start, events.end, 7)
    assert_allclose(jh.log_likelihood(model, events), direct.log_likelihood(events), rtol=1e-8)
    assert_allclose(jh.residuals(model, events), direct.residuals(events), atol=1e-7)
    for ours, theirs in (jh.intensity, direct.intensity), (jh.compensator, direct.compensator):
        assert_allclose(ours(model, events, grid), direct.on_grid(theirs, events, grid), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_values_match_direct_sums(name):
    assert_matches(TRUTHS[name], DIRECT[name], fitted(name).events.window(5.0, 40.0))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["thinning", "cluster", "inversion"])
@pytest.mark.parametrize("name", TRUTHS)
def test_every_sampler_draws_the_model(name, method):
    paths = jh.simulate(KEY, TRUTHS[name], end=20.0, paths=64, method=method)
    assert_unit_poisson_after_rescaling(TRUTHS[name], paths)
    assert_mean(paths.count, jh.theory.mean_count(TRUTHS[name], 20.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_a_fit_recovers_the_truth_and_passes_its_tests(name):
    fit, truth = fitted(name), TRUTHS[name]
    assert fit.status == "ok"
    assert "direction" not in str(fit)
    for entry, value in fit.params.items():
        expected = functools.reduce(getattr, entry.split("."), truth)
        assert abs(value - expected) < 4 * fit.stderr[entry], entry
    tests = jh.goodness_of_fit(KEY, fit, draws=16)
    assert tests.draws == 16
    assert tests["ks"].pvalue > 1 / 17


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_forecasts_plots_and_studies(name):
    fit = fitted(name)
    forecast = jh.forecast(KEY, fit.model, fit.events, until=302.0, paths=512)
    none = np.exp(-np.diff(jh.compensator(fit.model, fit.events, [300.0, 302.0]))[0])
    assert_mean(forecast.counts == 0, none)
    curve = jh.plot.kernel(fit).lines[0]
    assert_allclose(curve.get_ydata(), jax.vmap(fit.model.kernel)(curve.get_xdata()), atol=1e-12)
    assert len(jh.plot.diagnostics(fit).axes) > 3
    matplotlib.pyplot.close("all")
    counts = jh.monte_carlo(
        KEY, lambda key: jh.simulate(key, fit.model, end=10.0, max_events=127).count, 256
    )
    assert_mean(counts, jh.theory.mean_count(fit.model, 10.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_saving_and_pickling(name, tmp_path):
    fit = fitted(name)
    jh.save(fit, tmp_path / "fit.json")
    jh.save(fit.model, tmp_path / "model.npz")
    again = jh.load(tmp_path / "fit.json", custom=CUSTOM)
    assert str(again) == str(fit)
    for model in (
        again.model,
        jh.load(tmp_path / "model.npz", custom=CUSTOM),
        pickle.loads(pickle.dumps(fit.model)),
    ):
        jax.tree.map(assert_array_equal, model, fit.model)


@pytest.mark.slow
def test_marks_with_only_an_impact_are_resampled():
    fit = fitted("mixture")
    observed, model = fit.events.marks, fit.model
    drawn = np.concatenate(jh.forecast(KEY, model, fit.events, until=302.0, paths=512).paths.marks)
    assert set(drawn) <= set(observed)
    assert_mean(drawn, observed.mean())
    mean_impact = np.mean(observed ** fit.params["marks.exponent"])
    assert_allclose(fit.params["branching_ratio"], model.kernel.mass * mean_impact)
    with pytest.raises(jh.InputError, match="Give Volume a quantile method, or fit the model"):
        jh.simulate(KEY, jh.Hawkes(1.0, model.kernel, Volume(0.5)), end=1.0)
    with pytest.raises(jh.InputError, match="Give Volume a log_density method"):
        jh.log_likelihood(model, fit.events, include_marks=True)


@pytest.mark.slow
def test_the_distribution_of_marks_is_fitted_beside_the_times_even_with_an_empty_path():
    truth, events = TRUTHS["mixture"], fitted("mixture").events
    fit = jh.fit(jh.Events.stack([events, jh.Events([], marks=[], end=1.0)]), truth, search=False)
    assert (fit.status, fit.n_parameters) == ("ok", 4)
    assert_allclose(fit.params["marks.spread"], np.sqrt(np.mean(np.log(events.marks) ** 2)), 1e-6)
    assert_allclose(truth.branching_ratio, 0.4 * np.exp((0.8 * 0.7) ** 2 / 2), rtol=1e-7)
    density = jh.log_likelihood(truth, events, include_marks=True) - jh.log_likelihood(
        truth, events
    )
    assert_allclose(density, stats.lognorm(0.7).logpdf(events.marks).sum())


def test_heavy_tailed_marks_have_their_exact_mean_impact_or_none():
    class Pareto(Volume):
        def quantile(self, u):
            return (1 - u) ** -0.5

    ratios = [jh.Hawkes(1.0, Rayleigh(0.1, 1.0), Pareto(e)).branching_ratio for e in (1.8, 2.0, 3)]
    assert_allclose(ratios, [1.0, np.inf, np.inf], rtol=1e-5)


@pytest.mark.slow
def test_a_users_exponential_has_the_search_the_exact_sampler_and_the_formulas():
    own, ours = jh.Hawkes(1.0, HalfLife(0.5, np.log(2) / 2)), hawkes(1.0, 1.0, 2.0)
    events = jh.simulate(KEY, own, end=500.0)
    assert_allclose(events.times, jh.simulate(KEY, ours, end=500.0, method="exact").times)
    traced = jax.jit(lambda model: jh.simulate(KEY, model, end=500.0, max_events=1279))(own)
    assert_allclose(traced.times, events.times)
    assert_allclose(jh.theory.moments(own, 3.0).var_count, jh.theory.moments(ours, 3.0).var_count)
    fit, expected = jh.fit(events, jh.Hawkes(9.0, HalfLife(0.01, 1e6))), jh.fit(events)
    assert_allclose(fit.log_likelihood, expected.log_likelihood, atol=1e-7)
    assert_allclose(fit.stderr["kernel.ratio"], expected.stderr["branching_ratio"], rtol=1e-4)
    assert fit._estimate.steps <= 6


def test_a_negative_term_keeps_the_exact_sampler_away():
    model = jh.Hawkes(1.0, RiseAndFall(0.4, 3.0))
    with pytest.raises(jh.InputError, match="a term of its kernel's mixture is negative"):
        jh.simulate(KEY, model, end=5.0, method="exact")
    traced = jax.jit(lambda model: jh.simulate(KEY, model, end=30.0, max_events=127))(model)
    assert not traced.truncated
    assert_allclose(traced.times, jh.simulate(KEY, model, end=30.0).times)


@pytest.mark.slow
def test_a_sum_of_kernels_for_two_types_matches_direct_sums():
    fast = reference.exponential(0.0 * ASYMMETRIC[0], 2 * ASYMMETRIC.T, [[9.0], [5.0]])
    slow = rayleigh(ASYMMETRIC, 0.5)
    direct = Direct(
        *steady(1.0, 0.5),
        lambda *at: fast.kernel(*at) + slow[0](*at),
        lambda *at: fast.kernel_integral(*at) + slow[1](*at),
    )
    kernel = jh.Exponential(jump=2 * ASYMMETRIC.T, decay=[[9.0], [5.0]]) + Rayleigh(ASYMMETRIC, 0.5)
    model = jh.Hawkes([1.0, 0.5], kernel)
    paths = jh.simulate(KEY, model, end=15.0, paths=32)
    assert_matches(model, direct, paths[0])
    assert_mean(paths.count_by_type, jh.theory.mean_count(model, 15.0))


@pytest.mark.slow
def test_a_sum_of_mixtures_is_a_mixture(tmp_path):
    kernel = sum([jh.Exponential(jump=0.15, decay=0.5), HalfLife(0.3, np.log(2) / 20)])
    assert_allclose(np.ravel(kernel.mixture(1.0)), [0.15, 6.0, 0.5, 20.0])
    assert (kernel + Rayleigh(0.1, 1.0)).mixture(1.0) is None
    same = jh.Hawkes(1.0, jh.SumExponential([0.15, 6.0], [0.5, 20.0]))
    events = jh.simulate(KEY, same, end=1000.0)
    fit = jh.fit(events, jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=3.0) + HalfLife(0.1, 0.2)))
    assert fit.status == "ok"
    assert_allclose(fit.log_likelihood, jh.fit(events, same).log_likelihood, atol=1e-6)
    assert {"kernel.terms.0.decay", "kernel.terms.1.half_life"} <= set(fit.params)
    jh.save(fit, tmp_path / "fit.json")
    assert jh.load(tmp_path / "fit.json", custom={"HalfLife": HalfLife}).params == fit.params
    with pytest.raises(jh.InputError, match="Add kernels for the same types"):
        kernel + Rayleigh(ASYMMETRIC, 1.0)


@pytest.mark.slow
def test_neither_a_parameter_nor_a_parents_formula_is_taken_for_a_kernels_mixture():
    class Blend(jh.Kernel):
        mixture: float
        decay: float

        def __call__(self, t):
            return self.mixture * jax.numpy.exp(-self.decay * t)

    class Changed(HalfLife):
        def __call__(self, t):
            return 2 * super().__call__(t)

    events = jh.Events([1, 2, 4], end=5)
    expected = reference.exponential(0.5, 1.0, 2.0).log_likelihood(events)
    for kernel in (Blend(1.0, 2.0), Changed(0.25, np.log(2) / 2)):
        assert_allclose(jh.log_likelihood(jh.Hawkes(0.5, kernel), events), expected)
