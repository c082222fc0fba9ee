import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.io.files import read, written

CATALOGUE = """time,mag,side
2024-01-05T00:00:00Z,4.0,sell
2024-01-04T14:00:00+02:00,5.5,buy
2024-01-03,3.0,buy
2024-01-02 00:00:00.000,4.5,sell
2023-12-31T00:00:00Z,6.0,buy
"""
CLEAN = "time,type,mark\n0.5,café,4.5\n2.25,b,5\n1000.125,café,6.5\n"
INSTANTS = pd.to_datetime(["2024-01-02 03:04:05", "2024-01-31 00:00:00", "2024-03-01 15:30:09"])


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("events.csv", text)
    return file.getvalue()


def assert_clean(events):
    assert_array_equal(events.times, [0.5, 2.25, 1000.125])
    assert_array_equal(events.marks, [4.5, 5, 6.5])
    assert (events.labels, list(events.types)) == (("b", "café"), [1, 0, 1])


TWINS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "pipes": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
    "quoted": CLEAN.replace("1000.125", '"1,000.125"').replace("café", '"café" '),
    "header": CLEAN.replace("time,type,mark", " Time (s) , TYPE,Mark "),
    "titles": f'sep=,\nTime,,\n"Trades, 2024"\nExported,2024-01-01,\n\n{CLEAN},,\n\n',
    "comments": '# "a, b\n' + CLEAN.replace("2.25", "# 1,b,2\n# note\n\n2.25"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "percent comments": "% made by\n% " + CLEAN.replace(",", " "),
    "trailing commas": CLEAN.replace("5\n", "5,\n"),
    "row names": "time type mark\n1 0.5 café 4.5\n2 2.25 b 5\n3 1000.125 café 6.5\n",
    "wide forms": CLEAN.replace("4.5", "４．５"),
    "accents": CLEAN.replace("é", "e\u0301", 1),
    "bzip2, in small blocks": bz2.compress(CLEAN.encode(), 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("name", TWINS)
def test_an_ordinary_file_equals_its_clean_twin(name):
    assert_clean(read(TWINS[name]))


def test_workbooks_parquet_frames_and_paths(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    (tmp_path / "events.csv").write_text(CLEAN, encoding="utf-8")
    for source in (frame, frame.set_index("time"), frame.astype(str), tmp_path / "events.csv"):
        assert_clean(jh.read_events(source))
    pytest.importorskip("openpyxl"), pytest.importorskip("pyarrow")
    assert_clean(read(written("to_excel", frame, startrow=2)))
    assert_clean(read(written("to_parquet", frame)))
    dated, expected = pd.DataFrame({"when": INSTANTS}), (INSTANTS - INSTANTS[0]).total_seconds()
    for method in ("to_excel", "to_parquet"):
        assert_array_equal(read(written(method, dated, index=False)).times, expected)
        with pytest.raises(jh.InputError, match="damaged"):
            read(written(method, dated)[:-30])
    zoned = pd.Series(1, INSTANTS.tz_localize("UTC").tz_convert("Asia/Tokyo"), name="size")
    assert jh.read_events(zoned).origin == INSTANTS[0]


def test_a_code_page_is_cp1252_unless_another_is_named():
    assert_clean(read(CLEAN.encode("cp1252")))
    assert read("t,type\n1,ř\n".encode("cp1250"), encoding="cp1250").labels == ("ř",)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "%Y/%m/%d %H:%M:%S"),
        ("time", "%d/%m/%Y %H:%M:%S"),
        ("time", "%m/%d/%y %I:%M:%S %p"),
        ("time", "%d.%m.%Y %H:%M:%S"),
        ("time", "%Y-%m-%d %H:%M:%S UTC"),
        ("time", "%Y-%m-%d %H:%M:%S WET"),
        ("time", "%Y%m%d%H%M%S"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%d-%b-%Y %H:%M:%S"),
        ("created_at", "%a %b %d %H:%M:%S +0000 %Y"),
        ("when,size", '"%B %d, %Y %H:%M:%S",3'),
        ("", "%Y-%m-%d %H:%M:%S"),
        ("", "7,%Y-%m-%dT%H:%M:%S"),
        ("time size", "%Y-%m-%d %H:%M:%S 3"),
        ("date time size", "%Y-%m-%d %H:%M:%S 3"),
        ("Time,Date", "%H:%M:%S,%d/%m/%Y"),
        ("date,time", "%Y%m%d,%H:%M:%S"),
        ("date,timestamp", "%Y-%m-%d,%Y-%m-%dT%H:%M:%S"),
        ("date,hour,min,sec", "%Y-%m-%d,%H,%M,%S"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M:%S"),
        ("sec,min,hour,day,month,year", "%S.0,%M,%H,%d,%m,%Y"),
    ],
)
def test_spellings_of_dates(header, pattern):
    events = read("\n".join([header, *INSTANTS.strftime(pattern)]))
    assert events.origin == INSTANTS[0]
    assert_array_equal(events.times, (INSTANTS - INSTANTS[0]).total_seconds())


def test_dates_marks_types_and_a_window():
    window = {"start": "2024-01-01", "end": "2024-01-04T18:00", "zone": "UTC", "unit": "days"}
    events = read(CATALOGUE, type="side", min_mark=4, **window)
    assert_array_equal(events.times, [-1, 1, 3.5])
    assert_array_equal(events.marks, [6, 4.5, 5.5])
    assert_array_equal(events.types, [0, 1, 0])
    assert (events.count, events.end, events.labels) == (2, 3.75, ("buy", "sell"))


def test_the_default_window_runs_from_the_first_event_to_the_last():
    events = read("time\n4\n1.5\n2\n")
    assert (events.start, events.end, events.count) == (1.5, 4, 3)
    assert read(CATALOGUE).end == 5 * 86_400


def test_what_is_ambiguous_is_settled_by_its_option():
    assert read("time\n01/02/2024\n02/02/2024", day_first=True, unit="days").end == 1
    assert read("time\n01/02/2024\n02/02/2024", day_first=False, unit="days").end == 31
    assert read("time\n24-01-31\n24-02-01", time_format="%y-%m-%d", unit="days").end == 1
    assert read("time\n2024-02-03\n2024-03-03", time_format="%Y-%d-%m", unit="days").end == 1
    assert read("time\tx\n1,234\ta\n", decimal=".").end == 1234
    assert read("time\n1700000000000\n", time_format="number").end == 1.7e12
    assert read("time\n1,5\n2,25\n").end == 2.25
    assert read("time\n09:30:00.5\n09:31:00", start="09:30").end == 60


def test_columns_without_a_header_or_a_role():
    events = read("10,30\n2,45\n10,47\n", type=0)
    assert (list(events.times), events.labels) == ([30, 45, 47], ("2", "10"))
    assert read("time,mag,type\n1,4,main\n2,5,aftershock\n").n_types == 1
    with pytest.raises(jh.InputError, match="No marks are read, since line 3.*drop_unreadable="):
        jh.fit(read("time,mag\n1,4\n2,\n"), "etas")
    assert list(read(",0\n0,0.5\n1,0.9\n").times) == [0.5, 0.9]
    assert read("time,type\n1,a\n2,b\n", type=False).n_types == 1
    assert read("type,time\n#news,1\nsport,2\n").labels == ("#news", "sport")
    assert_array_equal(read("path,time\n0,1\n0,2\n1,3\n").count, [2, 1])


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("1700000000.000000001", "1700000000.000000004", 3e-9),
        ("1700000000001", "1700000000004", 3e-3),
        ("1700000000000001", "1700000000000004", 3e-6),
        ("1700000000000000001", "1700000000000000004", 3e-9),
    ],
)
def test_unix_times_keep_every_digit(first, second, seconds):
    events = read(f"t\n{first}\n{second}\n")
    assert_allclose(events.times, [0, seconds], rtol=1e-15)
    assert events.origin.astype("M8[D]") == np.datetime64("2023-11-14")


