from itertools import pairwise

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_array_equal

from skecg.datasets.ludb import load_ludb
from skecg.datasets.qtdb import load_qtdb
from skecg.io import read_recording, read_table

pytestmark = pytest.mark.real_data
LOCAL = {"download_if_missing": False}


@pytest.fixture(scope="module")
def qtdb():
    return load_qtdb(**LOCAL)


def test_qtdb_holds_all_marked_waves(qtdb):
    counts = qtdb.target.to_frame().count()
    assert counts[["p_peak", "r_peak", "t_peak", "t_on"]].tolist() == [3194, 3623, 3542, 1412]
    assert (len(qtdb.data), len(set(qtdb.groups))) == (105, 102)
    for recording, table in zip(qtdb.data, qtdb.target, strict=True):
        assert table.recording is recording
        assert (recording.n_leads, recording.fs, table.marked) == (2, 250, None)
        assert table.r_peak.min() == 15 * 250


def test_qtdb_cut_is_a_shift_of_the_whole_record(qtdb, data_home):
    (whole,), (table,) = load_qtdb(records="sel100", leads=1, margin=None, return_X_y=True, **LOCAL)
    i = qtdb.records.index("sel100")
    start, cut = qtdb.starts[i], qtdb.data[i]
    assert_array_equal(whole.signal, read_recording(data_home / "qtdb/sel100").signal[1])
    assert_array_equal(cut.signal[1], whole.signal[start : start + cut.n_times])
    assert (table - start).equals(qtdb.target[i])
    assert table.equals(read_table(data_home / "qtdb/sel100.q1c"))


def test_qtdb_gives_no_rr_across_unmarked_beats(qtdb):
    every = load_qtdb(annotator="atr", margin=None, leads=0, **LOCAL)
    kept = total = 0
    for name, beats in zip(every.records, every.target, strict=True):
        i = qtdb.records.index(name)
        marked = qtdb.target[i].to_points()["r_peak"] + qtdb.starts[i]
        true = beats.to_points()["r_peak"]
        follows = np.searchsorted(true, marked[1:] - 30) <= np.searchsorted(true, marked[:-1] + 30)
        has_rr = qtdb.target[i].intervals().rr.notna().to_numpy()[1:]
        assert not (has_rr & ~follows).any(), name
        kept, total = kept + has_rr.sum(), total + follows.sum()
    assert kept > 0.99 * total


@pytest.mark.parametrize("annotator", ["q2c", "pu0", "atr"])
def test_qtdb_annotators_agree_with_the_wfdb_package(data_home, annotator):
    (table,) = load_qtdb(records="sel102", annotator=annotator, margin=None, **LOCAL).target
    marks = wfdb.read_annotations(data_home / "qtdb/sel102", annotator=annotator)
    beats = [s for s, symbol in zip(marks.sample, marks.symbol, strict=True) if symbol in "NV/fQ"]
    assert table.r_peak.dropna().tolist() == beats
    assert (table.marked is None) == (annotator == "q2c")


def test_ludb_has_one_sample_a_lead(data_home):
    ludb = load_ludb(records=[2, "1"], leads=["II", "v1"], **LOCAL)
    assert (ludb.groups.tolist(), ludb.leads) == ([2, 2, 1, 1], ["ii", "v1"] * 2)
    assert ludb.diagnoses[2][0].startswith("Rhythm:")
    recording, table = ludb.data[3], ludb.target[3]
    assert recording.leads == ("v1",)
    assert_array_equal(recording.signal, read_recording(data_home / "ludb/data/1").signal[6])
    marks = wfdb.read_annotations(data_home / "ludb/data/1", annotator="v1").sample
    points = np.column_stack(list(table.to_points().values())).ravel()
    assert_array_equal(points[np.isfinite(points)], marks)
    assert table.marked.tolist() == [[marks[0], marks[-1] + 1]]
    assert len(load_ludb(records=1, leads="all", **LOCAL).data) == 12


def test_ludb_rows_are_in_time_order():
    for table in load_ludb(**LOCAL).target:
        firsts = np.nanmin(list(table.to_points().values()), axis=0)
        assert all(a < b for a, b in pairwise(firsts))


@pytest.mark.parametrize(
    ("load", "options", "message"),
    [
        (load_qtdb, {"records": ["100"]}, "no record '100'.*sel"),
        (load_qtdb, {"annotator": "man"}, "annotator"),
        (load_qtdb, {"margin": -1}, "margin"),
        (load_qtdb, {"leads": 2}, "no lead 2"),
        (load_ludb, {"leads": "v7"}, "no lead 'v7'"),
    ],
)
def test_bad_choices(load, options, message):
    with pytest.raises(ValueError, match=message):
        load(**options, **LOCAL)
