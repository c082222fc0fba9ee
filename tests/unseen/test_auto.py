"""The family "auto"."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from experiments import unseen_samplers
from jhawkes.cli import main
from jhawkes.estimation._settings import Options
from jhawkes.estimation.auto._contest import Contest

slow = pytest.mark.slow


def simulated(design, ratio, seed=1):
    """Of one padded size, so that each family is compiled once."""
    times = unseen_samplers.events(np.random.default_rng(seed), design, ratio)[:1530]
    return jh.Events(times, end=1000.0 if len(times) < 1530 else times[-1])


@slow
def test_it_names_the_cause_and_covers_the_ratio(tmp_path):
    for design, ratio, name in [
        ("switching", 0.3, "switching"),
        ("shocks", 0.0, "contagion"),
        ("drift", 0.3, "trend"),
        ("steady", 0.0, "poisson"),
    ]:
        fit = jh.fit(simulated(design, ratio), "auto")
        low, high = fit.interval()["branching_ratio"]
        assert (fit.comparison.best, low <= ratio < high < ratio + 0.25) == (name, True)
    jh.save(fit, tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)

    # A hidden cause that does not win still counts, and so does no triggering beside one that does.
    for ratio, seed, name in [(0.3, [10005, 3, 3], "exponential"), (0, [10004, 3, 0], "switching")]:
        fit = jh.fit(simulated("switching", ratio, seed), "auto")
        assert fit.comparison.best == name
        assert fit.params["branching_ratio"] - 2 * fit.stderr["branching_ratio"] > ratio + 0.1
        assert fit.interval()["branching_ratio"][0] <= ratio

    # A power law that imitates the exponential leaves the interval as it is.
    plain = jh.fit(events := simulated("steady", 0.3, [10019, 0, 3]))
    found = jh.fit(events, "auto")
    assert found.comparison.rows["power-law"]["high"] == np.inf
    assert_allclose(*(each.interval()["branching_ratio"] for each in (found, plain)), atol=1e-3)

    # So it does beside a trend, although it beats the exponential that has none.
    found = jh.fit(simulated("drift", 0.3, [30009, 1, 3]), "auto")
    assert found.comparison.rows["power-law + trend"]["high"] == np.inf
    assert found.interval()["branching_ratio"][1] < 0.5


@slow
def test_from_a_file_of_dates_to_a_report(tmp_path, capsys):
    hours = simulated("rhythm", 0.3).times
    dates = pd.Timestamp("2025-02-03") + pd.to_timedelta(hours, "h").round("ms")
    pd.DataFrame({"time": dates}).to_csv(tmp_path / "events.csv", index=False)
    options = ["--model", "auto", "--json", "--report", str(tmp_path / "page.html")]
    with pytest.raises(SystemExit) as stop:
        main(["fit", str(tmp_path / "events.csv"), *options])
    record, page = json.loads(capsys.readouterr().out), (tmp_path / "page.html").read_text()
    assert (stop.value.code, record["unit"], next(iter(record["families"]))) == (
        0,
        "hours",
        "rhythm",
    )
    assert "the best is rhythm" in page
    assert "Comparison of families" in page
    assert "simulated and refitted draws" in page


@slow
def test_counts_get_a_season_and_a_trend():
    """Without the trend a slow kernel scores better here, and its ratio is 0.84."""
    came = unseen_samplers.daily_counts(np.random.default_rng(1), 200)
    fit = jh.fit(jh.Counts(came, 1.0, unit="days"), "auto")
    low, high = fit.interval()["branching_ratio"]
    assert fit.comparison.best == "rhythm + trend"
    assert "Left out: rhythm, since a drift explains" in repr(fit)
    assert low < 0.5 < high


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda events: jh.fit(events, "auto", fixed={"baseline": 1.0}), "name a family"),
        (lambda events: jax.jit(lambda x: jh.fit(x, "auto").aic)(events), "plain loop"),
        (lambda events: jh.initial_model(events, "auto"), "only jh.fit"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call(simulated("steady", 0.3))


def test_once_a_fit_needs_counts_all_are_scored_by_them():
    events = jh.Events(np.arange(40) // 2 / 2, end=10.0, resolution=0.5)
    fit = jh.fit(events, "poisson")
    contest = Contest(events, Options("mle", None, None, None, False, None, True, None), None)
    assert_allclose(contest.reached(fit), 40 * np.log(4) - 40)
    contest.options = contest.options._replace(width=0.5)
    assert_allclose(contest.reached(fit), 20 * (np.log(2) - 2))
