"""An irregular line, wherever it is, changes nothing in how the others are read."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import jhawkes as jh
from jhawkes.io.reading._records import Records
from tests.io.files import read

ROWS, RNG = 700, np.random.default_rng(0)  # more than the layout is judged by
TIMES = np.cumsum(RNG.exponential(0.5, ROWS) + 0.01)
DATES = np.datetime64("2024-01-01") + (1e6 * TIMES).astype("m8[us]")
ISO, MICROSECONDS = np.datetime_as_string(DATES), DATES.astype(np.int64)
SIDES, MARKS = RNG.choice(["buy", "sell", "01", "1", "NA"], ROWS), RNG.exponential(1, ROWS)


def table(header, *columns, between=",", ending="\n"):
    rows = (between.join(map(str, row)) for row in zip(*columns, strict=True))
    return ending.join([header, *rows]) + ending


CLEAN = {
    "numbers": table("time", TIMES),
    "no header, no last ending": "\ufeff" + "\n".join(map(str, TIMES)),
    "labels and marks": table("time,type,mark", TIMES, SIDES, MARKS),
    "Windows": table("Title\r\ntype\ttime", SIDES, TIMES, between="\t", ending="\r\n"),
    "spaces": table("time, type, mark", TIMES, SIDES, MARKS, between=" , "),
    "quotes": table("type,time", [f'"{side}, ""é"""' for side in SIDES], TIMES),
    "decimal commas": table("time;mark", TIMES, MARKS, between=";").replace(".", ","),
    "ISO": table("time", ISO),
    "ISO in UTC": table("time,type", [f'"{date}Z"' for date in ISO], SIDES),
    "ISO with an offset": table("time", [f"{date}123-05:00" for date in ISO]),
    "a date and a clock": table("date,time", ISO).replace("T", ","),
    "Unix": table("time", MICROSECONDS * 1000 + 1),
    "six decimals": table("time", MICROSECONDS / 1e6),
    "nine decimals": table("time", [f"{t / 1e6:.6f}007" for t in MICROSECONDS]),
    "numbered types": table("time,type", TIMES, np.where(MARKS > 1, "01", "1")),
    "history": table("time,scored", TIMES, TIMES > 10),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_last_comment_changes_nothing(name, monkeypatch):
    def parts(events):
        names = "times", "types", "marks", "labels", "origin", "start", "zone"
        return [getattr(events, name) for name in names]

    irregular = read(CLEAN[name] + "\n# the end")
    monkeypatch.delattr(Records, "cells")  # a clean file is not gone through row by row
    assert_equal(parts(read(CLEAN[name])), parts(irregular))


def with_a_late(line, times):
    lines = table("time,type,mark", times, SIDES, MARKS).split("\n")
    return "\n".join([*lines[:600], line, *lines[600:]])


@pytest.mark.parametrize("line", ["", ",,", " ", "# a, comment, here", "% 1,buy,1", "</pre>"])
@pytest.mark.parametrize("times", [TIMES, ISO], ids=["numbers", "dates"])
def test_a_late_line_that_is_no_row_is_skipped(line, times):
    assert_array_equal(read(with_a_late(line, times)).marks, MARKS)


@pytest.mark.parametrize(
    ("times", "line"),
    [
        *[(TIMES, line) for line in ("9,buy", "9,buy,1,1", "9,buy,1,,1", "9,,1", "9, ,1")],
        *[(TIMES, f"{cell},buy,1") for cell in ("nan", "inf", "1_0", "True", "#9", '"9')],
        *[(ISO, f"{cell},buy,1") for cell in ("today", "2024", "2024-01", "NaT", "12:30")],
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_late_line_that_is_wrong_is_named(times, line):
    with pytest.raises(jh.InputError, match="line 601 "):
        read(with_a_late(line, times))


def test_unix_seconds_keep_every_decimal():
    events = read(CLEAN["six decimals"], unit="microseconds")
    assert_array_equal(events.times, MICROSECONDS - MICROSECONDS[0])
