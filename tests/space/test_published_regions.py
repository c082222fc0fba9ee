"""Regions with holes, islands and long boundaries."""

import io
import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jhawkes as jh
from jhawkes.events._cells import cell_areas, grid_over
from jhawkes.events._edge_rule import edge_rule
from tests.helpers import KEY
from tests.space.reference import Direct, crime, distances


def box(west, east, south, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def geojson(*polygons, **options):
    features = [
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}}
        for rings in polygons
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    return jh.read_region(io.StringIO(text), **options)


# A town round a lake, an island in that, and one beside it.
BOXES = {(0, 10, 0, 10): 1, (2, 8, 2, 8): -1, (4, 6, 4, 5): 1, (11, 13, 0, 2): 1}
TOWN, LAKE, ISLE, BESIDE = (box(*own) for own in BOXES)
LAND = jh.Region([[TOWN, LAKE], [ISLE], [BESIDE]])


def test_every_way_to_write_it_gives_the_same_region(tmp_path):
    shape = shapely.MultiPolygon([(BESIDE, []), (TOWN[::-1], [LAKE]), (ISLE, [])])
    jh.save(crime(region=LAND), tmp_path / "model.npz")
    for same in (
        geojson([ISLE], [TOWN, LAKE], [BESIDE], geographic=False),
        jh.Region(shape),
        jh.Region([[TOWN, LAKE, BESIDE], [ISLE]]),
        jh.Region([ISLE, LAKE, BESIDE, TOWN]),
        jh.read_region(
            pd.DataFrame(
                [
                    (*corner, at)
                    for at, ring in enumerate([TOWN, LAKE, ISLE, BESIDE])
                    for corner in ring
                ],
                columns=["x", "y", "piece"],
            )
        ),
        jh.Region(LAND.polygons),
        pickle.loads(pickle.dumps(LAND)),
        jh.load(tmp_path / "model.npz").region,
    ):
        assert (same, hash(same), same.area) == (LAND, hash(LAND), 70)
    points = [(1, 1), (3, 3), (5, 4.5), (2, 5), (10.5, 1), (12, 1)]
    for contains in (LAND.contains, jax.jit(LAND.contains)):
        assert_array_equal(contains(np.array(points)), [1, 0, 1, 1, 0, 1])
    areas = cell_areas(LAND, LAND._surface(), np.array([0.0, 3, 7, 13]), np.array([0.0, 5, 10]))
    assert_allclose(areas, [[12, 10, 16], [12, 8, 12]])


def test_districts_that_touch_or_overlap_are_joined():
    region = geojson([box(0, 1, 0, 1)], [box(1, 2, 0, 1)], [box(1.5, 3, 0, 1)], geographic=False)
    assert (region.area, len(region.polygons)) == (3, 1)


def test_a_ring_that_touches_itself_is_mended():
    ring = [(0, 0), (4, 0), (4, 4), (2, 4), (3, 2), (1, 2), (2, 4), (0, 4)]
    assert (jh.Region(ring).area, jh.Region(ring).contains([(2, 3)])[0]) == (14, False)


def test_the_flaws_of_a_simplified_boundary_do_no_harm():
    collapsed, twisted = (
        [[20, 2], [21, 2], [20, 2]],
        [[30, 0], [30.01, 0.01], [30.01, 0], [30, 0.01]],
    )
    region = geojson([TOWN, box(6, 10.01, 2, 6)], [collapsed], [twisted], geographic=False)
    assert_allclose(region.area, 84, atol=1e-3)
    with pytest.raises(jh.InputError, match="not in degrees.*geographic=False"):
        geojson([box(5e5, 5.1e5, 4e6, 4.01e6)])


def test_geojson_is_cut_at_the_180th_meridian_and_never_wraps():
    cut = geojson([box(-180, -178.3, -20, -15)], [box(175.1, 180, -20, -15)])
    assert_allclose(cut.area, jh.Region.box(175.1, -178.3, -20, -15, geographic=True).area)
    assert_array_equal(cut.contains([(179, -17), (180, -17), (-179, -17), (0, -17)]), [1, 1, 1, 0])
    assert pickle.loads(pickle.dumps(cut)) == cut
    assert np.abs(cut.vertices[:, 0]).max() == 180
    with pytest.raises(jh.InputError, match="spans 180 degrees.*cut them there"):
        geojson([box(-170, 170, -60, 60)])


