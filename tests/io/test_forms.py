"""The forms in which catalogues and feeds come. All values are invented."""

import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.io.files import read

DATES = pd.to_datetime(["1964-03-28 03:36:14.5", "1964-03-28 23:05:00.0", "1964-04-02 01:00:59.0"])
SECONDS, MAGNITUDES = (DATES - DATES[0]).total_seconds(), [6.1, 4.2, 3.0]
PATHS = [[0.5, 1.5, 4.0, 4.5, 7.0], [0.25, 2.0], [1.0, 1.25, 3.0]]


def catalogue(header, row, footer=""):
    rows = (
        date.strftime(row).replace("MAG", str(m)) for date, m in zip(DATES, MAGNITUDES, strict=True)
    )
    return "\n".join([header, *rows, footer])


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def geojson():
    milliseconds = (DATES - pd.Timestamp(0)) // pd.Timedelta(1, "ms")
    features = [
        {
            "type": "Feature",
            "properties": {"mag": m, "time": int(t), "updated": 10**12, "type": "earthquake"},
            "geometry": None,
        }
        for t, m in zip(milliseconds, MAGNITUDES, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features[::-1], "bbox": [0, 1]})


QUAKEML = catalogue(
    '<?xml version="1.0"?><q:quakeml xmlns:q="urn:q" xmlns="urn:bed"><eventParameters>',
    "<event><preferredOriginID>b</preferredOriginID><preferredMagnitudeID>d</preferredMagnitudeID>"
    '<origin publicID="a"><time><value>1999-01-01T00:00:00Z</value></time></origin>'
    '<origin publicID="b"><time><value>%Y-%m-%dT%H:%M:%S.%f</value></time></origin>'
    '<magnitude publicID="c"><mag><value>9</value></mag></magnitude>'
    '<magnitude publicID="d"><mag><value>MAG</value></mag></magnitude></event>',
    "</eventParameters></q:quakeml>",
)
TABLE = pd.DataFrame({"time": DATES, "mag": MAGNITUDES})
CATALOGUES = {
    "GeoJSON": geojson(),
    "QuakeML": QUAKEML,
    "QuakeML under a comment": QUAKEML.replace('<?xml version="1.0"?>', "<!-- exported -->\n"),
    "JSON Lines": catalogue("", '{"time": "%Y-%m-%dT%H:%M:%S.%fZ", "mag": MAG, "by": {"id": 1}}'),
    "JSON within JSON": json.dumps(
        {
            "ok": True,
            "result": {"rows": json.loads(TABLE.to_json(orient="records", date_format="iso"))},
        }
    ),
    **{
        f"pandas, {how}": TABLE.to_json(orient=how, date_format="iso")
        for how in ("split", "columns")
    },
    "npy": npy(TABLE.to_records(index=False)),
    "SCEDC": catalogue(
        "Results\n<PRE>\n#YYY/MM/DD HH:mm:SS.ss ET GT MAG M LAT LON",
        "%Y/%m/%d %H:%M:%S.%f eq l MAG w 34.1 -118.2",
        "# Number of events: 3\n</PRE>",
    ),
    "ISC-GEM": catalogue(
        "# A catalogue, with a licence\n#\n"
        "#   date   ,  lat ,  lon , q , depth , unc ,  mw , unc , q , mo , eventid",
        "%Y-%m-%d %H:%M:%S.%f ,  61.0 , -147.5 , A , 25.0 , 2.0 , MAG , 0.1 , B ,  , 77",
    ),
    "HORUS": catalogue(
        "Year\tMo\tDa\tHo\tMi\tSe\tLat\tLon\tDepth\tMw\tsigMw\tGeo-Ita\tEv. type\tIside n.",
        "%Y\t%m\t%d\t%H\t%M\t%S.%f\t43.1\t13.2\t5.0\tMAG\t0.2\t*\t\t12",
    ),
    "INGV": catalogue(
        "#EventID|Time|Latitude|Longitude|Depth/Km|MagType|Magnitude|EventLocationName|EventType",
        "7|%Y-%m-%dT%H:%M:%S.%f|42.1|13.3|9.1|ML|MAG|2 km E Somewhere (AQ), Italy|earthquake",
    ),
    "pyCSEP": catalogue(
        "lon,lat,M,time_string,depth,catalog_id,event_id",
        "-117.2,35.4,MAG,%Y-%m-%dT%H:%M:%S.%f,2.7,-1,",
    ),
    "short names": catalogue("Y M D H M S lat lon M", "%Y %m %d %H %M %S.%f 1.5 2.5 MAG"),
    "a date and its parts": catalogue("date hour minute second ml", "%Y%m%d %H %M %S.%f MAG"),
    "spaces in names": catalogue("Date and Time,Mag,Name of place", "%Y/%m/%d %H:%M:%S.%f,MAG,x"),
    **{
        f"spaces in names, and {name}": catalogue(
            mark.join(["When it was", "Mag", "Place"]) + last,
            mark.join(["%Y/%m/%d %H:%M:%S.%f", "MAG", "x"]) + last,
        )
        for name, mark, last in [("tabs", "\t", ""), ("semicolons", ";", ""), ("commas", ",", ",")]
    },
    "a word for time in a name": catalogue("Time of shock;Mag", "%Y/%m/%d %H:%M:%S.%f;MAG"),
    "a list that is a place": catalogue(
        "", '{"when": "%Y-%m-%dT%H:%M:%S.%f", "mag": MAG, "where": [-117, 35, 45]}'
    ),
    "GeoJSON under a comment": "// exported today\n" + geojson(),
    "GeoJSON in lower case": geojson().replace("Feature", "feature"),
    "empty columns": catalogue("time,date,type,mark,mag", "%Y-%m-%d %H:%M:%S.%f,,,,MAG"),
}


