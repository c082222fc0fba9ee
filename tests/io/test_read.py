import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh

CATALOGUE = """time,mag,side
2024-01-05T00:00:00Z,4.0,sell
2024-01-04T14:00:00+02:00,5.5,buy
2024-01-03,3.0,buy
2024-01-02 00:00:00.000,4.5,sell
2023-12-31T00:00:00Z,6.0,buy
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "events.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jh.read_events(path, **options)

    return write_and_read


def test_dates_marks_types_and_a_window(read):
    window = {"start": "2024-01-01", "end": "2024-01-04T18:00", "unit": "days"}
    events = read(CATALOGUE, type="side", min_mark=4, **window)
    assert_array_equal(events.times, [-1, 1, 3.5])
    assert_array_equal(events.marks, [6, 4.5, 5.5])
    assert_array_equal(events.types, [0, 1, 0])
    assert (events.count, events.end, events.labels) == (2, 3.75, ("buy", "sell"))


def test_the_default_window_runs_from_the_first_event_to_the_last(read):
    events = read("time\n4\n1.5\n2\n")
    assert (events.start, events.end, events.count) == (1.5, 4, 3)
    assert read(CATALOGUE).end == 5 * 86_400


def test_a_first_row_of_data_is_not_taken_for_a_header(read):
    assert read("1.5\n2\n").count == 2
    events = read("10,30\n2,45\n", time=1, type=0)
    assert (events.labels, list(events.types)) == (("2", "10"), [1, 0])


def test_two_spellings_of_an_accent_are_one_label(read):
    assert read("t,k\n1,caf\u00e9\n2,cafe\u0301\n", type="k").labels == ("caf\u00e9",)


def test_numbers_keep_every_digit(read):
    times = 1.7e9 + np.sort(np.random.default_rng(0).random(50))
    assert_array_equal(read("t\n" + "\n".join(map(str, times.tolist()))).times, times)
    assert_array_equal(read("t\n1700000000000000001\n1700000000000000004\n").times, [0, 3])


def test_unix_times_are_converted_to_a_unit(read):
    assert_allclose(read("t\n1700000000\n1700000090.5\n", unit="minutes").times, [0, 90.5 / 60])
    assert read("t\n1700000000000\n", start="2023-11-14", end="2023-11-15").times == [80_000]


def test_a_data_frame():
    frame = pd.DataFrame({"Time": pd.to_datetime(["2024-01-02", "2024-01-01"]), "m": [1, 2]})
    events = jh.read_events(frame, mark="m", unit="hours")
    assert (list(events.times), list(events.marks)) == ([0, 24], [2, 1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "not a table"),
        ("time\n", {}, "no events"),
        (b"\xff\xfe\x00", {}, "UTF-8"),
        ("time\n1\n\nsoon\n", {}, "line 4 has 'soon'"),
        ("time,mag\n1,2\n,3\n", {}, "line 3"),
        ("time\n1\ninf\n", {}, "line 3"),
        ("NaN\n1\n", {}, "line 1"),
        ("time\n1\n2,3\n", {}, "line 3"),
        ("time\n01/02/2024\n", {}, "ISO date"),
        ("time,mag\n1,\n", {"mark": "mag"}, "line 2"),
        ("time,side\n1,\n", {"type": "side"}, "not a label"),
        ("a,b\n1,2\n", {}, "no column holds the times"),
        ("date,time\n1,2\n", {}, "more than one column"),
        (CATALOGUE, {"time": "when"}, "no column is called 'when'"),
        (CATALOGUE, {"min_mark": 9}, "no mark reaches"),
        (CATALOGUE, {"start": 3}, "Write it as they are"),
        (CATALOGUE, {"start": "2030-01-01"}, "before start"),
        (CATALOGUE, {"unit": "moons"}, "'days'"),
    ],
)
def test_bad_input_names_its_cause(read, content, options, message):
    with pytest.raises(jh.InputError, match=message):
        read(content, **options)
