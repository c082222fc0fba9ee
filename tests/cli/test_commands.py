import io
import json

import numpy as np
import pytest

import jhawkes as jh
from tests.helpers import KEY, hawkes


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


@pytest.mark.slow
def test_no_convergence_exits_with_3(run, tmp_path, events):
    np.savetxt(tmp_path / "tied.csv", np.repeat(events.times[:250], 2))
    status, out, err = run("fit", tmp_path / "tied.csv", "--ties", "ordered", "--json")
    assert status == 3
    assert json.loads(out)["stderr"]["baseline"] is None
    assert "warning: not converged" in err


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
    kinds = "--where", "type=earthquake", "--where", "type=nuclear explosion"
    status, out, _ = run("fit", data_file("usgs_japan_2015_2025.csv"), *options.split(), *kinds)
    assert status == 0
    assert "6,356 events" in out
    assert "log-likelihood -2373.8326" in out


@pytest.mark.slow
def test_demo_writes_a_figure(run, tmp_path):
    status, out, _ = run("demo", "--figure", tmp_path / "demo.png")
    assert status == 0
    assert "status: ok" in out
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"]


ETAS = (
    "baseline=1 kernel.jump=0.6 kernel.decay=2 marks.sensitivity=1 marks.reference=4 marks.rate=3"
)


@pytest.mark.slow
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
    assert "needs jump, decay" in err


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_saved_fit_is_simulated_and_read_back_with_its_labels_as_text(run, tmp_path):
    labels, names = (
        ["=1+1", "<script>$x^$\x1b[2J"],
        ["in.csv", "fit.json", "out.csv", "report.html"],
    )
    source, saved, simulated, report = (tmp_path / name for name in names)
    events = jh.simulate(KEY, jh.Poisson([1.0, 2.0]), count=300)
    events._replace(_labels=labels).to_frame().to_csv(source, index=False)
    options = "--model", "poisson"
    assert "control characters" in run("fit", source, *options)[2]
    outputs = "--save", saved, "--report", report
    status, out, _ = run("fit", source, *options, "--encoding", "utf-8", *outputs)
    assert status == 0
    assert "Types: column 'type'" in out
    assert "\x1b" not in out
    page = report.read_text(encoding="utf-8")
    assert "<script" not in page
    for part in ("&lt;script&gt;", "data:image/png", "refitted draws", f"jhawkes fit {source}"):
        assert part in page

    assert run("simulate", saved, "--count", 300, "-o", simulated)[0] == 0
    assert ",'=1+1\n" in simulated.read_text()
    assert "=1+1" in json.loads(run("fit", simulated, *options, "--json")[1])["labels"]
    status, _, err = run("fit", source, "--save", source)
    assert status == 2
    assert "would be lost" in err


def test_a_hand_written_model_is_simulated_with_its_window(run, tmp_path):
    (tmp_path / "model.json").write_text('{"baseline": 1, "kernel": {"jump": 1, "decay": 2}}')
    assert run("simulate", tmp_path / "model.json", "--end", 230, "-o", tmp_path / "a.npz")[0] == 0
    record = json.loads(run("fit", tmp_path / "a.npz", "--json")[1])
    assert (record["start"], record["end"]) == (0, 230)
    assert abs(record["params"]["kernel.decay"] - 2) < 4 * record["stderr"]["kernel.decay"]


@pytest.mark.slow
def test_counts_from_standard_input(run, events, monkeypatch):
    counts = np.histogram(events.times, np.arange(0, events.end, 0.5))[0]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(["n", *map(str, counts)])))
    status, out, _ = run("fit", "-", "--counts", "n", "--width", 0.5, "--json")
    record = json.loads(out)
    assert (status, record["method"], record["approximate"]) == (0, "mle", False)
    assert abs(record["params"]["branching_ratio"] - 0.5) < 4 * record["stderr"]["branching_ratio"]


def test_what_would_mislead_is_asked_about(run, tmp_path, events):
    np.savetxt(file := tmp_path / "rounded.txt", 1000 + events.times // 0.5 * 0.5)
    status, _, err = run("fit", file)
    assert status == 2
    assert "resolution=0.5 (--resolution)" in err
    assert run("fit", file, "--ties", "strict", "--start", "first")[::2] == (0, "")


@pytest.mark.slow
def test_a_tick_robust_errors_and_a_threshold_that_was_not_given(run, tmp_path, events):
    np.savetxt(file := tmp_path / "rounded.txt", events.times // 0.5 * 0.5)
    assert "likelihood of the counts" in run("fit", file, "--resolution", 0.5)[1]
    assert "robust" in run("fit", file, "--ties", "strict", "--errors", "robust")[1]
    rng = np.random.default_rng(0)
    marks = (3.95 + rng.exponential(1 / 2.3, 3000)).round(1)
    rows = np.column_stack([np.sort(rng.uniform(0, 1000, 3000)), marks])
    rows = rows[(marks >= 4.5) | (rng.random(3000) < 0.2)]
    np.savetxt(file, rows, header="time mag", comments="")
    assert "completeness is 4.5." in run("fit", file, "--model", "etas-exponential")[1]


def test_a_large_network_without_a_penalty_is_refused_at_once(run, tmp_path):
    rows = "".join(f"{time},{time % 101}\n" for time in range(20_000))
    (file := tmp_path / "network.csv").write_text("time,type\n" + rows)
    status, _, errors = run("fit", file)
    assert status == 2
    assert "--penalty l1" in " ".join(errors.split())
