"""Output is what its name says, and a failure to write it is an error with a cause."""

import gzip
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jhawkes as jh

SIMULATE = "simulate", "--model", "poisson", "--set", "rate=[0.1, 0.1]", "--end", 5
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")


@pytest.fixture
def file(tmp_path):
    np.savetxt(tmp_path / "events.csv", np.arange(50) ** 1.1)
    return tmp_path / "events.csv"


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("a.csv", b"path,time"),
        ("a.v2.dat", b"path,time"),
        ("a.tsv", b"path\ttime"),
        ("a.PARQUET", b"PAR1"),
        ("a.tsv.gz", b"\x1f\x8b"),
        ("a.csv.xz", b"\xfd7z"),
        ("a.zip", b"PK"),
    ],
)
def test_the_name_decides_the_format_and_all_paths_come_back(run, tmp_path, name, head):
    if head == b"PAR1":
        pytest.importorskip("pyarrow")
    for path in (saved := tmp_path / "a.npz", table := tmp_path / name):
        assert run(*SIMULATE, "--paths", 40, "-o", path)[0] == 0
    assert table.read_bytes().startswith(head)
    back, events = jh.read_events(table, start=0, end=5), jh.load(saved)
    assert_array_equal(back.count_by_type, events.count_by_type)
    assert_array_equal(np.concatenate(back.times), np.concatenate(events.times))


@pytest.mark.parametrize("name", ["a.xlsx", "a.feather", "a.json.gz", "a.csv.zst"])
def test_a_format_that_is_not_written_is_refused(run, tmp_path, name):
    status, _, err = run(*SIMULATE, "-o", tmp_path / name)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "End the name in .csv" in err


def test_an_archive_records_the_name_that_was_asked_for(run, tmp_path):
    for name in ("a.csv.zip", "a.csv.gz"):
        run(*SIMULATE, "--paths", 9, "-o", tmp_path / name)
    with zipfile.ZipFile(tmp_path / "a.csv.zip") as archive:
        assert archive.namelist() == ["a.csv"]
        packed = (tmp_path / "a.csv.gz").read_bytes()
        assert (packed[10:16], gzip.decompress(packed)) == (b"a.csv\0", archive.read("a.csv"))


def test_a_fit_under_the_name_of_another_format_is_warned_of(run, file):
    status, _, err = run("fit", file, "--model", "poisson", "--save", file.with_suffix(".parquet"))
    assert status == 0
    assert "it gets JSON or npz" in err


def test_a_table_without_events_is_warned_of(run):
    assert "no event occurred" in run(*SIMULATE[:-1], 1e-9)[2]


def test_a_figure_that_cannot_be_made_is_an_error(run, file, monkeypatch):
    monkeypatch.setenv("PATH", "")  # so that there is no TeX
    status, _, err = run("test", file, "--model", "poisson", "--figure", file.with_suffix(".pgf"))
    assert (status, list(file.parent.iterdir())) == (2, [file])
    assert "the figure cannot be written" in err


@pytest.mark.parametrize("name", ["absent/a.png", "a" * 300 + ".png", "a.txt"])
def test_a_bad_name_for_a_figure_is_refused_before_the_work(run, tmp_path, name):
    assert run("demo", "--figure", tmp_path / name)[:2] == (2, "")


def in_a_shell(redirection, *arguments):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", sys.executable, "-m", "jhawkes"]
    return subprocess.run(
        [*command, *map(str, arguments)],
        env=os.environ | {"JHAWKES_CACHE": "", "PYTHONUNBUFFERED": ""},
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(
    ("redirection", "arguments", "message"),
    [
        ("> /dev/full", ["--version"], "standard output: cannot be written (No space"),
        ("> /dev/full", ["--help"], "standard output: cannot be written (No space"),
        ("> /dev/full", [*SIMULATE, "--paths", 2000], "standard output: cannot be written"),
        (">&-", [*SIMULATE, "--paths", 9], "standard output: it is closed"),
        ("<&-", ["fit", "-"], "standard input: it is closed"),
    ],
)
def test_a_full_or_closed_stream_is_an_error(redirection, arguments, message):
    done = in_a_shell(redirection, *arguments)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert done.stderr.startswith(f"error: {message}")


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("redirection", ["2> /dev/full", "2>&-"])
def test_without_standard_error_the_status_still_tells(redirection, tmp_path):
    done = in_a_shell(redirection, "fit", tmp_path / "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
