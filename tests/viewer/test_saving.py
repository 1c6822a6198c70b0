"""Where a review is saved, what it never replaces, and how its edits survive."""

import shutil
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import pandas as pd
import pytest

from skecg import FiducialTable, Recording, read_table, write_table
from skecg.cli import main
from skecg.io import open_recording
from skecg.viewer import Viewer, review, view

STORED = Path(__file__).parent.parent / "stored"


@pytest.fixture
def on_disk(table):
    """The table, with its recording in rest.csv."""
    np.savetxt("rest.csv", table.recording.signal.T, delimiter=",", header="II,V1", comments="")
    table.recording = open_recording("rest.csv", fs=250)
    return table


@pytest.mark.parametrize("name", ["ours.csv", "ours.tsv", "ours.parquet"])
def test_the_saved_file_is_the_table_as_edited(table, serve, connect, name):
    viewer = serve(table, name)
    tab = connect(viewer.url)
    tab.do("set_beat_type", row_id=2, beat_type="paced")
    tab.do("delete_point", row_id=4, point="r_peak")
    tab.do("mark_unreadable", start=5000, stop=5500, cause="flat")
    tab.do("mark_reviewed", start=0, stop=2500)
    tab.do("save")
    saved = read_table(name, table.recording)
    pd.testing.assert_frame_equal(saved, viewer.table)
    assert (saved["beat_type"][2], saved.gap_causes, saved.lead) == ("paced", ["flat"], 0)
    assert saved.marked.tolist() == [[0, 2500]]
    assert table["beat_type"][2] == "N"
    viewer.close()
    assert [path.name for path in Path().iterdir()] == [name]


def test_marks_that_nobody_reviewed_teach_nothing(on_disk, serve, connect, capsys):
    connect(serve(on_disk).url).do("save")
    assert read_table("rest.reviewed.csv").marked.tolist() == []
    command = "train rest.csv --fs 250 --annotations reviewed.csv --fine-tune -o ours.npz"
    assert main(command.split()) == 1
    assert "no beat in a reviewed stretch" in capsys.readouterr().err


def test_only_looking_leaves_no_file(table, serve):
    serve(table).close()
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["rest.csv", "link.csv", "reference.csv"])
def test_neither_the_recording_nor_a_reference_is_an_output(on_disk, serve, name):
    Path("link.csv").hardlink_to("rest.csv")
    write_table(on_disk, "reference.csv")
    before = Path(name).read_bytes()
    with pytest.raises(ValueError, match="would destroy"):
        serve(on_disk, name)
    assert Path(name).read_bytes() == before


def test_a_reference_under_the_usual_name_is_left_alone(on_disk, serve, connect):
    write_table(on_disk, "rest.reviewed.csv")
    before = Path("rest.reviewed.csv").read_bytes()
    viewer = serve(on_disk)
    connect(viewer.url).do("save")
    assert viewer.output.name == "rest.reviewed-2.csv"
    assert Path("rest.reviewed.csv").read_bytes() == before


def test_a_file_that_came_meanwhile_is_not_replaced(table, serve, connect):
    tab = connect(serve(table, "ours.csv").url)
    Path("ours.csv").write_text("r_peak\n1\n")
    assert "written by something else" in tab.attempt("save")[1]
    assert Path("ours.csv").read_text() == "r_peak\n1\n"


def test_a_save_that_fails_halfway_leaves_the_last_one(table, serve, connect, monkeypatch):
    def fill_the_disk(table, path):
        path.write_text("p_on,p_pe")
        raise OSError("No space left on device")

    tab = connect(serve(table, "ours.csv").url)
    tab.do("save")
    before = Path("ours.csv").read_bytes()
    tab.do("delete_beat", row_id=0)
    monkeypatch.setattr(review, "write_table", fill_the_disk)
    assert tab.attempt("save") == (500, "No space left on device")
    assert Path("ours.csv").read_bytes() == before
    assert tab.get("status")["is_dirty"]


def test_unsaved_edits_come_back_with_their_undo(table, serve, connect):
    with serve(table) as first:
        tab = connect(first.url)
        for row_id in (1, 2, 3):
            tab.do("delete_beat", row_id=row_id)
        tab.do("undo")
    second = serve(table)
    pd.testing.assert_frame_equal(second.table, first.table)
    tab = connect(second.url)
    tab.do("redo")
    assert len(second.table) == len(table) - 3
    for _ in range(3):
        tab.do("undo")
    assert second.table["r_peak"].tolist() == table["r_peak"].tolist()


