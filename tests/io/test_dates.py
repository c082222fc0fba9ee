"""No part of a date is made up, or comes from another row."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jhawkes as jh
from tests.io.files import read


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        ("05-Jan-70", "1970-01-05"),
        ("5 Jan 69 12:30", "1969-01-05T12:30"),
        ("Mon, 05 Jan 70 12:30:15 +0100", "1970-01-05T11:30:15"),
        ("70-Jan-05", "1970-01-05"),
    ],
)
def test_two_digits_beside_a_named_month_are_a_past_year(cell, date):
    assert read(f"time;size\n{cell};1\n05-Jan-20;1\n").origin == np.datetime64(date)


@pytest.mark.parametrize(
    ("pattern", "options"),
    [("%d-%b-%y", {}), ("%d/%m/%y", {"day_first": True}), ("%y%b%d", {"time_format": "%y%b%d"})],
)
def test_a_short_year_is_never_in_the_future(pattern, options):
    now = datetime.date.today().year

    def file(*years):
        return "\n".join(["time", *(datetime.date(y, 3, 25).strftime(pattern) for y in years)])

    events = read(file(now - 1, now - 98, now - 58), unit="years", **options)
    assert events.origin == np.datetime64(f"{now - 98}-03-25")
    assert_array_equal(events.times.round(), [0, 40, 97])
    with pytest.raises(jh.InputError, match=f"may reach {now + 1}"):
        read(file(now, now + 1), **options)


@pytest.mark.parametrize(
    "cell", ["30 Dec 12:30", "Dec 30 12:30:15.1234", "Dec 30 12:30 +0100", "30 Dec 0070"]
)
def test_a_year_is_never_made_up(cell):
    with pytest.raises(jh.InputError, match="line 3"):
        read(f"time;size\n1 Dec 2020;1\n{cell};1\n")
    with pytest.raises(jh.InputError, match="start: got"):
        read("time\n2020-12-01\n", start=cell)


def test_a_pattern_without_a_year_is_refused_where_that_matters():
    options = {"time_format": "%d %b %H:%M", "unit": "days"}
    assert read("time\n30 May 12:30\n02 Jun 12:30\n", **options).end == 3
    for dates in ("30 Dec 12:30\n02 Jan 12:30", "27 Feb 12:30\n02 Mar 12:30"):
        with pytest.raises(jh.InputError, match="has no year"):
            read(f"time\n{dates}\n", **options)


@pytest.mark.parametrize("word", ["today", "now"])
def test_words_for_the_present_are_not_read_by_a_pattern(word):
    with pytest.raises(jh.InputError, match=f"line 3 has '{word}'"):
        read(f"time\n2020-01-01\n{word}\n", time_format="%Y-%m-%d")


@pytest.mark.parametrize("word", ["today", "now"])
def test_words_for_the_present_are_no_times_or_edges(word, tmp_path):
    with pytest.raises(jh.InputError, match="times: .*ISO dates"):
        jh.Events(["2020-01-01", word], end="2200-01-01")
    with pytest.raises(jh.InputError, match="end: .*ISO dates"):
        jh.Events(["2020-01-01"], end=word)
    jh.save(jh.Events(["2020-01-01"], end="2200-01-01"), tmp_path / "events.json")
    with pytest.raises(jh.InputError, match="start: .*ISO dates"):
        jh.read_events(tmp_path / "events.json", start=word)


@pytest.mark.parametrize("bare", ["2020-01-01T05:00", datetime.datetime(2020, 1, 1, 5)])
def test_a_date_without_an_offset_is_in_utc_whatever_comes_before(bare):
    """Pandas 2.2 carries an offset on to the next row."""
    times = np.array(["2020-01-01T02:00+02:00", bare, "2020-01-01T01:00-05:00", "2020-01-01 07:00"])
    events = jh.Events(times, end="2020-01-02T00:00Z", unit="hours", marks=[0, 1, 2, 3])
    assert_array_equal(events.times, [0, 5, 6, 7])
    assert_array_equal(events.marks, [0, 1, 2, 3])
