"""Daily and weekly baselines on dated events, opening hours, and daylight saving."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY, assert_mean

ZONE = "America/New_York"  # its clocks went forward on 10 March 2024, and back on 3 November
RATES = np.array([0.5, 3.0, 1.0])
DAILY = jh.Poisson(jh.PiecewiseBaseline([0, 8, 16, 24], RATES, period=24))


def on_the_clock(first="2024-03-07 13:20", last="2024-03-13 05:45", zone=ZONE, seed=0):
    """Simulated events, and the minutes of the window that each third of the day has."""
    rng = np.random.default_rng(seed)
    minutes = pd.date_range(first, last, freq="min", tz=zone, inclusive="left")
    drawn = minutes[rng.random(len(minutes)) < RATES[minutes.hour // 8] / 60]
    return minutes[:1].append(drawn).unique(), np.bincount(minutes.hour // 8) / 60


def exact(dates, hours):
    return np.log(RATES[dates.hour // 8]).sum() - RATES @ hours


@pytest.mark.parametrize(
    ("first", "last", "zone"),
    [
        ("2024-03-07 13:20", "2024-03-13 05:45", None),
        ("2024-03-07 13:20", "2024-03-13 05:45", ZONE),
        ("2024-11-01 07:59", "2024-11-04 23:00", ZONE),
        ("2024-03-07 13:20", "2024-03-13 05:45", "Asia/Kolkata"),
    ],
)
def test_a_daily_baseline_counts_from_local_midnight(first, last, zone):
    dates, hours = on_the_clock(first, last, zone)
    events = jh.Events(dates, end=pd.Timestamp(last, tz=zone), unit="hours")
    assert events.times[0] == 0
    assert_allclose(jh.log_likelihood(DAILY, events), exact(dates, hours), rtol=1e-10)
    assert_allclose(jax.jit(jh.log_likelihood)(DAILY, events), exact(dates, hours), rtol=1e-10)


@pytest.mark.slow
def test_a_fit_keeps_the_clock_for_other_events_and_through_saving(tmp_path):
    dates, hours = on_the_clock()
    written = pd.DataFrame({"time": dates.strftime("%Y-%m-%d %H:%M")})
    events = jh.read_events(written, unit="hours", zone=ZONE, end="2024-03-13 05:45")
    fit = jh.fit(events, DAILY)
    rates = np.bincount(dates.hour // 8) / hours
    assert_allclose(fit.params["rate.rates"], rates, rtol=1e-6)
    assert fit.model.origin == np.datetime64("2024-03-07")
    jh.save(fit, tmp_path / "fit.json")
    jh.save(fit.model, tmp_path / "model.json")
    summer = jh.Events(["2024-07-01 15:59"], end="2024-07-01 16:30", unit="hours", zone=ZONE)
    for model in (
        fit.model,
        jh.load(tmp_path / "fit.json").model,
        jh.load(tmp_path / "model.json"),
    ):
        assert_allclose(jh.log_likelihood(model, events), fit.log_likelihood)
        assert_allclose(jh.intensity(model, summer, [0, 1 / 60]), rates[1:], rtol=1e-6)
    future = jh.forecast(KEY, fit.model, events, until="2024-03-13 09:00", paths=2000)
    assert_mean(future.counts, 2.25 * rates[0] + rates[1])


def test_paths_with_origins_of_their_own_share_the_clock():
    first, second = on_the_clock(), on_the_clock("2024-07-01 17:05", "2024-07-03 09:00", seed=1)
    ends = "2024-03-13 05:45", "2024-07-03 09:00"
    batch = jh.Events.stack(
        jh.Events(dates, end=end, unit="hours", zone=ZONE)
        for (dates, _), end in zip((first, second), ends, strict=True)
    )
    assert_allclose(jh.log_likelihood(DAILY, batch), [exact(*first), exact(*second)], rtol=1e-10)
    with pytest.raises(jh.InputError, match="Pass the whole batch"):
        jax.vmap(jh.log_likelihood, (None, 0))(DAILY, batch)


def test_a_baseline_can_still_count_from_the_events_own_time_0():
    events = jh.Events(["2024-03-07 13:00", "2024-03-07 22:00"], end="2024-03-08", unit="hours")
    own = DAILY.annotated(local=False)
    jitted = jax.jit(jh.log_likelihood)
    assert_allclose(jitted(DAILY, events), np.log(3) - 17)
    assert_allclose(jitted(own, events), np.log(1.5) - 13)


def test_so_does_its_fit_to_paths_that_begin_at_other_hours(tmp_path):
    begins = np.datetime64("2024-03-07T00") + np.array([5, 40], "m8[h]")
    hours = np.array([1, 2, 3, 13, 20, 22, 23, 24, 25], "m8[h]")
    paths = jh.Events.stack(
        jh.Events(start + hours, start=start, end=start + np.timedelta64(2, "D"), unit="hours")
        for start in begins
    )
    fit = jh.fit(paths, DAILY.annotated(local=False))
    jh.save(fit, tmp_path / "fit.json")
    for model in (fit.model, jh.load(tmp_path / "fit.json").model):
        assert_allclose(jh.log_likelihood(model, paths).sum(), fit.log_likelihood)


def test_offsets_that_change_ask_for_the_zone():
    dates = ["2024-03-09T09:00-05:00", "2024-03-11T09:00-04:00"]
    with pytest.raises(jh.InputError, match="zone="):
        jh.log_likelihood(DAILY, jh.Events(dates, end=dates[1], unit="hours"))


def test_an_hour_that_is_skipped_or_repeated():
    back = [f"2024-11-03 {time}" for time in ("00:30", "01:10", "01:50", "01:20", "02:00")]
    events = jh.Events(back, end=back[-1], unit="minutes", zone=ZONE)
    assert_array_equal(events.times, [0, 40, 80, 110, 150])
    with pytest.raises(jh.InputError, match="skip 2024-03-10T02:30"):
        jh.Events(["2024-03-10 02:30"], end="2024-03-11", zone=ZONE)
    with pytest.raises(jh.InputError, match="not known"):
        jh.Events(back, end=back[-1], zone="New York")


SESSIONS = ["2024-03-07 09:30", "2024-03-08 12:00", "2024-03-11 09:31", "2024-03-11 16:00"]


@pytest.mark.parametrize("written", ["local", "UTC", "Unix", "aware"])
def test_opening_hours_follow_daylight_saving_on_the_days_with_events(written):
    dates = pd.DatetimeIndex(SESSIONS, tz=ZONE)
    column = {
        "local": SESSIONS,
        "UTC": dates.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
        "Unix": [int(date.timestamp()) for date in dates],
        "aware": dates,
    }[written]
    zone = None if written == "aware" else ZONE
    table = pd.DataFrame({"time": column})
    events = jh.read_events(table, hours=("09:30", "16:00"), zone=zone, unit="hours")
    assert_allclose(events.times, [0, 26.5, 95 + 1 / 60, 101.5])
    assert_allclose(events.gaps, [(6.5, 24), (30.5, 95)])
    assert events.duration == 19.5


def test_a_forecast_goes_on_with_the_same_hours_and_weekdays(tmp_path):
    table = pd.DataFrame({"time": SESSIONS})
    jh.save(jh.read_events(table, hours="09:30-16:00", zone=ZONE, unit="hours"), tmp_path / "e")
    events = jh.load(tmp_path / "e")
    future = jh.forecast(KEY, jh.Poisson(2.0), events, until="2024-03-18 10:00", paths=1000)
    assert_allclose(future.paths.duration, 13.5)  # Thursday, Friday, and half an hour of Monday
    assert_mean(future.counts, 27)
    assert_allclose(jh.next_event(jh.Poisson(10.0), events).mean_wait, 65.6)


def test_a_break_a_session_over_midnight_and_events_outside_the_hours():
    table = pd.DataFrame({"time": [9.0, 12.0, 13.0, 23.0, 25.0]})
    with pytest.warns(jh.DataWarning, match="left out 1 event"):
        events = jh.read_events(table, unit="hours", hours=[("09:00", "11:30"), ("12:30", "02:00")])
    assert (events.start, events.end, events.count, events.duration) == (9, 26, 4, 16)
    for hours in ("09:30", ("9", "16"), [("09:00", "12:00"), ("11:00", "14:00")]):
        with pytest.raises(jh.InputError, match="opening and the close"):
            jh.read_events(table, unit="hours", hours=hours)
    with pytest.raises(jh.InputError, match="unit="):
        jh.read_events(table, hours=("09:00", "17:00"))


@pytest.mark.slow
def test_a_season_has_a_rate_for_each_open_hour_or_day_from_monday():
    table = pd.DataFrame({"time": SESSIONS})
    events = jh.read_events(table, hours=("09:30", "16:00"), zone=ZONE, unit="hours")
    daily = jh.initial_model(events, "poisson", season="day")
    assert daily.rate.edges == (0, 10, 11, 12, 13, 14, 15, 24)
    weekly = jh.fit(events, jh.initial_model(events, "poisson", season="week"))
    assert weekly.model.origin == np.datetime64("2024-03-04")
    assert_allclose(weekly.params["rate.rates"], np.array([2, 1, 1]) / 6.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("hours", "edges"),
    [
        ([("09:00", "12:00"), ("13:00", "15:00")], (0, 10, 11, 13, 14, 24)),
        ([("09:30", "11:30"), ("13:15", "14:45")], (0, 10, 11, 13, 14, 24)),
        ([("10:00", "11:00"), ("22:00", "02:00")], (0, 1, 10, 22, 23, 24)),
    ],
)
def test_the_hours_on_both_sides_of_a_break_have_their_own_rates(hours, edges):
    events = jh.read_events(pd.DataFrame({"time": ["2024-03-04 10:30"]}), hours=hours, unit="hours")
    assert jh.initial_model(events, "poisson", season="day").rate.edges == edges


def test_one_stray_row_opens_no_day():
    minutes = pd.date_range("2024-03-04", "2024-03-09", freq="5min")
    week = minutes[(minutes.hour >= 9) & (minutes.hour < 17)]
    options = {"hours": ("09:00", "17:00"), "unit": "hours"}
    assert jh.read_events(pd.DataFrame({"time": week}), **options).duration == 40
    stray = pd.DataFrame({"time": [*week, pd.Timestamp("2024-03-09 11:00")]})
    with pytest.warns(jh.DataWarning, match="left out 1 event of 481"):
        assert jh.read_events(stray, **options).duration == 40


@pytest.mark.parametrize("season", ["day", "week"])
def test_a_season_multiplies_covariates_on_the_local_clock(season):
    """The clocks go forward on 10 March."""
    dates = pd.date_range("2024-03-01 07:10", periods=500, freq="53min", tz="America/New_York")
    events = jh.Events(dates, end=dates[-1], unit="hours")
    rain = jh.CovariateBaseline([0, 100.5, 300, 450], [0.0, 1.0, 0.5], coefficients=[0.7])
    start = jh.initial_model(events, "poisson", season=season, baseline=rain)
    pieces = dates.hour if season == "day" else dates.day_of_week
    effects = np.append(0, np.linspace(-1, 1, pieces.max()))
    model = eqx.tree_at(lambda m: m.rate.coefficients, start, np.append(0.7, effects[1:]))
    expected = rain(events.times) * np.exp(effects[pieces])
    assert_allclose(jh.intensity(model, events, events.times), expected)
