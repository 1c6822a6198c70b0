import csv

import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skecg import FiducialTable, FiducialTables, Recording
from skecg.fiducials import POINTS
from skecg.io import read_table, write_table
from skecg.io.tables import facts

NA = np.nan
FRAMES = ["csv", "tsv", "parquet"]
FORMATS = [*FRAMES, "q1c"]
BEATS = [
    [0, 10, 20, 40, 44, 50, 56, 60, 90, 120, 150],
    [200, 210, 220, NA, NA, NA, NA, NA, NA, NA, NA],
    [NA, NA, NA, 240, NA, 250, 250, 260, 260, 320, 5010],
    [5000, NA, 5020, NA, 5044, NA, NA, NA, NA, NA, 5150],
]


def make(rows=BEATS, name=None, fs=257.5, **known):
    points = dict(zip(POINTS, np.reshape(rows, (-1, 11)).T, strict=True))
    recording = name and Recording(np.zeros(6000), fs, name=name)
    return FiducialTable.from_points(points, recording, fs=fs, **known)


def round_trip(table, path):
    write_table(table, path)
    return read_table(path)


def write_with_wfdb(folder, symbols, samples, **options):
    wfdb.wrann("r", "man", np.array(samples), list(symbols), write_dir=str(folder), **options)
    return folder / "r.man"


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("rows", [BEATS, [], [[7] * 11] * 2])
def test_points_rate_and_facts_come_back(tmp_path, extension, rows):
    table = make(rows, lead=1, marked=[(0, 5200)], gaps=[(i, i + 1) for i in range(400, 500)])
    table.attrs["skips"] = [150]
    back = round_trip(table, tmp_path / f"a.{extension}")
    assert_frame_equal(back, table)
    assert back.attrs == table.attrs


@pytest.mark.parametrize("extension", ["csv", "skecg"])
@given(seed=st.integers(0, 2**16), n=st.integers(1, 300), spacing=st.sampled_from([3, 200, 10**7]))
def test_any_mix_of_points_comes_back(tmp_path_factory, extension, seed, n, spacing):
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.integers(0, 2 * spacing, (n, 11))) + spacing * np.arange(n)[:, None]
    present = rng.random((n, 11)) < rng.random(11)
    present[np.arange(n), rng.integers(0, 11, n)] = True
    table = make(np.where(present, rows, NA))
    assert_frame_equal(round_trip(table, tmp_path_factory.mktemp("t") / f"a.{extension}"), table)


@pytest.mark.parametrize("extension", FRAMES)
def test_extra_columns_keep_values_and_types(tmp_path, extension):
    table = make().assign(
        quality=np.float32([0.1, NA, 1, 1 / 3]),
        height=[0.1 + 0.2, -1e-9, NA, 4],
        count=[1, 2, 3, -4],
        u_peak=pd.array([1, None, 3, 4], "Int64"),
        paced=[True, False, False, True],
        label=["=1+1", "007", None, 'a,"b"\nc'],
        kind=pd.Categorical(["N", "V", "N", "NA"]),
    )
    assert_frame_equal(round_trip(table, tmp_path / f"a.{extension}"), table, check_exact=True)
    assert_frame_equal(
        round_trip(table.drop(columns="kind")[:0], tmp_path / f"a.{extension}"),
        table.drop(columns="kind")[:0],
    )


@pytest.mark.parametrize("extension", FRAMES)
@pytest.mark.parametrize("names", [["100", "007", "NA"], ["a", "a", "b"], ["a"], []])
def test_several_tables_come_back(tmp_path, extension, names):
    choices = [make().assign(count=4), make([], fs=500), make(BEATS[:1]).assign(ok=True)]
    tables = choices[: len(names)]
    for table, name in zip(tables, names, strict=True):
        table.recording = Recording(np.zeros(6000), table.fs, name=name)
    back = round_trip(tables, tmp_path / f"a.{extension}")
    assert isinstance(back, FiducialTables)
    assert [(t.attrs["name"], t.fs) for t in back] == [(t.recording.name, t.fs) for t in tables]
    for ours, theirs in zip(tables, back, strict=True):
        assert_frame_equal(theirs, ours)


