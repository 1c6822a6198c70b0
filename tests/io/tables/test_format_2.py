"""Labels, ranges, overlapping waves and the causes of gaps, in every format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skecg import FiducialTable, Recording, read_recording, read_table, write_table
from skecg.io.tables import mit
from skecg.io.tables.annotations import read_points
from skecg.points import BEAT_TYPES, POINTS, RANGES, RHYTHMS

NA = np.nan
STORED = Path(__file__).parents[2] / "stored" / "v2"
FORMATS = ["csv", "parquet", "skecg"]
ROWS = [
    [10, 30, 60, 90, 100, 110, 120, 135, 180, 240, 290],
    [200, 250, 300, 500, NA, 520, NA, 545, 590, 650, 700],  # P on the last T, and a PR of 600 ms
    [510, 530, 560, NA, NA, NA, NA, NA, NA, NA, NA],  # a lone P on a QRS
    [720, 740, 770, NA, NA, NA, NA, NA, NA, NA, NA],  # not conducted to the escape beat after it
    [NA, NA, NA, 880, NA, 900, NA, 950, NA, 1050, 1100],
    [NA, NA, NA, 1280, NA, 1300, NA, 1330, NA, NA, NA],
    [NA, NA, NA, 2080, NA, 2100, NA, 2130, NA, NA, NA],
    [NA, NA, NA, 2380, NA, 2400, NA, 2430, NA, NA, NA],
    [NA, NA, NA, 2680, NA, 2700, NA, 2730, NA, NA, NA],
]


def make():
    """The table in tests/stored/v2, before its row 7 was dropped."""
    columns = dict(zip(POINTS, np.transpose(ROWS), strict=True)) | {
        "t_off_low": [280, 690, NA, NA, 1080, 1490, NA, NA, NA],
        "t_off_high": [301, 712, NA, NA, 1130, NA, NA, NA, NA],
        "beat_type": pd.Categorical.from_codes([0, 1, -1, -1, 2, -1, 3, 0, 0], BEAT_TYPES),
        "rhythm": pd.Categorical.from_codes([0, 0, 0, -1, 3, -1, 1, 1, 2], RHYTHMS),
        "af_probability": [1e-7, 1 / 3, 0.25, NA, 0, NA, 1, 0.9, 0.5],
    }
    gaps = {"gaps": [(1600, 1800), (1800, 2000)], "gap_causes": ["noise", "fibrillation"]}
    table = FiducialTable.from_points(columns, fs=500, lead=1, positions=RANGES, **gaps)
    table.attrs["speed"] = 2.0
    return table


def round_trip(table, path):
    write_table(table, path)
    return read_table(path)


def assert_is_the_filtered_table(back):
    assert_frame_equal(back, make().drop(index=7).reset_index(drop=True), check_exact=True)
    assert back.attrs == make().attrs
    assert back.intervals(rr="detected")["rr"].iloc[-1] == 600


@pytest.mark.parametrize("extension", FORMATS)
def test_everything_comes_back(tmp_path, extension):
    assert_is_the_filtered_table(round_trip(make().drop(index=7), tmp_path / f"a.{extension}"))
    for part in (make()[:0], make()[:1]):  # with categories that no row has
        assert_frame_equal(round_trip(part, tmp_path / f"a.{extension}"), part)


@pytest.mark.parametrize("extension", FORMATS)
def test_stored_files_open(extension):
    assert_is_the_filtered_table(read_table(STORED / f"labelled.{extension}"))


def test_the_stored_dataset_opens():
    """Its first part holds the filtered table, and its second one without a beat."""
    filtered, empty = read_table(STORED / "cohort.parquet")
    assert (filtered.attrs.pop("name"), empty.attrs["name"]) == ("ward/00123", "flat")
    assert_is_the_filtered_table(filtered)
    assert_frame_equal(empty, make()[:0])


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_each_table_of_a_file_keeps_its_own_categories(tmp_path, extension):
    grades = pd.Categorical([3, 1] * 4 + [None], [3, 2, 1], ordered=True)
    other = make().assign(grade=grades, beat_type=pd.Categorical(["F"] * 9))
    tables = [make(), make().iloc[:, :11], other, make()[:0]]
    for back, table in zip(round_trip(tables, tmp_path / f"a.{extension}"), tables, strict=True):
        assert_frame_equal(back, table)
        assert back.gap_causes == table.gap_causes


def test_a_label_typed_into_the_csv_is_kept(tmp_path):
    write_table(make(), path := tmp_path / "a.csv")
    path.write_bytes(path.read_bytes().replace(b",V,", b",F,"))
    assert read_table(path)["beat_type"][4] == "F"


@given(seed=st.integers(0, 2**16), n=st.integers(1, 200))
def test_any_overlap_and_any_labels_survive_annotations(tmp_path_factory, seed, n):
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.integers(0, 900, (n, 11))) + 200.0 * np.arange(n)[:, None]
    rows[rng.random(n) < 0.4, 3:] = NA
    columns = dict(zip(POINTS, rows.T, strict=True))
    columns |= {name: rng.choice([NA, -3, 10**9], n) for name in RANGES}
    for name, known in (("beat_type", [*BEAT_TYPES, "F"]), ("rhythm", [*RHYTHMS, "vt"])):
        columns[name] = pd.Categorical.from_codes(rng.integers(-1, 5, n), known)
    table = FiducialTable.from_points(columns, fs=500, positions=RANGES)
    assert_frame_equal(round_trip(table, tmp_path_factory.mktemp("t") / "a.skecg"), table)


def test_wfdb_sees_standard_symbols_and_rhythm_notes(tmp_path):
    write_table(make(), tmp_path / "a.skecg")
    marks = wfdb.read_annotations(tmp_path / "a", annotator="skecg")
    assert "".join(s for s in marks.symbol if s not in '()pt"') == "+NS+V+Q+/N+N"
    notes = [note for s, note in zip(marks.symbol, marks.aux_note, strict=True) if s == "+"]
    assert notes == ["(N", "(OTHER", "(UNKNOWN", "(AFIB", "(AFL"]


def test_overlaps_and_labels_outlast_an_editor(tmp_path):
    write_table(make(), path := tmp_path / "a.skecg")
    marks = mit.decode(path.read_bytes())
    next(mark for mark in marks if mark.sample == 2400).code = 8  # now an atrial premature beat
    path.write_bytes(mit.encode([*marks, mit.Mark(3000, 5, chan=1)]))
    back = read_table(path)
    assert_frame_equal(back.iloc[:-1, :11], make().iloc[:, :11])
    assert back["beat_type"][-3:].tolist() == ["S", "N", "V"]
    assert back["t_off_high"][:2].tolist() == [301, 712]


def write_marks(folder, symbols, samples, **options):
    wfdb.wrann("r", "atr", np.array(samples), list(symbols), write_dir=str(folder), **options)
    return folder / "r.atr"


def test_other_peoples_overlapping_waves(tmp_path):
    numbers = np.array([0, 0, 0, 1, 0, 1, 2, 0, 0, 0, 2, 0, 1, 0, 1])
    path = write_marks(
        tmp_path, "(p)(N)((tp))(N)", [2, 4, 6, *range(10, 130, 10)], num=numbers, fs=250
    )
    table = read_table(path)
    assert table.loc[0, "t_on":"t_off"].tolist() == [40, 60, 80]
    assert table.loc[1, "p_on":"qrs_on"].tolist() == [50, 70, 90, 100]


def test_other_peoples_labels_are_read_on_request(tmp_path):
    notes = ["", "(N\0", "", "", "(AFIB", "", "", "(VT", "", "(AFL", ""]
    path = write_marks(tmp_path, "N+LA+aF+V+/", range(100, 1200, 100), aux_note=notes, fs=100)
    assert list(read_table(path)) == list(POINTS)
    table = read_table(path, labels=True)
    assert table["beat_type"].cat.codes.tolist() == [0, 0, 1, 1, -1, 2, 3]
    assert table["rhythm"][1:].tolist() == ["sinus", "sinus", "af", "af", "other", "flutter"]
    assert table["rhythm"].isna()[0]


@pytest.mark.parametrize(("resolution", "samples"), [(1000, [81, 719]), (None, [10, 90])])
def test_the_annotations_clock_counts_however_the_record_is_given(tmp_path, resolution, samples):
    """The record has 125 frames and 250 samples a second."""
    path = write_marks(tmp_path, "NN", samples, fs=resolution)
    (tmp_path / "r.hea").write_text("r 1 125 100\nr.dat 16x2\n")
    (tmp_path / "r.dat").write_bytes(bytes(400))
    record = tmp_path / "r"
    whole = wfdb.read_record(record, layout="expanded")
    for recording in (record, read_recording(record), Recording(np.zeros(200), 250), whole):
        table = read_table(path, recording)
        assert (table.fs, table["r_peak"].tolist()) == (250, [20, 180])
    if resolution:
        assert read_points(path, 250)["r_peak"].tolist() == [20, 180]
    else:
        with pytest.raises(ValueError, match="another rate"):
            read_table(path, Recording(np.zeros(900), 250))


def test_our_own_annotations_are_not_stretched_to_another_recording(tmp_path):
    write_table(make(), tmp_path / "a.skecg")
    with pytest.raises(ValueError, match="another rate"):
        read_table(tmp_path / "a.skecg", Recording(np.zeros(9000), 250))


def test_a_folder_is_read_as_a_dataset(tmp_path):
    write_table([make()], tmp_path / "part-000000.parquet")
    assert_frame_equal(read_table(tmp_path)[0], make())
    with pytest.raises(ValueError, match="is a folder"):
        read_table(tmp_path, fs=500)
