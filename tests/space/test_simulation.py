import functools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jhawkes as jh
from tests.helpers import KEY, assert_mean
from tests.space.reference import FIJI, FORMULAS, NOTCHED, Direct, catalogue, crime, distances, etas


@functools.cache
def trees():
    return jh.simulate_trees(KEY, etas(), end=100.0, paths=128)


def test_children_lie_around_their_parents_by_the_spread_of_the_parents_mark():
    events, levels, roots = trees().events, [], []
    for points, marks, parents in zip(events.locations, events.marks, trees().parent, strict=True):
        roots.append(points[parents < 0])
        for child in np.flatnonzero(parents >= 0):
            r = distances(FIJI, points[parents[child]], points[child][None])[0]
            levels.append(FORMULAS["etas"].mass_within(r, marks[parents[child]]))
    assert stats.kstest(levels, "uniform").pvalue > 1e-3
    roots, west = (
        np.concatenate(roots),
        jh.Region([(178, -19), (180, -19), (180, -17 + 2 / 3), (178, -17)], True),
    )
    assert FIJI.contains(roots).all()
    assert np.abs(np.concatenate(events.locations)[:, 0]).max() <= 180
    assert_mean(west.contains(roots), west.area / FIJI.area)
    assert_mean(list(map(len, events.times)), jh.theory.mean_count(etas().temporal, 100.0))


@pytest.mark.slow
def test_the_events_in_the_region_have_the_intensity_of_the_likelihood():
    model, paths = etas(), trees().events
    ends = np.asarray(jh.compensator(model, paths, 100.0))
    assert_mean(paths.count - ends, 0)
    offsets, gaps = np.cumsum(ends) - ends, jh.residuals(model, paths)
    joined = np.concatenate([at + np.cumsum(own) for at, own in zip(offsets, gaps, strict=True)])
    assert stats.kstest(np.diff(joined), "expon").pvalue > 1e-3
    for ranks in jh.spatial_residuals(KEY, model, paths):
        assert stats.kstest(np.concatenate(ranks), "uniform", nan_policy="omit").pvalue > 1e-3


@pytest.mark.slow
def test_a_path_depends_on_the_key_and_its_number_alone():
    model = crime(background=jh.GridBackground([-1, 5, 10], [0, 8], [[3.0, 1.0]]))
    batch = jh.simulate(KEY, model, end=30.0, paths=200, gaps=[(5, 10)])
    traced = jax.jit(
        lambda m: jh.simulate(KEY, m, end=30.0, paths=2, max_events=400, gaps=[(5, 10)])
    )
    assert_allclose(traced(model).locations[1], batch.locations[1])
    assert not ((np.concatenate(batch.times) > 5) & (np.concatenate(batch.times) < 10)).any()
    first = np.array([points[0] for points in batch.locations])
    assert NOTCHED.contains(first).all()
    assert_mean(first[:, 0] < 5, 0.75)


@functools.cache
def aftershocks():
    """A large shock just outside the region, on the far side of the 180th meridian."""
    events = jh.Events(
        ["2020-01-01T00:00:00", "2020-01-02T00:00:00"],
        end="2020-01-02T06:00:00",
        unit="days",
        marks=[3.0, 7.0],
        locations=[(179, -18), (-178.98, -18)],
        region=FIJI,
    )
    model = etas()._with(marks=jh.Magnitudes(1.0, 3.0, 2.3, 2.95, step=0.1))
    return model, events, jh.forecast(KEY, model, events, until=1.75, paths=4096)


