import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.cli import main
from tests.helpers import KEY
from tests.space.reference import FIJI, NOTCHED, catalogue, crime, etas

USGS = """time,latitude,longitude,depth,mag,place,type
2020-01-03T00:00:00.000Z,-18.5,-179.5,10,4.0,"5 km N of A, Fiji",earthquake
2020-01-02T00:00:00.000Z,-18.0,170.0,10,5.0,"B, Vanuatu",earthquake
2020-01-01T00:00:00.000Z,-18.2,179.0,10,4.5,"C, Fiji",earthquake
"""
CORNERS = FIJI.vertices.tolist()
RING = [[x % 360, y] for x, y in [*CORNERS, CORNERS[0]]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}
REGIONS = {
    "named": "latitude,longitude\n" + "\n".join(f"{y},{x}" for x, y in CORNERS),
    "bare": "\n".join(f"{x} {y}" for x, y in CORNERS),
    "polygon": json.dumps(POLYGON),
    "features": json.dumps(
        {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": POLYGON}]}
    ),
}


def written(tmp_path, text, name="events.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("form", REGIONS)
def test_the_reader_finds_the_places_and_the_region(tmp_path, form):
    events = jh.read_events(written(tmp_path, USGS), region=written(tmp_path, REGIONS[form], "r"))
    assert_array_equal(events.locations, [(179, -18.2), (170, -18), (-179.5, -18.5)])
    assert (events.region.area, events.count) == (FIJI.area, 2)
    assert_array_equal(events.inside, [1, 0, 1])


def test_places_are_found_unasked_and_cost_a_file_without_them_nothing(tmp_path):
    events = jh.read_events(path := written(tmp_path, USGS))
    assert (events.count, events.region, events.in_region(FIJI).count) == (3, None, 2)
    assert_array_equal(jh.read_events(events.to_frame()).locations, events.locations)
    assert jh.read_events(path, locations=False).locations is None
    assert jh.read_events(path, region="178,-179,-19,-16").count == 2
    with pytest.raises(jh.InputError, match="geographic=True"):
        events.in_region(jh.Region(CORNERS))
    holed = written(tmp_path, USGS.replace("170.0", ""))
    assert (jh.read_events(holed).count, jh.read_events(holed).locations) == (3, None)
    for in_space in (
        lambda: jh.read_events(holed, region=FIJI),
        lambda: jh.read_events(holed).in_region(FIJI),
        lambda: jh.fit(jh.read_events(holed), "space-time"),
        lambda: jh.log_likelihood(etas(), jh.read_events(holed)),
    ):
        with pytest.raises(jh.InputError, match="line 3 has '' in column 'longitude'.*drop_unr"):
            in_space()


def test_a_repeated_pair_of_columns_loses_no_locations():
    table = pd.read_csv(io.StringIO(USGS))[::-1]
    again = table.assign(lon=table["longitude"].round(1), lat=table["latitude"])
    assert_array_equal(jh.read_events(again).locations, table[["longitude", "latitude"]])


@pytest.mark.parametrize(
    ("names", "stray"), [(["x", "y"], (2.7e6, 2.5e5)), (["lon", "lat"], (0, 0))]
)
def test_places_in_another_unit_do_not_count_as_outside(names, stray):
    points = [(-75.1, 40), (-75.2, 40.05), stray, (-77, 41)]
    table = pd.DataFrame(points, columns=names).assign(time=[1, 2, 3, 5])
    with pytest.raises(jh.InputError, match="row 2 .* not a known place"):
        jh.read_events(table, region="-75.3,-75,39.9,40.1")
    events = jh.read_events(table.drop(2), region="-75.3,-75,39.9,40.1")
    with pytest.raises(jh.InputError, match="1 of 4 lie far from all others"):
        jh.Events(table["time"], end=5, locations=points, region=events.region)


def test_a_forecast_for_pycsep_is_read_back_with_its_empty_futures(tmp_path):
    rows = {"start": "2020-01-01", "end": "2020-01-04", "unit": "days"}
    events = jh.read_events(written(tmp_path, USGS), region=FIJI, **rows)
    ahead = jh.forecast(KEY, etas(), events, until="2020-01-05", paths=16)
    ahead.to_csep(tmp_path / "futures.csv")
    back = jh.read_events(tmp_path / "futures.csv", start="2020-01-04", end="2020-01-05")
    assert 0 in ahead.counts
    assert_array_equal(back.count, ahead.counts)


def test_chosen_columns_are_geographic_by_their_names_and_a_lost_region_is_asked_for(tmp_path):
    path = written(tmp_path, USGS.replace("longitude", "lon_deg").replace("latitude", "event_lat"))
    events = jh.read_events(
        path, locations=np.array(["lon_deg", "event_lat"]), region="178,181,-19,-16"
    )
    assert (events.region.geographic, events.count) == (True, 2)
    with pytest.raises(jh.InputError, match="1 row lay outside a region"):
        jh.read_events(events.to_frame())


@pytest.mark.parametrize(
    "options",
    [
        ("test", "--model", "space-time", "--poisson"),
        ("test", "--model", "etas", "--compare", "space-time-etas"),
        ("forecast", "--model", "space-time", "--next"),
        ("forecast", "--model", "space-time", "--horizon", "1", "--csep", "futures.csv"),
    ],
)
def test_the_commands_refuse_before_they_fit(tmp_path, monkeypatch, capsys, options):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        main([*options, str(written(tmp_path, USGS)), "--region", "178,181,-19,-16"])
    assert stop.value.code == 2
    assert capsys.readouterr().err.startswith("error: --")


def test_a_batch_goes_through_a_table_and_a_saved_file(tmp_path):
    batch = jh.simulate(KEY, crime(), end=100.0, paths=2)
    jh.save(batch, tmp_path / "batch.json")
    for again in (
        jh.read_events(batch.to_frame(), region=NOTCHED),
        jh.load(tmp_path / "batch.json"),
    ):
        assert_array_equal(again.count, batch.count)
        assert_allclose(np.concatenate(again.locations), np.concatenate(batch.locations))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locations": ("latitude", "longitude")}, "are swapped"),
        ({"locations": "depth"}, "Name two columns"),
        ({"region": "-19,-16,178,181"}, "may be swapped"),
        ({"region": "100,101,0,1"}, "it is empty"),
        ({"region": FIJI, "locations": False}, "no locations"),
    ],
)
def test_the_reader_refuses_places_that_cannot_be_meant(tmp_path, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.read_events(written(tmp_path, USGS), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REGIONS["bare"], "does not tell whether"),
        ("x,y\n0,0\n1,1\n1,0\n0,1\n", "r: vertices: the polygon crosses itself"),
        ("x,y\n0,0\n1,oops\n1,0\n", "line 3"),
        ("a,b,c\n0,0,1\n1,1,1\n1,0,1\n", "no pair with the usual names"),
        (json.dumps(POLYGON | {"coordinates": POLYGON["coordinates"] * 2}), "its holes fill it"),
        (REGIONS["polygon"][:-9], "is damaged"),
    ],
)
def test_a_file_that_holds_no_region_is_refused(tmp_path, text, message):
    with pytest.raises(jh.InputError, match=message):
        jh.read_region(written(tmp_path, text, "r"))


