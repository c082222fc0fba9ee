"""Files that are too large are refused, and large ones read, within a cap on memory."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import jhawkes as jh

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")

CAPPED = """
import re, resource, sys, pandas, jhawkes as jh
jh.read_events(pandas.DataFrame({"time": [1.0, 2.0]}))
used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 200 * 2**20,) * 2)
for path in sys.argv[2:]:
    try:
        print(eval(sys.argv[1]))
    except jh.InputError as error:
        print(error)
"""


def within_200_mb(call, *paths):
    """What the call gives for each path, or its InputError."""
    command = [sys.executable, "-c", CAPPED, call, *paths]
    lines = subprocess.check_output(command, text=True, timeout=300).splitlines()
    assert len(lines) == len(paths)
    return lines


@pytest.mark.slow
def test_55_million_rows_are_refused(tmp_path):
    million = b"12.5\n" * 10**6
    paths = [tmp_path / name for name in ("rows.csv", "rows.gz", "rows.zip", "returns.gz")]
    with (
        open(paths[0], "wb") as plain,
        zipfile.ZipFile(paths[2], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("rows.csv", "w") as zipped,
    ):
        for _ in range(55):
            plain.write(million), zipped.write(million)
    paths[1].write_bytes(gzip.compress(million) * 55)
    paths[3].write_bytes(gzip.compress(million.replace(b"\n", b"\r")) * 55)
    lines = within_200_mb("jh.read_events(path)", *paths)
    paths[0].unlink()
    assert all("over 50,000,000 rows" in line for line in lines)


@pytest.mark.slow
def test_a_line_of_a_million_fields_is_refused(tmp_path):
    paths = [tmp_path / str(number) for number in range(4)]
    for path, separator in zip(paths, ",;\t ", strict=True):
        path.write_text("time\n" + separator.join(map(str, range(10**6))))
    for line in within_200_mb("jh.read_events(path)", *paths):
        assert "line 2 has over 100,000 fields" in line


@pytest.mark.slow
def test_a_large_unused_column_of_parquet_is_not_read(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    paths = [tmp_path / "plain.parquet", tmp_path / "dictionary.parquet"]
    distinct = arrow.array(str(row) + "x" * 2**20 for row in range(400))
    repeated = arrow.DictionaryArray.from_arrays([0] * 400, ["x" * 2**20])
    dates = np.datetime64("2024-01-01", "s") + np.arange(400)
    for path, notes in zip(paths, (distinct, repeated), strict=True):
        options = {"use_dictionary": notes is repeated, "store_schema": False}
        parquet.write_table(arrow.table({"when": dates, "note": notes}), path, **options)
    assert within_200_mb("jh.read_events(path).count", *paths) == ["400", "400"]
    [line] = within_200_mb("jh.read_events(path, type='note')", paths[0])
    assert "not enough memory" in line


@pytest.mark.slow
def test_a_lack_of_memory_is_not_called_damage(tmp_path):
    jh.save(jh.Events(np.arange(1e7), end=10**7), saved := tmp_path / "events.npz")
    [line] = within_200_mb("jh.load(path)", saved)
    assert "not enough memory" in line
    (text := tmp_path / "events.csv").write_bytes(b"12.5\n" * 10**7)
    [line] = within_200_mb("jh.read_events(path)", text)
    assert "not enough memory" in line