@pytest.mark.parametrize("name", CATALOGUES)
def test_a_catalogue_needs_no_options(name):
    events = read(CATALOGUES[name])
    assert_allclose(events.times, SECONDS, atol=1e-6)
    assert (events.origin, list(events.marks), events.n_types) == (DATES[0], MAGNITUDES, 1)


@pytest.mark.parametrize("array", [np.array([[3], [1], [8]], ">u8"), np.array([3.0, 1.0, 8.0])])
def test_a_bare_array(array):
    assert_array_equal(read(npy(array)).times, [1, 3, 8])
    assert_array_equal(read(json.dumps(array.ravel().tolist())).times, [1, 3, 8])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (geojson()[:-30], "JSON, but is damaged or cut short at line 1"),
        ('{"train": [{"time": 1}], "test": [{"time": 2}]}', "each of 'train', 'test'"),
        (",magnitude\n1,400\n2,10\n3,29", "no column holds the times"),
        ("[" * 10**5, "too deep"),
        (QUAKEML[:-40], "XML, but is damaged"),
        ('<?xml version="1.0"?><kml/>', "<kml>, not QuakeML"),
        (QUAKEML.replace("?>", '?><!DOCTYPE q [<!ENTITY a "b">]>'), "document type"),
        (QUAKEML.replace("?>", '?><!DOCTYPE q SYSTEM "other.dtd">'), "document type"),
        (npy(np.array([[1.0], [1.0, 2.0]], object), allow_pickle=True), "Python objects"),
        (npy(np.arange(50.0))[:-9], "NumPy file, but is damaged"),
        (npy(np.ones((2, 2, 2))), "shapes"),
        (pickle.dumps({"time": [1.0]}), "is a pickle"),
        (catalogue("", "7.1 46.2 %Y %m %d MAG 8.1 %H %M %S"), "takes several columns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause(content, message):
    with pytest.raises(jh.InputError, match=message):
        read(content)


def test_two_possible_times_are_never_chosen_between_in_silence():
    days = np.array([0.0, 0.3, 0.9, 1.4, 3.2])
    table = pd.DataFrame({"days": days, "year": 2003, "mo": 7, "day": (26.5 + days).astype(int)})
    assert_array_equal(jh.read_events(table).times, days)
    assert_array_equal(jh.read_events(table, time="days").times, days)
    with pytest.raises(jh.InputError, match="do not agree.*time='year,mo,day'"):
        jh.read_events(table.assign(time=[5.0, 900, 30, 7, 100]).drop(columns="days"))


@pytest.mark.parametrize(
    "rows",
    [
        "time\n2024-01-31 23:00:00\n2024-01-31 {}:{}:{}",
        "yr mo dy hr mn sec\n2024 1 31 23 0 0\n2024 1 31 {} {} {}",
    ],
)
def test_a_full_minute_or_hour_carries_over_with_a_note(rows):
    for clock in (("23", "59", "60.0"), ("23", "60", "00"), ("24", "00", "00")):
        events = read(rows.format(*clock))
        assert events.end == 3600
        assert any(note.startswith("Carried over: 1 time") for note in events.notes)
    assert read(rows.format("24", "61", "75.5")).end == 3600 + 61 * 60 + 75.5


def test_the_name_of_a_zone_counts():
    events = read(
        "time\n2024-03-09 12:00 EST\n2024-03-10 12:00 EDT", unit="hours", end="2024-03-11"
    )
    assert (events.origin, events.times[1], events.end) == (np.datetime64("2024-03-09T17"), 23, 35)
    assert events.zone == "America/New_York"
    unclear = "time\n2024-03-09 12:00 IST\n2024-03-10 12:00 IST"
    with pytest.raises(jh.InputError, match="IST.*zone="):
        read(unclear)
    assert read(unclear, zone="Asia/Kolkata").origin == np.datetime64("2024-03-09T06:30")
    with pytest.raises(jh.InputError, match="'Europe/Rome'.*zone="):
        read("time,timezone\n2024-03-09 12:00,Europe/Rome\n2024-03-10 12:00,Europe/Rome")


BLASTS = "time,mag,type,net\n1,2,earthquake,1\n2,,quarry blast,1\n3,3,earthquake,2\n4,2,ice quake,2"


def test_rows_are_filtered_and_blasts_are_left_out():
    quakes = read(BLASTS + "\n5,9,not existing,2")
    assert (list(quakes.times), list(quakes.marks)) == ([1, 3], [2, 3])
    assert re.search("Left out 3 of 5 rows that are not earthquakes.*where=", str(quakes.notes))
    assert read(BLASTS.replace("ice quake", "Aftershock")).count == 3
    assert read(BLASTS, where={"net": 1}).count == 1
    assert read(BLASTS.replace("earthquake", "explosion").replace("ice quake", "qb")).count == 4
    assert list(read(BLASTS, where={"type": "Earthquake"}).marks) == [2, 3]
    assert list(read(BLASTS, where={"type": ["earthquake", "ice quake"], "net": 2.0}).times) == [
        3,
        4,
    ]
    with pytest.raises(jh.InputError, match="no row has 'quake'.*'earthquake', 'ice quake'"):
        read(BLASTS, where={"type": "quake"})
    with pytest.raises(jh.InputError, match="line 6 has 5 fields"):
        read(BLASTS + "\n5,2,earthquake,1,1", where={"type": "earthquake"})


def long_table(names="cab"):
    return pd.DataFrame(
        {"user": np.repeat(list(names), list(map(len, PATHS))), "time": np.concatenate(PATHS)}
    )


def test_each_sequence_has_a_window(tmp_path):
    table = long_table().assign(stop=lambda t: np.where(t["user"] == "c", 5.0, 9.0))
    own = jh.read_events(table.sort_values("time"), sequence="user")
    assert (own.ids, list(own.start), list(own.end)) == (("a", "c", "b"), [0.25, 0.5, 1], [2, 7, 3])
    stated = jh.read_events(table, sequence="user", start=0, end="stop")
    assert (list(stated.count), list(stated.start), list(stated.end)) == (
        [4, 2, 3],
        [0] * 3,
        [5, 9, 9],
    )
    jh.save(stated[1:], tmp_path / "batch")
    assert jh.load(tmp_path / "batch").ids == ("a", "b")
    with pytest.raises(jh.InputError, match="changes within a sequence"):
        jh.read_events(table.assign(stop=table["time"] + 1), sequence="user", end="stop")
    dated = table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(table["time"], unit="D"))
    assert_allclose(jh.read_events(dated, sequence="user", unit="days").times[2], [0, 0.25, 2])


