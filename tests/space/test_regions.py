import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jhawkes as jh
from jhawkes.events._cells import cell_areas, grid_over
from jhawkes.events._edge_rule import edge_rule
from jhawkes.events._surfaces import Sphere
from tests.helpers import KEY
from tests.space.reference import FIJI, NOTCHED, RADIUS, distances, share_inside

SQUARE = jh.Region.box(0, 1, 0, 1)


@given(radii=st.lists(st.floats(0.1, 1), min_size=4, max_size=12), clockwise=st.booleans())
def test_a_star_holds_the_points_that_matplotlib_finds_and_its_cells_add_up(radii, clockwise):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False) * (-1) ** clockwise
    corners = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    region, points = jh.Region(corners), np.random.default_rng(0).uniform(-1, 1, (500, 2))
    assert_array_equal(region.contains(points), Path(corners).contains_points(points))
    triangles = np.sin(2 * np.pi / len(radii)) / 2 * np.roll(radii, 1) @ radii
    assert_allclose(region.area, triangles)
    assert_allclose(cell_areas(region, region._surface(), *grid_over(region, 7)).sum(), triangles)


def test_each_cell_has_the_area_that_it_shares_with_the_region():
    x, y = np.array([-1.0, 2.5, 5, 12]), np.array([2.0, 6, 9])
    expected = [[10, 7.5, 17.5], [2.5, 0, 2.5]]
    assert_allclose(cell_areas(NOTCHED, NOTCHED._surface(), x, y), expected, atol=1e-12)


def test_the_boundary_belongs_to_the_region_under_jit_too():
    points = np.array(
        [(0, 0), (10, 8), (5, 0), (7.5, 6), (0, 3), (5, 4 + 1e-9), (-1e-9, 3), (11, 0)]
    )
    for contains in (NOTCHED.contains, jax.jit(NOTCHED.contains)):
        assert_array_equal(contains(points), [1, 1, 1, 1, 1, 0, 0, 0])


def test_a_region_across_the_180th_meridian_is_the_same_however_it_is_written():
    eastward = jh.Region([(178, -19), (181, -19), (181, -16), (178, -17)], True)
    points = [(179, -18), (-179.5, -18), (180.5, -18), (0, -18), (177, -18), (-178, -18)]
    area = integrate.dblquad(lambda y, x: np.cos(np.radians(y)), 0, 3, -19, lambda x: x / 3 - 17)[0]
    for region in (FIJI, eastward):
        assert_array_equal(region.contains(points), [1, 1, 1, 0, 0, 0])
        assert_allclose(region.area, area * np.radians(RADIUS) ** 2)
        assert_allclose(cell_areas(region, Sphere(), *grid_over(region, 9)).sum(), region.area)
    assert pickle.loads(pickle.dumps(FIJI)) == FIJI != eastward


def test_the_sphere_measures_great_circles_and_moves_along_them():
    random, sphere = np.random.default_rng(0), Sphere()
    length, angle = np.geomspace(1e-3, 1e4, 200), random.uniform(-np.pi, np.pi, 200)
    there = sphere.moved(170.0, 60.0, length, angle)
    assert_allclose(distances(FIJI, (170.0, 60.0), np.transpose(there)), length, rtol=1e-8)
    squared = sphere.squared_distance(sphere.position(170.0, 60.0), sphere.position(*there))
    assert_allclose(np.sqrt(squared), length, rtol=1e-8)
    offset = sphere.offset(170.0, 60.0, *there)
    assert_allclose(offset, length * [np.cos(angle), np.sin(angle)], rtol=1e-6, atol=1e-9)


def test_the_share_of_a_gaussian_in_a_rectangle_is_a_product_also_on_its_edges():
    axis = np.array([-0.3, -1e-4, 0, 1e-9, 1e-3, 0.05, 0.5, 1])
    x, y = (values.ravel() for values in np.meshgrid(axis, axis))
    rule = edge_rule(SQUARE, SQUARE._surface(), x, y)
    close = np.abs([x, y, 1 - x, 1 - y]).min(axis=0) < 0.01
    for width in (0.02, 0.3, 10.0):
        found = rule.share(lambda r, width=width: -np.expm1(-((r / width) ** 2) / 2))
        exact = np.prod(
            [stats.norm.cdf(1, c, width) - stats.norm.cdf(0, c, width) for c in (x, y)], 0
        )
        assert_allclose(found[~close], exact[~close], atol=1e-7)
        assert_allclose(found, exact, atol=1e-3)


@pytest.mark.parametrize(("region", "width"), [(NOTCHED, 0.5), (FIJI, 5.0)])
def test_the_share_of_a_heavy_tail_matches_a_fine_sum_along_the_boundary(region, width):
    def mass(r):
        return 1 - (1 + (r / width) ** 2) ** -0.4

    low, high = region._bounds
    points = low + (high - low) * np.random.default_rng(1).uniform(-0.3, 1.3, (32, 2))
    found = edge_rule(region, region._surface(), *points.T).share(mass)
    expected = [share_inside(region, point, mass) for point in points]
    assert_allclose(found, expected, atol=1e-6)


def test_a_source_at_the_antipode_has_no_share():
    rule = edge_rule(FIJI, Sphere(), np.array([-0.5]), np.array([18.0]))
    assert rule.share(lambda r: 1 - (1 + r**2) ** -0.3) == 0


