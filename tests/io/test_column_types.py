"""Columns as pandas, Arrow and spreadsheets store them."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.io.files import read, written

DAYS = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 3)]


@pytest.mark.parametrize("kind", ["date32", "date64", "timestamp[s]", "timestamp[ns]"])
@pytest.mark.parametrize("as_index", [False, True])
def test_arrow_dates(kind, as_index):
    arrow = pytest.importorskip("pyarrow")
    dates = pd.Series(pd.arrays.ArrowExtensionArray(arrow.array(DAYS).cast(kind)))
    frame = pd.DataFrame({"when": dates, "mark": pd.array([4.6, 5], "float32[pyarrow]")})
    frame = frame.set_index("when") if as_index else frame
    for source in (frame, io.BytesIO(written("to_parquet", frame))):
        events = jh.read_events(source, unit="days")
        assert (events.origin, list(events.times)) == (np.datetime64("2020-01-01"), [0, 2])
        assert list(events.marks) == [4.6, 5]


def test_the_zone_of_an_arrow_column_is_noticed():
    pytest.importorskip("pyarrow")
    times = pd.Series(pd.to_datetime(DAYS, utc=True)).astype("timestamp[s, tz=Asia/Tokyo][pyarrow]")
    with pytest.raises(jh.InputError, match="start: .* in Asia/Tokyo"):
        jh.read_events(pd.DataFrame({"time": times}), start="2020-01-01")


def test_sparse_columns():
    columns = {"time": [0.0, 1.5], "type": [0, 1], "mark": np.float32([4.6, 5])}
    frame = pd.DataFrame({name: pd.arrays.SparseArray(cells) for name, cells in columns.items()})
    events = jh.read_events(frame)
    assert_array_equal([events.times, events.types, events.marks], [[0, 1.5], [0, 1], [4.6, 5]])
    dated = pd.DataFrame({"date": pd.arrays.SparseArray(pd.to_datetime(DAYS)), "n": frame["type"]})
    assert list(jh.read_counts(dated, counts="n").counts) == [0, 1]


@pytest.mark.parametrize("hours", [[1, 5.5, 30], [49, 25, 2400.25]])
@pytest.mark.parametrize("header", ["time", "elapsed"])
def test_durations_over_a_day(hours, header):
    book = pytest.importorskip("openpyxl").Workbook()
    for cell in [header, *(datetime.timedelta(hours=each) for each in hours)]:
        book.active.append([cell])
    book.save(file := io.BytesIO())
    text = pd.DataFrame({header: pd.to_timedelta(hours, unit="h")}).to_csv(index=False)
    for content in (file.getvalue(), text):
        events = read(content, unit="hours", start="0:00", end=datetime.timedelta(days=101))
        assert_allclose([*events.times, events.end], [*sorted(hours), 2424])


def test_hours_past_a_day_in_text_are_durations():
    assert_allclose(read("time\n1:00:00\n30:00:00\n101:30:00", unit="hours").times, [0, 29, 100.5])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize(("days", "bins"), [(1, 90), (1, 400), (7, 20)])
def test_counts_by_the_day_across_daylight_saving(zone, days, bins):
    dates = pd.date_range("2024-02-01", periods=bins, freq=f"{days}D").tz_localize(zone)
    frame = pd.DataFrame({"date": dates, "count": np.arange(bins) % 3})
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        counts = jh.read_counts(source, unit="days")
        assert (counts.width, list(counts.counts)) == (days, list(frame["count"]))
    with pytest.raises(jh.InputError, match="Give each bin one row"):
        jh.read_counts(frame.drop(index=9))


def test_bins_of_23_hours_are_not_taken_for_days():
    dates = pd.date_range("2024-02-01", periods=5, freq="23h")
    assert jh.read_counts(pd.DataFrame({"date": dates, "count": 1}), unit="hours").width == 23


FRAME = pd.DataFrame({"time": [1.0, 2, 4], "type": list("aba"), "a.b": [[1], [], [2]]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index("time"),
        FRAME.set_index(["type", "time"]),
        FRAME.iloc[[2, 0, 1]].astype({"type": "category"}),
        FRAME.drop(columns="time").set_axis(pd.RangeIndex(3, 9, 2, name="time")),
        FRAME.drop(columns="time").set_axis(pd.to_datetime([1, 2, 4], unit="D")),
        pd.DataFrame([1.0, 2, 4]),
    ],
)
def test_a_parquet_file_is_read_as_its_frame_is(frame, tmp_path):
    pytest.importorskip("pyarrow")
    frame.to_parquet(tmp_path / "events.parquet")
    events, expected = jh.read_events(tmp_path / "events.parquet"), jh.read_events(frame)
    assert events.to_frame().equals(expected.to_frame())


@pytest.mark.filterwarnings("ignore::UserWarning")  # of the damaged values
def test_any_damaged_byte_of_parquet_is_read_or_refused():
    pytest.importorskip("pyarrow")
    content, refused = written("to_parquet", FRAME[["time", "type"]], store_schema=False), 0
    for at in range(4, len(content)):
        try:
            read(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :], type=False)
        except jh.InputError:
            refused += 1
    assert refused
