"""Long files, which pandas parses if they are clean, against the careful path."""

import warnings

import numpy as np
import pytest

import jhawkes as jh
from jhawkes.io.reading import _clean, _records

ROWS = _clean.FEWEST_ROWS + 10
RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.exponential(0.5, ROWS) + 0.01)
DATES = np.datetime64("2024-01-01") + (1e6 * TIMES).astype("m8[us]")
ISO, MICROSECONDS = np.datetime_as_string(DATES), DATES.astype(np.int64)
SIDES, MARKS = RNG.choice(["buy", "sell", "01", "1", "NA"], ROWS), RNG.exponential(1, ROWS)


def table(header, *columns, between=",", ending="\n"):
    rows = (between.join(map(str, row)) for row in zip(*columns, strict=True))
    return ending.join([header, *rows]) + ending


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            e = jh.read_events(path, **options)
            found = e.times, e.types, e.marks, e.labels, e.origin, e.start, e.end, e.count
        except jh.InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@pytest.fixture
def took_the_fast_path(tmp_path, monkeypatch):
    """Also asserts that both paths give the same events, errors and warnings."""

    def check(text, **options):
        (path := tmp_path / "events.csv").write_bytes(text.encode())
        answers = []

        def watched(*arguments):
            answers.append(_clean.clean_columns(*arguments))
            return answers[-1]

        monkeypatch.setattr(_records, "clean_columns", watched)
        fast = outcome(path, options)
        monkeypatch.setattr(_records, "clean_columns", lambda *_: None)
        np.testing.assert_equal(fast, outcome(path, options))
        return any(answers)

    return check


CLEAN = {
    "numbers": lambda: table("time", TIMES),
    "no header, no last ending": lambda: "\ufeff" + "\n".join(map(str, TIMES)),
    "labels and marks": lambda: table("time,type,mark", TIMES, SIDES, MARKS),
    "Windows": lambda: table("Title\r\ntype\ttime", SIDES, TIMES, between="\t", ending="\r\n"),
    "spaces": lambda: table("time, type, mark", TIMES, SIDES, MARKS, between=" , "),
    "quotes": lambda: table("type,time", [f'"{side}, ""é"""' for side in SIDES], TIMES),
    "decimal commas": lambda: table("time;mark", TIMES, MARKS, between=";").replace(".", ","),
    "ISO": lambda: table("time", ISO),
    "ISO in UTC": lambda: table("time,type", [f'"{date}Z"' for date in ISO], SIDES),
    "ISO with an offset": lambda: table("time", [f"{date}123-05:00" for date in ISO]),
    "a date and a clock": lambda: table("date,time", ISO).replace("T", ","),
    "Unix": lambda: table("time", MICROSECONDS * 1000 + 1),
    "six decimals": lambda: table("time", MICROSECONDS / 1e6, ending="\r\n"),
    "nine decimals": lambda: table("time", [f"{t / 1e6:.6f}007" for t in MICROSECONDS]),
    "numbered types": lambda: table("time,type", TIMES, np.where(MARKS > 1, "01", "1")),
    "one word among numbers": lambda: table("time,type", TIMES, ["a", *["01"] * (ROWS - 1)]),
    "history": lambda: table("time,scored", TIMES, TIMES > 10),
}


@pytest.mark.parametrize("name", CLEAN)
def test_pandas_gives_what_the_careful_path_does(name, took_the_fast_path):
    assert took_the_fast_path(CLEAN[name]())


@pytest.mark.slow
@pytest.mark.parametrize("drop_unreadable", [False, True])
@pytest.mark.parametrize(
    ("times", "line"),
    [
        *[
            (TIMES, line)
            for line in (
                *("", ",,", "# a, comment, here", "9,buy", "9,buy,1,1", "9,buy\n9,buy,1,1"),
                *("nan,buy,1", "inf,buy,1", "1_0,buy,1", "9,,1", "9, ,1", "9,buy,1\r9,buy,1"),
                *('9,"buy,1\n9,buy",1', '9,"buy"x,1', '9,"buy,1', "\ufeff9,buy,1", "True,buy,1"),
            )
        ],
        *[
            (ISO, f"{date},buy,1")
            for date in ("today", "2024", "NaT", "2024-01-01T00:00:60", "2024-01-01T03:00+02:00")
        ],
        (MICROSECONDS, "1" * 25 + ",buy,1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_late_irregular_line_is_treated_as_in_a_short_file(
    times, line, drop_unreadable, took_the_fast_path
):
    lines = table("time,type,mark", times, SIDES, MARKS).split("\n")
    lines.insert(-5, line)
    took_the_fast_path("\n".join(lines), drop_unreadable=drop_unreadable)


def test_unix_seconds_keep_every_decimal(tmp_path):
    (path := tmp_path / "events.csv").write_text(CLEAN["six decimals"]())
    events = jh.read_events(path, unit="microseconds")
    np.testing.assert_array_equal(events.times, MICROSECONDS - MICROSECONDS[0])