@pytest.mark.parametrize(
    ("vertices", "geographic", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], False, "crosses itself.*0.5 0.5"),
        ([(0, 0), (3, 0), (0, 1), (1, 1)], False, "crosses itself"),
        ([(0, 0), (1, 1), (2, 2)], False, "empty"),
        ([(0, 0), (1, 1), (0, 0)], False, "empty"),
        ([(1, 1)] * 4, True, "empty"),
        ([(33, -117), (33, -116), (34, -116)], True, "may be swapped"),
        ([(0, 70), (120, 70), (240, 70)], True, "round a pole"),
        ([(0, 0, 0), (1, 0, 0), (1, 1, 0)], False, "Give finite pairs"),
        ([(0, 0), (1, np.nan), (1, 1)], False, "Give finite pairs"),
    ],
)
def test_a_polygon_that_is_no_region_is_refused(vertices, geographic, message):
    with pytest.raises(jh.InputError, match=message):
        jh.Region(vertices, geographic)


IRAN = jh.Region.box(44, 60, 25, 40, geographic=True)


@pytest.mark.parametrize(
    ("locations", "region", "message"),
    [
        ([(30, 50)] * 3, IRAN, "3 of 3 would with their coordinates swapped"),
        ([(-18, 179)] * 3, FIJI, "beyond a pole"),
        ([(5, 5)] * 12, IRAN, "it is empty"),
        ([(1, 2, 3)] * 3, None, "one pair for each"),
        ([(1, np.nan)] * 3, None, "NaN or infinite"),
        ([(1, 1)] * 3, [(0, 0), (1, 0), (0, 1)], "Give jh.Region"),
    ],
)
def test_locations_that_cannot_be_meant_are_refused(locations, region, message):
    with pytest.raises(jh.InputError, match=message):
        jh.Events(np.arange(len(locations)), end=99, locations=locations, region=region)


def _named_by_their_marks(count=50):
    """Each event's mark is its x, so that a place that went astray shows."""
    random = np.random.default_rng(0)
    times, points = random.uniform(-2, 10, count), random.uniform(-0.3, 1.3, (count, 2))
    return (
        times,
        points,
        jh.Events(times, end=10, marks=points[:, 0], locations=points, region=SQUARE),
    )


def test_places_stay_with_their_events():
    times, points, events = _named_by_their_marks()
    inside = ((points >= 0) & (points <= 1)).all(axis=1)
    assert_array_equal(events.locations, points[np.argsort(times)])
    assert events.count == events.count_by_type[0] == (inside & (times >= 0)).sum()
    assert events.count_at(5.0) == (inside & (times >= 0) & (times <= 5)).sum()
    assert jh.Counts.from_events(events, 1.0).count == events.count
    build = jax.jit(lambda t, p: jh.Events(t, end=10, marks=p[:, 0], locations=p, region=SQUARE))
    batch = jh.Events.stack(
        [events.window(2, 5), _named_by_their_marks(300)[2], build(times, points)]
    )
    changed = (
        events.jitter(KEY, 3.0),
        events.complete_above(0.4),
        pickle.loads(pickle.dumps(events)),
    )
    for each in (*batch, *changed):
        assert_array_equal(each.locations[:, 0], each.marks)
        assert_array_equal(each.inside, SQUARE.contains(each.locations))
        assert each.count == (each.inside & (each.times >= each.start)).sum()
    assert_array_equal(batch.count, [member.count for member in batch])
    assert_array_equal(batch.locations[2], events.locations)
    assert_array_equal(events.to_frame()[["x", "y"]], events.locations)


def test_under_jit_a_location_that_is_not_finite_raises_the_flag():
    build = jax.jit(lambda p: jh.Events([1, 2], end=3, locations=p, region=SQUARE).truncated)
    assert build(np.array([[0.5, 0.5], [0.5, np.nan]]))
    assert not build(np.full((2, 2), 0.5))


def test_jitter_parts_repeated_places_and_crosses_no_boundary():
    points = np.tile([(0, 0), (0.5, 0.5), (1.01, 0.5)], (30, 1))
    events = jh.Events(np.arange(90), end=90, locations=points, region=SQUARE)
    moved = events.jitter_locations(KEY, 0.1)
    assert len(np.unique(moved.locations, axis=0)) == 90
    assert np.abs(moved.locations - points).max() <= 0.05
    assert_array_equal(SQUARE.contains(moved.locations), events.inside)


def test_a_model_without_space_sees_the_events_in_the_region():
    events, model = _named_by_their_marks()[2], jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
    expected = jh.log_likelihood(model, jh.Events(events.times[events.inside], end=10))
    assert_allclose(jh.log_likelihood(model, events), expected)
    assert_allclose(jax.jit(jh.log_likelihood)(model, events), expected)
    assert_allclose(jax.jit(lambda: jh.log_likelihood(model, events))(), expected)


def test_a_batch_has_one_region_and_locations_only_if_every_member_does():
    events = _named_by_their_marks()[2]
    with pytest.raises(jh.InputError, match="differ in region"):
        jh.Events.stack([events, events.in_region(NOTCHED)])
    mixed = jh.Events.stack([jh.Events([1], end=2), jh.Events([1], end=2, locations=[(0, 0)])])
    assert mixed.locations is None


@pytest.mark.parametrize("longitudes", [(-130, 110), (10, 350), (-180, 180), (20, 10)])
def test_a_box_is_never_taken_for_its_complement(longitudes):
    with pytest.raises(jh.InputError, match="180 degrees of longitude or more"):
        jh.Region.box(*longitudes, 0, 60, geographic=True)