@pytest.mark.parametrize("newest_first", [False, True])
def test_sequences_are_not_merged_in_silence(newest_first):
    table = long_table()[:: -1 if newest_first else 1]
    with pytest.raises(jh.InputError, match="3 values of column 'user'.*sequence='user'"):
        read(table.to_csv(index=False))
    for rows in (table, table.sort_values("time")):
        batch = jh.read_events(rows.rename(columns={"user": "Cascade ID"}))
        assert dict(zip(batch.ids, map(list, batch.times), strict=True)) == dict(
            zip("cab", PATHS, strict=True)
        )
    assert jh.read_events(table, sequence=False).count == 10
    assert jh.read_events(table, type="user").n_types == 3


def test_a_long_table_of_long_sequences_is_noticed_too():
    table = pd.DataFrame(
        {
            "k": np.arange(40_000) // 10_000,
            "time": np.arange(40_000) % 10_000 + np.arange(40_000) / 1e5,
        }
    )
    with pytest.raises(jh.InputError, match="4 values of column 'k'"):
        read(table.to_csv(index=False))
    assert (
        list(read(table.to_csv(index=False), sequence="k", where={"k": [1, 3]}).count)
        == [10_000] * 2
    )


def parquet(frame):
    frame.to_parquet(file := io.BytesIO())
    return file.getvalue()


