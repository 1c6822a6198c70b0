"""What each edit does to the marks and to the table that they become."""

from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg import FiducialTable, Recording
from skecg.datasets import make_ecg
from skecg.points import POINTS, WAVES
from skecg.viewer import tables
from skecg.viewer.marks import Change, EditError
from skecg.viewer.routes import EDITS

#: A beat's points, in samples from its R peak.
BEAT = dict(zip(POINTS, [-50, -38, -26, -10, -6, 0, 6, 12, 40, 65, 90], strict=True))
R_PEAKS = np.array([100, 350, 600, 850])


class Editor:
    def __init__(self, table):
        self.start = tables.starting_table(table)
        self.recording = table.recording
        self.marks = tables.to_marks(self.start, self.recording)

    def do(self, name, **details):
        change = EDITS[name](self.marks, **details)
        return self.marks.apply(Change.from_json(change.to_json()))

    @property
    def table(self):
        return tables.to_table(self.marks, self.start, self.recording)

    def column(self, name):
        return self.table[name].astype(object).where(self.table[name].notna(), None).tolist()

    def rr(self):
        return self.table.intervals()["rr"].fillna(0).tolist()


def four_beats(columns=None, **facts):
    points = {name: R_PEAKS + offset for name, offset in BEAT.items()}
    recording = Recording(np.zeros(1000), 250)
    return FiducialTable.from_points(points | (columns or {}), recording, **facts)


@pytest.fixture
def editor():
    return Editor(four_beats())


@pytest.mark.parametrize(
    ("point", "wanted", "allowed"),
    [
        ("t_off", 450, 450),
        ("t_off", 0, 416),  # after its own peak
        ("t_off", 999, 589),  # under the next P wave, but before the next QRS
        ("qrs_on", 0, 325),
        ("p_on", 0, 101),  # on the T wave before it, but after that beat's R peak
        ("r_peak", 999, 355),
    ],
)
def test_a_point_stops_at_its_neighbours(editor, point, wanted, allowed):
    editor.do("move_point", row_id=1, point=point, sample=wanted)
    assert editor.column(point)[1] == allowed


def test_a_point_stops_at_a_gap_and_at_the_ends():
    editor = Editor(four_beats(gaps=[(460, 500)]))
    editor.do("move_point", row_id=1, point="t_off", sample=520)
    editor.do("move_point", row_id=3, point="t_off", sample=5000)
    editor.do("move_point", row_id=0, point="p_on", sample=-9)
    assert editor.column("t_off") == [190, 459, 690, 999]
    assert editor.column("p_on")[0] == 0


def test_a_p_wave_on_a_t_wave_has_its_own_row_until_it_is_joined(editor):
    editor.do("delete_point", row_id=2, point="p_peak")
    editor.do("add_wave", wave="p", sample=420)
    assert editor.column("p_peak") == [62, 312, 420, None, 812]
    assert editor.column("r_peak") == [100, 350, None, 600, 850]
    assert editor.column("t_off")[1] == 440
    editor.do("toggle_conduction", row_id=4)
    assert editor.column("p_peak") == [62, 312, 420, 812]
    editor.do("toggle_conduction", row_id=2)
    assert editor.column("r_peak") == [100, 350, None, 600, 850]


def test_a_deleted_qrs_leaves_its_p_wave_and_a_new_one_takes_it_back(editor):
    editor.do("delete_point", row_id=1, point="r_peak")
    assert editor.table.iloc[1].dropna().index.tolist() == list(WAVES["p"])
    assert editor.rr() == [0, 0, 2000, 1000]
    editor.do("add_wave", wave="qrs", sample=352)
    editor.do("add_wave", wave="t", sample=415)
    assert editor.table.loc[1, ["p_peak", "r_peak", "t_peak"]].tolist() == [312, 352, 415]
    assert editor.rr() == [0, 1008, 992, 1000]


def test_a_new_beat_cuts_short_the_t_wave_that_it_falls_on(editor):
    editor.do("add_wave", wave="qrs", sample=190)
    assert editor.column("t_off")[0] + 1 == editor.column("qrs_on")[1] == 179


def test_an_unreadable_stretch_loses_its_marks_and_its_rr(editor):
    editor.do("mark_unreadable", start=280, stop=480, cause="fibrillation")
    assert editor.column("r_peak") == [100, 600, 850]
    assert (editor.table.gaps.tolist(), editor.table.gap_causes) == ([[280, 480]], ["fibrillation"])
    assert editor.rr() == [0, 0, 1000]
    editor.do("mark_unreadable", start=280, stop=400, cause="noise")
    assert editor.table.gap_causes == ["noise", "fibrillation"]


def test_a_stretch_made_readable_is_no_pause_until_it_is_reviewed(editor):
    editor.do("mark_reviewed", start=0, stop=1000)
    editor.do("mark_unreadable", start=280, stop=480, cause="noise")
    editor.do("mark_readable", start=0, stop=1000)
    assert editor.table.marked.tolist() == [[0, 280], [480, 1000]]
    editor.do("mark_unreviewed", start=0, stop=1000)
    assert editor.rr() == [0, 0, 1000]
    editor.do("mark_reviewed", start=0, stop=1000)
    assert editor.rr() == [0, 2000, 1000]


