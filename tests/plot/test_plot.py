import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.models.processes._per_path import with_own
from tests.helpers import KEY, hawkes

MODEL = hawkes(1, 1, 2)


@pytest.fixture
def ax():
    """Whatever is drawn must be labelled, render, and leave the global style alone."""
    style, ax = dict(matplotlib.rcParams), Figure().subplots()
    yield ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert dict(matplotlib.rcParams) == style


@pytest.fixture(scope="module")
def fit():
    return jh.fit(jh.simulate(KEY, MODEL, count=250))


def test_counts_with_their_expectation(ax, fit):
    observed, expected = jh.plot.counts(fit.events, MODEL, ax=ax).lines
    assert observed.get_ydata()[-1] == 250
    assert_allclose(expected.get_ydata()[-1], 2 * fit.events.end - 1, rtol=1e-3)


def test_intensity_jumps_at_the_events(ax):
    drawn = jh.plot.intensity(MODEL, jh.Events([0, 1], end=2), expected=False, ax=ax).lines[0]
    assert_allclose(drawn.get_ydata().max(), 2 + np.exp(-2))


def test_labels_stay_text(ax):
    events = jh.Events.from_types({r"$\broken$": [1], "_b": [2, 3]}, end=4)
    assert [len(c.get_segments()) for c in jh.plot.raster(events, ax=ax).collections] == [1, 2]


def test_the_band_path_reaches_the_statistic(ax, fit):
    path = jh.plot.band(fit, ax=ax).lines[0].get_ydata()
    assert_allclose(np.abs(path).max(), jh.residual_tests(fit.model, fit.events)["band"].statistic)


def test_the_brownian_path_peaks_at_the_statistic(ax, fit):
    peak = jh.plot.brownian(fit, ax=ax).lines[1].get_xdata()
    assert_allclose(peak, jh.residual_tests(fit.model, fit.events)["arcsine"].statistic)


def test_the_kernels_interval_starts_at_the_jumps(ax, fit):
    outline = jh.plot.kernel(fit, ax=ax).collections[0].get_paths()[0].vertices
    top = fit.params["kernel.jump"] + 1.96 * fit.stderr["kernel.jump"]
    assert_allclose(outline[:, 1].max(), top, rtol=1e-3)


def test_the_branching_matrix_has_targets_in_rows(ax):
    model = hawkes([1, 1], [[0.1, 0.2], [0.8, 0.4]], 2)
    assert jh.plot.branching_matrix(model, ax=ax).images[0].get_array()[1, 0] == 0.4
    assert ax.get_ylabel() == "target"


@pytest.mark.parametrize("plot", ["kernel", "branching_matrix", "spectrum"])
def test_one_paths_kernel_does_not_pass_for_that_of_all(plot):
    each = with_own(hawkes(1.0, 1.0, 2.0), {"kernel.jump": np.array([0.2, 1.5])})
    with pytest.raises(jh.InputError, match=r"Take it as model.of_path\(i\)"):
        getattr(jh.plot, plot)(each)


def test_spectrum(ax, fit):
    points, curve = (line.get_ydata() for line in jh.plot.spectrum(fit, ax=ax).lines)
    assert_allclose(points[-10:].mean(), curve[-1], rtol=0.2)


def test_thinning(ax):
    run = jh.simulate_thinning(KEY, MODEL, end=20.0)
    _, accepted, rejected = jh.plot.thinning(MODEL, run, ax=ax).lines
    assert (
        len(accepted.get_xdata()) == run.events.count == len(run.times) - len(rejected.get_xdata())
    )


def test_trees(ax):
    trees = jh.simulate_trees(KEY, MODEL, end=20.0)
    assert (
        len(jh.plot.trees(trees, ax=ax).collections[0].get_segments()) == (trees.parent >= 0).sum()
    )


def test_forecast(ax, fit):
    forecast = jh.forecast(KEY, MODEL, fit.events, until=fit.events.end + 5, paths=200)
    assert jh.plot.forecast(forecast, ax=ax).lines[1].get_ydata()[-1] == forecast.mean


@pytest.mark.slow
def test_the_panel_of_many_events_draws_few_points():
    events = jh.simulate(KEY, MODEL, count=50_000)
    figure = jh.plot.diagnostics(MODEL, events, figure=Figure())
    assert max(len(line.get_xdata()) for ax in figure.axes for line in ax.lines) < 7000
    assert figure.axes[3].lines[1].get_ydata().max() == jh.residuals(MODEL, events).max()


def test_a_batch_is_laid_end_to_end_as_in_the_tests(ax):
    batch = jh.Events.stack(
        [jh.Events([1.0], end=2.0), jh.Events([1.0, 4.0], end=5.0, gaps=[(2, 3)])]
    )
    assert_allclose(jh.plot.qq(jh.Poisson(2.0), batch, ax=ax).lines[1].get_ydata(), [2, 4, 4])
    observed, expected = jh.plot.compensator(jh.Poisson(2.0), batch, ax=Figure().subplots()).lines
    assert (observed.get_ydata()[-1], expected.get_ydata()[-1]) == (3, 12)


def test_the_intensity_is_not_drawn_in_a_gap(ax):
    events = jh.Events([1.0, 4.0], end=5.0, gaps=[(2, 3)])
    t, rates = jh.plot.intensity(jh.Poisson(2.0), events, ax=ax).lines[0].get_data()
    assert (np.isnan(rates) == ((t > 2) & (t < 3))).all()
    assert ax.collections[0].get_label() == "not observed"


@pytest.mark.slow
def test_the_next_event_levels_off_where_there_may_be_none(ax):
    coming = jh.next_event(hawkes(0.0, 0.5, 1.0), jh.Events([0.0], end=0.0))
    curve, ever = (line.get_ydata() for line in jh.plot.next_event(coming, ax=ax).lines)
    assert_allclose([curve[-1] / 0.99, ever[0]], 1 - np.exp(-0.5))


def test_events_beyond_the_map_do_not_set_its_sizes(ax):
    locations, square = [(0.2, 0.2), (0.8, 0.8), (50.0, 50.0)], jh.Region.box(0, 1, 0, 1)
    events = jh.Events([1, 2, 3], marks=[3, 5, 8], locations=locations, region=square, end=4)
    jh.plot.event_map(events, ax=ax)
    assert ax.get_legend_handles_labels()[1] == ["mark 3", "mark 5"]


def test_the_interval_of_a_linear_kernel_is_not_negative(ax, fit):
    jh.plot.kernel(fit, max_lag=20.0, log=False, ax=ax)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == 0
