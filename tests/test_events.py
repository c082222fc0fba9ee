import datetime
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY, hawkes

MODEL = hawkes(0.5, 0.5, 1.0)


@given(st.lists(st.integers(-5, 20), max_size=70))
def test_any_order_is_sorted_stably_with_types_and_marks(times):
    rows = np.arange(len(times))
    events = jh.Events(times, end=20, types=rows % 3, n_types=3, marks=rows, ties="ordered")
    order = sorted(rows, key=lambda row: times[row])
    assert_array_equal(events.times, sorted(times))
    assert_array_equal(events.marks, order)
    assert_array_equal(events.types, np.array(order) % 3)
    assert events.count == sum(time >= 0 for time in times) == events.count_by_type.sum()


def test_window_turns_the_past_into_history_and_cuts_the_future():
    events = jh.Events([1, 2, 4, 6], end=7, marks=[5, 6, 7, 8]).window(2, 5)
    assert (events.start, events.end, events.count) == (2, 5, 2)
    assert_array_equal(events.marks, [5, 6, 7])
    assert_array_equal(events.count_at([0, 1.5, 2, 3.9, 4, 9]), [0, 0, 1, 1, 2, 2])
    assert events.to_frame().to_dict("list") == {
        "time": [1, 2, 4],
        "mark": [5, 6, 7],
        "scored": [False, True, True],
    }


def test_consecutive_windows_add_up_with_an_event_on_the_cut():
    model, events = hawkes(0.5, 0.5, 1.0, initial=3.0), jh.Events([1, 2, 4], end=5)
    parts = events.window(0, 2), events.window(2, 5, include_start=False)
    total = sum(jh.log_likelihood(model, part) for part in parts)
    assert_allclose(total, jh.log_likelihood(model, events))
    assert parts[1].window(end=4.5).count == 1


def test_from_types_keeps_empty_types_and_labels():
    events = jh.Events.from_types({"up": [3, 1], "flat": [], "down": [2]}, end=4)
    assert (events.n_types, events.labels) == (3, ("up", "flat", "down"))
    assert_array_equal(events.types, [0, 2, 0])
    assert list(events.to_frame()["type"]) == ["up", "down", "up"]
    assert jh.Events([1, 2], end=3, types=["b", "a"]).labels == ("a", "b")


def test_a_batch_hides_its_padding():
    members = [
        jh.Events([1, 2, 4], end=5),
        jh.Events([], end=2),
        jh.Events(np.arange(100), start=10, end=100),
    ]
    batch = jh.Events.stack(members)
    assert len(batch) == 3
    assert_array_equal(batch.count, [3, 0, 90])
    assert_array_equal(batch.count_at(2.0), [2, 0, 0])
    assert_array_equal(batch[1:].end, [2, 100])
    assert_array_equal(batch.to_frame().groupby("path").size(), [3, 100])
    assert not batch.truncated.any()
    for member, taken, times in zip(members, batch, batch.times, strict=True):
        assert_array_equal(taken.times, member.times)
        assert_array_equal(times, member.times)
    assert_array_equal(jax.vmap(lambda member: member.count)(batch), batch.count)
    assert_array_equal(pickle.loads(pickle.dumps(batch)).count, batch.count)


def test_ties():
    with pytest.warns(jh.TiesWarning, match="33.3%") as caught:
        jh.Events([1, 1, 2], end=5)
    assert [warning.filename for warning in caught] == [__file__]
    assert jh.Events([0, *range(200)], end=200).count == 201  # under 1%: no warning
    assert_array_equal(jh.Events([2, 1, 1], end=5, marks=[7, 8, 9], ties="drop").marks, [8, 7])
    with pytest.raises(jh.InputError, match="tied"):
        jh.Events([1, 1, 2], end=5, ties="error")


def test_jitter_spreads_ties_and_keeps_each_event_on_its_side_of_the_window():
    times = np.repeat([-0.25, 0, 1, 5], 10)
    events = jh.Events(times, end=5, marks=times, ties="ordered").jitter(KEY, 1.0)
    assert np.all(np.diff(events.times) > 0)
    assert np.all((events.marks <= events.times) & (events.times < events.marks + 1))
    assert events.count == 30 == ((events.times >= 0) & (events.times <= events.end)).sum()


def test_long_integers_lose_no_digit():
    origin = 1_700_000_000_000_000_001
    times = origin + np.array([1, 2, 4])
    events = jh.Events(times, start=origin, end=origin + 5)
    assert (events.origin, events.start, events.end) == (origin, 0, 5)
    assert_array_equal(events.times, [1, 2, 4])
    assert events.window(origin + 3, origin + 5).count == 1
    assert_array_equal(jh.Events(times, end=origin + 5).times, [0, 1, 3])
    assert_array_equal(
        jh.Events.from_types([times, []], start=origin, end=origin + 5).times, [1, 2, 4]
    )


