"""The expansion of the likelihood, by which fits go, against the direct sum."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.estimation import _fit, _pilot
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._mixture import MixtureLikelihood
from tests.helpers import KEY
from tests.reference import Direct, gradient
from tests.tiers import slow_but

HOURS = np.arange(4.0)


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
    return (
        lambda t: rates[int(t % 3)],
        lambda t: t // 3 * rates.sum() + np.clip(t % 3 - HOURS[:-1], 0, 1) @ rates,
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
        jh.Hawkes(jh.PiecewiseBaseline(HOURS, [0.5, 1.0, 2.0], period=3.0), FAST),
        lambda v: direct(*daily(v[:3]), *exponentials(v[3:4], v[4:])),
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


@pytest.mark.slow
def test_a_pilot_with_marks_gives_the_same_fit(monkeypatch):
    model = jh.Hawkes(1.0, jh.Exponential(jump=0.6, decay=2.0), jh.Magnitudes(1.0, 0.0, 2.3, 0.0))
    events, starts = jh.simulate(KEY, model, count=2**16), []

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