def test_unix_times_take_either_kind_of_window():
    assert read("t\n1700000000000\n", start="2023-11-14", end="2023-11-15").times == [80_000]
    assert read("t\n1700000090\n", start=1_700_000_000, unit="minutes").times == [1.5]


def test_a_spreadsheets_serial_dates_are_read_on_request():
    serials = "date\n45293.25\n45306.000011574\n"
    with pytest.raises(jh.InputError, match="time_format='spreadsheet'"):
        read(serials)
    assert read(serials, unit="days").times[0] == 45293.25
    assert "time_format='spreadsheet'" in read(serials.replace("date", "time")).notes[1]
    events = read(serials, time_format="spreadsheet", unit="hours")
    assert events.origin == np.datetime64("2024-01-02T06:00")
    assert_allclose(events.times, [0, 306 + 1 / 3600])
    with pytest.raises(jh.InputError, match="line 4"):
        read(serials + "1e30\n", time_format="spreadsheet")


def test_rows_are_dropped_only_on_request():
    text = (
        "time,mag\n1700000000000000001,4\n\nsoon,4\n1700000000000000002,4,4\n1700000000000000004,5"
    )
    with pytest.warns(jh.DataWarning, match="2 unreadable rows of 4, at line 4, 5"):
        assert_array_equal(read(text, drop_unreadable=True).times, [0, 3e-9])