@pytest.mark.parametrize(
    "times",
    [
        np.array(["2024-03-02", "2024-03-03T12"], "M8[ns]"),
        [datetime.datetime(2024, 3, 2), datetime.datetime(2024, 3, 3, 12)],
        ["2024-03-02T02:00+02:00", "2024-03-03T12:00Z"],
        pd.Series(pd.to_datetime(["2024-03-02 09:00", "2024-03-03 21:00"])).dt.tz_localize(
            "Asia/Tokyo"
        ),
    ],
)
def test_dates_count_from_the_start(times):
    events = jh.Events(times, start="2024-03-01T00:00Z", end="2024-03-05T00:00Z", unit="days")
    assert_array_equal(events.times, [1, 2.5])
    assert (events.end, events.origin) == (4, np.datetime64("2024-03-01"))
    assert events.count_at(np.datetime64("2024-03-03")) == 1


def test_dates_keep_nanoseconds_and_span_centuries():
    close = np.datetime64("2024-01-01", "ns") + np.array([1, 2], "m8[ns]")
    assert_allclose(jh.Events(close, end=close[-1]).times, [0, 1e-9], rtol=1e-12)
    assert (
        jh.Events(close, start="1600-01-01", end="2100-01-01", unit="days", ties="ordered").end
        == 182_622
    )


def test_events_can_be_built_under_a_transformation():
    def score(times):
        events = jh.Events(times, end=5.0)
        return jh.log_likelihood(MODEL, events), events.truncated

    values, truncated = jax.jit(jax.vmap(score))(jnp.array([[4.0, 1, 2], [1, 2, 6]]))
    assert_allclose(values[0], -5.378343, atol=1e-6)
    assert_array_equal(truncated, [False, True])


def test_32_bit_mode_refuses_times_that_would_merge():
    with jax.enable_x64(False), pytest.raises(jh.InputError, match="would merge"):
        jh.Events(1.7e9 + np.array([1.0, 2.0]), start=1.7e9, end=1.7e9 + 5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jh.Events([1, np.nan], end=5), "NaN or infinite"),
        (lambda: jh.Events([1, -np.inf], end=5), "NaN or infinite"),
        (lambda: jh.Events([1, None], end=5), "NaN or infinite"),
        (lambda: jh.Events([1], end=5, marks=[np.nan]), "marks"),
        (
            lambda: jh.Events([1, 104.2], end=100),
            r"1 time lies after end=100.0 \(the last is 104.2",
        ),
        (lambda: jh.Events([1], end=np.inf), "finite"),
        (lambda: jh.Events([], start=2, end=1), "before start"),
        (lambda: jh.Events([[1, 2], [3, 4]], end=5), "one-dimensional"),
        (lambda: jh.Events([[1, 2], [3]], end=5), "from_types"),
        (lambda: jh.Events(["soon"], end=5), "neither numbers nor ISO"),
        (lambda: jh.Events([1], end="2024-01-01"), "got a date"),
        (lambda: jh.Events([1, 2], end=5, types=[0]), "does not match"),
        (lambda: jh.Events([1, 2], end=5, types=[0, 2], n_types=2), "out of the range"),
        (lambda: jh.Events([1, 2], end=5, types=[0, -1]), "out of the range"),
        (lambda: jh.Events([1, 2], end=5, types=[0, 0.5]), "whole number"),
        (lambda: jh.Events([1], end=5, ties="keep"), "'strict'"),
        (lambda: jh.Events([1], end=5).window(0, 6), "after the observed end"),
        (lambda: jh.Events([1], end=5).window(-1, 5), "before observation began"),
        (lambda: jh.Events([1], end=5).jitter(KEY, 0), "resolution"),
        (lambda: jh.Events.stack([]), "one or more"),
        (lambda: jh.Events.stack([jh.Events([], end=1, marks=m) for m in (None, [])]), "marks"),
        (
            lambda: jax.jit(lambda events: events.times)(jh.Events([1], end=5)),
            "not known under jit",
        ),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(jh.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "build",
    [
        lambda values: jh.Events(values, end=9),
        lambda values: jh.Events(list(values), end=9),
        lambda values: jh.Events([1, 2, 3], marks=values, end=9),
        lambda values: jh.Events([1, 2, 3], types=values, end=9),
        lambda values: jh.Events(values.astype("M8[D]"), end="2000-01-01"),
        lambda values: jh.Events.from_types([values, [4]], end=9),
        lambda values: jh.Events([1], end=9).with_shocks(values),
        lambda values: jh.Events([1], end=9).count_at(values),
        lambda values: jh.Counts(values, 1.0),
        lambda values: jh.Counts({"a": values}, 1.0),
        jh.Poisson,
    ],
)
def test_masked_values_are_not_taken_for_data(build):
    build(np.ma.array([1, 2, 3], mask=False))
    with pytest.raises(jh.InputError, match="masked"):
        build(np.ma.array([1, 2, 3], mask=[False, True, False]))


@pytest.mark.slow
def test_a_members_jitter_and_prices_do_not_depend_on_the_batch_with_rbg_keys():
    key, events = jax.random.key(0, impl="rbg"), jh.Events([1.0, 2.0], end=3.0)
    alone = events.jitter(jax.random.fold_in(key, 1), 0.5)
    assert_array_equal(jh.Events.stack([events] * 2).jitter(key, 0.5)[1].times, alone.times)
    model = jh.finance.JumpDiffusion(jh.Poisson(1.0), volatility=1.0, jump_mean=0.0, jump_std=1.0)
    few, many = (jh.finance.simulate(key, model, end=1.0, steps=4, paths=n) for n in (4, 16))
    np.testing.assert_allclose(few.values, many.values[:4])
