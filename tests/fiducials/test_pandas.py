"""Ordinary pandas on a table gives the right intervals, or says that it cannot."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from skecg import FiducialTable, FiducialTables, Recording, SignalWarning

NAN = np.nan
R = np.array([100, 300, 450, 750, 1400, 1600])
RR = [NAN, 800, 600, 1200, NAN, 800]


def make(r_peaks=R, fs=250, name="a", **known):
    r = np.asarray(r_peaks)
    points = {"p_on": r - 50, "qrs_on": r - 10, "r_peak": r, "t_off": r + 90, "n": range(len(r))}
    recording = name and Recording(np.zeros(2000), fs, name=name)
    return FiducialTable.from_points(points, recording, fs=fs, **known)


@pytest.fixture
def table():
    table = make(lead=0, gaps=[(900, 1000), (1000, 1200)], gap_causes=["flat", "noise"])
    table.attrs["speed"] = 2.0
    table.row_label = pd.Index(["patient"])
    return table


def notes(table):
    return pd.DataFrame({"r_peak": table["r_peak"], "note": "x"})


OPERATIONS = {
    "mask": lambda t: t[t["n"] != 2],
    "query": lambda t: t.query("n != 2"),
    "dropna": lambda t: t.assign(p_on=t["p_on"].mask(t["n"] == 1)).dropna(subset="p_on"),
    "sort": lambda t: t.sort_values("r_peak", ascending=False, ignore_index=True),
    "sample": lambda t: t.sample(9, replace=True, random_state=0),
    "columns": lambda t: t[["r_peak", "n"]].iloc[::2],
    "set_index": lambda t: t.set_index("n", drop=False).loc[[3, 1]],
    "reindex": lambda t: t.reindex([5, 3]),
    "nlargest": lambda t: t.nlargest(3, "n"),
    "astype": lambda t: t.astype(float)[1:],
    "convert_dtypes": lambda t: t.convert_dtypes()[1:],
    "fillna": lambda t: t.fillna({"p_peak": 0}).ffill().round().replace(-1, -2)[1:],
    "where": lambda t: t.where(t["n"] != 2).dropna(how="all"),
    "apply": lambda t: t.apply(lambda column: column)[1:],
    "combine_first": lambda t: t.combine_first(notes(t))[1:],
    "get_group": lambda t: t.groupby(t["n"] % 2).get_group(1),
    "group_head": lambda t: t.groupby(t["n"] // 2).tail(1),
    "group_filter": lambda t: t.groupby(t["n"] // 2).filter(lambda rows: rows["n"].min() != 2),
    "group_apply": lambda t: t.groupby(t["n"] // 2).apply(lambda rows: rows[1:]),
    "pickle": lambda t: pickle.loads(pickle.dumps(t[::2])),
    "deepcopy": lambda t: copy.deepcopy(t[::2]),
    "join": lambda t: t.join(notes(t)["note"]),
    "join_many": lambda t: t.join([notes(t)[["note"]], t["n"].rename("m")]),
    "merge": lambda t: t.merge(notes(t)[::2], on="r_peak"),
    "merge_function": lambda t: pd.merge(t, notes(t)[::-2], on="r_peak", how="right"),
    "merge_asof": lambda t: pd.merge_asof(t, notes(t), on="r_peak"),
    "merge_tables": lambda t: t.merge(make(R + 7, name="b"), on="n", suffixes=("", "_b")),
    "merge_into": lambda t: make(R + 7, name="b").merge(t, on="n", suffixes=("_b", "")),
    "side_by_side": lambda t: pd.concat([t, t.intervals()], axis=1),
    "stack_own_rows": lambda t: pd.concat([t[4:], t[:2]], ignore_index=True),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_what_a_table_knows_survives(table, operation):
    result = operation(table)
    assert (result.recording.name, result.fs, result.lead, result.speed) == ("a", 250, 0, 2)
    assert (result.gaps.tolist(), result.gap_causes) == (table.gaps.tolist(), ["flat", "noise"])
    assert result.row_label.tolist() == ["patient"]
    assert_array_equal(result.intervals(rr="detected")["rr"], np.take(RR, result["n"].astype(int)))


@given(st.lists(st.integers(0, len(R) - 1), unique=True))
def test_detected_intervals_do_not_depend_on_the_other_rows(rows):
    table = make(gaps=[(900, 1200)])
    assert_frame_equal(table.iloc[rows].intervals(rr="detected"), table.intervals().iloc[rows])


def test_the_default_keeps_rr_between_rows_and_warns(table):
    kept = table.drop(index=2)
    with pytest.warns(UserWarning, match=r'1 RR interval.*rr="detected"') as caught:
        default = kept.intervals()
    assert caught[0].filename == __file__
    assert_array_equal(default["rr"], [NAN, 800, 1800, NAN, 800])
    assert_frame_equal(kept.intervals(rr="rows"), default)
    assert_frame_equal(kept[::-1].accept_rows().intervals(), default)
    assert kept.follows_directly().tolist() == [False, True, False, False, True]
    with pytest.warns(UserWarning, match="out of time order"):
        table[::-1].intervals()
    with pytest.raises(ValueError, match="rr must be"):
        table.intervals(rr="true")


def test_a_slice_gives_no_warning(table):
    assert_array_equal(table[1:4].intervals()["rr"], [NAN, 600, 1200])


def test_corrected_peaks_are_the_same_beats(table):
    table.loc[1, "r_peak"] += 5
    assert_array_equal(table.intervals()["rr"][:3], [NAN, 820, 580])
    assert_array_equal(table.drop(index=0).intervals(rr="detected")["rr"][:2], [820, 580])
    shifted = make().assign(r_peak=R + 190)
    assert_array_equal(shifted.intervals(rr="detected")["rr"], [NAN, *np.diff(R) * 4])
    with pytest.warns(UserWarning, match="r_peak was changed"):
        shifted.drop(index=2).intervals(rr="detected")


@pytest.mark.parametrize("added", [pd.DataFrame({"r_peak": [600]}), make([600], name=None)])
def test_a_missed_beat_can_be_added(table, added):
    both = pd.concat([table, added]).sort_values("r_peak")
    assert both.recording is table.recording
    assert_array_equal(both.intervals()["rr"], [NAN, 800, 600, 600, 600, NAN, 800])


def test_pieces_of_one_recording_stack_into_one_table():
    first = make(R[:4], name=None, gaps=[(900, 1000)], gap_causes=["flat"])
    second = make(R[4:], name=None, gaps=[(1000, 1200)], gap_causes=["noise"])
    both = pd.concat([first, make([], name=None), second])
    assert both.gap_causes == ["flat", "noise"]
    assert_array_equal(both.intervals()["rr"], RR)


@pytest.mark.parametrize(
    ("names", "shift"), [(("a", "b"), 0), (("a", "b"), 1700), ((None, None), 30)]
)
def test_stacked_recordings_give_no_rr_in_silence(names, shift):
    both = pd.concat([make(name=names[0]), make(R + shift, name=names[1])])
    for stacked in (both, both.assign(x=1).merge(notes(both)), pd.concat([both, both[:1]])):
        with pytest.warns(UserWarning, match="several recordings"):
            intervals = stacked.intervals(rr="detected")
        assert intervals["rr"].min() > 0
        assert set(intervals["qt"]) == {400}


def test_stacked_rates_are_refused():
    with pytest.raises(ValueError, match="several recordings"):
        pd.concat([make(), make(fs=500)]).intervals()


@pytest.mark.parametrize(
    ("gap", "lost"),
    [
        ((250, 251), ["pr", "p"]),
        ((280, 285), ["pr"]),
        ((305, 308), ["qrs", "qt"]),
        ((390, 395), ["qt"]),
        ((391, 395), []),
    ],
)
def test_no_interval_spans_a_gap(gap, lost):
    table = make([300], gaps=[gap]).assign(p_off=275, qrs_off=315)
    beat = table.intervals().loc[0, ["pr", "p", "qrs", "qt"]]
    assert beat.index[beat.isna()].tolist() == lost


def test_gaps_and_causes_stay_in_step(table):
    with pytest.raises(ValueError, match="1 causes for 2 gaps"):
        make(gaps=table.gaps, gap_causes=["flat"])
    table.attrs["gaps"] = [[900, 1000]]
    assert table.gap_causes == ["unknown"]


def test_to_neurokit_does_not_hide_missing_beats(table):
    for broken in (table, make().drop(index=2)):
        with pytest.warns(SignalWarning, match="gap.*split=True"):
            assert len(broken.to_neurokit()["ECG_R_Peaks"]) == len(broken)
    runs = table.drop(index=1).to_neurokit(split=True)
    assert [run["ECG_R_Peaks"] for run in runs] == [[100], [450, 750], [1400, 1600]]


def test_a_batch_has_intervals_at_each_rate():
    unread = FiducialTable.from_points({})
    tables = FiducialTables([make(R[:3]), unread, make(R[:3], fs=500, name="b").drop(index=1)])
    intervals = tables.intervals(rr="detected")
    assert_array_equal(intervals["rr"], [NAN, 800, 600, NAN, 300])
    assert_frame_equal(intervals.iloc[:, :2], tables.to_frame().iloc[:, :2])
    assert list(FiducialTables().intervals()) == list(intervals)


def test_a_batch_is_indexed_like_an_array():
    tables = FiducialTables(make(name=name) for name in "abc")
    mask = [True, False, True]
    for key in (mask, np.array(mask), pd.Series(mask), [0, -1], np.array([0, 2]), range(0, 3, 2)):
        assert isinstance(tables[key], FiducialTables)
        assert [table.recording.name for table in tables[key]] == ["a", "c"]
    assert tables[np.int64(1)] is tables[1]
    assert len(tables[[]]) == 0
    with pytest.raises(IndexError, match="boolean"):
        tables[mask[:2]]
    with pytest.raises(TypeError, match="by position"):
        tables[["a"]]


def test_from_points_keeps_other_columns_and_shares_no_memory():
    given = pd.DataFrame(
        {"r_peak": [1.0, 2.0], "x": [0.5, 1.5], "kind": pd.Categorical(["V", None], ["N", "V"])},
        index=[7, 3],
    )
    assert_frame_equal(
        pd.DataFrame(FiducialTable.from_points(given).iloc[:, 11:]),
        given[["x", "kind"]].reset_index(drop=True),
    )
    arrays = {"r_peak": np.array([1.0, 2.0]), "x": np.array([0.5, 1.5])}
    table, other = FiducialTable.from_points(arrays), FiducialTable.from_points(arrays)
    table.loc[0, ["r_peak", "p_on", "x"]] = 9
    table.columns.name = "changed"
    assert (arrays["r_peak"][0], arrays["x"][0], table["p_off"].count()) == (1, 0.5, 0)
    assert (other.columns.name, other.detected_beats.tolist()) == (None, [1, 2])