@pytest.mark.slow
def test_maps_have_true_proportions_a_scale_and_the_events_beside_each_other():
    events, figure = catalogue("etas", 600), Figure()
    left, right = figure.subplots(1, 2)
    jh.plot.event_map(events, ax=left)
    jh.plot.background_map(etas(), cells=20, ax=right)
    figure.draw_without_rendering()
    for ax in (left, right):
        assert_allclose(ax.get_aspect(), 1 / np.cos(np.radians(17.5)))
        [bar] = ax.artists
        assert bar.txt_label.get_text() == "100 km"
        assert_allclose(
            bar.size_bar.get_children()[0].get_width(), 100 / 111.319 * ax.get_aspect(), rtol=1e-4
        )
        assert "−179" in [label.get_text() for label in ax.get_xticklabels()]
    drawn = np.asarray(left.collections[-1].get_offsets())
    assert FIJI.contains(drawn).sum() == events.count
    assert np.median(np.abs(drawn[:, 0] - 179.5)) < 1.5
    assert_allclose(right.collections[0].get_array().compressed(), 0.5 / FIJI.area)


@pytest.mark.slow
def test_one_command_goes_from_a_raw_file_to_a_report_with_maps(tmp_path, capsys, monkeypatch):
    events = jh.simulate(KEY, etas(), end=1500.0)
    monkeypatch.setattr("jhawkes.cli._report._MOST_REFITTED_IN_SPACE", 20 * len(events.times))
    dates = pd.Timestamp("2015-01-01") + pd.to_timedelta(events.times, "D")
    x, y = events.locations.round(2).T
    columns = {"latitude": y, "longitude": x, "depth": 10.0, "mag": (events.marks - 0.05).round(1)}
    table = pd.DataFrame({"time": dates.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), **columns})
    table[::-1].assign(type="earthquake").to_csv(tmp_path / "query.csv", index=False)
    outputs = [
        (f"--{name}", tmp_path / file)
        for name, file in [("report", "r.html"), ("csep", "f.csv"), ("save", "fit.npz")]
    ]
    arguments = [
        *(
            "forecast",
            tmp_path / "query.csv",
            "--region",
            written(tmp_path, REGIONS["polygon"], "r"),
        ),
        *(
            "--model",
            "space-time-etas",
            "--unit",
            "days",
            "--jitter",
            0.01,
            "--completeness",
            "auto",
        ),
        *("--horizon", 30, "--paths", 256, "--json", *(part for pair in outputs for part in pair)),
    ]
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    record = json.loads(capsys.readouterr().out)
    assert (stop.value.code, record["status"], record["warnings"]) == (0, "ok", [])
    assert abs(record["params"]["spread.width"] - 3) < 4 * record["stderr"]["spread.width"]
    futures = pd.read_csv(tmp_path / "f.csv")
    assert futures.catalog_id.max() == 255
    assert_allclose(futures.mag.count() / 256, record["forecast"]["all"]["mean"])
    page = (tmp_path / "r.html").read_text()
    assert page.count("<img") == 3
    assert all(text in page for text in ("<h2>Maps", "<h2>Forecast", "neighbour", "19 simulated"))
    assert jh.load(tmp_path / "fit.npz").model.region == jh.Region(RING, geographic=True)