def test_a_saved_review_goes_on_but_other_marks_start_another(table, serve, connect):
    with serve(table) as first:
        tab = connect(first.url)
        tab.do("delete_beat", row_id=1)
        tab.do("save")
    for same in (table, read_table(first.output, table.recording)):
        with serve(same) as again:
            assert (again.output, len(again.table)) == (first.output, len(table) - 1)
    other = serve(table.assign(t_off=table["t_off"] - 1))
    assert (other.output.name, len(other.table)) == ("rest.reviewed-2.csv", len(table))


def test_two_viewers_cannot_edit_one_file(table, serve, connect):
    first, second = connect(serve(table).url), connect(serve(table).url)
    first.do("delete_beat", row_id=1)
    assert "Another viewer is editing" in second.attempt("delete_beat", row_id=2)[1]
    with pytest.raises(OSError, match="Another viewer is editing"):
        serve(table)


def test_a_damaged_draft_is_named_and_kept(table, serve):
    Path(".rest.reviewed.csv.draft").write_text("These are not the edits. " * 50)
    with pytest.raises(OSError, match=r"\.rest\.reviewed\.csv\.draft are damaged"):
        serve(table)
    assert Path(".rest.reviewed.csv.draft").exists()


def test_a_stored_review_and_its_draft_still_open(serve, connect):
    """The first beat was made V and saved. Then the second was deleted, and all was reviewed."""
    shutil.copy(STORED / "v2" / "review.csv", "review.csv")
    shutil.copy(STORED / "v2" / "review.draft", ".review.csv.draft")
    recording = Recording(np.arange(1000) % 250, 250)
    viewer = serve(read_table("review.csv", recording), "review.csv")
    assert viewer.table["r_peak"].tolist() == [100, 600]
    assert viewer.table.marked.tolist() == [[0, 1000]]
    connect(viewer.url).do("save")
    assert read_table("review.csv")["beat_type"].tolist() == ["V", "N"]


def test_a_table_views_itself(table, capsys):
    with table.view(browser=False, block=False) as viewer:
        assert viewer.url in capsys.readouterr().out
        assert viewer.table["r_peak"].tolist() == table["r_peak"].tolist()


def test_a_table_needs_its_own_signal(table):
    with pytest.raises(ValueError, match="no signal to show"):
        view(FiducialTable.from_points({"r_peak": [5]}, fs=250))
    with pytest.raises(ValueError, match="points outside"):
        view(table.assign(t_off=table["t_off"] + 9000))


def test_the_missing_extra_is_named(table, monkeypatch):
    monkeypatch.setattr("skecg.viewer.app.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"skecg\[viewer\]"):
        view(table)


def test_the_command_delineates_types_the_beats_and_opens_the_page(on_disk, monkeypatch, capsys):
    opened, shown = SimpleQueue(), []
    monkeypatch.setattr("webbrowser.open", opened.put)
    monkeypatch.setattr(Viewer, "wait", lambda self: (shown.append(self.table), self.close()))
    assert main(["view", "rest.csv", "--fs", "250"]) == 0
    assert opened.get(timeout=60) in capsys.readouterr().out
    np.testing.assert_allclose(shown[0]["r_peak"].to_numpy(int), on_disk["r_peak"], atol=2)
    assert set(shown[0]["beat_type"].dropna()) == {"N"}
    assert shown[0].marked.tolist() == []


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--annotations marks.csv --method mpf", "nothing is delineated"),
        ("--annotations marks.csv -o marks.csv", "would destroy"),
        ("--annotations absent.csv", "absent.csv"),
        ("--lead V9", "no lead 'V9'"),
        ("-o ours.png", "use .csv, .tsv or .parquet"),
        ("--port 70000", "up to 65535"),
    ],
)
def test_the_command_refuses_in_one_line(on_disk, capsys, options, reason):
    write_table(on_disk, "marks.csv")
    assert main(f"view rest.csv --fs 250 --no-browser {options}".split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert reason in line
