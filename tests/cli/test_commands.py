import json

import numpy as np
import pytest

import jhawkes as jh
from jhawkes.cli import main
from tests.helpers import KEY, hawkes


@pytest.fixture
def run(capsys):
    def status_and_output(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return status_and_output


@pytest.fixture(scope="module")
def events():
    return jh.simulate(KEY, hawkes(1, 1, 2), count=500)


@pytest.fixture
def file(tmp_path, events):
    events.to_frame().to_csv(tmp_path / "events.csv", index=False)
    return tmp_path / "events.csv"


def test_fit_prints_a_table_and_says_what_the_window_is(run, file):
    status, out, err = run("fit", file)
    assert (status, err) == (0, "")
    assert "from the first event to the last event" in out
    assert str(jh.fit(jh.read_events(file))) in out


def test_json_is_one_object(run, file, events):
    status, out, _ = run("fit", file, "--json", "--start", 0, "--fix", "kernel.decay=2")
    record, fit = json.loads(out), jh.fit(events, fixed={"kernel.decay": 2})
    assert (status, record["converged"], record["n_events"]) == (0, True, 500)
    assert (record["start"], record["end"]) == (0, events.end)
    assert record["params"] == pytest.approx(fit.params)
    assert record["stderr"] == pytest.approx(fit.stderr)
    assert record["log_likelihood"] == pytest.approx(fit.log_likelihood)


def test_no_convergence_exits_with_3(run, tmp_path, events):
    np.savetxt(tmp_path / "tied.csv", np.repeat(events.times[:250], 2))
    status, out, err = run("fit", tmp_path / "tied.csv", "--ties", "ordered", "--json")
    assert status == 3
    assert json.loads(out)["stderr"]["baseline"] is None
    assert err.startswith("warning: not converged")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "weibull"], "'exponential'"),
        (["--fix", "kernel.decay"], "NAME=VALUE"),
        (["--time", "when"], "no column"),
        (["--start", "noon"], "start"),
        (["--end", "nan"], "finite"),
        (["--no-such-option"], "No such option"),
    ],
)
def test_bad_input_exits_with_2(run, file, options, message):
    status, out, err = run("fit", file, *options)
    assert (status, out) == (2, "")
    assert message in err


def test_a_missing_file(run, tmp_path):
    status, _, err = run("fit", tmp_path / "absent.csv")
    assert status == 2
    assert "cannot be read" in err


def test_the_japan_catalogue(run, data_file):
    options = (
        "--time time --mark mag --min-mark 4.5 --unit days --start 2015-01-01 --end 2026-01-01"
    )
    status, out, _ = run("fit", data_file("usgs_japan_2015_2025.csv"), *options.split())
    assert status == 0
    assert "6,356 events" in out
    assert "log-likelihood -2373.8326" in out


def test_demo_writes_a_figure(run, tmp_path):
    status, out, _ = run("demo", "--figure", tmp_path / "demo.png")
    assert status == 0
    assert "status: ok" in out
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"]


ETAS = (
    "baseline=1 kernel.jump=0.6 kernel.decay=2 marks.sensitivity=1 marks.reference=4 marks.rate=3"
)


def test_simulate_writes_a_file_that_forecast_reads(run, tmp_path):
    values = [part for value in ETAS.split() for part in ("--set", value)]
    family, file = ["--model", "etas-exponential"], tmp_path / "simulated.csv"
    assert run("simulate", *family, *values, "--count", 2000, "-o", file)[0] == 0
    status, out, _ = run(
        "forecast", file, *family, "--mark", "mark", "--horizon", 5, "--above", 5, "--json"
    )
    record = json.loads(out)
    assert (status, record["n_events"], record["until"]) == (0, 2000, record["end"] + 5)
    for name, truth in (value.split("=") for value in ETAS.split() if "reference" not in value):
        assert abs(record["params"][name] - float(truth)) < 4 * record["stderr"][name]
    forecast = record["forecast"]
    assert 0 < forecast["mark >= 5"]["mean"] < forecast["all"]["mean"] / 10


@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("poisson", ["rate=[1, 2]"]),
        ("sum-exponential", ["baseline=1", "kernel.jumps=[0.1, 1]", "kernel.decays=[1, 9]"]),
        ("power-law", ["baseline=1", "kernel.scale=0.05", "kernel.offset=0.1", "kernel.power=2"]),
    ],
)
def test_simulate_prints_csv(run, family, values):
    status, out, _ = run(
        "simulate", "--model", family, "--count", 7, *(f"--set={v}" for v in values)
    )
    assert (status, len(out.splitlines()), out[:4]) == (0, 8, "time")


def test_simulate_names_what_is_missing(run):
    status, _, err = run("simulate", "--end", 5, "--set", "baseline=1")
    assert status == 2
    assert "needs kernel.jump, kernel.decay" in err


def test_the_test_command(run, file):
    options = "--draws 19 --poisson --bootstrap --compare poisson --json"
    status, out, _ = run("test", file, *options.split())
    record = json.loads(out)
    assert (status, record["draws"], record["against_poisson"]["pvalue"]) == (0, 19, 0.05)
    assert record["tests"]["count"]["pvalue"] is None
    assert 0.05 <= record["tests"]["ks"]["pvalue"] <= 1
    assert list(record["comparison"]) == ["exponential", "poisson"]
    low, high = record["bootstrap"]["interval"]["kernel.decay"]
    assert low < record["params"]["kernel.decay"] < high
