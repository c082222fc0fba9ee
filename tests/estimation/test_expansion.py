"""The expansion of the likelihood, by which fits go, against the direct sum."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.estimation import _fit, _optimise, _pilot
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._mixture import MixtureLikelihood
from jhawkes.likelihood import _rows
from tests.helpers import KEY
from tests.reference import Direct, gradient
from tests.tiers import slow_but


def direct(background, integral, kernel, mass, weight=np.ones_like):
    return Direct(
        1,
        lambda t, _: background(t),
        lambda t, _: integral(t),
        lambda lag, *_: kernel(lag),
        lambda lag, *_: mass(lag),
        weight,
    )


def exponentials(jumps, decays):
    return (
        lambda lag: np.exp(-np.multiply.outer(lag, decays)) @ jumps,
        lambda lag: -np.expm1(-np.multiply.outer(lag, decays)) @ (jumps / decays),
    )


def constant(rate):
    return lambda t: rate, lambda t: rate * t


def daily(rates):
    day = len(rates)
    return (
        lambda t: rates[int(t % day)],
        lambda t: t // day * rates.sum() + np.clip(t % day - np.arange(day), 0, 1) @ rates,
    )


def omori(scale, offset, power):
    return (
        lambda lag: scale * (lag + offset) ** -power,
        lambda lag: scale * ((lag + offset) ** (1 - power) - offset ** (1 - power)) / (1 - power),
    )


FAST = jh.Exponential(jump=1.0, decay=2.0)
MODELS = {
    "two exponentials": (
        jh.Hawkes(0.7, jh.SumExponential([0.002, 5.0], [0.01, 20.0])),
        lambda v: direct(*constant(v[0]), *exponentials(v[1:3], v[3:])),
    ),
    "daily": (
        jh.Hawkes(jh.PiecewiseBaseline(range(4), [0.5, 1.0, 2.0], period=3.0), FAST),
        lambda v: direct(*daily(v[:3]), *exponentials(v[3:4], v[4:])),
    ),
    "many pieces": (
        jh.Hawkes(jh.PiecewiseBaseline(range(8), np.linspace(0.5, 2, 7), period=7.0), FAST),
        lambda v: direct(*daily(v[:7]), *exponentials(v[7:8], v[8:])),
    ),
    "ETAS": (
        jh.Hawkes(0.7, jh.PowerLaw(0.02, 0.1, 1.4), jh.Magnitudes(0.8, 0.1)),
        lambda v: direct(*constant(v[0]), *omori(*v[1:4]), lambda m: np.exp(v[4] * (m - 0.1))),
    ),
}


@pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")
@pytest.mark.parametrize(
    ("name", "ties"),
    slow_but(
        [*((name, "strict") for name in MODELS), ("daily", "ordered")],
        ("two exponentials", "strict"),
    ),
)
@pytest.mark.usefixtures("on_the_cpu")
def test_value_gradient_and_hessian_of_a_ragged_batch_with_history_and_ties(name, ties):
    (model, reference), rng = MODELS[name], np.random.default_rng(0)
    times = np.sort(np.append(rng.uniform(0, 700, 1400).round(2), np.full(40, 300.0)))
    whole = jh.Events(times, marks=rng.exponential(0.4, len(times)), end=700.0, ties=ties)
    # Only the ends are scored, which keeps the direct sum quick while the rows fill several steps.
    members = [whole.window(start, end) for start, end in [(690, 700), (0, 0), (295, 305), (0, 9)]]
    members += [whole.window(end - 1, end) for end in (500, 600, 650, 680)]
    layout = Layout(model)
    objective, here = (
        MixtureLikelihood(model, jh.Events.stack(members)._data, 1),
        layout.vector(model),
    )
    assert objective.rows.used > 1

    @jax.jit
    def expansion(objective, model):
        near = objective.surrogate(model)

        def loss(vector):
            return near(layout.rebuilt(vector))

        return loss(here), jax.grad(loss)(here), jax.hessian(loss)(here)

    def loss(vector):
        return -sum(reference(vector).log_likelihood(m, ties == "ordered") for m in members)

    value, slopes, hessian = expansion(objective, model)
    point = np.asarray(here)
    columns = [
        (gradient(loss, point + step)[0] - gradient(loss, point - step)[0]) / (2 * step.sum())
        for step in np.diag(1e-5 * point)
    ]
    assert_allclose(value, loss(point), rtol=1e-8)
    assert_allclose(slopes, gradient(loss, point)[0], rtol=1e-6)
    assert_allclose(hessian, columns, rtol=1e-5, atol=1e-6)


class Squared(jh.PiecewiseBaseline):
    def __call__(self, t):
        return super().__call__(t) ** 2


@pytest.mark.slow
def test_a_subclass_with_its_own_formula_is_not_taken_for_pieces():
    rates = np.linspace(0.7, 1.4, 7)
    model = jh.Hawkes(jh.PiecewiseBaseline(range(8), rates**2, period=7.0), FAST)
    events = jh.simulate(KEY, model, end=400.0)
    plain, roots = (
        jh.fit(events, start) for start in (model, jh.Hawkes(Squared(range(8), rates, 7.0), FAST))
    )
    slopes = 2 * roots.params["baseline.rates"]
    assert_allclose(slopes * roots.stderr["baseline.rates"], plain.stderr["baseline.rates"], 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [None, 500 * np.arange(200)[:, None] + [100, 300]])
def test_a_pilot_with_marks_gives_the_same_fit(monkeypatch, gaps):
    model = jh.Hawkes(1.0, jh.Exponential(jump=0.6, decay=2.0), jh.Magnitudes(1.0, 0.0, 2.3, 0.0))
    events, starts = jh.simulate(KEY, model, count=2**16, gaps=gaps), []

    def watched(*arguments):
        starts.append(_pilot.pilot(*arguments))
        return starts[-1]

    monkeypatch.setattr(_fit, "pilot", watched)
    fit = jh.fit(events, "etas-exponential")
    monkeypatch.setattr(_fit, "pilot", lambda *_: None)
    whole = jh.fit(events, "etas-exponential")
    assert starts[0] is not None
    assert abs(fit.log_likelihood - whole.log_likelihood) < 1e-4
    assert abs(fit.log_likelihood - jh.log_likelihood(fit.model, events)) < 1e-4
    assert_allclose(np.diag(fit.covariance), np.diag(whole.covariance), rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("n_types", [1, 2])
@pytest.mark.usefixtures("on_the_cpu")
def test_spare_memory_is_never_read(monkeypatch, n_types):
    times = jh.simulate(KEY, jh.Hawkes(1.0, FAST), count=25_000).times
    events, found = jh.Events(times, types=np.arange(25_000) // 3 % n_types, end=times[-1]), []
    for left in (0, -1):
        monkeypatch.setattr(_rows, "aligned_empty", lambda *x, left=left: np.full(x[0], left, x[1]))
        found.append(jh.fit(events).covariance)
    np.testing.assert_array_equal(*found)


class Weibull(jh.Baseline):
    scale: float

    def __call__(self, t):
        return jnp.sqrt(t / self.scale)

    def integral(self, start, t):
        return (t**1.5 - start**1.5) / 1.5 / jnp.sqrt(self.scale)


def test_a_baseline_needs_no_derivative_at_the_start_of_the_window():
    times = np.array([1.0, 2.0, 4.0])
    slope = jax.grad(jh.log_likelihood)(jh.Hawkes(Weibull(2.0), FAST), jh.Events(times, end=5.0))

    def value(scale):
        rates = lambda t: np.sqrt(t / scale), lambda t: t**1.5 / 1.5 / np.sqrt(scale)
        kernel = exponentials(np.ones(1), np.full(1, 2.0))
        return direct(*rates, *kernel).log_likelihood(jh.Events(times, end=5.0))

    assert_allclose(slope.baseline.scale, gradient(value, 2.0)[0])


class Drifting(jh.FourierBaseline):
    trend: jax.Array = jh.parameter("real")

    def __call__(self, t):
        return super().__call__(t) * jnp.exp(jnp.polyval(self.trend, t / 100) * t / 100)


class LogNormal(jh.Marks):
    centre: float = jh.parameter("real")

    def impact(self, mark):
        return jnp.ones_like(mark)

    def log_density(self, mark):
        return jax.scipy.stats.norm.logpdf(jnp.log(mark), self.centre) - jnp.log(mark)


@pytest.mark.slow
def test_a_subclass_of_a_built_in_baseline_may_add_a_vector():
    events = jh.simulate(KEY, jh.Hawkes(1.0, FAST), end=100.0)
    fit = jh.fit(events, jh.Hawkes(Drifting(1.0, [0.0], [0.0], 10.0, np.zeros(2)), FAST))
    slope = jax.grad(jh.log_likelihood)(fit.model, events)
    assert_allclose(slope.baseline.trend, 0, atol=1e-2)


def test_a_vector_of_ones_own_is_named_beside_one_label():
    model = jh.Hawkes(Drifting(1.0, [0.0], [0.0], 10.0, np.zeros(2)), FAST)
    assert len(Layout(model).names(("quake",))) == Layout(model).size


@pytest.mark.slow
@pytest.mark.parametrize("name", ["daily", "ETAS"])
def test_a_path_that_is_fitted_alone_may_be_empty(monkeypatch, name):
    times = jh.simulate(KEY, jh.Hawkes(1.0, FAST), end=100.0).times
    marks = 0.1 + np.random.default_rng(0).exponential(0.4, len(times))
    batch = jh.Events.stack(jh.Events(times[:n], marks=marks[:n], end=100.0) for n in (None, 0))
    monkeypatch.setattr(_optimise, "widest_chunk", lambda *_: 1)
    monkeypatch.setattr(_optimise, "_SHORT", 0)
    with pytest.warns(jh.ConvergenceWarning, match="of 2 fits did not converge"):
        each = jh.fit_each(batch, MODELS[name][0])
    assert "fewer events than free parameters" in each[1].status
    with warnings.catch_warnings(action="ignore", category=jh.ConvergenceWarning):
        assert_allclose(each.log_likelihood[0], jh.fit(batch[0], MODELS[name][0]).log_likelihood)


@pytest.mark.slow
def test_an_empty_path_has_no_mark_to_take_the_density_of():
    times = jh.simulate(KEY, jh.Hawkes(1.0, FAST), end=50.0).times
    marks = np.random.default_rng(0).lognormal(size=len(times))
    batch = jh.Events.stack(jh.Events(times[:n], marks=marks[:n], end=50.0) for n in (None, 0))
    fit = jh.fit(batch, jh.Hawkes(1.0, FAST, LogNormal(0.5)), per_path="baseline")
    assert_allclose(fit.params["marks.centre"], np.log(marks).mean(), atol=1e-5)


@pytest.mark.slow
def test_two_terms_of_one_class_keep_their_own_grids():
    near, far = (
        jh.PiecewiseConstant([0, 1, 2], [0.2, 0.1]),
        jh.PiecewiseConstant([2, 5, 9], [0.03, 0.02]),
    )
    model = jh.Hawkes(1.0, near + far)
    paths = jh.simulate(KEY, model, end=90.0, paths=2)
    each = jh.fit_each(paths, model)
    assert [term.edges for term in each.model.kernel.terms] == [near.edges, far.edges]
    assert_allclose(each.log_likelihood[1], jh.log_likelihood(each[1].model, paths[1]))
