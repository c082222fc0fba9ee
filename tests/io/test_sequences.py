"""Tables of many sequences, of waits and of bins, and ordinary ones that only look so."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import jhawkes as jh
from tests.io.files import read

RNG = np.random.default_rng(0)
DAY = pd.Timestamp("2024-01-01")
WHEN = DAY + pd.to_timedelta(np.sort(RNG.uniform(0, 60, 600)), "D")
REPORTED = (WHEN + pd.to_timedelta(RNG.exponential(5, 600), "D")).floor("D")
ORDINARY = {
    "blocks": pd.DataFrame({"date": WHEN, "block": RNG.integers(0, 900, 600)}).sort_values("block"),
    "reports": pd.DataFrame({"date": WHEN, "reported": REPORTED.astype(str)}).sort_values(
        ["reported", "date"]
    ),
    "free text": pd.DataFrame(
        {"date": WHEN, "text": [f"note {n % 500}" for n in range(600)]}
    ).sort_values("text"),
    "messages": pd.DataFrame({"time": WHEN, "sequence": np.arange(600) // 2}),
    "messages by id": pd.DataFrame({"time": WHEN, "sequence_id": np.arange(600) // 3}),
    "a count that wraps": pd.DataFrame({"time": WHEN, "seq_id": np.arange(600) % 256}),
    "files joined backwards": pd.DataFrame(
        {"time": np.roll(WHEN, 300), "file": np.arange(600) // 300}
    ),
    "a line list": pd.DataFrame({"date": WHEN.floor("D"), "age": RNG.integers(0, 90, 600)}),
    "a flag": pd.DataFrame({"time": WHEN, "observed": RNG.integers(0, 2, 600)}),
    "a wait": pd.DataFrame({"arrival": WHEN, "wait": RNG.integers(0, 9, 600)}),
    "a zone of town": pd.DataFrame({"time": WHEN.floor("s"), "zone": "WEST"}),
    "venues that lag": pd.DataFrame(
        {"time": np.arange(600) - 1.5 * (np.arange(600) // 4 % 2), "venue": np.arange(600) // 4 % 2}
    ),
    "a count of 1": pd.DataFrame({"time": WHEN, "count": 1}),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_table_is_one_path(name):
    for source in (ORDINARY[name], ORDINARY[name].to_csv(index=False)):
        assert read(source, ties="strict").count == 600


@pytest.mark.parametrize("ties", ["strict", "ordered", "drop"])
@pytest.mark.parametrize("origin", [0, DAY.to_datetime64(), 1_700_000_000 * 10**9])
def test_a_batch_equals_its_members_built_one_by_one(origin, ties):
    rng = np.random.default_rng(1)
    step = np.timedelta64(1, "h") if isinstance(origin, np.datetime64) else 1
    table = pd.DataFrame(
        rng.integers(0, [5, 30, 3, 9, 9, 9], (80, 6)),
        columns=["k", "time", "type", "mark", "x", "y"],
    )
    table = table.assign(time=origin + step * table["time"], on=origin + step * table["k"])
    end, gaps = origin + step * 40, [(origin + step * 32, origin + step * 35)]
    options = {"end": end, "ties": ties, "unit": "hours", "gaps": gaps}
    spelling = {} if isinstance(origin, np.datetime64) else {"time_format": "number"}
    batch = read(table, sequence="k", start="on", **options, **spelling)
    for name, found in zip(batch.ids, batch, strict=True):
        rows = table[table["k"] == int(name)]
        own = {
            "types": rows["type"],
            "marks": rows["mark"],
            "locations": rows[["x", "y"]].to_numpy(),
        }
        start = rows["on"].to_numpy()[0]
        built = jh.Events(
            rows["time"].to_numpy(),
            start=start,
            n_types=3,
            **own,
            **options | {"gaps": None if origin == 1_700_000_000 * 10**9 else gaps},
        )
        for part in ("times", "types", "marks", "locations", "start", "end", "count", "origin"):
            assert_equal(getattr(found, part), getattr(built, part))
        assert found.duration == built.end - built.start - 3


def test_short_or_nested_sequences_are_not_merged():
    assert len(read("trial,time\n1,0.3\n1,0.7\n2,0.2\n3,0.5\n3,0.9\n4,0.1\n5,0.4")) == 5
    mostly_single = {
        "cascade": [0] * 20 + list(range(1, 60)),
        "time": [0, *np.sort(RNG.random(19)), *[0] * 59],
    }
    assert len(read(pd.DataFrame(mostly_single))) == 60
    pairs = {"user": np.arange(200) // 2, "time": np.sort(RNG.random((100, 2))).ravel()}
    times, trials = np.sort(RNG.random((10, 20))).ravel(), np.arange(200) // 20
    nested = pd.DataFrame({"subject": trials // 5, "trial": trials % 5, "time": times})
    for table in (pd.DataFrame(pairs), nested, nested.rename(columns={"trial": "sweep"})):
        with pytest.raises(jh.InputError, match="seem to tell sequences apart"):
            read(table)
    assert read(nested, type="subject").count_by_type.tolist() == [[20, 20]] * 5


def test_long_ids_keep_their_digits():
    ids = [1500000000000000001, 1500000000000000002]
    rows = [{"time": 0}, *({"time": t, "root": {"id": ids[t % 2]}} for t in range(2, 8))]
    text = "\n".join(map(json.dumps, rows))
    with pytest.warns(jh.DataWarning, match="dropped 1"):
        batch = read(text, sequence="root.id", drop_unreadable=True)
    assert (batch.ids, list(batch.times[1])) == (tuple(map(str, ids)), [3, 5, 7])
    assert list(read(text, where={"root.id": ids[0]}).times) == [2, 4, 6]
    with pytest.raises(jh.InputError, match="not a label"):
        read(pd.json_normalize(rows).dropna(), sequence="root.id")


def test_waits_are_added_up():
    waits = RNG.exponential(1, (3, 20))
    unnamed = json.dumps([{"time": list(own)} for own in waits])
    with pytest.raises(jh.InputError, match="do not rise.*'waits'"):
        read(unnamed)
    for batch in (read(unnamed, time_format="waits"), read(unnamed.replace("time", "inter_times"))):
        assert_allclose(batch.times, waits.cumsum(axis=1))
        assert_array_equal(batch.start, 0)
    merged = read(unnamed, time_format="waits", sequence=False)
    assert_allclose(merged.times, np.sort(waits.cumsum(axis=1), axis=None))
    assert_allclose(read(unnamed, time_format="number").times, np.sort(waits))
    assert_allclose(read(pd.DataFrame({"ISI": waits[0]})).times, waits[0].cumsum())
    table = pd.DataFrame({"neuron": np.repeat(list("abc"), 20), "isi": waits.ravel()})
    with pytest.raises(jh.InputError, match="waits may be of several sequences"):
        read(table, where={"neuron": "b"})
    assert_allclose(read(table, sequence="neuron").times, waits.cumsum(axis=1))
    with pytest.raises(jh.InputError, match="line 3"):
        read("isi\n1\n?\n2", drop_unreadable=True)
    with pytest.raises(jh.InputError, match="no column holds the times"):
        read("spike_time,isi\n10.5,0\n11.7,1.2\n16.1,4.4")


def test_labels_that_differ_only_in_case_are_one_unless_they_are_short():
    events = read("time,type\n1,Buy\n2,buy\n3,buy\n4,mb\n5,mB")
    assert (events.labels, list(events.types)) == (("buy", "mB", "mb"), [0, 0, 0, 2, 1])


COUNTS = RNG.poisson(3, 30)
DAYS = pd.date_range(DAY, periods=30)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"date": DAYS, "admitted": COUNTS}),
        pd.DataFrame({"date": DAYS, "total": COUNTS.cumsum()}),
        pd.DataFrame({"date": DAYS[:15].repeat(2), "place": ["a", "b"] * 15, "n": COUNTS}),
        pd.DataFrame({"date": DAYS, "cases": COUNTS}).query("cases > 2"),
        pd.DataFrame({"week": 201701 + np.arange(30), "observed": COUNTS}),
    ],
)
def test_bins_are_not_read_as_events(table):
    with pytest.raises(jh.InputError, match="seem to be bins.*read_counts"):
        read(table.to_csv(index=False))
    assert read(table, mark=False, ties="strict").count == len(table)


def test_running_totals_are_not_read_as_counts():
    table = pd.DataFrame({"date": DAYS, "cases": COUNTS.cumsum()})
    with pytest.raises(jh.InputError, match="running totals.*cumulative="):
        read(table[::-1], jh.read_counts)
    assert_array_equal(read(table[::-1], jh.read_counts, cumulative=True).counts, COUNTS[1:])
    assert_array_equal(read(table, jh.read_counts, cumulative=False).counts, COUNTS.cumsum())
    with pytest.raises(jh.InputError, match="falls in row"):
        read(table.assign(cases=COUNTS), jh.read_counts, cumulative=True)


@pytest.mark.parametrize("form", ["{},{}", "{}{:02}", "{}-W{:02}"])
@pytest.mark.parametrize(
    ("year", "last"), [(2020, 53), (2015, 53), (2014, 53), (2015, 52), (2017, 52)]
)
def test_counts_by_the_weeks_of_iso_or_the_cdc(form, year, last):
    weeks = [(year, last - 1), (year, last), (year + 1, 1), (year + 1, 2)]
    rows = [f"{form.format(*week)},{n}" for week, n in zip(weeks, [3, 5, 0, 4], strict=True)]
    header = "year,week,cases" if "," in form else "week,cases"
    counts = read("\n".join([header, *rows[::-1]]), jh.read_counts)
    assert (list(counts.counts), counts.width, counts.unit) == ([3, 5, 0, 4], 1, "weeks")


def test_a_missing_week_53_is_noticed():
    text = "year,week,cases\n2020,51,3\n2020,52,5\n2021,1,4\n2021,2,2"
    with pytest.raises(jh.InputError, match="line 4 comes 14 after"):
        read(text, jh.read_counts, time=["year", "week"], unit="days")


def test_columns_of_counts_may_be_named_by_numbers():
    text = '"1001" "1002"\n"1" 2 4\n"2" 0 3\n"3" 5 1\n'
    assert_array_equal(read(text, jh.read_counts, counts="1002", width=7).counts, [4, 3, 1])
    text = "03401,03402\n2,4\n0,3\n"
    assert_array_equal(read(text, jh.read_counts, counts="03401", width=7).counts, [2, 0])
    with pytest.raises(jh.InputError, match="counts= .--counts"):
        read("date,a,b\n2024-01-01,1,3\n2024-01-02,2,4", jh.read_counts)


def test_a_width_does_not_overrule_the_dates():
    text = "report_date,cases\n2020-05-15,5\n2020-05-08,9\n2020-05-01,1"
    assert_array_equal(read(text, jh.read_counts, width=7, unit="days").counts, [1, 9, 5])
    with pytest.raises(jh.InputError, match="lie 7 days apart"):
        read(text, jh.read_counts, width=1, unit="days")
