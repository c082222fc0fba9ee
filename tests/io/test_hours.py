"""Opening hours with several sessions, and from an exchange's calendar."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY
from tests.io.files import read

SUNDAY, ZONE = pd.Timestamp("2024-04-07"), "America/Chicago"
NIGHT_AND_DAY = {"hours": [("19:00", "07:45"), ("08:30", "13:20")], "zone": ZONE, "unit": "hours"}
A_WEEK = 5 * (12.75 + 4 + 5 / 6)


def trades(sessions, rate):
    rng = np.random.default_rng(0)
    hours = [rng.uniform(a, b, rng.poisson(rate * (b - a))) for a, b in sessions]
    return pd.DataFrame({"time": SUNDAY + pd.to_timedelta(np.concatenate(hours), "h")})


def nights_and_days(weeks):
    days = [24 * (7 * week + day) for week in range(weeks) for day in range(5)]
    return [(day + a, day + b) for day in days for a, b in ((19, 31.75), (32.5, 37 + 1 / 3))]


def test_each_session_has_its_own_weekdays_in_a_forecast_too(tmp_path):
    events = read(trades(nights_and_days(4), 2), **NIGHT_AND_DAY)
    assert_allclose(events.duration, 4 * A_WEEK)
    jh.save(events, tmp_path / "events.json")
    for own in (events, jh.load(tmp_path / "events.json")):
        ahead = jh.forecast(KEY, jh.Poisson(1.0), own, until=own.end + 168, paths=2)
        assert_allclose(ahead.paths.duration, A_WEEK)


def test_a_holiday_closes_a_busy_session_and_chance_no_quiet_one():
    sessions = nights_and_days(2)
    assert_allclose(
        read(trades(sessions[:3] + sessions[4:], 20), **NIGHT_AND_DAY).duration,
        2 * A_WEEK - 4 - 5 / 6,
    )
    halves = [(24 * day + a, 24 * day + a + 2) for day in range(14) for a in (9, 13)]
    events = read(
        table := trades(halves, 0.7), hours=[("9:00", "11:00"), ("13:00", "15:00")], unit="hours"
    )
    assert_allclose(events.duration, 4 * table["time"].dt.date.nunique())


def test_quiet_days_before_busy_ones_stay_open():
    days = [1, 2, 3, 4, 5, 8, 9, 10, 11, 12]
    counts = [3, 4, 4, 3, 900, 600, 400, 300, 200, 150]
    hours = np.concatenate(
        [24 * d + np.linspace(10, 15, n) for d, n in zip(days, counts, strict=True)]
    )
    table = pd.DataFrame({"time": SUNDAY + pd.to_timedelta(hours, "h")})
    assert read(table, hours=("09:30", "16:00"), unit="hours").duration == 65


def test_hours_without_a_zone_do_not_drop_most_rows_of_times_that_have_one():
    table = trades([(24 * day + 9.5, 24 * day + 16) for day in range(1, 4)], 9)
    in_utc = table["time"].dt.tz_localize(ZONE).dt.tz_convert("UTC").to_frame()
    for source in (in_utc, in_utc.to_csv(index=False), in_utc.astype("int64")):
        with pytest.raises(jh.InputError, match="hours: .*outside them, on the clocks of UTC"):
            read(source, hours=("09:30", "16:00"))
        assert read(source, hours=("09:30", "16:00"), zone=ZONE).count == len(table)


def test_a_calendar_gives_half_days_breaks_and_the_days_ahead(tmp_path):
    def at(*hours):
        return (SUNDAY + pd.to_timedelta(hours, "h")).tz_localize(ZONE).tz_convert("UTC")

    calendar = pd.DataFrame(
        {
            "market_open": at(33, 57, 81, 105, 129),
            "break_start": at(36, np.nan, 84, np.nan, np.nan),
            "break_end": at(37, np.nan, 85, np.nan, np.nan),
            "market_close": at(40, 60, 88, 112, 131),
        },
        pd.date_range("2024-04-08", periods=5),
    )
    calendar.to_csv(file := tmp_path / "calendar.csv")
    table = trades([(33, 36), (37, 40), (81, 84), (85, 88)], 5)
    for hours in (calendar, file):
        events = read(table, hours=hours, zone=ZONE, unit="hours")
        assert (events.count, events.duration, events.end) == (len(table), 6 + 3 + 6, 55)
    ahead = jh.forecast(KEY, jh.Poisson(1.0), events, until=events.end + 42, paths=2)
    assert_array_equal(ahead.paths.duration, 7 + 1)
    with pytest.raises(jh.InputError, match="their table ends at 2024-04-12T16"):
        jh.forecast(KEY, jh.Poisson(1.0), events, until=events.end + 100, paths=2)
    with pytest.raises(jh.InputError, match="runs only from"):
        read(table, hours=calendar, zone=ZONE, end="2024-05-01")
    with pytest.raises(jh.InputError, match="'12:00' in column 'break_start'"):
        read(table, hours=calendar.assign(break_start="12:00"), zone=ZONE)
    with pytest.raises(jh.InputError, match="only one has a zone"):
        read(table, hours=calendar)
    with pytest.raises(jh.InputError, match="open and close"):
        read(table, hours=calendar.add_prefix("x"), zone=ZONE)


def test_a_bare_date_is_no_edge_for_times_that_have_an_offset():
    times = ["2024-01-02T09:30-05:00", "2024-01-02T12:00-05:00"]
    with pytest.raises(jh.InputError, match="end: .*no offset"):
        jh.Events(times, end="2024-01-02 18:00")
    events = jh.Events(times, end="2024-01-02T18:00-05:00")
    with pytest.raises(jh.InputError, match="start: .*no offset"):
        events.window("2024-01-02 10:00")
    assert jh.Events(times, end="2024-01-02 18:00", zone="-05:00").end == events.end
