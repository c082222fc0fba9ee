"""Fits that were asked for in an ordinary way, and what their status blames."""

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes

EVENTS = jh.Events(np.random.default_rng(0).uniform(0, 30, 60), end=30.0)
ASCENT = optax.chain(optax.contrib.normalize(), optax.sgd(1e-4))


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lookahead(optax.adam(0.05), 5, 0.5),
        optax.contrib.sam(optax.adam(0.05), ASCENT),
        optax.contrib.sam(optax.adam(0.05), ASCENT, opaque_mode=True),
        optax.contrib.sophia(0.01, weight_decay=0),
        optax.MultiSteps(optax.lbfgs(), 2),
        optax.MultiSteps(optax.lbfgs(), 2).gradient_transformation(),
    ],
    ids=["lookahead", "sam", "opaque sam", "sophia", "MultiSteps", "as a transformation"],
)
def test_optimizers_with_needs_of_their_own(optimizer):
    fit = jh.fit(EVENTS, jh.Poisson(0.5), optimizer=optimizer)
    assert fit.converged
    assert abs(fit.params["rate"] - 2) < 0.045 * fit.stderr["rate"]


def test_an_optimizer_that_needs_more_is_refused():
    def update(gradient, state, params, *, batch):
        return gradient, state

    optimizer = optax.GradientTransformationExtraArgs(lambda _: (), update)
    with pytest.raises(jh.InputError, match=r"optimizer: .*batch"):
        jh.fit(EVENTS, "poisson", optimizer=optimizer)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [jh.L1(5.0), jh.L2(50.0)])
def test_a_penalised_fit_may_have_more_edges_than_events(penalty):
    events = jh.Events.from_types(np.random.default_rng(0).uniform(0, 100, (12, 10)), end=100.0)
    fit = jh.fit(events, penalty=penalty, fixed={"kernel.decay": 1.0})
    assert fit.converged
    assert not fit.status.startswith("not converged")
    assert fit.log_likelihood >= jh.fit(events, "poisson").log_likelihood - 1e-6
    with pytest.raises(jh.InputError, match="too few events"):
        jh.fit(events)


def held_status(kernel, marks):
    events = jh.Events([1, 2, 3, 4], marks=[4.0, 4.1, 4.5, 6.0], end=5)
    model = jh.Hawkes(1.0, kernel, marks)
    names = [name for name in ("scale", "offset", "power") if hasattr(kernel, name)]
    fixed = {f"kernel.{name}": getattr(kernel, name) for name in names}
    fixed |= {f"marks.{name}": getattr(marks, name) for name in ("sensitivity", "rate")}
    return jh.fit(events, model, fixed=fixed, search=False).status


@pytest.mark.slow
def test_an_infinite_ratio_is_put_down_to_its_cause():
    kernel = jh.PowerLaw(0.001, 0.1, 2.0)
    status = held_status(kernel, jh.Magnitudes(3.0, 4.0, rate=2.0))
    assert "sensitivity, 3, is not below their rate, 2" in status
    assert "drifting" not in status
    for top in (6, 7, 8):
        ratio = 0.01 * 2 * np.expm1(top - 4) / -np.expm1(-2 * (top - 4))
        assert f"{ratio:.3g} with" in status
    status = held_status(jh.PowerLaw(0.001, 0.1, 0.9), jh.Magnitudes(1.0, 4.0, rate=2.0))
    assert "power is 1 or less" in status
    assert "sensitivity" not in status


def test_miyagi_from_magnitude_3(data_file):
    fit = jh.fit(jh.read_events(data_file("miyagi2003.csv"), min_mark=3.0), "etas")
    assert "is not below their rate" in fit.status
    assert "--max-mark" in fit.status


@pytest.mark.slow
def test_fits_in_the_wrong_order_are_refused():
    events = jh.simulate(KEY, hawkes(1, 1, 2), end=100.0)
    with pytest.raises(jh.InputError, match="Swap them"):
        jh.likelihood_ratio_test(KEY, jh.fit(events, "poisson"), jh.fit(events), draws=9)
    # A given kernel may well fit worse than the default null, and that is an answer.
    held = jh.fit(events, hawkes(1, 0, 1), fixed={"kernel.jump": 1.99, "kernel.decay": 1.0})
    assert jh.likelihood_ratio_test(KEY, held, draws=9).statistic < 0


@pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")
def test_fits_under_other_rules_for_ties_or_of_other_types_are_not_compared():
    def compared(*all_events):
        fits = {str(at): jh.fit(events, "poisson") for at, events in enumerate(all_events)}
        return [row["aic"] for row in jh.compare(fits, held_out=None).rows.values()]

    def under_both_rules(times):
        return compared(*(jh.Events(times, end=5, ties=rule) for rule in ("strict", "ordered")))

    assert_allclose(*under_both_rules([1, 2, 3]))
    with pytest.raises(jh.InputError, match="rules for ties"):
        under_both_rules([1, 1, 3])
    with pytest.raises(jh.InputError, match="different events, types"):
        compared(*(jh.Events([1, 2], types=types, end=5) for types in ([0, 1], [1, 0])))
    by_dict = jh.Events.from_types({"b": [1, 2], "a": [2]}, end=5)
    assert_allclose(*compared(by_dict, jh.Events([1, 2, 2], types=["b", "a", "b"], end=5)))


@pytest.mark.slow
def test_an_optimizer_may_have_a_rate_for_each_parameter():
    events = jh.Events(EVENTS.times, types=np.arange(60) % 2, end=30.0)
    optimizer = optax.chain(optax.adam(0.05), optax.scale(np.array([1.0, 0.5])))
    assert jh.fit(events, jh.Poisson([2.0, 2.0]), optimizer=optimizer).converged