def test_a_stray_time_does_not_set_the_window():
    text = "\n".join(map(str, [*range(1_700_000_000, 1_700_000_030), 0]))
    with pytest.raises(jh.InputError, match="line 31 lies so far.*start="):
        read(text)
    assert read(text, start="2023-11-14").count == 30
    assert read(text, start="first").count == 31
    years = "\n".join(f"{year}-06-0{1 + year % 7}" for year in range(1995, 2025))
    for stray in ("1970-01-01", "1899-12-30", "2204-06-01"):
        with pytest.raises(jh.InputError, match="line 31 lies so far"):
            read(f"{years}\n{stray}")
    assert read(f"{years}\n1906-04-18").count == 31
    with pytest.raises(jh.InputError, match="line 31 lies so far.*end="):
        read("\n".join(map(str, [*range(30), 999_999])))
    assert read("\n".join(map(str, [*range(30), 3000]))).count == 31  # a cascade's last


def test_the_limits_are_refused(monkeypatch):
    with pytest.raises(jh.InputError, match="3,000 different labels"):
        read("t,id\n" + "".join(f"{n},u{n}\n" for n in range(3000)), type="id")
    monkeypatch.setattr("jhawkes.io._source.MOST_ROWS", 2)
    with pytest.raises(jh.InputError, match="over 2 rows"):
        read(CLEAN)
    monkeypatch.setattr("jhawkes.io._source.MOST_BYTES", 1000)
    with pytest.raises(jh.InputError, match="GB, which is the limit"):
        read(gzip.compress(b"1\n" * 1000))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no events"),
        ("time\n", {}, "no events"),
        (b"\xff\xfe\x00", {}, "not valid utf-16"),
        (b"\x89PNG\r\n\x1a\n\0\0", {}, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        ("time\n1\n\nsoon\n", {}, "line 4 has 'soon'"),
        ("time\n1\n#N/A\n", {}, "line 3"),
        ("time,mag\n1,2\n,3\n", {}, "line 3"),
        ("time\n1\ninf\n", {}, "line 3"),
        ("NaN\n1\n", {}, "line 1"),
        ("time\n1_0\n1\n", {}, "line 2"),
        ("time\n1.5\n2,3\n4.5", {}, "line 3"),
        ('time,note\n1,"a\nb"\n2,"open\n3,c\n', {}, "line 4 has a quotation mark"),
        ("time mag depth\n1 4 9\n2 9\n3 4 9", {}, "line 3 has 2 fields"),
        ("time\n2024-02-30\n2024-02-01\n", {}, "line 2"),
        ("time\n2024-02-01\n2024-02-02\n12:30\nMarch\n", {}, "line 4.*2 unreadable"),
        ("year,month,day\n2023,2,28\n2023,2,29\n", {}, "line 3"),
        ("time\n01/02/2024\n", {}, "--day-first, --month-first"),
        ("time\n13/02/2024\n02/13/2024\n", {}, "--day-first"),
        ("time\n24-01-31\n", {}, "the day or the year"),
        ("time\n2024-01-01 12:00 IST\n2024-07-01 12:00 IDT", {}, "IDT does not fix an offset"),
        ("time\n23:58\n23:59\n00:01\n00:02\n", {}, "several days"),
        ("time\tx\n1,234\ta\n", {}, "--decimal"),
        ("1,5\n2,25\n7,1\n", {}, "decimal commas"),
        ("time,mag\n1,\n", {"mark": "mag"}, "line 2"),
        ("time,side\n1,\n", {"type": "side"}, "not a label"),
        ('time,note\n1,a b\n2,"5" pipe\n', {}, "line 3 has a quotation mark"),
        ("time_ms\n30\n", {"unit": "seconds"}, "is in milliseconds"),
        ("a,b\n1,2\n", {"time": "a,b"}, "no date and time"),
        ("a,b\n1,2\n", {}, "no column holds the times"),
        ("date,time\n1,2\n", {}, "more than one column"),
        ("opened,closed\n2024-01-01,2024-01-02\n", {}, "more than one column.*--time"),
        (CATALOGUE, {"time": "when"}, "no column is called 'when'"),
        (CATALOGUE, {"min_mark": 9}, "no mark reaches"),
        (CATALOGUE, {"start": 3}, "Write it as they are"),
        (CATALOGUE, {"start": "2030-01-01T00:00Z"}, "before start"),
        (CATALOGUE, {"unit": "moons"}, "'days'"),
        (CATALOGUE, {"encoding": "runic"}, "not known"),
    ],
)
def test_bad_input_names_its_cause(content, options, message):
    with pytest.raises(jh.InputError, match=message):
        read(content, **options)


