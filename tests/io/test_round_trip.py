"""What `Events.to_frame` writes is read back whole, or the reader says what is missing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jhawkes as jh
from jhawkes.io.reading._cells import as_text_in_a_spreadsheet
from tests.helpers import KEY, hawkes
from tests.io.files import read, written


@pytest.fixture(params=["frame", "csv", "csv with row numbers", "parquet"])
def read_back(request):
    def through_a_table(events, **options):
        frame = events.to_frame()
        if request.param == "frame":
            return jh.read_events(frame, **options)
        if request.param == "parquet":
            pytest.importorskip("pyarrow")
            return read(written("to_parquet", frame), **options)
        return read(frame.to_csv(index=request.param != "csv"), **options)

    return through_a_table


def batch_of(*paths, **options):
    return jh.Events.stack(jh.Events(times, end=5, **options) for times in paths)


def test_a_sparse_batch_keeps_every_path_and_digit(read_back):
    model = hawkes(0.1, 0.5, 1.0)
    batch = jh.simulate(KEY, model, end=5.0, paths=200)
    back = read_back(batch, start=0, end=5)
    assert_array_equal(back.count, batch.count)
    assert_array_equal(np.concatenate(back.times), np.concatenate(batch.times))


def test_empty_paths_at_either_end_are_kept(read_back):
    batch = batch_of([], [1, 2], [], [3], [], [])
    assert len(batch.to_frame()) == 3
    assert_array_equal(read_back(batch, start=0, end=5).count, [0, 2, 0, 1, 0, 0])


@pytest.mark.parametrize("text", ["Path,Time,N Paths\n1,2,3\n", "n_paths,time,path\n3,2,1\n"])
def test_a_batch_with_its_total_may_be_retitled_or_reordered(text):
    assert_array_equal(read(text).count, [0, 1, 0])


def test_without_a_total_no_empty_path_is_invented():
    assert_array_equal(read("path,time\n3,1\n0,2\n3,3\n").count, [2, 1])
    assert_array_equal(read("path,time\n1,1\n0,2\n1,3\n").count, [1, 2])
    assert_array_equal(read("path,time\n1000000000,1\n7,2\n7,3\n").count, [1, 2])
    assert_array_equal(read("path,time\n1,1\n2,2\n2,3\n").count, [1, 2])


@pytest.mark.parametrize("names", ["012", "abc"])
@pytest.mark.parametrize("options", [{"end": 2.5}, {"min_mark": 5}])
def test_a_path_that_is_emptied_stays(names, options):
    text = "path,time,mark\n{},1,5\n{},2,6\n{},3,4\n".format(*names)
    assert_array_equal(read(text, **options).count, [1, 1, 0])


def test_a_huge_total_is_refused():
    with pytest.raises(jh.InputError, match="1,000,000,000,000 paths"):
        read("path,time,n_paths\n0,1,1000000000000\n")
    with pytest.raises(jh.InputError, match="limit is 2,000"):
        read("time,type,n_types\n1,0,1000000000000\n")


def test_paths_keep_their_own_windows(read_back):
    batch = jh.Events.stack([jh.Events([1, 2], end=3), jh.Events([3, 6, 7], start=4, end=9)])
    back = read_back(batch)
    assert_array_equal([back.start, back.end, back.count], [[0, 4], [3, 9], [2, 2]])
    cut = read_back(batch, start=1.5, end=6.5)
    assert_array_equal([cut.start, cut.end, cut.count], [[1.5, 4], [3, 6.5], [1, 1]])


def test_the_lost_window_of_an_empty_path_is_not_made_up(read_back):
    batch = jh.Events.stack([jh.Events([1], end=3), jh.Events([], end=2), jh.Events([2], end=4)])
    with pytest.raises(jh.InputError, match="windows of its empty paths"):
        read_back(batch)


def test_history_is_not_scored(read_back):
    events = jh.Events([1, 2, 4, 6], start=3, end=7)
    back = read_back(events)
    assert (list(back.times), back.start, back.count) == ([1, 2, 4, 6], 4, 2)
    assert read_back(events, start=0).count == 4


def test_gaps_come_back(read_back):
    gaps = [(0.1, 0.3), (1.1, 1.2), (1.3, 2), (2, 2.5), (4, 4.7), (6, 7)]
    one, other = jh.Events([1, 2, 3], end=5, gaps=gaps), jh.Events([4], end=5, gaps=[(1, 3)])
    assert_array_equal(read_back(one, start=0, end=5).gaps, one.gaps)
    for members in ([one, jh.Events([1], end=5), other], [one, jh.Events([], end=5, gaps=gaps)]):
        back = read_back(jh.Events.stack(members), start=0, end=5)
        assert_array_equal(back.duration, [member.duration for member in members])
    with pytest.raises(jh.InputError, match="held some of its gaps.*gaps="):
        jh.read_events(one.to_frame()[1:])
    assert_array_equal(jh.read_events(one.to_frame()[1:], gaps=gaps).gaps, one.gaps)


def test_types_without_events_keep_their_place(read_back):
    back = read_back(jh.Events([1, 2], types=[2, 0], n_types=4, end=3))
    assert (back.n_types, list(back.types)) == (4, [2, 0])


def test_labels_without_events_keep_their_place(read_back):
    events = jh.Events.from_types({"up": [3, 1], 'flat, "é"': [], "down": [2]}, end=4)
    back = read_back(events)
    assert (back.labels, list(back.types)) == (events.labels, list(events.types))


def test_labels_that_are_too_long_to_list_are_warned_of():
    events = jh.Events.from_types({"b" * 600: [1], "a" * 600: []}, end=3)
    with pytest.warns(jh.DataWarning, match="jh.save keeps them"):
        assert list(events.to_frame()) == ["time", "type", "scored"]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("path,time,n_paths\n0,1,1\n1,2,1\n", "n_paths"),
        ("path,time,n_paths\n0,1,3\n1,2,4\n", "n_paths"),
        ("path,time,path_end\n0,1,3\n1,2,1\n", "path_end"),
        ("path,time,path_start\n0,1,0\n0,2,1\n", "path_start"),
        ("time,type,n_types\n1,buy,3\n2,sell,3\n", "n_types"),
        ("time,type,type_labels\n1,buy,x\n2,sell,x\n", "type_labels"),
    ],
)
def test_a_column_that_an_edit_made_wrong_is_refused(text, column):
    with pytest.raises(jh.InputError, match=f"{column}' (cannot be used|changes)"):
        read(text)


@pytest.mark.parametrize("label", ["=1+1", " =1+1", "\u00a0@x", "-a", "'=b"])
def test_a_label_like_a_formula_stays_text(label):
    written = as_text_in_a_spreadsheet(label)
    assert written == f"'{label}"
    assert read(f'time,type\n1,"{written}"').labels == (label,)