LISTS = pd.DataFrame({"name": list("cab"), "times": PATHS})
WIDE = pd.DataFrame(map(pd.Series, PATHS), list("cab"))
EASYTPP = [
    {
        "dim_process": 3,
        "seq_idx": at,
        "time_since_start": times,
        "time_since_last_event": np.diff(times, prepend=0).tolist(),
        "type_event": [0] * len(times),
    }
    for at, times in enumerate([*PATHS, []])
]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(PATHS),
        LISTS.to_csv(index=False),
        parquet(LISTS),
        LISTS.to_json(orient="records", lines=True),
    ],
    ids=["lists", "cells", "parquet", "lines"],
)
def test_lists_of_times_are_sequences(content):
    assert [list(times) for times in read(content).times] == PATHS


@pytest.mark.parametrize(
    "content", [json.dumps(EASYTPP), "\n".join(map(json.dumps, EASYTPP))], ids=["list", "lines"]
)
def test_easytpp_keeps_its_types_its_start_and_its_empty_sequences(content):
    batch = read(content)
    assert [list(times) for times in batch.times] == [*PATHS, []]
    assert (batch.n_types, list(batch.start), list(batch.end)) == (3, [0] * 4, [7, 2, 3, 0])
    assert list(read(content, end=10).end) == [10] * 4


def test_easytpp_starts_at_its_first_event_where_no_wait_comes_before_that():
    rows = [{"time_since_start": [t, t + 2], "time_since_last_event": [0, 2]} for t in (1324, 90)]
    batch = read(json.dumps(rows))
    assert (list(batch.start), list(batch.duration)) == ([1324, 90], [2, 2])


@pytest.mark.parametrize(
    "content",
    [
        *("\n".join(mark.join(map(str, times)) for times in PATHS) for mark in ", \t"),
        WIDE.add_prefix("t").to_csv(),
        "id,times\n"
        + "\n".join(f"{at},{' '.join(map(str, times))}" for at, times in enumerate(PATHS)),
        npy(WIDE.to_numpy()),
    ],
    ids=["commas", "spaces", "tabs", "named", "in one cell", "npy"],
)
def test_a_sequence_on_each_row_is_asked_about(content):
    with pytest.raises(jh.InputError, match="whole sequence.*sequence='row'"):
        read(content)
    assert [list(times) for times in read(content, sequence="row").times] == PATHS


def test_gaps_are_written_like_the_times():
    text = "time\n2024-01-01\n2024-01-04\n2024-01-11"
    with pytest.warns(jh.DataWarning, match="left out 1 event of 3"):
        events = read(text, unit="days", gaps=[("2024-01-03", "2024-01-06")])
    assert (events.count, events.duration, events.gaps.tolist()) == (2, 7, [[2, 5]])


def test_geojson_may_count_in_seconds():
    features = [{"properties": {"mag": 3, "time": 16e8 + t}, "geometry": None} for t in (0, 60)]
    events = read(json.dumps({"features": features}))
    assert (events.origin, list(events.times)) == (np.datetime64("2020-09-13T12:26:40"), [0, 60])


@pytest.mark.parametrize(("row", "column"), [("{};7", "times"), ("{1};{0}", "marks")])
def test_a_point_between_semicolons_may_separate_thousands(row, column):
    rows = (row.format(cell, at) for at, cell in enumerate(["812", "1.083", "2.945", "40.000"]))
    content = "time;mark\n" + "\n".join(rows)
    with pytest.raises(jh.InputError, match="'1.083'.*thousands.*decimal="):
        read(content)
    assert max(getattr(read(content, decimal="."), column)) == 812
    assert max(getattr(read(content, decimal=","), column)) == 40_000


def test_a_total_under_sequences_is_refused():
    rows = [f"{name},{time}" for name, path in zip("abc", PATHS, strict=True) for time in path]
    with pytest.raises(jh.InputError, match="line 12 .* the sum of all others"):
        read("\n".join(["id,time", *rows, "Total,25"]), sequence="id")
