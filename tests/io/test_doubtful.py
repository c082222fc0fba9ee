"""Files that could be misread in silence: each is read right, or refused."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.io.files import read, written

EASTERN = "time\n2024-01-02T09:30-05:00\n2024-01-02T12:00-05:00\n"
EVERY_SEVEN_SECONDS = pd.date_range("2024-01-02 01:30", periods=60, freq="7s")


@pytest.mark.parametrize(
    ("content", "options", "seconds"),
    [
        ("date,time,AM/PM\n2024-03-10,11:59:00,AM\n2024-03-10,01:01:00,PM", {}, 3720),
        ("date time half\n2024-03-10 11:59:00 AM\n2024-03-10 01:01:00 PM", {}, 3720),
        ("2024-03-10 01:59:00 -0500\n2024-03-10 03:01:00 -0400", {}, 120),
        ("date,time,tz\n2024-03-10,01:59,-05:00\n2024-03-10,03:01,-04:00", {"time": "0,1,2"}, 120),
        (
            "time,half,tz\n03/13/2024 1:59,AM,-05:00\n03/13/2024 1:01,PM,+06:00",
            {"time": "0,1,2"},
            120,
        ),
        ("utc,tz\n2024-03-10 01:59,-05:00\n2024-03-10 02:01,-04:00", {"time": "utc"}, 120),
        ("time,tz\n2024-03-10 01:59Z,-05:00\n2024-03-10 02:01Z,-04:00", {}, 120),
        ("d,t,ms\n2024-01-01,09:30:00,5\n2024-01-01,09:30:01,500", {"time": "d,t,ms"}, 1.495),
        ("t,nanos\n1700000000,1\n1700000000,4", {"time": "t,nanos"}, 3e-9),
        ("t,micros\n0,0\n2,500", {"time": "t,micros"}, 2.0005),
        ("date,seconds\n2024-01-01,86399.5\n2024-01-02,1", {"time": "date,seconds"}, 1.5),
        ("d,t\n20240101,130\n20240101,1000", {"time": "d,t", "time_format": "%Y%m%d %H%M"}, 30600),
        (
            "d,t\n2024-01-01,9h00\n2024-01-01,9h01",
            {"time": "d,t", "time_format": "%Y-%m-%d %Hh%M"},
            60,
        ),
        ("time\n13059500\n13100000", {"time_format": "%H%M%S%f"}, 0.5),
        ("time\n20240101235959000\n20240102000000250", {}, 1.25),
        ("time\n20240101235959.999999\n20240102000000", {}, 1e-6),
        ("time\n2016-12-31T23:59:59Z\n2016-12-31T23:59:60.5Z", {}, 1.5),
        ("time\n31.12.2016 23:59\n31.12.2016 24:00", {}, 60),
        ("date,time,millisecond\n2024-01-01,09:30:00,5\n2024-01-01,09:30:01,500", {}, 1.495),
        ("ms,time\n250,2024-01-01 09:30:00\n0,2024-01-01 09:30:01", {}, 0.75),
        ("yr mo dy hr mn sec ms mag\n2001 3 4 5 6 7 250 4\n2001 3 4 5 6 8 0 4", {}, 0.75),
        ("yr mo dy hr mn sec Ms mag\n2001 3 4 5 6 7 5.6 4\n2001 3 4 5 6 8 7.8 4", {}, 1),
        ("yr,mo,dy,hr,mn,sec,Ms,mag\n2001,3,4,5,6,7,,4\n2001,3,4,5,6,8,7,4", {}, 1),
        ("d,t\n1/13/2024 12:00:00 AM,5\n1/13/2024 12:00:00 AM,1000", {"time": "d,t"}, 35700),
        ("d,t\n20240101,93059\n20240101,93100", {"time": "d,t"}, 1),
        ("t\n1735689599500\n1735689599750\n1735689600000250", {}, 0.50025),
        ("time,price\n1,42.5,\n2,42.1,\n3,42.3,", {}, 2),
    ],
)
def test_every_part_of_a_time_counts(content, options, seconds):
    events = read(content, **options)
    assert_allclose(events.end - events.start, seconds, rtol=1e-9)


def test_what_only_looks_doubtful_is_read():
    assert read("time,mag,place\n1,4,a\n2,5\n3,4,b").count == 3
    assert read("id,time\n#1,1\n#2,2\n#3,4").count == 3
    assert read("time,ms\n1.25,30\n2.5,40").end == 2.5
    assert read("time,url,ms\n1,a,950\n2,b,12").end == read("time,ns\n1,30\n2,12").end == 2
    assert read("time,magnitude,type\n1,2.1,C\n2,1.3,X\n4,5.5,M").count == 3
    assert read("time,ms\n1,3000\n2,40").end == 2
    assert read("time;mark\n1.083;4.5\n2.945;4.25\n3.001;4").end == 3.001
    assert read(EASTERN, start="2024-01-02T10:00-05:00", end="2024-01-02T18:00Z").count == 1
    assert read('time,text,n\n1,"one, two\nand, three",4\n2,b,5').count == 2
    assert read("time,Ms\n1,4.5\n2,5.1").count == 2
    assert read("date\n12/25/99\n01/14/24").count == 2
    assert read("\n".join(map(str, range(0, 6000, 7)))).count == 858


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Date,Bid Time,Ask Time\n2024-01-13,12:00,13:00", {}, "may each hold the time of day"),
        ("Fecha;UTC h;Local h\n2024-01-13;12:00;13:00", {}, "may each hold the time of day"),
        ("date,time,half\n2024-03-10,11:59,AM\n2024-03-10,1:01,\n2024-03-10,1:02,PM", {}, "line 3"),
        ("d,t\n20240101,0930\n20240101,0975", {"time": "d,t"}, "line 3"),
        ("date,seconds\n2024-01-01,34200.5", {}, "time='date' or time='date,seconds'"),
        ("date,time occ\n1/13/2024 0:00,930", {}, "time='date,time occ'"),
        ("date,time,tz\n2024-03-10,01:59,-05:00", {}, "time='date,time,tz'"),
        ("date,hours\n2020-01-01,8\n2020-01-02,36", {}, "line 3"),
        ("\n".join(map(str, [*range(1, 11), 55])), {}, "line 11 .*sum of all others"),
        ("Date,Hora\n2024-01-01,12h00", {}, "'Hora' may hold the time of day"),
        ("id,time\n#1,1\n2,2\n#3,3\n4,5", {}, "line 2 starts with #.*2 unreadable"),
        ("time,mag\n1,4\n########,5\n3,4.2", {}, "line 3 has '########'"),
        ('time,place,mag\n1,a,4\n2,"b,4.1\n3,c,4.2\n4,d",4.3', {}, "line 3 has a quotation"),
        ("time,depth,mag,n\n1,10,4.5,30\n2,4.6,31\n3,9,5,32", {"mark": 2}, "line 3 has 3 fields"),
        ("\n".join(EVERY_SEVEN_SECONDS.strftime("%H%M%S")), {}, "hours, minutes and seconds"),
        ("\n".join(EVERY_SEVEN_SECONDS.strftime("%y%m%d%H%M%S")), {}, "hours, minutes"),
        ("\n".join(EVERY_SEVEN_SECONDS.strftime("13%M%S123")), {}, "hours, minutes"),
        (EASTERN, {"start": "2024-01-02 09:30"}, "start: .* no offset.*zone="),
        (EASTERN, {"gaps": [("2024-01-02 10:00", "2024-01-02 11:00")]}, "gaps: .* no offset"),
        ("time\n2024-03-10 01:30\n2024-03-10 02:30", {"zone": "America/New_York"}, "line 3"),
        ("t\n1704067201000\n", {"start": 1704067200, "end": 1704067203}, "window from 1970"),
        ("time\n20240101-23:59:59.123", {}, "--time-format"),
        ("time\n2024-01-01T25:30\n2024-01-01T12:00", {}, "line 2"),
        ("0,5\n1,25\n2,75\n3,1", {}, "decimal commas"),
        ("1,5\n2,25\n7,1\n", {"decimal": ","}, "put 'time' above it"),
    ],
)
def test_what_cannot_be_told_is_refused(content, options, message):
    with pytest.raises(jh.InputError, match=message):
        read(content, **options)


def test_the_columns_of_frames_keep_their_meaning():
    for dtype in ("float32", "Float32"):
        frame = pd.DataFrame({"time": [1, 2, 3], "mag": pd.array([4.1, 4.6, 4.7], dtype)})
        assert_array_equal(jh.read_events(frame, min_mark=4.6).marks, [4.6, 4.7])
    dates = pd.to_datetime(["2024-01-01", "2024-01-02"])
    frame = pd.DataFrame({"day": dates, "since": pd.to_timedelta([23, 1], "h")})
    assert jh.read_events(frame, time="day,since", unit="hours").end == 2
    with pytest.raises(jh.InputError, match="no offset"):
        jh.read_events(pd.DataFrame({"time": dates.tz_localize("Asia/Tokyo")}), end="2024-01-03")


def test_parquet_times_of_day_keep_their_nanoseconds():
    arrow = pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"time": pd.array(np.array([1, 4]), pd.ArrowDtype(arrow.time64("ns")))})
    assert_allclose(read(written("to_parquet", frame)).times, [0, 3e-9])


def workbook(*cells):
    book = pytest.importorskip("openpyxl").Workbook()
    for cell in ("time", *cells):
        book.active.append([cell])
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_cell(data, cell):
    """The workbook with this XML for its cell A3, as other programs than openpyxl write it."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="A3".*?</c>', cell.encode(), old.read(name)))
    return file.getvalue()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, "=A2+1", 7], "row 3 has a formula"),
        ([*range(600), "=A601+1", "=A602+1"], "row 602 has a formula.*2 unreadable"),
        ([1, '=IF(A2="","",A2+1)', 7], "row 3 has a formula"),
    ],
)
def test_formulas_without_values_are_refused(cells, message):
    with pytest.raises(jh.InputError, match=message):
        read(workbook(*cells))


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="A3"><f t="array" ref="A3">A2+1</f><v/></c>',
        '<c r="A3" t="str"><f>A2+1</f></c>',
        "<c><f>A2+1</f></c>",
        '<c xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><x:f>1</x:f></c>',
    ],
)
def test_so_are_those_of_other_programs(cell):
    with pytest.raises(jh.InputError, match="row 3 has a formula"):
        read(with_cell(workbook(1, 2, 7), cell))


@pytest.mark.parametrize(
    ("cell", "times"),
    [
        ('<c r="A3"><f>A2+1</f><v>2</v></c>', [1, 2, 7]),
        ('<c r="A3" t="inlineStr"><f>A2+1</f><is><t>2</t></is></c>', [1, 2, 7]),
        ('<c r="A3" t="str"><f>T(A2)</f><v></v></c>', [1, 7]),
    ],
)
def test_a_formula_with_a_value_is_not_even_if_that_is_empty_text(cell, times):
    assert_array_equal(read(with_cell(workbook(1, 2, 7), cell)).times, times)


def test_a_sheet_of_nothing_but_formulas_is_not_passed_over_in_silence():
    book = pytest.importorskip("openpyxl").load_workbook(io.BytesIO(workbook("=Settings!A1")))
    book.create_sheet("Settings").append([5])
    book.save(file := io.BytesIO())
    with pytest.raises(jh.InputError, match="row 2 has a formula"):
        read(file.getvalue())


def test_a_formula_in_a_column_that_is_not_used_does_no_harm():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["time", "twice"], [1, "=2*A2"], [3, "=2*A3"]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert_array_equal(read(file.getvalue()).times, [1, 3])