@pytest.mark.slow
def test_a_forecast_goes_on_from_the_history_and_counts_the_region():
    model, events, forecast = aftershocks()
    # Up to the first event anywhere, the intensity is the one that the history leaves.
    anywhere = jh.compensator(model._with(edges="plane"), events, [1.25, 1.75])
    assert_mean([not len(times) for times in forecast.paths.times], np.exp(-np.diff(anywhere))[0])
    assert_array_equal(forecast.counts, [FIJI.contains(p).sum() for p in forecast.paths.locations])
    assert_array_equal(forecast.sizes - forecast.counts, 1)
    found = forecast.rate_map(30)
    assert_allclose((found.values * found.areas).sum() * 0.5, forecast.mean)
    row, column = np.unravel_index((found.values * found.areas).argmax(), found.values.shape)
    assert found.x[column + 1] == 181
    assert found.y[row] - 0.1 < -18 < found.y[row + 1] + 0.1
    large = forecast.above(4.0).rate_map(([178, 180, 181], [-19, -16]))
    assert_allclose((large.values * large.areas).sum() * 0.5, forecast.above(4.0).mean)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_pycsep_loads_a_forecast_with_its_empty_catalogues_and_tests_it(tmp_path):
    import csep
    from csep.core import catalog_evaluations, catalogs, regions

    forecast = aftershocks()[2].above(4.5)
    assert forecast.counts[0] == forecast.counts[-1] == 0 < forecast.mean
    forecast.to_csep(path := tmp_path / "forecast.csv", depth=10)
    table = pd.read_csv(path).dropna()
    assert (table.mag.min(), set(table.depth)) == (4.5, {10})
    assert "2020-01-02T06" < table.time_string.min() < table.time_string.max() < "2020-01-02T18"

    corners = [
        (x, y) for x in (-180, -179.5, 178, 178.5, 179, 179.5) for y in np.arange(-19, -16, 0.5)
    ]
    grid = regions.CartesianGrid2D.from_origins(np.array(corners), 0.5, np.arange(4.5, 9, 0.1))
    loaded = csep.load_catalog_forecast(str(path), region=grid, name="simulated")
    assert_array_equal([each.event_count for each in loaded], forecast.counts)
    seen = [("a", 1577960000000, -18.0, -179.05, 10.0, 4.6)]
    observed = catalogs.CSEPCatalog(data=seen, region=grid)
    number = catalog_evaluations.number_test(loaded, observed, verbose=False)
    assert_allclose(number.quantile, [(forecast.counts >= 1).mean(), (forecast.counts <= 1).mean()])
    for name in ("spatial_test", "magnitude_test", "pseudolikelihood_test"):
        result = getattr(catalog_evaluations, name)(loaded, observed, verbose=False)
        assert 0 < result.quantile[1] <= 1
    assert_allclose(loaded.expected_rates.sum(), forecast.mean)


@pytest.mark.slow
def test_a_forecast_that_pycsep_could_not_use_is_refused(tmp_path):
    forecast = jh.forecast(KEY, crime(), catalogue("crime", 60), until=40.0, paths=4)
    with pytest.raises(jh.InputError, match="a geographic region"):
        forecast.to_csep(tmp_path / "forecast.csv")
    assert not list(tmp_path.iterdir())


def test_declustering_gives_each_source_its_share_of_the_intensity():
    model, events = crime(), catalogue("crime", 600)
    sums, found = Direct("crime", events, 1.0, "plane"), jh.decluster(model, events)
    assert_allclose(found.background, 1 / NOTCHED.area / sums.at_events(), rtol=1e-10)
    times, points = events.times, events.locations
    shares = np.array([sums.terms(times[row], points[row]) for row in sums.scored])
    shares = np.column_stack([shares / sums.at_events()[:, None], found.background])
    parents = np.array([found.sample(jax.random.key(n)).parent[sums.scored] for n in range(40)])
    drawn = shares[np.arange(len(shares)), parents]
    assert drawn.min() > 0
    assert_mean(drawn.mean(axis=1), (shares**2).sum(axis=1).mean())
    assert_mean((parents < 0).mean(axis=1), np.mean(found.background))


@pytest.mark.slow
def test_the_tests_keep_their_size_and_each_finds_its_own_fault():
    paths = jh.simulate(KEY, crime(), end=100.0, paths=256)
    for name, outcome in jh.residual_tests(crime(), paths).items():
        assert (outcome.pvalue <= 0.05).mean() <= 0.05 + 4 * np.sqrt(0.05 * 0.95 / 256), name
        if name in ("distance", "direction", "neighbour"):
            assert stats.kstest(outcome.pvalue, "uniform").pvalue > 1e-3, name

    def rejected(model, events=paths):
        return {
            name: np.mean(x.pvalue <= 0.05) for name, x in jh.residual_tests(model, events).items()
        }

    assert rejected(crime()._with(spread=jh.GaussianSpread(1.5)))["distance"] > 0.5
    data = paths._data
    flattened = type(data.places).of(data.places.x, data.places.y / 10, NOTCHED)
    along_a_line = rejected(crime(), paths._replace(_data=data.replace(places=flattened)))
    assert min(along_a_line["direction"], along_a_line["neighbour"]) > 0.5