def test_missing_samples_stay_missing():
    editor = Editor(four_beats(gaps=[(460, 500)], gap_causes=["missing"]))
    editor.do("mark_unreadable", start=450, stop=520, cause="noise")
    assert editor.table.gap_causes == ["noise", "missing", "noise"]
    editor.do("mark_readable", start=0, stop=1000)
    assert editor.table.gaps.tolist() == [[460, 500]]


def test_only_whole_beats_are_reviewed(editor):
    assert editor.table.marked.tolist() == []
    editor.do("mark_reviewed", start=90, stop=650)
    assert editor.table.marked.tolist() == [[191, 550]]
    editor.do("mark_reviewed", start=520, stop=1000)
    assert editor.table.marked.tolist() == [[191, 1000]]
    editor.do("mark_unreviewed", start=660, stop=700)
    assert editor.table.marked.tolist() == [[191, 550], [700, 1000]]


def test_labels_are_set_by_beat_and_by_stretch(editor):
    editor.do("set_beat_type", row_id=2, beat_type="V")
    editor.do("set_rhythm", start=300, stop=700, rhythm="af")
    assert editor.column("beat_type") == [None, None, "V", None]
    assert editor.column("rhythm") == [None, "af", "af", None]


def test_what_was_measured_from_a_moved_point_is_dropped():
    columns = {"t_off_low": R_PEAKS + 85.0, "t_confidence": [0.9] * 4, "p_confidence": [0.8] * 4}
    editor = Editor(four_beats(columns))
    editor.do("move_point", row_id=1, point="t_off", sample=450)
    assert editor.column("t_off_low") == [185, None, 685, 935]
    assert editor.column("t_confidence") == [0.9, None, 0.9, 0.9]
    assert editor.column("p_confidence") == [0.8] * 4


def test_a_filtered_table_gets_no_false_pause():
    assert Editor(four_beats().drop(index=1)).rr() == [0, 0, 1000]


@pytest.mark.parametrize(
    ("name", "details", "reason"),
    [
        ("add_wave", {"wave": "t", "sample": 20}, "needs a QRS"),
        ("add_wave", {"wave": "t", "sample": 220}, "already has a T"),
        ("add_wave", {"wave": "p", "sample": 62}, "in the way"),
        ("add_wave", {"wave": "qrs", "sample": 103}, "in the way"),
        ("add_wave", {"wave": "qrs", "sample": 1000}, "outside"),
        ("set_beat_type", {"row_id": 0, "beat_type": "X"}, "one of N, S, V"),
        ("delete_beat", {"row_id": 9}, "no longer there"),
        ("mark_reviewed", {"start": 60, "stop": 150}, "no whole beat"),
        ("mark_readable", {"start": 0, "stop": 500}, "no gap"),
        ("mark_unreadable", {"start": 0, "stop": 9, "cause": "missing"}, "one of noise"),
    ],
)
def test_an_impossible_edit_says_why(editor, name, details, reason):
    with pytest.raises(EditError, match=reason):
        editor.do(name, **details)


@cache
def simulated(rhythm):
    return make_ecg(6, rhythm=rhythm, heart_rate=90, random_state=0)[1]


def edit(name, **details):
    return st.tuples(st.just(name), st.fixed_dictionaries(details))


ROW, POINT, SAMPLE = st.integers(0, 12), st.sampled_from(POINTS), st.integers(-20, 1520)
ANY_EDIT = st.one_of(
    edit("move_point", row_id=ROW, point=POINT, sample=SAMPLE),
    edit("add_wave", wave=st.sampled_from(list(WAVES)), sample=SAMPLE),
    edit("add_point", row_id=ROW, point=POINT),
    edit("delete_point", row_id=ROW, point=POINT),
    edit("delete_beat", row_id=ROW),
    edit("toggle_conduction", row_id=ROW),
    edit("mark_unreadable", start=SAMPLE, stop=SAMPLE, cause=st.just("noise")),
    edit("mark_readable", start=SAMPLE, stop=SAMPLE),
    edit("mark_reviewed", start=SAMPLE, stop=SAMPLE),
)


def assert_in_order(table):
    points = table[list(POINTS)].to_numpy(float, na_value=np.nan)
    for sequence in (*points, points[:, 3:].ravel()):
        assert (np.diff(sequence[np.isfinite(sequence)]) > 0).all()
    p_waves = sorted(p[np.isfinite(p)].tolist() for p in points[:, :3] if np.isfinite(p).any())
    assert all(earlier[-1] < later[0] for earlier, later in pairwise(p_waves))
    assert not ((points < 0) | (points >= table.recording.n_times)).any()
    assert not any(((points >= start) & (points < stop)).any() for start, stop in table.gaps)


@given(st.sampled_from(["sinus", "complete_block"]), st.lists(ANY_EDIT, min_size=10, max_size=30))
def test_any_edits_keep_the_order_and_can_be_undone(rhythm, edits):
    editor = Editor(simulated(rhythm))
    before, inverses = editor.table, []
    for name, details in edits:
        with suppress(EditError):
            inverses.append(editor.do(name, **details))
    assert_in_order(editor.table)
    for inverse in reversed(inverses):
        editor.marks.apply(inverse)
    pd.testing.assert_frame_equal(editor.table, before)
    assert editor.table.attrs == before.attrs