def test_the_likelihood_matches_a_direct_sum():
    events = jh.simulate(KEY, crime(region=LAND), end=200.0)
    assert events._outside > 10
    direct, (x, y) = Direct("crime", events, 1.0, "plane"), events.locations.T
    direct.shares = sum(
        sign
        * np.diff(stats.norm.cdf([[w], [e]], x, 0.5), axis=0)[0]
        * np.diff(stats.norm.cdf([[s], [n]], y, 0.5), axis=0)[0]
        for (w, e, s, n), sign in BOXES.items()
    )
    assert_allclose(
        jh.log_likelihood(crime(region=LAND), events), direct.log_likelihood(), atol=1e-4
    )


@pytest.mark.slow
def test_a_fit_recovers_the_ratio_of_events_simulated_in_numpy():
    rng, shape = (
        np.random.default_rng(0),
        shapely.geometry.shape({"type": "MultiPolygon", "coordinates": LAND.polygons}),
    )
    rows = rng.uniform(0, [1000, 13, 10], (2000, 3))
    generations = [rows[shapely.contains_xy(shape, *rows[:, 1:].T)]]
    while len(parents := np.repeat(generations[-1], rng.poisson(0.3, len(generations[-1])), 0)):
        steps = np.c_[rng.exponential(2, len(parents)), rng.normal(0, 0.3, (len(parents), 2))]
        generations.append(parents + steps)
    rows = (rows := np.concatenate(generations))[rows[:, 0] < 1000]
    fit = jh.fit(jh.Events(rows[:, 0], locations=rows[:, 1:], region=LAND, end=1000), "space-time")
    assert fit.status == "ok"
    assert abs(fit.params["branching_ratio"] - 0.3) < 3 * fit.stderr["branching_ratio"] < 0.08


def coast(corners, radius):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radii = radius * np.exp(sum(np.sin(3**k * angles + k) / 5 / 2**k for k in range(1, 7)))
    return np.c_[-74 + radii * np.cos(angles), 40.7 + radii * np.sin(angles)]


@pytest.mark.parametrize("geographic", [False, True])
def test_a_long_boundary_gives_what_a_fine_sum_along_it_does(geographic):
    rings = coast(6000, 0.1), coast(400, 0.03)
    region, rng = jh.Region(rings, geographic), np.random.default_rng(0)
    points = np.r_[rng.uniform(*region._bounds, (24, 2)), rings[0][::750] + 2e-4]
    inside = shapely.contains_xy(shapely.Polygon(rings[0], rings[1:]), *points.T)
    for contains in (region.contains, jax.jit(region.contains)):
        assert_array_equal(contains(points), inside)
    assert_allclose(cell_areas(region, region._surface(), *grid_over(region, 9)).sum(), region.area)

    def share(point, ring, mass):
        closed = np.vstack([ring, ring[:1]])
        along = np.linspace(0, len(ring), 40 * len(ring) + 1)
        fine = np.column_stack([np.interp(along, range(len(closed)), own) for own in closed.T])
        east, north = (fine - point).T
        east *= np.cos(np.radians(fine[:, 1] + point[1]) / 2) if geographic else 1
        angles = np.unwrap(np.arctan2(north, east)[::2])
        return mass(distances(region, point, fine[1::2])) @ np.diff(angles) / (2 * np.pi)

    rule = edge_rule(region, region._surface(), *points.T)
    for width in np.array([1e-3, 3e-2]) * (111 if geographic else 1):

        def mass(r, width=width):
            return 1 - (1 + (r / width) ** 2) ** -0.7

        expected = [share(at, rings[0], mass) - share(at, rings[1], mass) for at in points]
        assert_allclose(rule.share(mass), expected, atol=5e-4)


def test_a_map_leaves_the_lake_blank():
    canvas = FigureCanvasAgg(figure := Figure())
    ax = jh.plot.background_map(crime(region=LAND), cells=2, ax=figure.subplots())
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    spots = ax.transData.transform([(3, 6.5), (1, 6.5), (5, 4.5), (12, 1)]).astype(int)
    assert [(pixels[y, x] == 255).all() for x, y in spots] == [True, False, False, False]
