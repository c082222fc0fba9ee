"""The designs of data on the command line, and in the report."""

import json

import numpy as np
import pandas as pd
import pytest

import jhawkes as jh
from tests import reference

pytestmark = pytest.mark.slow

ZONE = "America/New_York"


def record_of(run, *arguments):
    status, out, err = run(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.fixture
def trades(tmp_path):
    """Simulated in UTC, across the change of the clocks. The first hour is the busiest."""
    rng = np.random.default_rng(0)
    minutes = pd.date_range("2024-03-07", "2024-03-13", freq="min", tz=ZONE)
    minutes = minutes[minutes.indexer_between_time("09:30", "15:59")]
    minutes = minutes[minutes.day_of_week < 5]
    dates = minutes.repeat(rng.poisson(np.where(minutes.hour == 9, 1.0, 0.2)))
    dates += pd.to_timedelta(rng.uniform(0, 60, len(dates)), unit="s")
    pd.DataFrame({"time": dates.tz_convert("UTC")}).to_csv(tmp_path / "trades.csv", index=False)
    options = "--model", "poisson", "--unit", "hours", "--zone", ZONE, "--hours", "09:30", "16:00"
    return dates, (tmp_path / "trades.csv", *options)


def test_opening_hours_and_a_season_from_the_file_to_the_report(run, trades, tmp_path):
    dates, options = trades
    saved, report = tmp_path / "fit.json", tmp_path / "fit.html"
    more = "--season", "day", "--save", saved, "--report", report, "--horizon", 18, "--next"
    record = record_of(run, "forecast", *options, *more, "--paths", 2000)
    rates = np.bincount(dates.hour)[9:] / (4 * np.array([0.5, *[1] * 6]))
    assert record["params"]["rate.rates"] == pytest.approx(rates, rel=1e-6)
    assert record["forecast"]["all"]["mean"] == 0  # no Wednesday had events
    assert record["next_event"]["mean_wait"] == pytest.approx(41.5 + 1 / rates[0])
    for text in ("Open 09:30-16:00 in America/New_York, on 4 days", "Ranked among 199", "the gaps"):
        assert text in report.read_text()

    assert run("simulate", saved, "-o", tmp_path / "again.json")[0] == 0
    again = jh.load(tmp_path / "again.json")
    hours = (dates[0].normalize() + pd.to_timedelta(9.5 + again.times, unit="h")).hour
    assert (hours.min(), hours.max(), np.bincount(hours).argmax()) == (9, 15, 9)


def test_covariates_from_a_table(run, trades, tmp_path):
    dates, options = trades
    days = pd.date_range("2024-03-07", "2024-03-12")
    pd.DataFrame({"date": days, "news": days.day % 2}).to_csv(tmp_path / "news.csv", index=False)
    options = *options, "--covariates", tmp_path / "news.csv"
    record, odd = record_of(run, "fit", *options), (dates.day % 2).to_numpy().sum()
    assert record["covariates"] == ["news"]
    assert record["params"]["rate.coefficients"] == pytest.approx(
        [np.log(odd / (len(dates) - odd))]
    )
    status, _, err = run("forecast", *options, "--horizon", 48)
    assert (status, "Give more" in err) == (2, True)
    (tmp_path / "news.csv").write_text("date,news\n2024-03-07,1\n2024-03-20,n/a\n")
    assert "line 3 has 'n/a' in column 'news'" in run("fit", *options)[2]


@pytest.fixture
def posts(tmp_path):
    rng = np.random.default_rng(0)
    paths = [reference.clusters(rng, [0.0], 0.7, 1.0, 5.0)[0] for _ in range(40)]
    names = np.repeat([f"post {at}" for at in range(40)], list(map(len, paths)))
    table = pd.DataFrame({"post": names, "time": np.concatenate(paths), "site": "a"})
    pd.concat([table, table.assign(site="b")]).to_csv(tmp_path / "posts.csv", index=False)
    return paths, (tmp_path / "posts.csv", "--sequence", "post", "--where", "site=a", "--end", 5)


def test_cascades_and_their_final_sizes(run, posts):
    paths, options = posts

    def found_and_expected(*fixed):
        ahead = "--until", "inf", "--paths", 500
        record = record_of(run, "forecast", *options, "--model", "cascade", *ahead, *fixed)
        assert (record["ids"][3], record["n_events"]) == ("post 3", sum(map(len, paths)) - 40)
        decay, ratio = record["params"]["kernel.decay"], record["params"]["branching_ratio"]
        expected = [len(t) + ratio / (1 - ratio) * np.exp(decay * (t - 5)).sum() for t in paths]
        return sum(own["final_size"]["mean"] for own in record["forecast"]), sum(expected)

    found, expected = found_and_expected("--fix", "kernel.jump=0.7", "--fix", "kernel.decay=1")
    assert found == pytest.approx(expected, abs=3)
    found, expected = found_and_expected()
    assert found > expected + 3  # the size is convex in the ratio, which is uncertain
    status, _, err = run("fit", *options, "--start", 0, "--fix", "baseline=0")
    assert (status, "first event of path post 0" in err) == (2, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--where", "site"), "COL=VALUE"),
        (("--gaps", "1"), "FROM,TO"),
        (("--season", "day"), "unit="),
        (("--season", "month", "--unit", "days"), "'day', 'week'"),
        (("--per-path", "speed"), "no parameter 'speed'"),
        (("--tied", "baseline=[0,0]"), "parameter's shape"),
        (("--impact", "power"), "no column holds the marks"),
    ],
)
def test_a_design_that_cannot_be_is_refused(run, posts, options, message):
    status, _, err = run("fit", *posts[1], "--start", 0, *options)
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize(
    "options",
    [("--model", "etas-exponential"), ("--penalty", "l1", "--season", "day", "--unit", "days")],
)
def test_many_types_are_refused_unless_the_fit_is_a_sparse_one(run, tmp_path, options):
    rng = np.random.default_rng(0)
    table = {"time": np.sort(rng.uniform(0, 50, 600)), "type": np.arange(600) % 120}
    pd.DataFrame(table | {"mag": 3 + rng.exponential(0.4, 600)}).to_csv(
        tmp_path / "e.csv", index=False
    )
    status, _, err = run("fit", tmp_path / "e.csv", "--type", "type", *options)
    assert (status, "sparse network" in err) == (2, True)


@pytest.mark.parametrize("option", [["--trend"], ["--states", 3], ["--max-mark", 8]])
def test_auto_takes_no_option_of_a_family(run, tmp_path, option):
    (tmp_path / "a.csv").write_text("time\n1\n2\n4\n")
    status, _, err = run("fit", tmp_path / "a.csv", "--model", "auto", *option)
    assert (status, f"{option[0]}: auto chooses its own" in err) == (2, True)