@pytest.mark.parametrize("rows", [BEATS, []])
def test_plain_pandas_reads_the_csv(tmp_path, rows):
    write_table(table := make(rows), tmp_path / "a.csv")
    frame = pd.read_csv(tmp_path / "a.csv")
    assert_frame_equal(frame.iloc[:, :11].astype("Int64"), pd.DataFrame(table))


@pytest.mark.parametrize("name", ["=SUM(A1)", "+1", "-1", "@x", "\t=1", " =1", "'=1", "a\r=1"])
def test_names_cannot_act_as_formulas(tmp_path, name):
    back = round_trip(make(name=name).assign(**{name: name}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert back.attrs["name"] == back[name][0] == name


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("rows", [BEATS, []])
def test_a_newer_format_is_refused(tmp_path, monkeypatch, extension, rows):
    with monkeypatch.context() as patch:
        patch.setattr(facts, "VERSION", 3)
        write_table(make(rows), tmp_path / f"a.{extension}")
    with pytest.raises(ValueError, match=r"format 3.*Upgrade"):
        read_table(tmp_path / f"a.{extension}")


def test_files_of_format_1_stay_readable(tmp_path):
    (tmp_path / "a.csv").write_text(
        "q_peak,r_peak,ok,recording,fs,skecg\n"
        '4,9,True,rest,250.0,"{""version"": 1, ""lead"": 1, ""dtypes"": {""ok"": ""bool""}}"\n'
    )
    (tmp_path / "a.skecg").write_bytes(
        b"\x00X\x17\xfc## time resolution: 250\x00\x00X\x1c\xfc" b'skecg:{"version":1,"lead":1}'
        b"\t\x04\x01\xf4\x01\xf8\x08\xfcq_peak=4\x00\x00"
    )  # fmt: skip
    for name in ("a.csv", "a.skecg"):
        table = read_table(tmp_path / name)
        assert (table.q_peak[0], table.r_peak[0], table.fs, table.lead) == (4, 9, 250, 1)


def test_own_marks_saved_by_a_spreadsheet(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "My marks\nR_Peak ;t_off\n350;\n;\n100;190,0\n", "utf-16"
    )
    table = read_table(path, Recording(np.zeros(400), 250))
    assert (table.r_peak.tolist(), table.t_off.tolist()) == ([100, 350], [190, pd.NA])
    with pytest.raises(ValueError, match=r"fs=.*--fs"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r_peak\n0.4\n", "whole sample indices"),
        ("r_peak\nx\n", "not a number"),
        ("r_peak\n900\n", "past the end"),
        ("r_peak,fs\n9,500\n", "500 Hz"),
        ("r_peak,t_off\n1,2\n3", "line 3.*truncated"),
        ("time,ecg\n1,2\n", "none of its columns"),
        ("recording,r_peak\na,1\nb,2\n", "one recording for each"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"a\.csv: .*{message}"):
        read_table(tmp_path / "a.csv", Recording(np.zeros(400), 250))


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (make(), "a.xlsx", "not a table's file name"),
        (make(), "a.hea", "not a table's file name"),
        ([make(), make()], "a.skecg", "one table"),
        (make(BEATS[::-1] * 20), "a.skecg", "time order"),
        (make([[NA] * 11]), "a.skecg", "row 0"),
        (make().assign(fs=1), "a.csv", "column named 'fs'"),
    ],
)
def test_what_cannot_be_stored_leaves_no_file(tmp_path, table, name, message):
    with pytest.raises(ValueError, match=message):
        write_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_wfdb_package_reads_our_annotations(tmp_path):
    write_table(make([BEATS[0], np.add(BEATS[0], 70_000)]), tmp_path / "a.skecg")
    marks = wfdb.read_annotations(tmp_path / "a", annotator="skecg")
    assert ("".join(marks.symbol), marks.fs) == ('"' + "(p)(N)(t)" * 2, 257.5)
    assert (marks.sample[0], marks.aux_note[0][:6]) == (0, "skecg:")
    assert marks.sample[-9:].tolist() == [70_000 + s for s in (0, 10, 20, 40, 50, 60, 90, 120, 150)]


def test_gaps_outlast_a_copy_by_the_wfdb_package(tmp_path):
    table = make([BEATS[0]])
    table.attrs["gaps"] = [[400, 450]]
    write_table(table, tmp_path / "a.skecg")
    wfdb.write_annotations(tmp_path / "b.skecg", wfdb.read_annotations(tmp_path / "a.skecg"))
    assert_frame_equal(copy := read_table(tmp_path / "b.skecg"), table)
    assert copy.gaps.tolist() == [[400, 450]]


def test_marks_added_in_an_editor_count(tmp_path):
    write_table(make([BEATS[0]]), path := tmp_path / "a.skecg")
    path.write_bytes(path.read_bytes()[:-2] + (1 << 10 | 150).to_bytes(2, "little") + b"\0\0")
    assert_frame_equal(read_table(path), make([BEATS[0], [NA] * 5 + [300] + [NA] * 5]))


def test_other_peoples_annotations(tmp_path):
    symbols = "+(p)(p)(V)(tt)(u)~t)N"
    samples = [*range(10, 10 * len(symbols), 10), 5000]
    table = read_table(write_with_wfdb(tmp_path, symbols, samples, fs=250))
    expected = [
        [20, 30, 40, NA, NA, NA, NA, NA, NA, NA, NA],
        [50, 60, 70, 80, NA, 90, NA, 100, 110, 120, 140],
        [NA, NA, NA, NA, NA, NA, NA, NA, NA, 190, 200],
        [NA, NA, NA, NA, NA, 5000, NA, NA, NA, NA, NA],
    ]
    assert_frame_equal(table, make(expected))
    assert table.fs == 250


def test_annotations_take_the_rate_from_their_header(tmp_path):
    path = write_with_wfdb(tmp_path, "NN", [10, 90])
    with pytest.raises(ValueError, match="--fs"):
        read_table(path)
    (tmp_path / "r.hea").write_text("r 1 125 100\nr.dat 16x2\n")
    (tmp_path / "r.dat").write_bytes(bytes(400))
    assert read_table(path).fs == 125
    table = read_table(path, tmp_path / "r")
    assert (table.fs, table.r_peak.tolist()) == (250, [20, 180])


def test_truncated_or_mixed_annotations_are_refused(tmp_path):
    path = write_with_wfdb(tmp_path, "NNNN", [10, 11, 300, 301], chan=np.array([0, 1, 0, 1]))
    with pytest.raises(ValueError, match="several channels"):
        read_table(path, fs=250)
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(ValueError, match=r"r\.man: .*truncated"):
        read_table(path, fs=250)


def test_to_neurokit_uses_neurokits_names():
    waves = make([BEATS[0], BEATS[1], BEATS[2]]).to_neurokit()
    assert {name: values[0] for name, values in waves.items()} == {
        "ECG_P_Onsets": 0, "ECG_P_Peaks": 10, "ECG_P_Offsets": 20, "ECG_R_Onsets": 40,
        "ECG_Q_Peaks": 44, "ECG_R_Peaks": 50, "ECG_S_Peaks": 56, "ECG_R_Offsets": 60,
        "ECG_T_Onsets": 90, "ECG_T_Peaks": 120, "ECG_T_Offsets": 150,
    }  # fmt: skip
    assert waves["ECG_R_Peaks"] == [50, 250]
    assert np.isnan(waves["ECG_P_Peaks"][1])