def test_counts_are_put_in_order_and_none_may_be_missing():
    text = "date,count\n2024-01-03,7\n2024-01-02,0\n2024-01-01,5\n"
    counts = read(text, jh.read_counts, unit="hours")
    assert (list(counts.counts), counts.width) == ([5, 0, 7], 24)
    assert read("a,b\n1,2\n3,4\n", jh.read_counts, counts=["a", "b"], width=2).labels == ("a", "b")
    with pytest.raises(jh.InputError, match="line 5 comes 2 after"):
        read(text + "2024-01-05,1\n", jh.read_counts, unit="days")
    with pytest.raises(jh.InputError, match="line 3 has '-1'"):
        read(text.replace(",0\n", ",-1\n"), jh.read_counts)
    with pytest.raises(jh.InputError, match="read_counts"):
        read(text)


@settings(max_examples=100)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(-1e7, 1e7), st.text('abé ,;"=#', min_size=1, max_size=5).map("x{}y".format)
        ),
        min_size=1,
        max_size=8,
    ),
    form=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_what_pandas_writes_is_read_back(rows, form, encoding):
    frame = pd.DataFrame(rows, columns=["time", "type"]).sort_values("time", kind="stable")
    text = frame.to_csv(sep=form[0], decimal=form[1], index=False)
    events = read(text.encode(encoding), ties="ordered")
    assert_array_equal(events.times, frame.time)
    assert [events.labels[kind] for kind in events.types] == list(frame.type)


@pytest.mark.filterwarnings("ignore::jhawkes.DataWarning")
@settings(max_examples=300)
@given(
    text=st.sampled_from([CLEAN, CATALOGUE, "1,30\n2,45\n1,47\n", "date,time\n31/01/2024,9:30\n"]),
    edits=st.lists(
        st.tuples(st.integers(0, 200), st.text('019,.;:-/ "#\n\teT\0é', max_size=4)), max_size=4
    ),
)
def test_a_mangled_file_is_read_or_refused(text, edits):
    for place, new in edits:
        place %= len(text) or 1
        text = text[:place] + new + text[place + 1 :]
    try:
        events = read(text, ties="ordered")
    except jh.InputError:
        return
    assert 0 < events.count <= text.count("\n") + 1
    assert np.isfinite(events.times).all()
