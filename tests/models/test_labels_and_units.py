"""A fitted model knows what its types and times stand for."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, hawkes

PARAMETERS = [0.5, 0.1], np.array([[0.1, 0.0], [0.8, 0.1]]), 1.0
SORTED = jh.Events([1, 1.2, 3, 3.1], types=["buy", "sell", "buy", "sell"], end=5)
REVERSED = jh.Events.from_types({"sell": [1.2, 3.1], "buy": [1, 3]}, end=5)
SCORE = reference.exponential(*PARAMETERS).log_likelihood(SORTED)
DATES = np.datetime64("2024-01-01") + np.arange(7, 24 * 20, 11).astype("m8[h]")


@pytest.fixture(scope="module")
def fitted():
    fixed = dict(zip(("baseline", "kernel.jump", "kernel.decay"), PARAMETERS, strict=True))
    return jh.fit(SORTED, fixed=fixed).model


@pytest.mark.slow
def test_a_fitted_model_matches_events_by_label(fitted, tmp_path):
    jh.save(fitted, tmp_path / "model.json")
    for model in (fitted, jh.load(tmp_path / "model.json"), jax.tree.map(np.asarray, fitted)):
        assert model.labels == ("buy", "sell")
        assert_allclose(jh.log_likelihood(model, REVERSED), SCORE)
    for verb in (
        jh.residuals,
        lambda model, events: jh.intensity(model, events, 4.0),
        lambda model, events: jh.decluster(model, events).background,
        lambda model, events: jh.held_out_score(model, events, after=2.0).gain,
        lambda model, events: jh.residual_tests(model, events).of_type("sell")["endpoint"],
        lambda model, events: (
            jh.forecast(KEY, model, events, until=9, paths=64).of_type("buy").mean
        ),
        lambda model, events: jax.grad(jh.log_likelihood)(model, events).baseline,
    ):
        assert_allclose(verb(fitted, REVERSED), verb(fitted, SORTED))


@pytest.mark.slow
def test_labels_may_be_missing_but_not_unknown(fitted):
    by_number = jh.Events([1.0], types=[1], n_types=2, end=5)
    only_sells = jh.Events([1.0], types=["sell"], end=5)
    assert jh.log_likelihood(fitted, only_sells) == jh.log_likelihood(fitted, by_number)
    other = jh.Events([1, 2], types=["cancel", "buy"], end=5)
    with pytest.raises(jh.InputError, match="does not know the label 'cancel'"):
        jh.log_likelihood(fitted, other)
    assert np.isfinite(jh.log_likelihood(fitted.annotated(), other))


def test_a_model_without_labels_warns_where_the_order_is_not_the_sorted_one():
    model = hawkes(*PARAMETERS)
    assert_allclose(jh.log_likelihood(model, SORTED), SCORE)
    with pytest.warns(jh.DataWarning, match="by position"):
        jh.log_likelihood(model, REVERSED)
    assert_allclose(jh.log_likelihood(model.annotated(labels=["buy", "sell"]), REVERSED), SCORE)
    for wrong in ({"labels": ["a"]}, {"labels": ["a", "a"]}, {"unit": "moons"}, {"origin": 0.5}):
        with pytest.raises(jh.InputError, match=min(wrong)):
            model.annotated(**wrong)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the model has no labels")
@pytest.mark.parametrize("order", [1, -1])
def test_compiled_code_is_not_shared_where_labels_matter(fitted, order):
    bare = hawkes(*PARAMETERS)
    score = jax.jit(lambda model, events: jh.log_likelihood(model, events))
    for model in (bare, fitted, bare.annotated(labels=["sell", "buy"]))[::order]:
        assert_allclose(score(model, REVERSED), jh.log_likelihood(model, REVERSED))


def test_jit_returns_the_labels_unit_and_origin_of_its_own_call():
    same, model = jax.jit(lambda model: model), jh.Poisson([1.0, 2.0])
    notes = [{}, {"labels": ["a", "b"]}, {"labels": ["x", "y"]}, {"unit": "days"}]
    for note in [*notes, {"origin": "2024-01-01"}, {"origin": 5}, {}]:
        given = model.annotated(**note)
        back = same(given)
        assert (back.labels, back.unit, back.origin) == (given.labels, given.unit, given.origin)


def test_a_simulation_has_the_labels_and_unit_of_its_model():
    model = jh.Poisson([2.0, 0.2]).annotated(labels=["sell", "buy"], unit="hours")
    for events in (
        jh.simulate(KEY, model, end=5.0),
        jh.forecast(KEY, model, jh.Events([], types=[], n_types=2, end=1), until=2, paths=8).paths,
    ):
        assert (events.labels, events.unit) == (("sell", "buy"), "hours")


def test_paths_that_lack_a_label_are_stacked():
    only_sells = jh.Events([1], types=["sell"], end=5)
    members = [only_sells, jh.Events([2], types=["buy"], end=5), jh.Events([], end=5), REVERSED]
    assert jh.Events.stack(members[:3]).labels == ("buy", "sell")
    batch = jh.Events.stack([*members, SORTED])
    assert batch.labels == ("sell", "buy")
    assert_array_equal(batch.count_by_type, [[1, 0], [0, 1], [0, 0], [2, 2], [2, 2]])
    assert_array_equal(batch[3].types, batch[4].types)
    with pytest.raises(jh.InputError, match="differ"):
        jh.Events.stack([only_sells, jh.Events([1], end=5)])


def test_a_categorical_keeps_its_categories():
    kinds = pd.CategoricalDtype(["sell", "hold", "buy"])
    events = jh.Events([1], types=pd.Series(["sell"], dtype=kinds), end=5)
    assert (events.labels, list(events.types)) == (("buy", "hold", "sell"), [2])
    assert jh.Events([], types=pd.Categorical([], dtype=kinds), end=5).labels == events.labels
    assert jh.Events([1], types=pd.Categorical([0], categories=[0, 1, 2]), end=5).n_types == 3


def test_events_in_another_unit_are_refused():
    days, seconds = (jh.Events(DATES, end="2024-01-21", unit=unit) for unit in ("days", None))
    model = jh.fit(days, "poisson").model
    assert (model.unit, model.origin) == ("days", None)
    for verb in (
        lambda events: jh.forecast(KEY, model, events, until="2024-01-22", paths=32),
        lambda events: jax.jit(jh.log_likelihood)(model, events),
    ):
        verb(days)
        with pytest.raises(jh.InputError, match="unit='days'"):
            verb(seconds)
    assert jh.fit(seconds, model).model.unit == "seconds"  # there it is only a start


@pytest.mark.slow
@pytest.mark.parametrize("period", [1.0, None])
def test_a_varying_baseline_keeps_its_origin(period, tmp_path):
    def since(start, unit="days"):
        return jh.Events(DATES, start=start, end="2024-01-21", unit=unit)

    start = jh.Poisson(jh.PiecewiseBaseline([0, 0.5, 1], [1.0, 1.0], period=period))
    jh.save(jh.fit(since("2024-01-01"), start).model, tmp_path / "model.json")
    model = jh.load(tmp_path / "model.json")
    assert model.origin == np.datetime64("2024-01-01")
    for later in ("2024-01-03", "2024-01-03T06:00"):
        if period:
            expected = jh.log_likelihood(model, since("2024-01-01").window(later))
            assert_allclose(jh.log_likelihood(model, since(later)), expected)
        else:
            with pytest.raises(jh.InputError, match="start='2024-01-01'"):
                jh.log_likelihood(model, since(later))
    with pytest.raises(jh.InputError, match="unit='days'"):
        jh.fit(since("2024-01-01", "hours"), model)


@pytest.mark.slow
def test_a_start_from_other_events_leaves_the_result_in_the_new_events_order():
    start = jh.Poisson([1.0, 1.0]).annotated(labels=["buy", "sell"])
    fit = jh.fit(REVERSED, start, fixed={"rate": [3.0, np.nan]})
    assert fit.model.labels == ("sell", "buy")
    assert_allclose(fit.params["rate"], [3.0, 0.4])
    assert_allclose(
        jh.fit(jh.Events([1, 2], types=["sell"] * 2, end=5), start).model.rate, [0, 0.4]
    )


@pytest.mark.slow
def test_fits_of_other_days_and_labels_serve_as_starts_and_are_stacked():
    model, models = jh.Poisson(jh.PiecewiseBaseline([0, 2, 9], [1.0, 1.0])), []
    for first, label in ((0, "a"), (9, "b")):
        dates = DATES[first : first + 9]
        events = jh.Events(dates, end=dates[-1], unit="days", types=[label] * 9)
        models.append((model := jh.fit(events, model).model).annotated())
    assert jax.tree.map(lambda *rates: np.stack(rates), *models).rate.rates.shape == (2, 2)
