"""The tables' arithmetic, on Poisson processes, where every entry is known. The experiments run the
same studies on Hawkes processes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes


def test_moments_of_each_type_with_their_errors():
    table = jh.studies.moments(KEY, jh.Poisson([1.0, 3.0]), [2.0, 4.0], replicates=4000)
    assert len(table) == 5 * 2 * 2
    assert (table.z.abs() < 4).all()
    means = table[table.quantity == "mean_count"]
    assert_allclose(means.theory, [2, 6, 4, 12])
    assert_allclose(means.stderr, np.sqrt(means.theory / 4000), rtol=0.1)


@pytest.mark.slow
def test_truncated_paths_are_run_again_with_more_room():
    tight, roomy = (
        jh.studies.moments(KEY, jh.Poisson(1.0), 10.0, replicates=400, max_events=most)
        for most in (12, 63)
    )
    assert_allclose(tight.simulated, roomy.simulated)
    assert (tight.used[0], roomy.truncated[0]) == (400, 0)
    assert abs(tight.truncated[0] / 400 - 0.2084) < 4 * np.sqrt(0.2084 * 0.7916 / 400)


@pytest.mark.slow
def test_a_time_scale_past_the_window_is_no_estimate():
    table = jh.studies.estimator(KEY, hawkes(0.9, 0.1, 1.0), end=400.0, replicates=400)
    row = table.set_index("parameter").loc["branching_ratio"]
    assert row.no_estimate > 0
    assert row.no_interval == 0
    assert abs(row.bias) < 0.1
    assert row.coverage > 0.95 - 3 * row.coverage_stderr


def test_bias_rmse_and_coverage_of_a_rate():
    table = jh.studies.estimator(KEY, jh.Poisson(2.0), end=50.0, replicates=2000, level=0.8)
    [row] = table.itertuples()
    assert (row.parameter, row.truth, row.used) == ("rate", 2.0, 2000)
    assert abs(row.bias) < 4 * row.bias_stderr
    assert abs(row.rmse - 0.2) < 4 * row.rmse_stderr
    assert abs(row.coverage - 0.8) < 4 * row.coverage_stderr
    assert_allclose(row.rmse_stderr, 0.2 / np.sqrt(4000), rtol=0.15)


@pytest.mark.slow
def test_size_and_power_with_known_parameters():
    sizes = {"end": 200.0, "replicates": 2000, "max_events": 319}
    size = jh.studies.power(KEY, jh.Poisson(1.0), level=[0.05, 0.2], **sizes)
    assert len(size) == 18
    assert ((size.rejected - size.level).abs() < 4 * size.stderr + 0.01).all()
    power = jh.studies.power(KEY, jh.Poisson(1.0), jh.Poisson(1.5), **sizes).set_index("test")
    assert power.rejected["count"] > 0.99


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fixed": {"rate": 1.0}}, "fitted=True"),
        ({"fitted": True, "draws": 9}, "at least 19"),
        ({"fitted": True, "draws": 10**12}, "limit is 100,000"),
        ({"level": 5}, "level"),
        ({"replicates": 1}, "replicates"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.studies.power(KEY, jh.Poisson(1.0), end=10.0, **options)


def test_a_grid_has_the_rows_of_each_cell_alone(tmp_path):
    models = {"slow": jh.Poisson(2.0), "$fast": jh.Poisson(2.2)}
    options = {"null": jh.Poisson(2.0), "replicates": 64, "max_events": 250}
    table = jh.studies.power(KEY, models, end=[40.0, 50.0], checkpoint=tmp_path, **options)
    cell = table[(table.model == "$fast") & (table.end == 50)].drop(columns=["model", "end"])
    assert cell.reset_index(drop=True).equals(
        jh.studies.power(KEY, models["$fast"], end=50.0, **options)
    )
    assert len(list(tmp_path.glob("*/study.json"))) == 4
    figure = jh.plot.study(table, figure=Figure(layout="constrained"))
    assert [ax.get_title() for ax in figure.axes] == list(cell.test)
    assert list(figure.axes[0].containers[1].lines[0].get_ydata())[1] == cell.rejected.iloc[0]
    assert [text.get_text() for text in figure.legends[0].texts] == ["slow", r"\$fast"]
    with pytest.raises(jh.InputError, match="Give a dict"):
        jh.studies.power(KEY, list(models.values()), end=5.0)
    with pytest.raises(jh.InputError, match="give rows of"):
        jh.plot.study(table.iloc[:0])


@pytest.mark.slow
def test_an_estimator_of_another_model_is_judged_where_the_truth_has_the_parameter():
    """A Poisson fit takes the mean rate, which is 2, for its rate."""
    truth = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
    [rate] = jh.studies.estimator(
        KEY, truth, jh.Poisson(1.0), end=200.0, replicates=200
    ).itertuples()
    assert np.isnan([rate.truth, rate.bias, rate.coverage]).all()
    assert abs(rate.median - 2) < 4 * 1.25 * np.sqrt(8 / 200 / 200)
    fixed = {"kernel.decay": 2.0}
    options = {"end": 200.0, "replicates": 64, "fixed": fixed, "level": 0.8}
    table = jh.studies.estimator(KEY, jh.Poisson(2.0), truth, **options)
    assert_allclose(table.set_index("parameter").truth[["baseline", "branching_ratio"]], [2, 0])
    panels = jh.plot.study(table, figure=Figure()).axes
    assert [ax.get_ylabel() for ax in panels] == ["bias", "coverage", "median", "bias", "coverage"]
    assert panels[1].lines[0].get_ydata()[0] == 0.8
